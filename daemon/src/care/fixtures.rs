//! Made-up nights in Berlin, for the tests.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use hypnod_core::alerts::TimeFormat;
use hypnod_core::record::{Epoch, Kind, Night, Stage};

pub(super) fn berlin() -> TimeZone {
    TimeZone::get("Europe/Berlin").unwrap()
}

pub(super) fn times() -> TimeFormat {
    TimeFormat { zone: berlin(), twelve_hours: false }
}

/// The instant of a time such as `2026-01-05 22:30` on Berlin's clocks.
pub(super) fn at(local: &str) -> Timestamp {
    berlin().to_timestamp(local.parse::<DateTime>().unwrap()).unwrap()
}

/// Stages, each for some minutes.
pub(super) fn epochs(start: Timestamp, runs: &[(Stage, usize)]) -> Vec<Epoch> {
    let stages = runs.iter().flat_map(|&(stage, minutes)| vec![stage; minutes * 2]);
    stages.enumerate().map(|(index, stage)| Epoch::plain(start, index, stage)).collect()
}

/// A nap if it lasts under three hours.
pub(super) fn night(start: &str, runs: &[(Stage, usize)]) -> Night {
    let epochs = epochs(at(start), runs);
    let kind = if epochs.len() < 360 { Kind::Nap } else { Kind::Main };
    Night::new(epochs, kind, "test", &berlin())
}
