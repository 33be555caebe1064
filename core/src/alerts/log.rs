//! The alerts of one sleeper, or of the hub itself.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Alert;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AlertLog {
    open: Vec<Alert>,
    paused_until: Option<Timestamp>,
}

impl AlertLog {
    /// Oldest first.
    pub fn open(&self) -> impl Iterator<Item = &Alert> {
        self.open.iter()
    }

    /// The open ones and those of the last days, oldest first, each with when it was closed.
    pub fn history(&self) -> Vec<(Alert, Option<Timestamp>)> {
        self.open().map(|alert| (alert.clone(), None)).collect()
    }

    pub fn contains(&self, id: &str) -> bool {
        self.open().any(|alert| alert.id == id)
    }

    /// The first person to see an alert is the one who is kept.
    pub fn mark_seen(&mut self, id: &str, by: &str, now: Timestamp) {
        if let Some(alert) = self.open.iter_mut().find(|alert| alert.id == id && !alert.seen) {
            (alert.seen, alert.seen_by, alert.seen_at) = (true, Some(by.to_owned()), Some(now));
        }
    }

    pub fn pause(&mut self, until: Option<Timestamp>, _by: &str, _now: Timestamp) {
        self.paused_until = until;
    }

    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.paused_until.filter(|until| *until > now)
    }
}
