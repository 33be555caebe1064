//! The second-order filter that all others are built from.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

/// One second-order section, in f64 because breathing lies very close to 0 Hz.
#[derive(Clone, Copy, Debug, Default)]
pub struct Biquad {
    feed: [f64; 3],
    back: [f64; 2],
    state: [f64; 2],
}

impl Biquad {
    /// A Butterworth low-pass.
    pub fn low_pass(corner_hz: f64, rate_hz: f64) -> Self {
        Self::new(corner_hz, rate_hz, FRAC_1_SQRT_2, false)
    }

    /// A Butterworth high-pass.
    pub fn high_pass(corner_hz: f64, rate_hz: f64) -> Self {
        Self::new(corner_hz, rate_hz, FRAC_1_SQRT_2, true)
    }

    pub(crate) fn new(corner_hz: f64, rate_hz: f64, damping: f64, high_pass: bool) -> Self {
        let (sin, cos) = (TAU * corner_hz / rate_hz).sin_cos();
        let scale = 1.0 / (1.0 + sin * damping);
        let middle = scale * if high_pass { -1.0 - cos } else { 1.0 - cos };
        Self {
            feed: [middle.abs() / 2.0, middle, middle.abs() / 2.0],
            back: [-2.0 * cos * scale, (1.0 - sin * damping) * scale],
            state: [0.0; 2],
        }
    }

    pub(crate) fn notch(hz: f64, width_hz: f64, rate_hz: f64) -> Self {
        let cos = (TAU * hz / rate_hz).cos();
        let gain = 1.0 / (1.0 + (PI * width_hz / rate_hz).tan());
        Self {
            feed: [gain, -2.0 * gain * cos, gain],
            back: [-2.0 * gain * cos, 2.0 * gain - 1.0],
            state: [0.0; 2],
        }
    }

    /// A notch as it would be after a long time at `level`, so that it starts without ringing.
    pub(crate) fn settled_at(self, level: f32) -> Self {
        let state = (self.feed[2] - self.back[1]) * f64::from(level);
        Self { state: [state; 2], ..self }
    }

    /// Filters the next sample.
    #[inline]
    pub fn step(&mut self, input: f64) -> f64 {
        let output = self.feed[0] * input + self.state[0];
        self.state[0] = self.feed[1] * input + self.state[1] - self.back[0] * output;
        self.state[1] = self.feed[2] * input - self.back[1] * output;
        output
    }
}
