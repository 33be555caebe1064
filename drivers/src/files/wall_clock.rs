//! Local times, row after row, as Unix time.
//!
//! A phone follows the change to and from summer time; an oximeter's clock runs on. The rows show
//! which: a clock that follows it jumps by an hour there.

use jiff::tz::TimeZone;

use super::Notes;
use super::date::to_utc;

/// A night is over by then, and later rows are read in the zone's own time again.
const MAX_RUN_ON_S: f64 = 12.0 * 3600.0;

#[derive(Clone)]
pub(super) struct WallClock {
    zone: TimeZone,
    /// The last local time, and how far that was ahead of UTC.
    last: Option<(f64, f64)>,
    /// The local time at which the clock last ignored a change.
    ran_on_at: Option<f64>,
}

impl WallClock {
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, last: None, ran_on_at: None }
    }

    pub fn utc(&mut self, wall_s: f64) -> Option<f64> {
        let near = self.last.map(|(wall_s, offset_s)| wall_s - offset_s);
        let mut offset_s = (wall_s - to_utc(wall_s, &self.zone, near)?).round();
        if let Some((last_s, last_offset_s)) = self.last
            && (wall_s - last_s).abs() < (offset_s - last_offset_s).abs() / 2.0
        {
            /// The changes of one zone are months apart.
            const NEW_CHANGE_S: f64 = 2.0 * MAX_RUN_ON_S;
            let since = self.ran_on_at.filter(|since| (wall_s - since).abs() < NEW_CHANGE_S);
            let since = *self.ran_on_at.insert(since.unwrap_or(wall_s));
            if (wall_s - since).abs() < MAX_RUN_ON_S {
                offset_s = last_offset_s;
            }
        }
        self.last = Some((wall_s, offset_s));
        Some(wall_s - offset_s)
    }

    pub fn report(&self, notes: &mut Notes) {
        if self.ran_on_at.is_some() {
            notes.remark(
                "the device's clock did not follow the change to or from summer time. That night \
                 is read as one unbroken recording; set the clock before the next one",
            );
        }
    }
}
