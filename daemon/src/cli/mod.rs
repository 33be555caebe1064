//! The command line: a file per command.

mod analyze;
mod beats;
mod calibrate;
mod check;
mod choice;
mod demo;
mod evaluate;
mod export;
mod features;
mod forget;
mod hypnogram;
mod import;
mod input;
mod manual;
mod models;
mod nights;
mod password;
mod playing;
mod run;
mod scan;
mod setup;
mod setup_code;
mod simulate;
mod test_message;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result};
use clap::Parser;
use log::LevelFilter;

/// Stages sleep from bed sensors, radar and watches, locally. Not a medical device.
#[derive(Parser)]
#[command(name = "hypnod", version)]
enum Command {
    /// Play a simulated bedroom from the sensors to MQTT and the dashboard
    Demo(demo::Args),
    /// Run the daemon. With no sleeper yet, it is set up in a browser
    Run(run::Args),
    /// Print the address and the code for setting hypnod up in a browser
    SetupCode(setup_code::Args),
    /// Try the configuration, sensors, broker, runtime, clock and disk
    Check(check::Args),
    /// Stage the recordings of one sleeper
    Analyze(analyze::Args),
    /// Find the heartbeats in a raw bed signal
    Beats(beats::Args),
    /// Print a model's features, a row per epoch
    Features(features::Args),
    /// Compare a model with scored nights
    Evaluate(evaluate::Args),
    /// List the models
    Models(models::Args),
    /// Get ONNX Runtime
    Setup(setup::Args),
    /// Look for sensors and print their configuration
    Scan(scan::Args),
    /// Calibrate a Murata SCA11H
    Calibrate(calibrate::Args),
    /// Stand in for a device
    Simulate(simulate::Args),
    /// List the stored nights
    Nights(nights::Args),
    /// Write stored nights as JSON, CSV or EDF+
    Export(export::Args),
    /// Store the nights of an export or a recording
    Import(import::Args),
    /// Erase a sleeper or a span of time
    Forget(forget::Args),
    /// Hash a password for the configuration
    Password(password::Args),
    /// Send a test message to a sleeper's caregivers
    TestMessage(test_message::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manual(manual::Args),
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
}

pub(crate) fn run() -> Result<()> {
    let command = Command::parse();
    let is_daemon = matches!(command, Command::Run(_));
    crate::logging::start(if is_daemon { LevelFilter::Info } else { LevelFilter::Warn });
    // With a configuration, the zone is checked there. A recording's times are often local.
    let reads_times = matches!(
        command,
        Command::Analyze(_) | Command::Features(_) | Command::Evaluate(_) | Command::Demo(_)
    );
    if let Some(Err(problem)) = reads_times.then(crate::settings::system_zone) {
        log::warn!("UTC is used as the system's zone, because {problem}");
    }
    // This fails only if a provider is set already. ring lacks post-quantum key exchange, which
    // is why it is deprecated, but it builds and cross-builds with a C compiler alone.
    #[allow(deprecated)]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::SetupCode(args) => setup_code::run(args),
        Command::Check(args) => check::run(args),
        Command::Analyze(args) => analyze::run(args),
        Command::Beats(args) => beats::run(args),
        Command::Features(args) => features::run(args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Models(args) => models::run(args),
        Command::Setup(args) => setup::run(args),
        Command::Scan(args) => scan::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Nights(args) => nights::run(args),
        Command::Export(args) => export::run(args),
        Command::Import(args) => import::run(args),
        Command::Forget(args) => forget::run(args),
        Command::Password(args) => password::run(args),
        Command::TestMessage(args) => test_message::run(args),
        Command::Manual(args) => manual::run(args),
    }
}

/// Runs the asynchronous part of a command.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).enable_all().build().context("cannot start threads")?;
    let result = runtime.block_on(work);
    // A sensor's thread may be in the middle of a blocking read.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    result
}

/// Reads the value of `--speed`.
fn speed(text: &str) -> Result<f64, String> {
    let speed = text.parse().ok().filter(|speed| (0.1..=100_000.0).contains(speed));
    speed.ok_or_else(|| "give a number from 0.1 to 100000".into())
}
