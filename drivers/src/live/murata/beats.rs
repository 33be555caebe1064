//! Tells new beats from repeated ones.
//!
//! A record repeats its interval when no beat was found, but two true intervals can be equal too.
//! The stroke volume usually settles it. Where it does not, time does: a beat must fall in the
//! second of the record that reports it, and the intervals must add up to the seconds counted.

use super::record::Record;
use crate::{Reading, Stamp, Value};

/// Allows for intervals that are rounded, in seconds.
const SLACK: f64 = 0.02;
/// A longer run of equal records is a sensor that has lost the beat.
const MAX_DOUBTFUL: usize = 6;
/// For how many beats a change of stroke volume shows that the sensor reports one for each.
const VOLUME_MEMORY: u32 = 30;
/// Three beats in one second are at most this far apart, in milliseconds.
const ONE_SECOND_MS: i32 = 1020;

#[derive(Default)]
pub(super) struct Beats {
    /// The earliest and the latest time at which the last beat can have been.
    last: Option<(f64, f64)>,
    /// The second and the interval of each record since then that may be a beat or a repeat.
    doubtful: Vec<(f64, i32)>,
    /// Counts down from the last change of stroke volume.
    volume_tells: u32,
}

impl Beats {
    pub fn lose_track(&mut self) {
        self.last = None;
        self.doubtful.clear();
    }

    pub fn push(
        &mut self,
        second: f64,
        record: &Record,
        previous: &Record,
        readings: &mut Vec<Reading>,
    ) {
        let [newest, older, _] = record.intervals;
        if newest <= 0 {
            return;
        }
        let volume_changed = record.stroke_volume != previous.stroke_volume;
        if volume_changed && previous.stroke_volume > 0 && record.stroke_volume > 0 {
            self.volume_tells = VOLUME_MEMORY;
        }
        let same =
            newest == previous.intervals[0] && (older == 0 || older == previous.intervals[1]);
        if same {
            let beat_changed = volume_changed
                || record.variability != previous.variability
                || record.heart_rate != previous.heart_rate;
            let too_soon =
                self.last.is_some_and(|(early, _)| early + seconds(newest) > second + SLACK);
            if too_soon {
                return;
            }
            if !beat_changed {
                if self.volume_tells == 0 && self.last.is_some() {
                    self.doubtful.push((second, newest));
                }
                if self.doubtful.len() > MAX_DOUBTFUL {
                    self.lose_track();
                }
                return;
            }
        }
        let fresh = &record.intervals[..fresh_count(record, previous)];
        self.settle_doubts(second, fresh, readings);
        for &ms in fresh.iter().rev() {
            self.accept(second, ms, readings);
        }
    }

    /// Accepts as few doubtful records as make the fresh intervals end in their own second.
    fn settle_doubts(&mut self, second: f64, fresh: &[i32], readings: &mut Vec<Reading>) {
        let doubtful = std::mem::take(&mut self.doubtful);
        let Some(mut last) = self.last else { return };
        let fits = |last| {
            fresh.iter().rev().try_fold(last, |last, &ms| follow(last, ms, second)).is_some()
        };
        let mut needed = Vec::new();
        for (second, ms) in doubtful {
            if fits(last) {
                break;
            }
            if let Some(next) = follow(last, ms, second) {
                last = next;
                needed.push((second, ms));
            }
        }
        if fits(last) {
            for (second, ms) in needed {
                self.accept(second, ms, readings);
            }
        }
    }

    fn accept(&mut self, second: f64, ms: i32, readings: &mut Vec<Reading>) {
        let followed = self.last.and_then(|last| follow(last, ms, second));
        self.last = Some(followed.unwrap_or((second - 1.0, second)));
        self.volume_tells = self.volume_tells.saturating_sub(1);
        // A doubtful beat is accepted late, but a counter that steps back would look like a restart.
        let is_later =
            |reading: &&Reading| matches!(reading.stamp, Stamp::Counter(other) if other > second);
        let later = readings.iter().rev().take_while(is_later).count();
        let reading =
            Reading { stamp: Stamp::Counter(second), value: Value::Interval { ms: ms as f32 } };
        readings.insert(readings.len() - later, reading);
    }
}

fn seconds(ms: i32) -> f64 {
    f64::from(ms) / 1000.0
}

/// When the next beat was, if it can have been in the second that ends at `second`.
fn follow((early, late): (f64, f64), ms: i32, second: f64) -> Option<(f64, f64)> {
    let early = (early + seconds(ms)).max(second - 1.0 - SLACK);
    let late = (late + seconds(ms)).min(second + SLACK);
    (early <= late).then_some((early, late))
}

/// How many of a record's intervals are new.
///
/// The two further fields are either further beats of the same second, or simply the two
/// intervals before. Sources differ, so both are understood.
fn fresh_count(record: &Record, previous: &Record) -> usize {
    let [newest, older, oldest] = record.intervals;
    let could_share_a_second = newest.saturating_add(older) <= ONE_SECOND_MS;
    match (older > 0, oldest > 0) {
        (false, _) => 1,
        (true, false) => 2,
        _ if [older, oldest] == previous.intervals[..2] => 1,
        _ if oldest == previous.intervals[0] => 2,
        _ if could_share_a_second => 3,
        _ => 1,
    }
}
