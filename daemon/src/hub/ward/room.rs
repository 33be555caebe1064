//! One sleeper at a glance.

use std::collections::BTreeMap;

use hypnod_core::Placement;
use hypnod_core::alerts::Alert;
use hypnod_core::record::{SensorState, SensorStatus, SleeperStatus, Status};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// A sensor needs a while to be first heard, or to find the pulse of someone who has just moved.
const GRACE: SignedDuration = SignedDuration::from_mins(5);

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Room {
    pub hub: String,
    /// The sleeper's id. Empty for an expected hub that was never heard.
    pub sleeper: String,
    pub name: String,
    pub is_local: bool,
    pub state: RoomState,
    /// When the state began, if that is known.
    pub since: Option<Timestamp>,
    /// The start of the night that is going on.
    pub night_start: Option<Timestamp>,
    /// `None` with no night going on, or if they cannot be counted.
    pub exits_tonight: Option<u32>,
    /// The open ones. Those of an offline hub are the last that it published.
    pub alerts: Vec<Alert>,
    pub alerts_paused_until: Option<Timestamp>,
    /// False for a hub whose version publishes no alerts.
    pub has_alerts: bool,
    /// The cause and the fix, by part.
    pub problems: BTreeMap<String, String>,
}

/// An alert that is over.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ClosedAlert {
    #[serde(flatten)]
    pub alert: Alert,
    pub closed: Timestamp,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RoomState {
    Asleep,
    Awake,
    /// The sensors cannot tell sleep from waking.
    InBed,
    /// The bed is occupied, and a working sensor finds no pulse or breathing.
    NoVitals,
    OutOfBed,
    /// No sensor can tell whether the bed is empty.
    NoSignal,
    HubOffline,
    /// The broker is lost, or the hub has not been heard yet.
    #[default]
    #[serde(other)]
    Unknown,
}

impl RoomState {
    /// A sleeper's state, and when it began.
    pub(crate) fn of(status: &SleeperStatus, now: Timestamp) -> (Self, Option<Timestamp>) {
        let stopped = status.sight.vitals_stopped_since;
        match (status.in_bed, stopped, status.asleep) {
            (None, ..) => (Self::NoSignal, status.sight.bed_unseen_since),
            (Some(false), ..) => (Self::OutOfBed, status.since),
            (_, Some(since), _) if now.duration_since(since) >= GRACE => (Self::NoVitals, stopped),
            (_, Some(_), _) | (.., None) => (Self::InBed, status.since),
            (.., Some(true)) => (Self::Asleep, status.asleep_since),
            (.., Some(false)) => (Self::Awake, status.asleep_since.max(status.since)),
        }
    }

    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::Asleep => "Asleep",
            Self::Awake => "Awake in bed",
            Self::InBed => "In bed",
            Self::NoVitals => "No pulse or breathing measured",
            Self::OutOfBed => "Out of bed",
            Self::NoSignal => "No signal",
            Self::HubOffline => "Hub offline",
            Self::Unknown => "Not known",
        }
    }
}

impl Room {
    pub(super) fn own(hub: &Status, sleeper: &SleeperStatus) -> Self {
        let (state, since) = RoomState::of(sleeper, hub.time);
        Self {
            hub: hub.hub.clone(),
            sleeper: sleeper.id.clone(),
            name: sleeper.name.clone(),
            is_local: true,
            state,
            since,
            night_start: sleeper.night_start,
            exits_tonight: sleeper.bed_exits,
            alerts: sleeper.alerts.clone(),
            alerts_paused_until: sleeper.alerts_paused_until,
            has_alerts: true,
            problems: problems(sleeper, &hub.faults, hub.time),
        }
    }
}

/// The hub's faults, and what keeps it from seeing this sleeper.
pub(crate) fn problems(
    status: &SleeperStatus,
    faults: &BTreeMap<String, String>,
    now: Timestamp,
) -> BTreeMap<String, String> {
    // A watch on its charger is no problem, unless a night depends on it.
    let needs_worn = status.night_start.is_some() && !status.sight.sees_bed;
    let is_missed = |sensor: &&SensorStatus| {
        let is_due =
            |since| sensor.state != SensorState::Waiting || now.duration_since(since) >= GRACE;
        sensor.lost_since.is_some_and(is_due)
            && (needs_worn || !matches!(sensor.placement, Placement::Worn | Placement::WornInBed))
    };
    let mut problems = faults.clone();
    for sensor in status.sensors.iter().filter(is_missed) {
        let silent = || "it sends nothing usable; check its power and its connection".into();
        problems
            .insert(format!("sensor {}", sensor.name), sensor.fault.clone().unwrap_or_else(silent));
    }
    if RoomState::of(status, now).0 == RoomState::NoVitals {
        let text = "the bed seems occupied, but no pulse or breathing is measured; please look";
        problems.insert("vitals".into(), text.into());
    }
    problems
}
