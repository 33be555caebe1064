//! Beats in an ECG.
//!
//! As in Pan and Tompkins (1985), a beat is a burst of energy in the band of the QRS complex. The
//! threshold comes from each ten seconds themselves, so one artefact does not blind the search.

use super::{around, peaks, usual_peak};
use crate::files::number::median;

pub(super) const BAND_HZ: (f64, f64) = (8.0, 25.0);
const QRS_S: f64 = 0.1;
const REFRACTORY_S: f64 = 0.25;
/// The least energy of a beat, as a share of the usual.
const MIN_BEAT: f64 = 0.15;
/// How far the usual beat must stand above the quiet between beats. Noise reaches about ten.
const MIN_CONTRAST: f64 = 20.0;

/// The sample of each beat and its exact place, or `None` for noise.
pub(super) fn find(signal: &[f64], rate_hz: f64) -> Option<Vec<(usize, f64)>> {
    let half_qrs = (QRS_S / 2.0 * rate_hz) as usize;
    let mut sums = vec![0.0];
    signal.iter().for_each(|x| sums.push(sums[sums.len() - 1] + x * x));
    let windows = (0..signal.len()).map(|at| around(signal, at, half_qrs));
    let energy: Vec<f64> = windows.map(|window| sums[window.end] - sums[window.start]).collect();

    let usual = usual_peak(&energy, rate_hz);
    let middle = median(energy.iter().copied().step_by(half_qrs)).unwrap_or(0.0);
    let lower = energy.iter().copied().step_by(half_qrs).filter(|energy| *energy <= middle);
    if usual <= MIN_CONTRAST * median(lower).unwrap_or(0.0) {
        return None;
    }
    // The centre of the energy is finer than a sample, and the same in either polarity.
    let centre = |at: usize| {
        let window = around(signal, at, 2 * half_qrs);
        let weight = |index: usize| signal[index].powi(4);
        let moment: f64 = window.clone().map(|index| index as f64 * weight(index)).sum();
        (at, moment / window.map(weight).sum::<f64>())
    };
    Some(peaks(&energy, MIN_BEAT * usual, (REFRACTORY_S * rate_hz) as usize).map(centre).collect())
}
