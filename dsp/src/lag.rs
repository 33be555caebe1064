//! How far one source's clock is behind another's, judged from what both saw.
//!
//! Each ten minutes of heart rate and of movement votes for the lag at which it matches the other
//! source, if one lag clearly does. A line through the votes is believed only if most lie on it.

use crate::stats::median;

const WINDOW_S: usize = 600;
const MAX_LAG_S: usize = 600;
/// Slow trends match at any lag, so the mean of this many seconds to each side is taken off.
const TREND_S: usize = 30;
const MIN_MATCH: f32 = 0.45;
/// The best lag must beat by this much every lag that is further from it than `PEAK_WIDTH_S`.
const MIN_LEAD: f32 = 0.12;
const PEAK_WIDTH_S: usize = 20;
const MIN_VOTES: usize = 3;
const ON_THE_LINE_S: f32 = 3.0;
const MAX_DRIFT: f32 = 0.01;

/// What a source saw, a value a second; NaN where it saw nothing.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    pub heart_rate: Vec<f32>,
    pub movement: Vec<f32>,
}

/// What the leader saw at second `t`, the other source stamped `t + at_start_s + drift * t`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lag {
    pub at_start_s: f64,
    pub drift: f64,
}

/// The lag of `other`, or `None` where the evidence is not clear. Both start at the same stamp.
pub fn estimate(leader: &Seen, other: &Seen) -> Option<Lag> {
    let mut votes = vote(&leader.heart_rate, &other.heart_rate);
    votes.extend(vote(&leader.movement, &other.movement));
    let slopes = votes.iter().flat_map(|early| {
        let later = votes.iter().filter(|late| late.t > early.t);
        later.map(|late| (late.lag_s - early.lag_s) / (late.t - early.t))
    });
    let drift = median(slopes).filter(|drift| drift.abs() <= MAX_DRIFT)?;
    let at_start = |vote: &Vote| vote.lag_s - drift * vote.t;
    let at_start_s = median(votes.iter().map(at_start))?;
    let agreeing = votes.iter().filter(|vote| (at_start(vote) - at_start_s).abs() <= ON_THE_LINE_S);
    let agreeing = agreeing.count();
    (agreeing >= MIN_VOTES && agreeing * 3 >= votes.len() * 2)
        .then(|| Lag { at_start_s: at_start_s.into(), drift: drift.into() })
}

struct Vote {
    t: f32,
    lag_s: f32,
}

fn vote(leader: &[f32], other: &[f32]) -> Vec<Vote> {
    if other.is_empty() {
        return Vec::new();
    }
    let leader = swings(leader);
    let mut padded = vec![0.0; MAX_LAG_S];
    padded.extend(swings(other));
    padded.resize(leader.len() + 2 * MAX_LAG_S, 0.0);
    let windows = leader.chunks_exact(WINDOW_S).enumerate().filter_map(|(index, window)| {
        let around = &padded[index * WINDOW_S..][..WINDOW_S + 2 * MAX_LAG_S];
        let lag_s = clear_peak(&matches(window, around)?)? - MAX_LAG_S as f32;
        Some(Vote { t: (index as f32 + 0.5) * WINDOW_S as f32, lag_s })
    });
    windows.collect()
}

/// The series less its trend, with 0 where it is missing.
fn swings(series: &[f32]) -> Vec<f32> {
    let swing = |(at, &value): (usize, &f32)| {
        let near = &series[at.saturating_sub(TREND_S)..series.len().min(at + TREND_S + 1)];
        let known = near.iter().copied().filter(|value| !value.is_nan());
        value
            .is_finite()
            .then(|| crate::stats::mean(known))
            .flatten()
            .map_or(0.0, |trend| value - trend)
    };
    series.iter().enumerate().map(swing).collect()
}

/// The correlation of `window` with each stretch of `around`.
fn matches(window: &[f32], around: &[f32]) -> Option<Vec<f32>> {
    let energy = dot(window, window);
    let correlation = |stretch: &[f32]| {
        let scale = (energy * dot(stretch, stretch)).sqrt();
        if scale > 0.0 { dot(window, stretch) / scale } else { 0.0 }
    };
    (energy > 0.0).then(|| around.windows(window.len()).map(correlation).collect())
}

/// Summed in lanes, which lets the compiler use vector instructions.
fn dot(left: &[f32], right: &[f32]) -> f32 {
    let mut lanes = [0.0; 8];
    for (left, right) in left.chunks_exact(8).zip(right.chunks_exact(8)) {
        for lane in 0..8 {
            lanes[lane] += left[lane] * right[lane];
        }
    }
    lanes.iter().sum()
}

/// The place of the highest value, between samples, if it stands out.
fn clear_peak(values: &[f32]) -> Option<f32> {
    let (at, &best) = values.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let far = values.iter().enumerate().filter(|(other, _)| other.abs_diff(at) > PEAK_WIDTH_S);
    let rival = far.map(|(_, &value)| value).fold(0.0, f32::max);
    let (before, after) = (*values.get(at.checked_sub(1)?)?, *values.get(at + 1)?);
    let curvature = (before - 2.0 * best + after).min(-f32::EPSILON);
    (best >= MIN_MATCH && best - rival >= MIN_LEAD)
        .then(|| at as f32 + 0.5 * (before - after) / curvature)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn turns(seed: u64, late_s: usize) -> Seen {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut movement = vec![f32::NAN; late_s];
        for _ in 0..1000 {
            movement.extend([if random.f32() < 0.05 { random.f32() } else { 0.0 }; 5]);
        }
        Seen { movement, heart_rate: Vec::new() }
    }

    #[test]
    fn shared_movement_gives_the_lag() {
        let lag = estimate(&turns(1, 0), &turns(1, 47)).unwrap();
        assert!((lag.at_start_s - 47.0).abs() < 0.5 && lag.drift.abs() < 1e-4, "{lag:?}");
    }

    #[test]
    fn unrelated_movement_gives_none() {
        for seed in 2..30 {
            assert_eq!(estimate(&turns(1, 0), &turns(seed, 0)), None);
        }
    }
}
