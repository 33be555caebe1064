//! Breaths from the beats alone: the heart quickens with each breath in and slows with each out.

use super::intervals::{Interval, Sequence, resample};
use super::wave::{Band, cycles};
use crate::EpochSignals;
use crate::stats::median;

const RATE_HZ: f64 = 10.0;
const BREATHING: Band = Band { from_hz: 0.15, to_hz: 0.5, order: 4 };
/// A longer silence between beats may hide a whole breath.
const MAX_GAP_S: f64 = 5.0;
/// The least swing of a breath, as a share of the wave's usual size.
const MIN_SWING: f32 = 0.5;
/// Below this, in milliseconds, a swing is the rounding of a heart that does not vary.
const ROUNDING_MS: f32 = 1.0;
const MAX_BREATH_S: f64 = 12.0;

pub(super) fn from_beats(beats: &Sequence) -> Sequence {
    let mut breaths = Vec::new();
    for stretch in beats.0.chunk_by(|one, next| next.t - one.t <= MAX_GAP_S) {
        let mut wave = resample(stretch, RATE_HZ);
        BREATHING.filter(&mut wave, RATE_HZ);
        let size = median(wave.iter().map(|value| value.abs())).unwrap_or_default();
        let mut last_end = None;
        for cycle in cycles(&wave, (MIN_SWING * size).max(ROUNDING_MS)) {
            let period_s = (cycle.end - cycle.start) as f64 / RATE_HZ;
            if period_s <= MAX_BREATH_S {
                let t = stretch[0].t + cycle.end as f64 / RATE_HZ;
                let follows = last_end.replace(cycle.end) == Some(cycle.start);
                breaths.push(Interval::at(t, (period_s * 1000.0) as f32, follows));
            }
        }
    }
    Sequence(breaths)
}

/// The measured breaths if they cover half as much of the night as the beats do, else those in
/// the beats. One night never mixes the two, whose statistics differ.
pub(super) fn best(night: &[EpochSignals], beats: &Sequence) -> Sequence {
    let measured = Sequence::of_breaths(night);
    let cover = |sequence: &Sequence| (0..night.len()).filter(|&at| sequence.covers(at)).count();
    if 2 * cover(&measured) >= cover(beats) { measured } else { from_beats(beats) }
}
