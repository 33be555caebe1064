//! Beats in the pulse wave of a finger or a wrist (PPG).
//!
//! A beat is the steep part of the wave's rise. Noise has such parts too, but only a pulse
//! has the same shape around each.

use super::{peaks, usual_peak};
use crate::files::number::median;

pub(super) const BAND_HZ: (f64, f64) = (0.5, 6.0);
const REFRACTORY_S: f64 = 0.3;
/// The least slope of a beat, as a share of the usual. The second hump of a beat is gentler.
const MIN_BEAT: f64 = 0.45;
/// The part of a beat that is compared, before and after its steepest point.
const SHAPE_S: (f64, f64) = (0.2, 0.4);
/// How alike the usual beat must be to the others. Noise reaches about 0.7.
const MIN_LIKENESS: f64 = 0.9;
const MIN_COMPARED: usize = 3;
/// A wave that is less lopsided than this is left as it is, so that it is not turned at random.
const MIN_SKEW: f64 = 0.15;

/// The sample of each beat and its exact place, or `None` for noise.
pub(super) fn find(signal: &[f64], rate_hz: f64) -> Option<Vec<(usize, f64)>> {
    let samples = |seconds: f64| (seconds * rate_hz) as usize;
    let mut slope: Vec<f64> = signal.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // The rise is steeper than the fall, which shows which way up the sensor has the wave.
    let cubes = || slope.iter().map(|step| step.powi(3));
    if cubes().sum::<f64>() < -MIN_SKEW * cubes().map(f64::abs).sum::<f64>() {
        slope.iter_mut().for_each(|step| *step = -*step);
    }
    let min_slope = MIN_BEAT * usual_peak(&slope, rate_hz);
    let beats: Vec<usize> = peaks(&slope, min_slope, samples(REFRACTORY_S)).collect();
    let shape =
        |&at: &usize| slope.get(at.checked_sub(samples(SHAPE_S.0))?..at + samples(SHAPE_S.1));
    let shapes: Vec<Vec<f64>> = beats.iter().filter_map(shape).map(|s| unit(s.to_vec())).collect();
    if shapes.len() < MIN_COMPARED || likeness(&shapes)? < MIN_LIKENESS {
        return None;
    }
    // The middle of the steep part is steadier than its one steepest sample.
    let middle = |at: usize| {
        let weight = |place: usize| slope[place] - slope[at] / 2.0;
        let first = (0..at).rev().find(|&place| weight(place) <= 0.0)? + 1;
        let end = (at..slope.len()).find(|&place| weight(place) <= 0.0)?;
        let moment: f64 = (first..end).map(|place| place as f64 * weight(place)).sum();
        Some((at, moment / (first..end).map(weight).sum::<f64>()))
    };
    Some(beats.into_iter().filter_map(middle).collect())
}

/// The median correlation of each shape with the sum of the others.
fn likeness(shapes: &[Vec<f64>]) -> Option<f64> {
    let sum: Vec<f64> = (0..shapes[0].len()).map(|at| shapes.iter().map(|s| s[at]).sum()).collect();
    let correlation = |shape: &Vec<f64>| {
        let others = unit(sum.iter().zip(shape).map(|(sum, own)| sum - own).collect());
        others.iter().zip(shape).map(|(other, own)| other * own).sum::<f64>()
    };
    median(shapes.iter().map(correlation)).filter(|likeness| likeness.is_finite())
}

fn unit(mut vector: Vec<f64>) -> Vec<f64> {
    let length = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    vector.iter_mut().for_each(|x| *x /= length);
    vector
}
