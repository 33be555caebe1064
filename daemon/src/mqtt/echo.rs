//! Finds access rules that deny hypnod. No I/O.
//!
//! An MQTT 3.1.1 broker acknowledges a message that it drops, and Mosquitto grants a subscription
//! that it will never serve. So the only proof is that a message comes back.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

/// How long after its acknowledgement a message may take to come back.
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Echoes {
    awaited: BTreeSet<String>,
    deadline: Option<Instant>,
    missing: BTreeSet<String>,
}

impl Echoes {
    pub(super) fn expect(&mut self, topic: &str) {
        if !self.missing.contains(topic) && self.awaited.insert(topic.to_owned()) {
            self.deadline = None;
        }
    }

    /// Counting starts only now, so that a slow or dead connection is not taken for a denial.
    pub(super) fn all_acknowledged(&mut self, now: Instant) {
        self.deadline.get_or_insert(now + TIMEOUT);
    }

    /// True if the topic was missing, which means that the rules have been changed.
    pub(super) fn hear(&mut self, topic: &str) -> bool {
        self.awaited.remove(topic);
        self.missing.remove(topic)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline.filter(|_| !self.awaited.is_empty())
    }

    /// Gives up on the topics that are still awaited, and returns them.
    pub(super) fn expire(&mut self) -> BTreeSet<String> {
        self.missing.extend(self.awaited.iter().cloned());
        std::mem::take(&mut self.awaited)
    }

    pub(super) fn missing(&self) -> &BTreeSet<String> {
        &self.missing
    }
}
