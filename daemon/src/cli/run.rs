//! `hypnod run`: the daemon.

use anyhow::{Result, anyhow};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use crate::run::{Daemon, Pace, stop_signal};
use crate::settings::ConfigFlag;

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
    let config = args.config.load()?;
    let start = args.start.map(|start| start.resolve(&config.zone)).transpose()?;
    super::block_on(async {
        let stop = stop_signal()?;
        let daemon = Daemon::open(config, Pace { start, speed: args.speed, simulated: false })?;
        daemon.run(stop).await
    })
}
