//! Filters at the working rate, and the inner product that the matching rests on.

use std::f64::consts::{PI, TAU};

use super::WORK_HZ;

/// One second-order section, in f64 because breathing lies very close to 0 Hz.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Section {
    feed: [f64; 3],
    back: [f64; 2],
    state: [f64; 2],
}

impl Section {
    fn new(corner_hz: f64, damping: f64, high_pass: bool) -> Self {
        let (sin, cos) = (TAU * corner_hz / WORK_HZ).sin_cos();
        let scale = 1.0 / (1.0 + sin * damping);
        let middle = scale * if high_pass { -1.0 - cos } else { 1.0 - cos };
        Self {
            feed: [middle.abs() / 2.0, middle, middle.abs() / 2.0],
            back: [-2.0 * cos * scale, (1.0 - sin * damping) * scale],
            state: [0.0; 2],
        }
    }

    pub fn notch(hz: f64, width_hz: f64) -> Self {
        let cos = (TAU * hz / WORK_HZ).cos();
        let gain = 1.0 / (1.0 + (PI * width_hz / WORK_HZ).tan());
        Self {
            feed: [gain, -2.0 * gain * cos, gain],
            back: [-2.0 * gain * cos, 2.0 * gain - 1.0],
            state: [0.0; 2],
        }
    }

    /// A notch as it would be after a long time at `level`, so that it starts without ringing.
    pub fn settled_at(self, level: f32) -> Self {
        let state = (self.feed[2] - self.back[1]) * f64::from(level);
        Self { state: [state; 2], ..self }
    }

    #[inline]
    pub fn step(&mut self, input: f64) -> f64 {
        let output = self.feed[0] * input + self.state[0];
        self.state[0] = self.feed[1] * input + self.state[1] - self.back[0] * output;
        self.state[1] = self.feed[2] * input - self.back[1] * output;
        output
    }
}

/// A Butterworth high-pass and low-pass of `HIGH` and `LOW` sections: twice that in order.
#[derive(Clone, Debug)]
pub(super) struct BandPass<const HIGH: usize, const LOW: usize> {
    high: [Section; HIGH],
    low: [Section; LOW],
}

impl<const HIGH: usize, const LOW: usize> BandPass<HIGH, LOW> {
    pub fn new(from_hz: f64, to_hz: f64) -> Self {
        let damping = |index, count| (PI * (2 * index + 1) as f64 / (4 * count) as f64).cos();
        Self {
            high: std::array::from_fn(|index| Section::new(from_hz, damping(index, HIGH), true)),
            low: std::array::from_fn(|index| Section::new(to_hz, damping(index, LOW), false)),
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
