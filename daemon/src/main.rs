//! hypnod: bed sensors, radar and watches in, sleep stages out.
#![allow(dead_code, unused_imports)]

mod care;
mod cli;
mod clock;
mod config;
mod hub;
mod logging;
mod mqtt;
mod pipeline;
mod record;
mod run;
mod store;
mod web;

use std::io::Write;
use std::process::ExitCode;

fn main() -> ExitCode {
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
