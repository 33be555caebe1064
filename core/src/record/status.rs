//! How the hub and its sensors are doing: the body of `GET /api/v1/status`.

use std::collections::BTreeMap;

use crate::Placement;
use crate::alerts::Alert;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Epoch;

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    pub hub: String,
    pub version: &'static str,
    pub time: Timestamp,
    pub timezone: String,
    /// The sleepers are the demo's.
    pub simulated: bool,
    /// What is wrong now, by part (`store`, `mqtt`, `model`, ...), with the cause and the fix.
    pub faults: BTreeMap<String, String>,
    /// The open alerts that are about no sleeper: the store, or a hub of the ward.
    pub alerts: Vec<Alert>,
    pub sleepers: Vec<SleeperStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct SleeperStatus {
    pub id: String,
    pub name: String,
    /// `None` while no sensor can tell.
    pub in_bed: Option<bool>,
    /// When `in_bed` last changed.
    pub since: Option<Timestamp>,
    /// Steadier than the stage: it follows the `fell_asleep` and `woke_up` events.
    pub asleep: Option<bool>,
    /// When `asleep` last changed.
    pub asleep_since: Option<Timestamp>,
    /// The exits of the night that is going on, the current one included.
    pub bed_exits: Option<u32>,
    /// The start of the night that is going on.
    pub night_start: Option<Timestamp>,
    /// The sleeper's model was trained on stand-in signals.
    pub experimental: bool,
    pub sight: Sight,
    /// The open ones, oldest first.
    pub alerts: Vec<Alert>,
    pub alerts_paused_until: Option<Timestamp>,
    pub epoch: Option<Epoch>,
    pub sensors: Vec<SensorStatus>,
}

/// What can be seen of a sleeper now. Each time is that of the last evidence, and is `None`
/// while there is sight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sight {
    /// Some sensor can tell whether the bed is empty.
    pub sees_bed: bool,
    pub bed_unseen_since: Option<Timestamp>,
    /// A pulse, breathing or clear movement is being measured.
    pub sees_vitals: bool,
    pub vitals_unseen_since: Option<Timestamp>,
    /// The bed is occupied, and a connected sensor that should measure vitals finds none.
    pub vitals_stopped_since: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SensorStatus {
    /// Unique for the sleeper, and made of `a-z`, `0-9`, `-` and `_`.
    pub name: String,
    pub kind: &'static str,
    pub placement: Placement,
    pub state: SensorState,
    /// The cause and the fix.
    pub fault: Option<String>,
    /// Since when nothing can be learnt from it: it is unheard, unavailable, frozen or flat.
    pub lost_since: Option<Timestamp>,
    /// The way in which it could die unnoticed, if there is one.
    pub blind_spot: Option<String>,
    pub last_reading: Option<Timestamp>,
    /// From 0 to 1, for a raw bed signal.
    pub quality: Option<f32>,
    pub battery_pct: Option<u8>,
    /// The measured sample rate of a waveform.
    pub rate_hz: Option<f32>,
    pub clock: ClockEstimate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SensorState {
    /// Nothing has come yet, and it is too early to call that silence.
    Waiting,
    Ok,
    /// Readings come, but something is wrong with them.
    Faulty,
    Silent,
}

/// How a source's time is turned into the hub's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct ClockEstimate {
    /// The hub's time minus the source's own, now.
    pub offset_s: Option<f64>,
    /// How much faster than the hub's the source's clock runs.
    pub drift_ppm: Option<f64>,
    /// How far it was still behind the leading source, where the evidence was clear.
    pub lag_s: Option<f64>,
}

/// The last few seconds of a sensor's first channel, for placing it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Scope {
    pub sensor: String,
    pub rate_hz: f32,
    pub samples: Vec<f32>,
}
