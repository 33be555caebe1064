//! Filters at the working rate, and the inner product that the matching rests on.

use std::f64::consts::PI;

use super::WORK_HZ;
use crate::Biquad;

/// A Butterworth high-pass and low-pass of `HIGH` and `LOW` sections: twice that in order.
#[derive(Clone, Debug)]
pub(super) struct BandPass<const HIGH: usize, const LOW: usize> {
    high: [Biquad; HIGH],
    low: [Biquad; LOW],
}

impl<const HIGH: usize, const LOW: usize> BandPass<HIGH, LOW> {
    pub fn new(from_hz: f64, to_hz: f64) -> Self {
        let damping = |index, count| (PI * (2 * index + 1) as f64 / (4 * count) as f64).cos();
        Self {
            high: std::array::from_fn(|index| {
                Biquad::new(from_hz, WORK_HZ, damping(index, HIGH), true)
            }),
            low: std::array::from_fn(|index| {
                Biquad::new(to_hz, WORK_HZ, damping(index, LOW), false)
            }),
        }
    }

    /// Filters the next samples.
    pub fn run<const N: usize>(&mut self, input: &[f32; N]) -> [f32; N] {
        // Local copies stay in registers.
        let (mut high, mut low) = (self.high, self.low);
        let mut output = [0.0; N];
        for (slot, &sample) in output.iter_mut().zip(input) {
            let passed = high.iter_mut().fold(f64::from(sample), |x, section| section.step(x));
            *slot = low.iter_mut().fold(passed, |x, section| section.step(x)) as f32;
        }
        (self.high, self.low) = (high, low);
        output
    }
}

/// The inner product over the shorter of the two, summed in lanes so that it vectorises.
#[inline]
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let length = a.len().min(b.len());
    let (a_blocks, a_rest) = a[..length].as_chunks::<8>();
    let (b_blocks, b_rest) = b[..length].as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let halves: [f32; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    let rest: f32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

/// Where the parabola through three neighbours peaks, in samples from the middle one.
pub(super) fn vertex([before, at, after]: [f32; 3]) -> f32 {
    let bend = 2.0 * at - before - after;
    if bend > 0.0 { (0.5 * (after - before) / bend).clamp(-0.5, 0.5) } else { 0.0 }
}
