//! An alert as the status and MQTT show it. Fields are only ever added.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// It begins with the hub's name and a dot, and is made of `A-Z`, `a-z`, `0-9`, `.`, `-`
    /// and `_`.
    pub id: String,
    pub alert: AlertKind,
    /// When its cause began, such as the moment that the bed was left.
    pub since: Timestamp,
    /// When it was raised.
    #[serde(default)]
    pub raised: Timestamp,
    /// One line, which stays true while the alert is open.
    #[serde(default)]
    pub title: String,
    pub text: String,
    pub seen: bool,
    pub seen_by: Option<String>,
    pub seen_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertKind {
    OutOfBed,
    NotInBed,
    NotUp,
    SensorSilent,
    NoVitals,
    /// A hub of the ward cannot be reached.
    HubOffline,
    StoreFailed,
    /// A kind from a hub with a newer version.
    #[serde(other)]
    Other,
}

impl AlertKind {
    /// As in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::OutOfBed => "out_of_bed",
            Self::NotInBed => "not_in_bed",
            Self::NotUp => "not_up",
            Self::SensorSilent => "sensor_silent",
            Self::NoVitals => "no_vitals",
            Self::HubOffline => "hub_offline",
            Self::StoreFailed => "store_failed",
            Self::Other => "other",
        }
    }
}
