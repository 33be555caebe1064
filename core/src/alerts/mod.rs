//! Alerts: when one is raised, who has seen it, and when it is closed.
//!
//! A status and the time go into an [`AlertLog`], and [`Notification`]s come out. `bed` has the
//! rules about being in bed, `sight` those about sensors, and `hub` those about the hub itself.

mod bed;
mod first_release;
mod hub;
mod log;
mod record;
mod sight;
#[cfg(test)]
mod tests;
mod time_format;

use jiff::{SignedDuration, Timestamp};

use crate::daily::Daily;
use crate::record::SleeperStatus;
pub use first_release::FirstReleaseAlerts;
pub use hub::{HubHealth, Peer, Reach};
pub use log::{AlertLog, Notification, Pause, Step};
pub use record::{Alert, AlertKind};
pub use time_format::{TimeFormat, duration, list, minutes};

/// Each rule is off while it is `None`.
#[derive(Clone, Copy, Debug)]
pub struct AlertRules {
    pub out_of_bed: Option<SignedDuration>,
    pub empty_bed: Option<SignedDuration>,
    /// From when and until when leaving the bed is not getting up.
    pub night: (Daily, Daily),
    pub in_bed_by: Option<Daily>,
    pub up_by: Option<Daily>,
    pub silent: Option<SignedDuration>,
    pub offline: SignedDuration,
    pub repeat: Option<SignedDuration>,
    pub escalate: Option<SignedDuration>,
}

/// Whose alerts are looked at, and when.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub rules: &'a AlertRules,
    /// What the ids of the alerts begin with.
    pub id_prefix: &'a str,
    pub times: &'a TimeFormat,
    /// When hypnod was started.
    pub started: Timestamp,
    /// The time of the status.
    pub now: Timestamp,
}

impl Context<'_> {
    fn age(&self, time: Timestamp) -> SignedDuration {
        self.now.duration_since(time)
    }
}

impl AlertLog {
    /// Applies the rules to a sleeper's status, and gives what has to be sent.
    pub fn evaluate(&mut self, status: &SleeperStatus, context: &Context) -> Vec<Notification> {
        // The pipeline has not reported yet.
        if status.sensors.is_empty() {
            return Vec::new();
        }
        self.apply_pause(&status.name, context);
        let is_trusted = sight::follow(self, status, context);
        bed::evaluate(self, status, is_trusted, context);
        sight::evaluate(self, status, is_trusted, context);
        self.finish(context)
    }

    /// The same for the alerts that are about no sleeper.
    pub fn evaluate_hub(&mut self, health: &HubHealth, context: &Context) -> Vec<Notification> {
        hub::evaluate(self, health, context);
        self.finish(context)
    }
}
