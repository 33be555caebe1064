//! The heart rate's level and swings, taken from a 5 s grid.
//!
//! Beats are smoothed to what a watch would have reported, so that what was learnt from watches
//! holds for them too.

use std::collections::VecDeque;

use super::measures::{Measure, Measures};
use super::variability::Rhythm;
use crate::rhythm::keep_last;
use crate::stats::{mean, median};
use crate::{EPOCH_S, EpochSignals};

const EPOCH: f32 = EPOCH_S as f32;
const GRID_S: f32 = 5.0;
pub(super) const GRID_POINTS: usize = 6;
/// The width of the smoothing window, and the points that it needs.
const SMOOTHING_S: f32 = 16.0;
const SMOOTHING_POINTS: usize = 4;
/// With fewer beats than this in an epoch, a reported rate is the better source.
const ENOUGH_BEATS: usize = 12;
/// Samples up to this far apart show all the swings that are measured; past the second, none.
const DENSE_S: f32 = 8.0;
const SPARSE_S: f32 = 20.0;
/// A sparse sample stands for this many of its usual spacings; a longer silence is a gap.
const HOLD_SPACINGS: f32 = 2.0;
const MAX_SPACING_S: f32 = 660.0;
const SPACING_MEMORY: usize = 5;
/// What rounding to whole beats a minute hides anyway.
const SWING_FLOOR: f32 = 0.004;
const RISE_FLOOR: f32 = 0.02;
/// The weights of a new point in three ever slower running means, whose differences are bands.
const FOLLOW: [f32; 3] = [0.6, 0.25, 0.08];
/// A rise is taken over this many grid steps.
const RISE_STEPS: usize = 3;
/// Cycles of 30 to 90 s are sought in the last 4 minutes, all in grid steps.
const CYCLE_STEPS: [usize; 7] = [6, 8, 10, 12, 14, 16, 18];
const CYCLE_MEMORY: usize = 48;

/// The log of a rate, at seconds from the start of the current epoch.
#[derive(Clone, Copy)]
struct Point {
    t: f32,
    level: f32,
}

#[derive(Default)]
pub(super) struct Tracker {
    points: Vec<Point>,
    spacings: VecDeque<f32>,
    grid: VecDeque<f32>,
    running: Option<[f32; 3]>,
    swings: VecDeque<f32>,
}

impl Tracker {
    /// Says whether the heart was heard in this epoch, or recently enough for a sparse source.
    pub fn measure(&mut self, epoch: &EpochSignals, rhythm: Rhythm, out: &mut Measures) -> bool {
        let fresh = self.take_points(epoch);
        let spacing = median(self.spacings.iter().copied()).unwrap_or(GRID_S);
        let sparse = spacing > SPARSE_S;
        let last = self.points.last().copied();
        let held = sparse && last.is_some_and(|last| -last.t < HOLD_SPACINGS * spacing);
        if fresh == 0 && !held {
            self.break_off();
            return false;
        }
        if rhythm == Rhythm::Paced {
            self.break_off();
            return true;
        }
        out.set(Measure::Sparseness, (spacing / DENSE_S).ln().max(0.0));
        if sparse || rhythm == Rhythm::Irregular {
            let fresh = &self.points[self.points.len() - fresh..];
            let level = mean(fresh.iter().map(|point| point.level));
            out.set(Measure::Rate, level.or(last.map(|last| last.level)));
            self.break_off();
        } else {
            self.measure_swings(out);
        }
        true
    }

    fn break_off(&mut self) {
        self.grid.clear();
        self.swings.clear();
        self.running = None;
    }

    /// Moves on to the next epoch, and says how many points it brought.
    fn take_points(&mut self, epoch: &EpochSignals) -> usize {
        self.points.iter_mut().for_each(|point| point.t -= EPOCH);
        let stale = self.points.partition_point(|point| point.t < -SMOOTHING_S);
        self.points.drain(..stale.min(self.points.len().saturating_sub(1)));
        let rates: Vec<(f32, f32)> =
            if epoch.beats.len() >= ENOUGH_BEATS || epoch.heart_rate.is_empty() {
                epoch.beats.iter().map(|beat| (beat.t, 60_000.0 / beat.interval_ms)).collect()
            } else {
                epoch.heart_rate.iter().map(|sample| (sample.t, sample.value)).collect()
            };
        let before = self.points.len();
        let points = rates.into_iter().map(|(t, bpm)| Point { t, level: bpm.ln() });
        for point in points.filter(|point| (point.t + point.level).is_finite()) {
            let spacing = self.points.last().map(|last| point.t - last.t);
            if let Some(spacing) = spacing.filter(|&spacing| spacing <= MAX_SPACING_S) {
                keep_last(&mut self.spacings, spacing, SPACING_MEMORY);
            }
            self.points.push(point);
        }
        self.points.len() - before
    }

    fn measure_swings(&mut self, out: &mut Measures) {
        let times = (1..=GRID_POINTS).map(|step| step as f32 * GRID_S);
        let levels: Vec<f32> = times.filter_map(|t| self.level_at(t)).collect();
        let (mut powers, mut rise) = ([0.0; 3], 0.0_f32);
        for (place, &level) in levels.iter().enumerate() {
            out.rate_steps[place] = self.grid.back().map_or(0.0, |earlier| level - earlier);
            let running = self.running.get_or_insert([level; 3]);
            let mut faster = level;
            for ((slower, follow), power) in running.iter_mut().zip(FOLLOW).zip(&mut powers) {
                *slower += follow * (faster - *slower);
                *power += (faster - *slower).powi(2) / levels.len() as f32;
                faster = *slower;
            }
            keep_last(&mut self.swings, running[0] - running[1], CYCLE_MEMORY);
            rise = self.grid.iter().fold(rise, |rise, earlier| rise.max(level - earlier));
            keep_last(&mut self.grid, level, RISE_STEPS);
        }
        out.set(Measure::Rate, mean(levels.iter().copied()));
        if levels.len() < GRID_POINTS / 2 {
            return;
        }
        out.set(Measure::RatePeak, levels.iter().copied().reduce(f32::max));
        out.set(Measure::RateTrough, levels.iter().copied().reduce(f32::min));
        out.set(Measure::RateCycle, cyclicity(self.swings.make_contiguous()));
        out.set(Measure::RateRise, (rise + RISE_FLOOR).ln());
        let bands = [Measure::RateFast, Measure::RateMid, Measure::RateSlow];
        for (band, power) in bands.into_iter().zip(powers) {
            out.set(band, (power.sqrt() + SWING_FLOOR).ln());
        }
    }

    /// The smoothed level where points are dense, else the latest one if it is near.
    fn level_at(&self, t: f32) -> Option<f32> {
        let past = &self.points[..self.points.partition_point(|point| point.t <= t)];
        let window = &past[past.partition_point(|point| point.t <= t - SMOOTHING_S)..];
        if window.len() < SMOOTHING_POINTS {
            return past.last().filter(|last| t - last.t <= SPARSE_S).map(|last| last.level);
        }
        let weight = |point: &Point| {
            let age = (t - point.t) / SMOOTHING_S;
            age * (1.0 - age) + f32::EPSILON
        };
        let total: f32 = window.iter().map(weight).sum();
        Some(window.iter().map(|point| weight(point) * point.level).sum::<f32>() / total)
    }
}

/// Near 1 where the swings match themselves a cycle later and oppose themselves half-way.
fn cyclicity(swings: &[f32]) -> Option<f32> {
    // All lags are summed side by side, which takes as long as one of them.
    const LAGS: usize = CYCLE_STEPS[CYCLE_STEPS.len() - 1] + 2;
    let (mut padded, mut sums) = ([0.0; CYCLE_MEMORY + LAGS], [0.0_f32; LAGS]);
    padded[..swings.len()].copy_from_slice(swings);
    for later in padded.windows(LAGS).take(swings.len()) {
        sums = std::array::from_fn(|lag| sums[lag] + later[0] * later[lag]);
    }
    let likeness = |lag: usize| (lag <= swings.len()).then(|| sums[lag] / swings.len() as f32);
    let power = likeness(0)? + SWING_FLOOR.powi(2);
    let contrast = |&cycle: &usize| Some((likeness(cycle)? - likeness(cycle / 2)?) / (2.0 * power));
    CYCLE_STEPS.iter().filter_map(contrast).reduce(f32::max)
}
