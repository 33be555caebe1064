//! Changes a stream's rate with a windowed sinc.

use std::f64::consts::PI;

use super::filter::dot;

/// Half the kernel's length, in samples of the lower rate.
const REACH: f64 = 8.0;
/// Where the response has fallen to half, as a share of the lower rate.
const CUTOFF: f64 = 0.41;
/// Kernels per sample of the lower rate.
const PHASES: f64 = 512.0;
/// Ratios are held within this, which bounds the memory whatever the rates.
const WIDEST_RATIO: f64 = 10_000.0;

/// A streaming, anti-aliased change of rate, up or down.
///
/// Output `k` is the signal at `k / to_hz` seconds; it comes eight samples of the lower rate late.
/// A sample that is not finite spoils the outputs within that reach, and no others.
#[derive(Clone, Debug)]
pub struct Resampler {
    /// Input samples per output sample.
    step: f64,
    taps: usize,
    phases: usize,
    kernels: Vec<f32>,
    held: Vec<f32>,
    dropped: i64,
    made: i64,
}

impl Resampler {
    pub fn new(from_hz: f64, to_hz: f64) -> Self {
        let ratio = from_hz / to_hz;
        let step = if ratio > 0.0 { ratio.clamp(1.0 / WIDEST_RATIO, WIDEST_RATIO) } else { 1.0 };
        let stretch = step.max(1.0);
        let taps = 2 * (REACH * stretch).ceil() as usize;
        let phases = if step.fract() == 0.0 { 1.0 } else { (PHASES / stretch).ceil() };
        // A power of two spares each output a division.
        let phases = (phases as usize).next_power_of_two();
        let kernels = (0..phases)
            .flat_map(|phase| kernel(taps, stretch, phase as f64 / phases as f64))
            .collect();
        Self { step, taps, phases, kernels, held: Vec::new(), dropped: 0, made: 0 }
    }

    /// Takes one sample, and appends the outputs that it completes.
    pub fn push(&mut self, sample: f32, out: &mut Vec<f32>) {
        self.extend(&[sample], out);
    }

    pub(super) fn extend(&mut self, samples: &[f32], out: &mut Vec<f32>) {
        if self.step == 1.0 {
            return out.extend_from_slice(samples);
        }
        if let (true, Some(&first)) = (self.held.is_empty(), samples.first()) {
            self.held.resize(self.taps / 2 - 1, first);
        }
        self.held.extend_from_slice(samples);
        let (bits, stride) = (self.phases.trailing_zeros(), self.step * self.phases as f64);
        let (held, kernels, mut made) = (&self.held[..], &self.kernels[..], self.made);
        if self.step.fract() == 0.0 {
            let start = (made * self.step as i64 - self.dropped) as usize;
            let windows =
                held[start.min(held.len())..].windows(self.taps).step_by(self.step as usize);
            made += windows.len() as i64;
            out.extend(windows.map(|window| dot(window, kernels)));
        }
        let spent = loop {
            let position = (made as f64 * stride + 0.5) as i64;
            let start = ((position >> bits) - self.dropped) as usize;
            let Some(window) = held.get(start..start + self.taps) else { break start };
            let phase = position as usize & (self.phases - 1);
            out.push(dot(window, &kernels[phase * self.taps..]));
            made += 1;
        };
        self.made = made;
        if spent > self.taps {
            self.held.drain(..spent);
            self.dropped += spent as i64;
        }
    }

    /// Appends the outputs that are still owed, and starts afresh.
    pub(super) fn flush(&mut self, out: &mut Vec<f32>) {
        if let Some(&last) = self.held.last() {
            self.extend(&vec![last; self.taps / 2], out);
        }
        self.held.clear();
        (self.dropped, self.made) = (0, 0);
    }
}

/// A Blackman-windowed sinc with a gain of one, centred `shift` samples after the middle tap.
fn kernel(taps: usize, stretch: f64, shift: f64) -> Vec<f32> {
    let half = (taps / 2) as f64;
    let weight = |tap: usize| {
        let distance = tap as f64 - (half - 1.0) - shift;
        let angle = 2.0 * PI * CUTOFF * distance / stretch;
        let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
        let turn = PI * distance / half;
        sinc * (0.42 + 0.5 * turn.cos() + 0.08 * (2.0 * turn).cos())
    };
    let gain: f64 = (0..taps).map(weight).sum();
    (0..taps).map(|tap| (weight(tap) / gain) as f32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(hz: f64, t: f64) -> f32 {
        (2.0 * PI * hz * t).sin() as f32
    }

    fn resampled(hz: f64, from_hz: f64, to_hz: f64) -> Vec<f32> {
        let (mut resampler, mut out) = (Resampler::new(from_hz, to_hz), Vec::new());
        for index in 0..(20.0 * from_hz) as usize {
            resampler.push(tone(hz, index as f64 / from_hz), &mut out);
        }
        out
    }

    #[test]
    fn a_slow_tone_keeps_its_size_and_its_time() {
        for (from_hz, to_hz) in [(250.0, 50.0), (128.0, 100.0), (25.0, 100.0), (997.3, 10.0)] {
            let out = resampled(1.3, from_hz, to_hz);
            assert!(out.len() as f64 > 19.0 * to_hz);
            for (index, value) in out.iter().enumerate().skip(to_hz as usize) {
                assert!((value - tone(1.3, index as f64 / to_hz)).abs() < 0.005, "{from_hz}");
            }
        }
    }

    #[test]
    fn mains_hum_does_not_fold_into_the_output() {
        assert!(resampled(60.0, 250.0, 50.0)[50..].iter().all(|value| value.abs() < 0.001));
    }
}
