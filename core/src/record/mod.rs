//! What hypnod says about a sleeper. These types are the public JSON: fields are only ever added.

mod local_time;
mod status;
mod summary;
mod warning;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use local_time::LocalTime;
pub use status::{ClockEstimate, Scope, SensorState, SensorStatus, Sight, SleeperStatus, Status};
pub use summary::Summary;
pub use warning::{Warning, WarningKind};

/// Seconds in an epoch.
pub const EPOCH_S: i64 = 30;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Wake,
    Light,
    Deep,
    Rem,
    /// Light or deep, from a model that does not tell them apart.
    Nrem,
    Away,
    #[default]
    Unknown,
}

impl Stage {
    pub fn is_sleep(self) -> bool {
        matches!(self, Self::Light | Self::Deep | Self::Rem | Self::Nrem)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Wake => "wake",
            Self::Light => "light",
            Self::Deep => "deep",
            Self::Rem => "rem",
            Self::Nrem => "nrem",
            Self::Away => "away",
            Self::Unknown => "unknown",
        }
    }
}

/// The finer stage from a five-class model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Detail {
    N1,
    N2,
    N3,
}

/// A pulse that says little about sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Rhythm {
    Irregular,
    Steady,
}

/// Thirty seconds of one sleeper. Confidence and movement are rounded to 0.01, the rest to 0.1.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Epoch {
    /// Seconds from the night's start, or on an undated file's clock. `None` outside a night.
    pub t_s: Option<i64>,
    /// The start of the epoch. `None` for an undated file.
    pub time: Option<Timestamp>,
    pub stage: Stage,
    pub live_stage: Stage,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<Detail>,
    /// The chance that `stage` is right.
    pub confidence: Option<f32>,
    pub hr_bpm: Option<f32>,
    /// From normal beats only.
    pub rmssd_ms: Option<f32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rhythm: Option<Rhythm>,
    pub breaths_per_min: Option<f32>,
    pub movement: Option<f32>,
    pub in_bed: Option<bool>,
    #[serde(default)]
    pub sources: Sources,
}

/// The sensor that each quantity of an epoch came from.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sources {
    pub heart: Option<String>,
    pub breathing: Option<String>,
    pub movement: Option<String>,
    /// `None` also where being in bed was inferred from a body-worn sensor.
    pub presence: Option<String>,
}

impl Sources {
    /// One sensor as the source of all that was measured.
    pub fn of(measured: hypnod_dsp::View, sensor: &str) -> Self {
        let named = |figure: Option<f32>| figure.map(|_| sensor.to_owned());
        Self {
            heart: named(measured.hr_bpm),
            breathing: named(measured.breaths_per_min),
            movement: named(measured.movement),
            presence: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Main,
    Nap,
}

/// A stay in bed, breaks included. The times are `None` for an undated file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Night {
    pub start: Option<LocalTime>,
    pub end: Option<LocalTime>,
    /// The start of the first 10 minutes of unbroken sleep.
    pub fell_asleep: Option<LocalTime>,
    pub woke_up: Option<LocalTime>,
    pub kind: Kind,
    pub model: String,
    /// The model was trained on stand-in signals.
    #[serde(default)]
    pub experimental: bool,
    /// Why the stages are not the chosen model's view of the whole night, if they are not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default)]
    pub warnings: Vec<Warning>,
    pub summary: Summary,
    /// Every epoch from `start` to `end`, or none where only the summary is wanted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub epochs: Vec<Epoch>,
}

impl Night {
    /// A night made of `epochs`, which follow each other with no gap.
    pub fn new(epochs: Vec<Epoch>, kind: Kind, model: &str, zone: &jiff::tz::TimeZone) -> Self {
        let local = |epoch: Option<&Epoch>, later_s: i64| {
            let at = epoch?.time?.checked_add(jiff::SignedDuration::from_secs(later_s)).ok()?;
            Some(LocalTime::new(at, zone))
        };
        Self {
            start: local(epochs.first(), 0),
            end: local(epochs.last(), EPOCH_S),
            fell_asleep: local(summary::persistent_sleep(&epochs).map(|at| &epochs[at]), 0),
            woke_up: local(epochs.iter().rfind(|epoch| epoch.stage.is_sleep()), EPOCH_S),
            kind,
            model: model.to_owned(),
            experimental: false,
            note: None,
            warnings: Warning::of_rhythms(&epochs),
            summary: Summary::of(&epochs),
            epochs,
        }
    }

    /// Whether anything is known about sleep. A pressure mat alone gives only the times in bed.
    pub fn has_stages(&self) -> bool {
        self.summary.total_sleep_min + self.summary.wake_min > 0.0
    }

    pub fn without_epochs(&self) -> Self {
        Self { epochs: Vec::new(), ..self.clone() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EventType {
    WentToBed,
    FellAsleep,
    WokeUp,
    LeftBed,
    ReturnedToBed,
    NightEnded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub event_type: EventType,
    /// When it happened, which is a little before it could be told.
    pub time: Timestamp,
}

/// Rounds to a number of decimals, so that JSON shows no more than was measured.
pub fn rounded(value: f32, decimals: i32) -> f32 {
    let scale = 10_f32.powi(decimals);
    (value * scale).round() / scale
}

impl Epoch {
    /// An epoch with a stage and no measurements, `index` epochs after `start`.
    #[doc(hidden)]
    pub fn plain(start: Timestamp, index: usize, stage: Stage) -> Self {
        let t_s = index as i64 * EPOCH_S;
        let in_bed = (stage != Stage::Unknown).then_some(stage != Stage::Away);
        Self {
            t_s: Some(t_s),
            time: Some(start + jiff::SignedDuration::from_secs(t_s)),
            stage,
            live_stage: stage,
            in_bed,
            sources: Sources { presence: in_bed.map(|_| "bed".into()), ..Sources::default() },
            ..Self::default()
        }
    }
}
