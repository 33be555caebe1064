//! The statistics of a sequence of intervals, as the Task Force of 1996 and NeuroKit2 define them.

use super::intervals::{Interval, lengths, pairs, rates};
use super::row::{Group, difference, ratio};
use crate::stats::{deviation, mean, median, quantile};

/// Makes the median absolute deviation of normal values equal their standard deviation.
const MAD_SCALE: f32 = 1.4826;
/// The standard histogram of beat intervals has bins of 1/128 s.
pub(super) const BEAT_BIN_MS: f32 = 1000.0 / 128.0;

/// The standard deviation of a sample.
pub(super) fn sample_deviation(values: &[f32]) -> Option<f32> {
    let count = values.len() as f32;
    deviation(values).filter(|_| values.len() > 1).map(|all| all * (count / (count - 1.0)).sqrt())
}

pub(super) fn interquartile(values: &[f32]) -> Option<f32> {
    let at = |share| quantile(values.iter().copied(), share);
    difference(at(0.75), at(0.25))
}

pub(super) fn lowest(values: &[f32]) -> Option<f32> {
    values.iter().copied().reduce(f32::min)
}

pub(super) fn highest(values: &[f32]) -> Option<f32> {
    values.iter().copied().reduce(f32::max)
}

fn root_mean_square(values: &[f32]) -> Option<f32> {
    mean(values.iter().map(|value| value * value)).map(f32::sqrt)
}

fn steps(intervals: &[Interval]) -> Vec<f32> {
    pairs(intervals).into_iter().map(|(this, next)| next - this).collect()
}

pub(super) fn statistics(intervals: &[Interval]) -> Group {
    let (values, steps) = (lengths(intervals), steps(intervals));
    let (average, middle) = (mean(values.iter().copied()), median(values.iter().copied()));
    let mad = middle.and_then(|middle| median(values.iter().map(|value| (value - middle).abs())));
    let (sdnn, rmssd) = (sample_deviation(&values), root_mean_square(&steps));
    vec![
        ("mean", average),
        ("median", middle),
        ("max", highest(&values)),
        ("min", lowest(&values)),
        ("mad", mad.map(|mad| mad * MAD_SCALE)),
        ("rmssd", rmssd),
        ("sdnn", sdnn),
        ("sdsd", sample_deviation(&steps)),
        ("cvnn", ratio(sdnn, average)),
        ("cvsd", ratio(rmssd, average)),
    ]
}

/// The root mean square of the intervals themselves.
pub(super) fn amplitude(intervals: &[Interval]) -> Option<f32> {
    root_mean_square(&lengths(intervals))
}

/// How many steps exceed 20 and 50 ms, and that as a percentage of the intervals.
pub(super) fn large_steps(intervals: &[Interval]) -> Group {
    let steps = steps(intervals);
    let over = |ms: f32| {
        let count = steps.iter().filter(|step| step.abs() > ms).count();
        (!steps.is_empty()).then_some(count as f32)
    };
    let percent = |ms| over(ms).map(|count| 100.0 * count / (steps.len() + 1) as f32);
    vec![
        ("nn20", over(20.0)),
        ("pnn20", percent(20.0)),
        ("nn50", over(50.0)),
        ("pnn50", percent(50.0)),
    ]
}

pub(super) fn heart_rate(intervals: &[Interval]) -> Group {
    let rates = rates(intervals);
    vec![
        ("hr_mean", mean(rates.iter().copied())),
        ("hr_min", lowest(&rates)),
        ("hr_max", highest(&rates)),
        ("hr_std", sample_deviation(&rates)),
    ]
}

/// The spread of the epochs' means, and the mean of their spreads.
pub(super) fn by_epoch(intervals: &[Interval]) -> Group {
    let epochs: Vec<_> = intervals.chunk_by(|a, b| a.epoch == b.epoch).map(lengths).collect();
    let means: Vec<_> = epochs.iter().filter_map(|epoch| mean(epoch.iter().copied())).collect();
    let spreads = epochs.iter().filter_map(|epoch| sample_deviation(epoch));
    vec![("sdann", sample_deviation(&means)), ("sdnni", mean(spreads))]
}

/// The counts of the bins from the shortest interval's to the longest's.
pub(super) struct Histogram {
    bin_ms: f32,
    first: usize,
    counts: Vec<f32>,
}

impl Histogram {
    /// No beat or breath is longer, and the bound keeps a wild value from costing memory.
    const LAST_BIN: usize = 512;

    pub fn of(intervals: &[Interval], bin_ms: f32) -> Self {
        let bin = |interval: &Interval| ((interval.ms / bin_ms) as usize).min(Self::LAST_BIN);
        let first = intervals.iter().map(bin).min().unwrap_or(0);
        let mut counts = Vec::new();
        for place in intervals.iter().map(|interval| bin(interval) - first) {
            counts.resize(counts.len().max(place + 1), 0.0);
            counts[place] += 1.0;
        }
        Self { bin_ms, first, counts }
    }

    /// The first of the fullest bins.
    fn peak(&self) -> Option<usize> {
        (0..self.counts.len()).rev().max_by(|&a, &b| self.counts[a].total_cmp(&self.counts[b]))
    }

    pub fn mode(&self) -> Option<f32> {
        Some(((self.first + self.peak()?) as f32 + 0.5) * self.bin_ms)
    }

    pub fn triangular_index(&self) -> Option<f32> {
        Some(self.counts.iter().sum::<f32>() / self.counts[self.peak()?])
    }

    /// The base of the triangle that fits the histogram best.
    pub fn triangle_base(&self) -> Option<f32> {
        let peak = self.peak()?;
        let shorter: Vec<f32> = self.counts[..=peak].iter().rev().copied().collect();
        Some((best_foot(&shorter)? + best_foot(&self.counts[peak..])?) as f32 * self.bin_ms)
    }
}

/// How many bins from the peak, which is the first, a straight flank best reaches zero.
fn best_foot(flank: &[f32]) -> Option<usize> {
    let error = |foot: usize| -> f32 {
        let line = |bin: usize| flank[0] * (1.0 - bin as f32 / foot as f32).max(0.0);
        flank.iter().enumerate().map(|(bin, count)| (count - line(bin)).powi(2)).sum()
    };
    let errors = (1..=flank.len()).map(|foot| (foot, error(foot)));
    errors.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(foot, _)| foot)
}
