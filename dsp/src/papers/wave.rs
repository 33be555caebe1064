//! Filters and turning points for a waveform that is there whole.

use std::f64::consts::PI;

use rustfft::FftDirection;
use rustfft::num_complex::Complex32;

use super::spectrum::transform;
use crate::stats::mean;

/// The order of every band's lower edge.
const HIGH_PASS_ORDER: i32 = 2;
/// Each end is mirrored for this many periods of the lowest frequency, where ringing dies away.
const MARGIN_PERIODS: f64 = 2.0;

/// A Butterworth band-pass that is run forwards and backwards, and so delays nothing.
#[derive(Clone, Copy)]
pub(super) struct Band {
    pub from_hz: f64,
    pub to_hz: f64,
    /// Of the upper edge.
    pub order: i32,
}

impl Band {
    /// Filters each stretch between missing samples on its own.
    pub fn filter(self, samples: &mut [f32], rate_hz: f64) {
        for stretch in samples.split_mut(|sample| !sample.is_finite()) {
            self.filter_stretch(stretch, rate_hz);
        }
    }

    fn filter_stretch(self, samples: &mut [f32], rate_hz: f64) {
        let Some(centre) = mean(samples.iter().copied()) else { return };
        let margin = ((MARGIN_PERIODS * rate_hz / self.from_hz) as usize).min(samples.len());
        let (start, end) = (&samples[..margin], &samples[samples.len() - margin..]);
        let mirrored = start.iter().rev().chain(&*samples).chain(end.iter().rev());
        let mut bins: Vec<_> = mirrored.map(|sample| Complex32::from(sample - centre)).collect();
        let size = bins.len().next_power_of_two();
        bins.resize(size, Complex32::ZERO);
        transform(&mut bins, FftDirection::Forward);
        let [from, to] = [self.from_hz, self.to_hz].map(|hz| (PI * hz / rate_hz).tan());
        for (place, bin) in bins.iter_mut().enumerate() {
            let warped = (PI * place as f64 / size as f64).tan();
            let below = 1.0 + (from / warped).powi(2 * HIGH_PASS_ORDER);
            let above = 1.0 + (warped / to).powi(2 * self.order);
            *bin *= (1.0 / (below * above * size as f64)) as f32;
        }
        transform(&mut bins, FftDirection::Inverse);
        for (sample, bin) in samples.iter_mut().zip(&bins[margin..]) {
            *sample = bin.re;
        }
    }
}

/// One breath, as places in its waveform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cycle {
    pub start: usize,
    pub peak: usize,
    pub end: usize,
}

/// The cycles from trough to trough. A turn counts once the wave has come back by `least_swing`,
/// and no cycle spans a missing sample.
pub(super) fn cycles(wave: &[f32], least_swing: f32) -> Vec<Cycle> {
    let mut cycles = Vec::new();
    let (mut trough, mut peak, mut extreme) = (None, None, 0);
    let mut rising = true;
    for (place, &value) in wave.iter().enumerate() {
        let retreat = if rising { wave[extreme] - value } else { value - wave[extreme] };
        if retreat.is_nan() {
            (trough, peak, extreme, rising) = (None, None, place, true);
        } else if retreat <= 0.0 {
            extreme = place;
        } else if retreat > least_swing {
            if rising {
                peak = Some(extreme);
            } else if let Some((start, peak)) = trough.replace(extreme).zip(peak) {
                cycles.push(Cycle { start, peak, end: extreme });
            }
            (extreme, rising) = (place, !rising);
        }
    }
    cycles
}
