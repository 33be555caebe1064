//! hypnod: bed sensors, radar and watches in, sleep stages out.

mod agreement;
mod care;
mod cli;
mod clock;
mod config;
mod hub;
mod logging;
mod mqtt;
mod pipeline;
mod playlist;
mod record;
mod run;
mod staging;
mod store;
mod trust;
mod web;

use std::io::Write;
use std::process::ExitCode;

fn main() -> ExitCode {
    // SAFETY: no other thread exists yet. Later builds of ONNX Runtime report home without this.
    #[allow(unsafe_code)]
    unsafe {
        std::env::set_var("ORT_DISABLE_TELEMETRY", "1");
    }
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "hypnod: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// `hypnod ... | head` is no failure.
fn reader_left(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    kind == Some(std::io::ErrorKind::BrokenPipe)
}
