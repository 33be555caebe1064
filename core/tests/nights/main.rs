//! The rules of a night, with a model that calls a slow heart light sleep and a fast one REM.

#![allow(clippy::unwrap_used, clippy::panic)]

#[path = "../../../tests/support/recordings.rs"]
mod recordings;
mod stays;
mod watch;

use hypnod_core::night::NightRules;
use hypnod_core::pipeline::*;
use hypnod_core::record::{Epoch, Night};
use hypnod_core::{Class, Placement, Reading, Scored, Stamp, Value};
use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::Baseline;
use jiff::tz::TimeZone;

/// Midnight UTC.
const MIDNIGHT_S: f64 = 1_767_657_600.0;
const HOUR_S: f64 = 3600.0;

struct ByPulse;

impl Stager for ByPulse {
    fn begin(&mut self, _: &Baseline) {}

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        let class = |rate| if rate < 70.0 { Class::Light } else { Class::Rem };
        let scored = |rate| Scored { class: class(rate), confidence: 0.5 };
        epochs.iter().map(|epoch| epoch.hr_bpm().map(scored)).collect()
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        Rescored { stages: Some(self.live(epochs)), ..Rescored::default() }
    }
}

#[derive(Default)]
struct Played {
    /// As they were published.
    epochs: Vec<Epoch>,
    nights: Vec<Night>,
}

/// Plays one live sensor's values, whose times are seconds from [`MIDNIGHT_S`].
fn play(
    placement: Placement,
    rules: NightRules,
    values: impl IntoIterator<Item = (f64, Value)>,
) -> Played {
    let setup = Setup {
        zone: Some(TimeZone::UTC),
        rules,
        timing: Timing::Live { slack_s: 2.0 },
        keep_breathing_wave: false,
        keep_bed_wave: false,
    };
    let traits = Traits { speaks_on_change: true, ..Traits::default() };
    let source = SourceSetup { name: "it".into(), kind: "test", placement, silence_s: 1e7, traits };
    let mut values = values.into_iter().map(|(t, value)| (MIDNIGHT_S + t, value)).peekable();
    let mut now_s = values.peek().unwrap().0;
    let (mut sleeper, mut out) =
        (Sleeper::new(setup, &[source], Box::new(ByPulse), now_s), Vec::new());
    for (t, value) in values {
        while now_s < t {
            now_s = t.min(now_s + 15.0);
            sleeper.advance(now_s, &mut out);
        }
        sleeper.take(0, t, vec![Reading { stamp: Stamp::Arrival, value }]);
    }
    sleeper.finish(&mut out);
    let mut played = Played::default();
    for output in out {
        match output {
            Output::Epoch(observed) => played.epochs.push(observed.epoch),
            Output::Night(night, _) => played.nights.push(*night),
            _ => {}
        }
    }
    played
}

/// A night's start and end, in hours from [`MIDNIGHT_S`].
fn hours(night: &Night) -> [f64; 2] {
    [night.start, night.end].map(|time| (time.unwrap().at.as_second() as f64 - MIDNIGHT_S) / HOUR_S)
}
