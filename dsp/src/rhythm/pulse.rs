//! What one epoch's beats say about the heart's rhythm.

use crate::stats::{mean, median, middle};
use crate::{Beat, EpochSignals};

/// Fewer beats than this give no rate, as in [`EpochSignals::hr_bpm`].
const MIN_BEATS: usize = 5;
const MIN_STEPS: usize = 8;
/// The timing noise of an ECG, as a share of an interval.
const NOISE: f32 = 0.005;
/// A heart whose usual step is smaller than this share is never in fibrillation.
const CALM_STEP: f32 = 0.02;
/// One epoch's log odds count for no more than this, so that an artefact cannot outvote the rest.
const MAX_LOG_ODDS: f32 = 3.0;
/// A breath lasts this many beats.
const BREATH_LAGS: std::ops::RangeInclusive<usize> = 2..=8;

/// The logistic regression that tells fibrillation from a normal rhythm. `docs/signals.md` says
/// what it was fitted on.
const INTERCEPT: f32 = 18.76;
const PER_LOG_STEP: f32 = 0.91;
const PER_LOG_UNEXPLAINED: f32 = 5.9;
const PER_CORRELATION: f32 = -6.24;
const PER_LOG_INTERVAL: f32 = -6.23;
const MID_LOG_INTERVAL: f32 = 6.7;

/// An early beat shortens its interval by this share, and the next is longer again by that.
const EARLY_BY: f32 = 0.12;
const PAUSE_BY: f32 = 0.2;
/// A step between normal beats is at most this many usual steps, or this share of an interval.
const MAX_NORMAL_STEPS: f32 = 7.0;
const MAX_NORMAL_SHARE: f32 = 0.1;

/// The measures of one epoch. All but `rate_bpm` need beats.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Pulse {
    /// How many beats of the epoch before it was measured with.
    pub earlier_beats: usize,
    pub rate_bpm: Option<f32>,
    pub has_beats: bool,
    /// The median step between neighbouring intervals, as a share of an interval.
    pub step: Option<f32>,
    /// The log odds that the intervals of the last minute are random.
    pub disorder: Option<f32>,
    /// The share of intervals that the cleaner dropped.
    pub dropped: f32,
    /// The share of intervals that were dropped, or that end or follow an early beat.
    pub spoiled: f32,
    /// From normal beats only.
    pub rmssd_ms: Option<f32>,
}

impl Pulse {
    /// `earlier` are the beats of the epoch before.
    pub fn of(earlier: &[Beat], epoch: &EpochSignals) -> Self {
        let (beats, rate_bpm) = (&epoch.beats, epoch.hr_bpm());
        let earlier_beats = earlier.len();
        if beats.len() < MIN_BEATS {
            let has_beats = rate_bpm.is_none() && !beats.is_empty();
            return Self { earlier_beats, rate_bpm, has_beats, ..Self::default() };
        }
        let minute = [earlier, beats].concat();
        let logs: Vec<f32> = minute.iter().map(|beat| beat.interval_ms.ln()).collect();
        let pairs = logs.windows(2).zip(&minute[1..]).filter(|(_, second)| second.follows);
        let steps: Vec<f32> = pairs.map(|(pair, _)| (pair[1] - pair[0]).abs()).collect();
        let step = median(steps.iter().copied()).filter(|_| steps.len() >= MIN_STEPS);
        let early = beats.windows(3).filter(|three| is_early(three)).count() as f32;
        let odd = f32::from(epoch.odd_beats);
        let all = odd + beats.len() as f32;
        Self {
            earlier_beats,
            rate_bpm,
            has_beats: true,
            step,
            disorder: step
                .filter(|_| steps.len() >= 2 * MIN_STEPS)
                .and_then(|step| disorder(&logs, step)),
            dropped: odd / all,
            spoiled: (odd + 2.0 * early) / all,
            rmssd_ms: step.and_then(|step| normal_rmssd_ms(beats, step)),
        }
    }
}

/// Breathing can move a young heart as much as fibrillation does. But it moves it smoothly, and
/// brings it back to the same interval one breath later.
fn disorder(logs: &[f32], step: f32) -> Option<f32> {
    if step < CALM_STEP {
        return Some(-MAX_LOG_ODDS);
    }
    let changes = |lag: usize| logs.iter().zip(&logs[lag..]).map(|(a, b)| (a - b).abs());
    // The lowest median. Counting shows far sooner than ranking that a lag does not have it.
    let unexplained = BREATH_LAGS.clone().try_fold(f32::INFINITY, |lowest, lag| {
        let lower: u32 = changes(lag).map(|change| u32::from(change < lowest)).sum();
        if 2 * lower as usize > logs.len() - lag { middle(changes(lag)) } else { Some(lowest) }
    })?;
    let centre = mean(logs.iter().copied())?;
    let covariance =
        |lag: usize| mean(logs.iter().zip(&logs[lag..]).map(|(a, b)| (a - centre) * (b - centre)));
    let log_odds = INTERCEPT
        + PER_LOG_STEP * (step + NOISE).ln()
        + PER_LOG_UNEXPLAINED * (unexplained + NOISE).ln()
        + PER_CORRELATION * covariance(1)? / covariance(0)?
        + PER_LOG_INTERVAL * (centre - MID_LOG_INTERVAL);
    log_odds.is_finite().then(|| log_odds.clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS))
}

fn is_early(three: &[Beat]) -> bool {
    let [before, beat, after] = three else { return false };
    beat.follows
        && after.follows
        && beat.interval_ms < (1.0 - EARLY_BY) * before.interval_ms
        && after.interval_ms > (1.0 + PAUSE_BY) * beat.interval_ms
}

/// The cleaner lets a beat pass that is only a little early. Here the intervals on both sides of
/// any jump are left out too.
fn normal_rmssd_ms(beats: &[Beat], usual_step: f32) -> Option<f32> {
    let usual_ms = median(beats.iter().map(|beat| beat.interval_ms))?;
    let limit_ms = usual_ms * (MAX_NORMAL_STEPS * usual_step).max(MAX_NORMAL_SHARE);
    let step = |pair: &[Beat]| pair[1].follows.then(|| pair[1].interval_ms - pair[0].interval_ms);
    let steps: Vec<_> = beats.windows(2).map(step).collect();
    let is_near_jump = |at: usize| {
        let around = &steps[at.saturating_sub(1)..steps.len().min(at + 2)];
        around.iter().flatten().any(|ms| ms.abs() > limit_ms)
    };
    let normal = (0..steps.len()).filter(|&at| !is_near_jump(at)).filter_map(|at| steps[at]);
    let squares: Vec<f32> = normal.map(|ms| ms * ms).collect();
    mean(squares.iter().copied()).filter(|_| squares.len() >= MIN_STEPS).map(f32::sqrt)
}
