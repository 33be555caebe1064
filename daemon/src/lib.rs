//! hypnod: bed sensors, radar and watches in, sleep stages out.
//!
//! This is the program, as a library only so that fuzz targets can link it.

mod care;
mod cli;
mod clock;
mod config;
#[cfg(feature = "fuzz")]
pub mod fuzz;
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

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    match cli::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // A message may quote a file, which must not break the line or drive the terminal.
            let line = format!("{error:#}").replace(char::is_control, " ");
            let _ = writeln!(std::io::stderr(), "hypnod: {line}");
            ExitCode::FAILURE
        }
    }
}

/// `hypnod ... | head` is no failure.
fn reader_left(error: &anyhow::Error) -> bool {
    let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
    kind == Some(std::io::ErrorKind::BrokenPipe)
}
