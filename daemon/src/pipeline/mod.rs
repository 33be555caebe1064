//! The pure pipeline: readings and the time go in; epochs, events and nights come out.
//!
//! A reading goes through `source` (with `counter` for its clock and `waveform` for raw signals)
//! into a `track`. Every 30 s, `fusion` makes one epoch of all tracks, `occupancy` says whether
//! it was spent in bed, and `nights` stages it. `sleeper` holds these together. Times are seconds:
//! Unix time, or an undated file's own.

mod alignment;
mod counter;
mod fusion;
pub(crate) mod late;
mod nights;
mod observed;
mod occupancy;
mod presence;
mod rules;
mod shared_bed;
mod sleeper;
mod source;
#[cfg(test)]
mod tests;
mod track;
mod wakefulness;
mod waveform;

use std::collections::HashSet;

use hypnod_drivers::Placement;
use hypnod_dsp::EpochSignals;
use hypnod_models::Scored;
use jiff::tz::TimeZone;

use crate::record::{Event, Night};
pub(crate) use alignment::{Shift, Witness};
pub(crate) use observed::Observed;
pub(crate) use rules::{NightRules, Stay};
pub(crate) use shared_bed::SharedBed;
pub(crate) use sleeper::Sleeper;

/// What stays the same for a sleeper's pipeline.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    /// `None` where the times are an undated file's.
    pub zone: Option<TimeZone>,
    pub rules: NightRules,
    pub timing: Timing,
    pub keep_breathing_wave: bool,
    pub keep_bed_wave: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Timing {
    /// Arrival times mean something, and may be out by `slack_s` with nothing wrong.
    Live { slack_s: f64 },
    /// The stamps are all there is.
    Recorded,
}

#[derive(Clone, Debug)]
pub(crate) struct SourceSetup {
    pub name: String,
    pub kind: &'static str,
    pub placement: Placement,
    /// How long it may say nothing before what it last said expires.
    pub silence_s: f64,
}

/// The models, as the pipeline sees them.
pub(crate) trait Stager: Send {
    /// A new stay in bed starts.
    fn begin(&mut self);
    /// The stages of the stay's next epochs, each from its past alone; none without a model.
    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>>;
    /// The stages of a whole stay.
    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored;
    /// A main night has ended, and may teach something about the sleeper.
    fn learn(&mut self, epochs: &[EpochSignals]);
}

#[derive(Debug, Default)]
pub(crate) struct Rescored {
    pub model: String,
    pub experimental: bool,
    /// `None` leaves the live stages standing.
    pub stages: Option<Vec<Option<Scored>>>,
    pub note: Option<String>,
}

#[derive(Debug)]
pub(crate) enum Output {
    Epoch(Box<Observed>),
    Presence(Option<bool>),
    Event(Event),
    Night(Box<Night>, Vec<EpochSignals>),
}

/// `wanted`, or `wanted-2` and so on if that is taken.
pub(crate) fn unused_name(wanted: &str, taken: &HashSet<String>) -> String {
    let numbered = (2..).map(|number| format!("{wanted}-{number}"));
    let mut names = std::iter::once(wanted.to_owned()).chain(numbered);
    names.find(|name| !taken.contains(name)).unwrap_or_default()
}

/// The start of the epoch that holds `t`.
pub(crate) fn epoch_start(t: f64) -> i64 {
    (t / hypnod_dsp::EPOCH_S).floor() as i64 * crate::record::EPOCH_S
}
