//! `hypnod scan`: what it finds goes to standard output as configuration, the rest to standard error.

use std::io::Write;
use std::net::SocketAddrV4;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use hypnod_drivers::live::{ScanOptions, scan};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Look only here; several with commas between them
    #[arg(long, value_delimiter = ',', value_name = "WHERE", value_parser = PossibleValuesParser::new(ScanOptions::places()))]
    only: Vec<String>,
    /// Listen to this serial port instead of those found
    #[arg(long, value_name = "PATH")]
    port: Vec<PathBuf>,
    /// Where to call for Murata nodes
    #[arg(long, value_name = "IP:PORT", default_value = "255.255.255.255:2000")]
    broadcast: SocketAddrV4,
    /// Where to ask for ESPHome devices
    #[arg(long, value_name = "IP:PORT", default_value = "224.0.0.251:5353")]
    mdns: SocketAddrV4,
    /// How long to listen
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
}

pub(super) fn run(args: Args) -> Result<()> {
    let mut options = ScanOptions::default();
    (options.only, options.ports) = (args.only, args.port);
    (options.broadcast, options.mdns) = (args.broadcast, args.mdns);
    options.time = Duration::from_secs(args.seconds);
    eprintln!("Listening for {} s or more...", args.seconds);
    let report = scan(&options);
    report.notes.iter().for_each(|note| eprintln!("{note}"));
    if report.found.is_empty() {
        eprintln!("No sensor was found.");
    } else {
        eprintln!("Paste each sensor below a [[sleeper]] line, then run `hypnod check`.");
    }
    for found in &report.found {
        writeln!(std::io::stdout(), "\n{}", found.to_toml())?;
    }
    Ok(())
}
