//! The times in which hypnod was not running. No I/O.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// A shorter gap is a restart, or an epoch that was not closed yet.
const MIN_OUTAGE: SignedDuration = SignedDuration::from_mins(3);
const KEPT_FOR: SignedDuration = SignedDuration::from_hours(8 * 24);
const MAX_KEPT: usize = 50;

/// It is stored, so fields are only ever added.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Outages {
    /// A time at which hypnod was running, for when no stored epoch shows a later one.
    pub alive: Option<Timestamp>,
    /// Oldest first.
    pub past: Vec<Range<Timestamp>>,
    /// Those that the next message has to name.
    pub unreported: Vec<Range<Timestamp>>,
}

impl Outages {
    /// Takes the time between two runs, and says whether it was an outage.
    pub(super) fn add(&mut self, gap: Range<Timestamp>, silent: Option<SignedDuration>) -> bool {
        let length = gap.end.duration_since(gap.start);
        if length < MIN_OUTAGE {
            return false;
        }
        self.past.retain(|outage| gap.end.duration_since(outage.end) < KEPT_FOR);
        self.past.drain(..self.past.len().saturating_sub(MAX_KEPT));
        self.alive = Some(gap.end);
        self.unreported.extend(silent.filter(|silent| length > *silent).map(|_| gap.clone()));
        self.past.push(gap);
        true
    }
}
