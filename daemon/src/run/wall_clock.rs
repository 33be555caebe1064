//! The system's clock, which on a Pi may be wrong at boot and step at any time.

use std::path::Path;
use std::time::Instant;

use jiff::Timestamp;

use super::Pace;
use hypnod_core::record::EPOCH_S;
use hypnod_core::time::{seconds, timestamp};

const SYNCHRONISED: &str = "/run/systemd/timesync/synchronized";
/// A smaller jump is left alone: it changes no epoch by much.
const MIN_STEP_S: f64 = 5.0;
/// A Pi boots with the time that it last saved, which can be an hour old.
const MAX_BEHIND_AT_BOOT_S: f64 = 3.0 * 3600.0;
/// A replay that is started again carries on after what it stored.
const MAX_BEHIND_IN_A_REPLAY_S: f64 = 24.0 * 3600.0;

pub(super) struct WallClock {
    began: Instant,
    /// The system's time at `began`, as it was last known.
    began_s: f64,
    /// How far the daemon's clock was started ahead of it.
    ahead_s: f64,
    /// It was too far behind the stored epochs to carry on from them, and has not been set since.
    is_far_behind: bool,
}

pub(crate) fn is_synchronised() -> bool {
    Path::new(SYNCHRONISED).exists()
}

/// When the daemon's clock starts, and the system clock to follow, if it is followed. Time has
/// not gone backwards since the last stored epoch, whatever a clock without a battery says.
pub(super) fn start(
    pace: &Pace,
    last_stored: Option<Timestamp>,
    is_synchronised: bool,
) -> (Timestamp, Option<WallClock>) {
    let asked_s = seconds(pace.start.unwrap_or_else(Timestamp::now));
    let is_replay = pace.start.is_some() || pace.speed != 1.0;
    let max_behind_s = match (is_replay, is_synchronised) {
        (true, _) => MAX_BEHIND_IN_A_REPLAY_S,
        (false, false) => MAX_BEHIND_AT_BOOT_S,
        (false, true) => EPOCH_S as f64,
    };
    let behind_s = last_stored.map_or(0.0, |last| seconds(last) + EPOCH_S as f64 - asked_s);
    let ahead_s = if behind_s <= max_behind_s { behind_s.max(0.0) } else { 0.0 };
    let followed = WallClock {
        began: Instant::now(),
        began_s: asked_s,
        ahead_s: if is_replay { 0.0 } else { ahead_s },
        is_far_behind: behind_s > max_behind_s && !is_replay && !is_synchronised,
    };
    (timestamp(asked_s + ahead_s), pace.start.is_none().then_some(followed))
}

impl WallClock {
    /// By how much the daemon's clock has to step now. A head start is given up when the system's
    /// clock is set, or when that costs no night.
    pub(super) fn step_s(&mut self, no_night_is_open: bool) -> Option<i64> {
        let before = self.began.elapsed().as_secs_f64();
        let system_s = seconds(Timestamp::now());
        // Having been held up between the two readings would look like a step.
        if self.began.elapsed().as_secs_f64() - before > 1.0 {
            return None;
        }
        let jump_s = system_s - before - self.began_s;
        let has_caught_up = no_night_is_open && self.ahead_s > MIN_STEP_S && before > self.ahead_s;
        if jump_s.abs() < MIN_STEP_S && !has_caught_up {
            return None;
        }
        self.began_s += jump_s;
        self.is_far_behind = false;
        Some((jump_s - std::mem::take(&mut self.ahead_s)).round() as i64)
    }

    pub(super) fn fault(&self) -> Result<(), String> {
        if self.ahead_s <= EPOCH_S as f64 && !self.is_far_behind {
            return Ok(());
        }
        Err("the system's clock is behind the stored epochs, so times and alerts may be wrong; \
             set it, or let it reach a time server"
            .into())
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    #[test]
    fn a_clock_behind_the_store_is_a_fault_unless_a_time_server_has_set_it() {
        let pace = Pace { start: None, speed: 1.0, simulated: false };
        let has_fault = |behind_h: i64, is_synchronised| {
            let stored = Timestamp::now() + SignedDuration::from_hours(behind_h);
            start(&pace, Some(stored), is_synchronised).1.unwrap().fault().is_err()
        };
        assert_eq!([-1, 1, 5000].map(|hours| has_fault(hours, false)), [false, true, true]);
        assert_eq!([-1, 1, 5000].map(|hours| has_fault(hours, true)), [false; 3]);
    }
}
