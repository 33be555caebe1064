//! Cleaning of beat intervals: missed, extra and ectopic beats go, and nothing is invented.
//!
//! What counts as a jump follows the sleeper's own recent variability. So a small premature beat
//! is caught in a steady heart, while an irregular rhythm passes whole and keeps its mean rate.
//! A [`Monitor`] then finds such rhythms in the cleaned epochs.

mod monitor;
mod pulse;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use crate::stats::median;
pub use monitor::{Heart, Monitor, Rhythm};

/// 24 to 220 beats a minute.
const PLAUSIBLE_MS: RangeInclusive<f32> = 272.0..=2500.0;
/// How many intervals, odd ones included, say what is usual. Counting the odd ones is what lets
/// a new rate take over.
const RATE_MEMORY: usize = 9;
const STEP_MEMORY: usize = 31;
/// Fewer intervals than this cannot outvote a new one.
const QUORUM: usize = 3;
/// After this long without a beat, the earlier rate says nothing.
const FORGET_AFTER_S: f64 = 30.0;
/// A jump is this many usual steps, and within these shares of the usual interval.
const JUMP_STEPS: f32 = 5.0;
const JUMP_SHARE: RangeInclusive<f32> = 0.12..=0.75;
/// How near to twice or half the usual interval a missed or doubled beat comes.
const MULTIPLE_TOLERANCE: f32 = 0.12;

/// The verdict on an interval that ends at `t` seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cleaned {
    /// `follows` says that it starts where the last good interval ended.
    Beat { t: f64, ms: f32, follows: bool },
    /// An interval was dropped, or merged into its neighbour.
    Odd { t: f64 },
}

#[derive(Clone, Copy, Debug)]
struct Interval {
    t: f64,
    ms: f32,
    follows: bool,
}

/// What the next interval is judged against, in milliseconds.
#[derive(Clone, Copy, Debug)]
struct Expected {
    usual: f32,
    last: f32,
    jump: f32,
}

impl Expected {
    fn is_near(&self, ms: f32) -> bool {
        PLAUSIBLE_MS.contains(&ms)
            && ((ms - self.last).abs() <= self.jump || (ms - self.usual).abs() <= self.jump)
    }

    fn is_double_or_half(&self, ms: f32) -> bool {
        [2.0, 0.5].iter().any(|times| (ms / (times * self.usual) - 1.0).abs() < MULTIPLE_TOLERANCE)
    }
}

/// Cleans one source's intervals as they come. A doubtful interval waits for the next one.
#[derive(Clone, Debug, Default)]
pub struct Cleaner {
    recent: VecDeque<f32>,
    steps: VecDeque<f32>,
    last_t: Option<f64>,
    last_good_ms: Option<f32>,
    /// The interval before this one was passed on.
    unbroken: bool,
    doubtful: Option<(Interval, Expected)>,
}

impl Cleaner {
    /// Takes an interval of `ms` that ends at `t` seconds; `follows` is false after lost beats.
    pub fn push(&mut self, t: f64, ms: f32, follows: bool, out: &mut Vec<Cleaned>) {
        let paused = self.last_t.is_some_and(|last| (t - last).abs() > FORGET_AFTER_S);
        if paused {
            self.flush(out);
            *self = Self::default();
        }
        self.last_t = Some(t);
        if !(ms.is_finite() && ms > 0.0) {
            self.flush(out);
            return self.reject(t, out);
        }
        let interval = Interval { t, ms, follows };
        let settled = self.settle_doubt(interval, out);
        if !settled {
            match self.missed_by(ms) {
                Some(expected) => self.doubtful = Some((interval, expected)),
                None => self.accept(interval, out),
            }
        }
        self.remember(ms);
    }

    /// Gives up on an interval that still waits for its successor.
    pub fn flush(&mut self, out: &mut Vec<Cleaned>) {
        if let Some((interval, _)) = self.doubtful.take() {
            self.reject(interval.t, out);
        }
    }

    /// Judges the waiting interval by `next`, and says whether that settled `next` too.
    fn settle_doubt(&mut self, next: Interval, out: &mut Vec<Cleaned>) -> bool {
        let Some((first, expected)) = self.doubtful.take() else { return false };
        let early = first.ms < expected.last;
        let sum = first.ms + next.ms;
        let one_beat = (sum / expected.last - 1.0).abs() < 2.0 * MULTIPLE_TOLERANCE;
        if early && next.follows && one_beat && expected.is_near(sum) {
            out.push(Cleaned::Odd { t: first.t });
            self.accept(Interval { t: next.t, ms: sum, follows: first.follows }, out);
            return true;
        }
        if early && next.follows && next.ms - first.ms > expected.jump {
            // A premature beat spoils the pause after it as well.
            self.reject(first.t, out);
            self.reject(next.t, out);
            return true;
        }
        let confirmed = (next.ms - first.ms).abs() <= expected.jump;
        if confirmed && !expected.is_double_or_half(first.ms) {
            self.accept(first, out);
        } else {
            self.reject(first.t, out);
        }
        false
    }

    /// What was expected, if this interval is far from it.
    fn missed_by(&self, ms: f32) -> Option<Expected> {
        // Most intervals pass the tightest limit there can be, which spares them both medians.
        let shortest =
            self.recent.iter().fold(f32::MAX, |low, &ms| if ms < low { ms } else { low });
        let is_close = |last: f32| (ms - last).abs() <= JUMP_SHARE.start() * shortest;
        if PLAUSIBLE_MS.contains(&ms) && self.last_good_ms.is_some_and(is_close) {
            return None;
        }
        let usual = median(self.recent.iter().copied()).filter(|_| self.recent.len() >= QUORUM)?;
        let last = self.last_good_ms.unwrap_or(usual);
        let step = median(self.steps.iter().copied())?;
        let share = (JUMP_STEPS * step / usual).clamp(*JUMP_SHARE.start(), *JUMP_SHARE.end());
        Some(Expected { usual, last, jump: share * usual }).filter(|it| !it.is_near(ms))
    }

    fn remember(&mut self, ms: f32) {
        if !PLAUSIBLE_MS.contains(&ms) {
            return;
        }
        if let Some(last) = self.recent.back() {
            keep_last(&mut self.steps, (ms - last).abs(), STEP_MEMORY);
        }
        keep_last(&mut self.recent, ms, RATE_MEMORY);
    }

    fn accept(&mut self, Interval { t, ms, follows }: Interval, out: &mut Vec<Cleaned>) {
        if !PLAUSIBLE_MS.contains(&ms) {
            return self.reject(t, out);
        }
        out.push(Cleaned::Beat { t, ms, follows: follows && self.unbroken });
        self.last_good_ms = Some(ms);
        self.unbroken = true;
    }

    fn reject(&mut self, t: f64, out: &mut Vec<Cleaned>) {
        out.push(Cleaned::Odd { t });
        self.unbroken = false;
    }
}

/// Appends `value` and forgets all but the last `limit`.
pub fn keep_last<T>(values: &mut VecDeque<T>, value: T, limit: usize) {
    if values.len() == limit {
        values.pop_front();
    }
    values.push_back(value);
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The good intervals with their `follows`, and the number of odd ones.
    fn clean(intervals: &[f32]) -> (Vec<(f32, bool)>, usize) {
        let (mut cleaner, mut out, mut t) = (Cleaner::default(), Vec::new(), 0.0);
        for (index, &ms) in intervals.iter().enumerate() {
            t += f64::from(ms.clamp(0.0, 1e6).max(0.0)) / 1000.0;
            cleaner.push(t, ms, true, &mut out);
            assert!(out.len() >= index, "more than one interval is held back");
        }
        cleaner.flush(&mut out);
        assert_eq!(out.len(), intervals.len());
        let good: Vec<_> = out
            .iter()
            .filter_map(|cleaned| match *cleaned {
                Cleaned::Beat { ms, follows, .. } => Some((ms, follows)),
                Cleaned::Odd { .. } => None,
            })
            .collect();
        let odd = out.len() - good.len();
        (good, odd)
    }

    fn amid_steady(middle: &[f32]) -> Vec<f32> {
        [&[1000.0; 12], middle, &[1000.0; 12]].concat()
    }

    #[test]
    fn missed_beats_leave_a_gap() {
        let (good, odd) = clean(&amid_steady(&[2000.0, 2000.0]));
        assert_eq!((good.len(), odd), (24, 2));
        assert_eq!(good[12], (1000.0, false));
    }

    #[test]
    fn an_extra_beat_is_merged_away() {
        let (good, odd) = clean(&amid_steady(&[200.0, 810.0]));
        assert_eq!((good[12], good[13], odd), ((1010.0, true), (1000.0, true), 1));
    }

    #[test]
    fn a_premature_beat_goes_with_its_pause() {
        let (good, odd) = clean(&amid_steady(&[820.0, 1100.0]));
        assert!(good.iter().all(|&(ms, _)| ms == 1000.0));
        assert_eq!(odd, 2);
    }

    #[test]
    fn a_real_change_of_rate_is_followed() {
        for (new_ms, may_lose) in [(700.0, 0), (1400.0, 0), (500.0, 6), (2000.0, 6)] {
            let (good, odd) = clean(&[[1000.0; 20], [new_ms; 20]].concat());
            assert!(odd <= may_lose, "{odd} lost at {new_ms} ms");
            assert_eq!(good.last(), Some(&(new_ms, true)));
        }
    }

    #[test]
    fn deep_breathing_is_no_fault() {
        let swing = |beat: u16| 1100.0 + 180.0 * (f32::from(beat) * 1.4).sin();
        let (_, odd) = clean(&(0..200).map(swing).collect::<Vec<_>>());
        assert!(odd <= 2, "{odd}");
    }

    #[test]
    fn an_irregular_rhythm_keeps_its_mean_rate() {
        let mut random = fastrand::Rng::with_seed(1);
        let skewed = |_| 450.0 + 900.0 * random.f32() * random.f32();
        let intervals: Vec<f32> = (0..2000).map(skewed).collect();
        let truth = crate::stats::mean(intervals.iter().copied()).unwrap();
        let kept = crate::stats::mean(clean(&intervals).0.iter().map(|good| good.0)).unwrap();
        assert!((kept / truth - 1.0).abs() < 0.03, "{kept} against {truth}");
    }

    #[test]
    fn impossible_intervals_never_pass() {
        let (good, odd) = clean(&amid_steady(&[f32::NAN, -5.0, 0.0, 9000.0, 9000.0, 60_000.0]));
        assert_eq!((good.len(), odd), (24, 6));
    }
}
