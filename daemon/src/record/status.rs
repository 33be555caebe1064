//! How the hub and its sensors are doing: the body of `GET /api/v1/status`.

use std::collections::BTreeMap;

use hypnod_drivers::Placement;
use jiff::Timestamp;
use serde::Serialize;

use super::Epoch;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Status {
    pub hub: String,
    pub version: &'static str,
    pub time: Timestamp,
    pub timezone: String,
    /// The sleepers are the demo's.
    pub simulated: bool,
    /// What is wrong now, by part (`store`, `mqtt`, `model`, ...), with the cause and the mend.
    pub faults: BTreeMap<String, String>,
    pub sleepers: Vec<SleeperStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct SleeperStatus {
    pub id: String,
    pub name: String,
    /// `None` while no sensor can tell.
    pub in_bed: Option<bool>,
    /// When `in_bed` last changed.
    pub since: Option<Timestamp>,
    /// Steadier than the stage: it follows the `fell_asleep` and `woke_up` events.
    pub asleep: Option<bool>,
    /// The start of the night that is going on.
    pub night_start: Option<Timestamp>,
    /// The sleeper's model was trained on stand-in signals.
    pub experimental: bool,
    pub epoch: Option<Epoch>,
    pub sensors: Vec<SensorStatus>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct SensorStatus {
    /// Unique for the sleeper, and made of `a-z`, `0-9`, `-` and `_`.
    pub name: String,
    pub kind: &'static str,
    pub placement: Placement,
    pub state: SensorState,
    /// The cause and the mend.
    pub fault: Option<String>,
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
pub(crate) enum SensorState {
    /// Nothing has come yet, and it is too early to call that silence.
    Waiting,
    Ok,
    /// Readings come, but something is wrong with them.
    Faulty,
    Silent,
}

/// How a source's time is turned into the hub's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct ClockEstimate {
    /// The hub's time minus the source's own, now.
    pub offset_s: Option<f64>,
    /// How much faster than the hub's the source's clock runs.
    pub drift_ppm: Option<f64>,
    /// How far it was still behind the leading source, where the evidence was clear.
    pub lag_s: Option<f64>,
}

/// The last few seconds of a sensor's first channel, for placing it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Scope {
    pub sensor: String,
    pub rate_hz: f32,
    pub samples: Vec<f32>,
}
