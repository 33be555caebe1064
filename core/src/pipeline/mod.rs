//! The pure pipeline: readings and the time go in; epochs, events and nights come out.
//!
//! A reading goes through `source` (with `counter` for its clock and `waveform` for raw signals)
//! into a `track`. Every 30 s, `fusion` makes one epoch of all tracks, and [`crate::night`] finds
//! its night and stages it. `sleeper` holds these together. Times are seconds: Unix time, or an
//! undated file's own.

mod alignment;
mod counter;
mod fusion;
pub(crate) mod late;
mod observed;
mod presence;
mod shared_bed;
mod sleeper;
mod source;
mod track;
mod waveform;

use std::collections::HashSet;

use crate::Placement;
use crate::Scored;
use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::Baseline;
use jiff::tz::TimeZone;

use crate::night::NightRules;
use crate::record::{Event, Night};
pub use alignment::{Shift, Witness};
pub use observed::Observed;
pub use shared_bed::SharedBed;
pub use sleeper::{NextSource, Sleeper};
pub use source::SensorMemory;

/// What stays the same for a sleeper's pipeline.
#[derive(Clone, Debug)]
pub struct Setup {
    /// `None` where the times are an undated file's.
    pub zone: Option<TimeZone>,
    pub rules: NightRules,
    pub timing: Timing,
    pub keep_breathing_wave: bool,
    pub keep_bed_wave: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// Arrival times mean something, and may be out by `slack_s` with nothing wrong.
    Live { slack_s: f64 },
    /// The stamps are all there is.
    Recorded,
}

#[derive(Clone, Debug)]
pub struct SourceSetup {
    pub name: String,
    pub kind: &'static str,
    pub placement: Placement,
    /// How long it may say nothing before what it last said expires.
    pub silence_s: f64,
    pub traits: Traits,
}

/// What to expect of a live sensor. The default suits a recording.
#[derive(Clone, Debug, Default)]
pub struct Traits {
    /// It reports presence only when that changes.
    pub speaks_on_change: bool,
    /// It measures a pulse or breathing whenever someone is there.
    pub gives_vitals: bool,
    /// It may send hours of readings at once, and nothing in between.
    pub posts_in_batches: bool,
    /// The driver measures the rate of its waveform, so no setting can be wrong about it.
    pub measures_rate: bool,
    /// The way in which it can die unnoticed, as a sentence for its owner.
    pub blind_spot: Option<String>,
}

/// The models, as the pipeline sees them.
pub trait Stager: Send {
    /// A new stay in bed starts.
    fn begin(&mut self, baseline: &Baseline);
    /// The stages of the stay's next epochs, each from its past alone; none without a model.
    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>>;
    /// The stages of a whole stay.
    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored;

    /// That stay was a main night. By default it teaches all that any model reads, since a sleeper
    /// may get another model later.
    fn teach(&mut self, baseline: &mut Baseline, epochs: &[EpochSignals]) {
        baseline.learn(epochs);
    }
}

#[derive(Debug, Default)]
pub struct Rescored {
    pub model: String,
    pub experimental: bool,
    /// The model is known to be weak on this kind of input.
    pub rough: bool,
    /// `None` leaves the live stages standing.
    pub stages: Option<Vec<Option<Scored>>>,
    pub note: Option<String>,
}

#[derive(Debug)]
pub enum Output {
    Epoch(Box<Observed>),
    Presence(Option<bool>),
    Event(Event),
    Night(Box<Night>, Vec<EpochSignals>),
}

/// `wanted`, or `wanted-2` and so on if that is taken.
pub fn unused_name(wanted: &str, taken: &HashSet<String>) -> String {
    let numbered = (2..).map(|number| format!("{wanted}-{number}"));
    let mut names = std::iter::once(wanted.to_owned()).chain(numbered);
    names.find(|name| !taken.contains(name)).unwrap_or_default()
}
