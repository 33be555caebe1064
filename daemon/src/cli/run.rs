//! `hypnod run`: the daemon.

use std::net::SocketAddrV4;

use anyhow::{Result, anyhow};
use hypnod_drivers::live::ScanOptions;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::run::{Daemon, Pace, Reloader, check, stop_signal};
use crate::settings::ConfigFlag;
use crate::staging::Models;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
    /// Run the clock this many times as fast, for replays
    #[arg(long, value_name = "N", default_value = "1", value_parser = super::speed)]
    speed: f64,
    /// Start the clock at this time, such as 2026-01-05T22:30:00+01:00
    #[arg(long, value_name = "TIME", value_parser = start)]
    start: Option<Start>,
    /// Only check that it could start with this configuration
    #[arg(long)]
    dry_run: bool,
    /// Let the settings pages look only for ESPHome devices, by asking this mDNS responder
    #[arg(long, value_name = "IP:PORT")]
    mdns: Option<SocketAddrV4>,
}

#[derive(Clone, Copy)]
enum Start {
    Instant(Timestamp),
    Local(DateTime),
}

fn start(text: &str) -> Result<Start, String> {
    let start = text.parse().map(Start::Instant).or_else(|_| text.parse().map(Start::Local));
    start.map_err(|_| "write it as 2026-01-05T22:30:00, with or without an offset".into())
}

impl Start {
    fn resolve(self, zone: &TimeZone) -> Result<Timestamp> {
        match self {
            Self::Instant(instant) => Ok(instant),
            Self::Local(local) => {
                zone.to_timestamp(local).map_err(|error| anyhow!("--start: {error}"))
            }
        }
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let file = args.config.file()?;
    let text = file.read()?;
    let config = file.parse(&text)?;
    if args.dry_run {
        return check(&config, &Models::default());
    }
    let mut scan = ScanOptions::default();
    if let Some(responder) = args.mdns {
        (scan.only, scan.mdns) = (vec!["esphome".into()], responder);
    }
    let start = args.start.map(|start| start.resolve(&config.zone)).transpose()?;
    super::block_on(async {
        let stop = stop_signal()?;
        let reloader = Reloader::new(file, text, scan)?;
        let daemon = Daemon::open(config, Pace { start, speed: args.speed, simulated: false })?;
        daemon.run_reloading(reloader, stop).await
    })
}
