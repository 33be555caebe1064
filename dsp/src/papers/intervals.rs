//! A night's beats or breaths as one sequence of intervals.

use std::ops::Range;

use crate::{EPOCH_S, EpochSignals};

/// An interval is timed from the one before it if that puts it this near to its own stamp, since
/// many devices stamp to the second.
const CHAIN_WITHIN_S: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    pub epoch: usize,
    /// When it ends, in seconds from the start of the night.
    pub t: f64,
    pub ms: f32,
    /// It starts where the one before it ended.
    pub follows: bool,
}

impl Interval {
    pub fn at(t: f64, ms: f32, follows: bool) -> Self {
        Self { epoch: (t / EPOCH_S) as usize, t, ms, follows }
    }
}

/// Intervals in rising order of time.
#[derive(Default)]
pub(super) struct Sequence(pub Vec<Interval>);

impl Sequence {
    pub fn of_beats(night: &[EpochSignals]) -> Self {
        let mut sequence = Self::default();
        for (epoch, signals) in night.iter().enumerate() {
            for beat in &signals.beats {
                sequence.append(epoch, beat.t, beat.interval_ms, beat.follows);
            }
        }
        sequence
    }

    /// The breaths that a sensor measured.
    pub fn of_breaths(night: &[EpochSignals]) -> Self {
        let mut sequence = Self::default();
        for (epoch, signals) in night.iter().enumerate() {
            for breath in &signals.breaths {
                sequence.append(epoch, breath.t, breath.period_s * 1000.0, true);
            }
        }
        sequence
    }

    fn append(&mut self, epoch: usize, offset_s: f32, ms: f32, follows: bool) {
        if !(offset_s + ms.ln()).is_finite() {
            return;
        }
        let stamp = epoch as f64 * EPOCH_S + f64::from(offset_s).clamp(0.0, EPOCH_S);
        let last = self.0.last().map_or(f64::NEG_INFINITY, |last| last.t);
        let chained = last + f64::from(ms) / 1000.0;
        let follows = follows && (chained - stamp).abs() < CHAIN_WITHIN_S;
        let t = if follows { chained } else { stamp.max(last) };
        self.0.push(Interval { epoch, t, ms, follows });
    }

    pub fn during(&self, epochs: Range<usize>) -> &[Interval] {
        let start = |epoch| self.0.partition_point(|interval| interval.epoch < epoch);
        &self.0[start(epochs.start)..start(epochs.end)]
    }

    pub fn within(&self, epoch: usize) -> &[Interval] {
        self.during(epoch..epoch + 1)
    }

    /// Whether the intervals fill a third of the epoch.
    pub fn covers(&self, epoch: usize) -> bool {
        let filled_ms: f32 = self.within(epoch).iter().map(|interval| interval.ms).sum();
        f64::from(filled_ms) / 1000.0 >= EPOCH_S / 3.0
    }
}

pub(super) fn lengths(intervals: &[Interval]) -> Vec<f32> {
    intervals.iter().map(|interval| interval.ms).collect()
}

/// Beats or breaths a minute, one for each interval.
pub(super) fn rates(intervals: &[Interval]) -> Vec<f32> {
    intervals.iter().map(|interval| 60_000.0 / interval.ms).collect()
}

/// Each interval with the next, where none was lost between them.
pub(super) fn pairs(intervals: &[Interval]) -> Vec<(f32, f32)> {
    let unbroken = intervals.windows(2).filter(|pair| pair[1].follows);
    unbroken.map(|pair| (pair[0].ms, pair[1].ms)).collect()
}

/// The lengths on an even grid from the first interval's time to the last's, joined by lines.
pub(super) fn resample(intervals: &[Interval], rate_hz: f64) -> Vec<f32> {
    let mut grid = Vec::new();
    for pair in intervals.windows(2) {
        let (from, to) = (pair[0], pair[1]);
        loop {
            let t = intervals[0].t + grid.len() as f64 / rate_hz;
            if t >= to.t {
                break;
            }
            grid.push(from.ms + (to.ms - from.ms) * ((t - from.t) / (to.t - from.t)) as f32);
        }
    }
    grid
}
