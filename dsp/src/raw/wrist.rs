//! Walch's activity count from a worn accelerometer.
//!
//! The count is made from z at 50 Hz: band-passed 3-11 Hz, each second's largest value in bins of
//! 5/128 g counted from 1, summed over 15 s, less 18, times 3.07. Here each second gets the count
//! that 15 such seconds would have, so that [`activity::pool`] gives the count of a span.

use super::faults::extremes;
use super::filter::BandPass;
use super::{Finding, SECOND};
use crate::activity;

const BAND_HZ: (f64, f64) = (3.0, 11.0);
const BIN_G: f32 = 5.0 / 128.0;
const SPAN_S: f32 = 15.0;
const FLOOR: f32 = 18.0;
const SCALE: f32 = 3.07;
/// The share of a sensor's rate that survives resampling.
const USABLE_SHARE: f64 = 0.41;

#[derive(Debug)]
pub(super) struct Wrist {
    band: BandPass<2, 2>,
    /// Makes up for the part of the band that a slow sensor cannot see.
    gain: f32,
    /// Count that did not fit under level 1 in its own second.
    carried: f32,
    /// Bins above the first in each of the last 15 s, newest last.
    bins: [f32; SPAN_S as usize],
}

impl Wrist {
    pub fn new(rate_hz: f64) -> Self {
        // The power of a limb's movement falls about as 1/f².
        let power_up_to = |hz: f64| 1.0 / BAND_HZ.0 - 1.0 / hz;
        let seen = power_up_to((USABLE_SHARE * rate_hz).min(BAND_HZ.1));
        Self {
            band: BandPass::new(BAND_HZ.0, BAND_HZ.1),
            gain: (power_up_to(BAND_HZ.1) / seen).sqrt() as f32,
            carried: 0.0,
            bins: [0.0; SPAN_S as usize],
        }
    }

    pub fn second(&mut self, t: f64, z: &[f32; SECOND]) -> Finding {
        let (low, high) = extremes(&self.band.run(z));
        let bins = (self.gain * high.max(-low) / BIN_G).floor();
        // Walch's floor forgives three bins in 15 s.
        let forgiven = (FLOOR - SPAN_S - self.bins[1..].iter().sum::<f32>()).max(0.0);
        self.bins.rotate_left(1);
        self.bins[self.bins.len() - 1] = bins;
        let full = activity::count(1.0);
        let count = (bins - forgiven).max(0.0) * SCALE * SPAN_S + self.carried;
        self.carried = (count - full).clamp(0.0, full * (SPAN_S - 1.0));
        Finding::Movement { t, level: activity::level(count) }
    }
}
