//! Finds the steady tones of fans and motors in a channel, and notches them out.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::Biquad;
use crate::raw::filter::vertex;
use crate::raw::recent::Recent;
use crate::raw::{SECOND, WORK_HZ};
use crate::stats::middle;

/// Samples in a spectrum, and seconds between two that share next to none.
const BLOCK: usize = 1024;
const PACE_S: usize = 20;
const BIN_HZ: f64 = WORK_HZ / BLOCK as f64;
/// Below this lies the breathing.
const LOWEST_HZ: f64 = 0.8;
/// A tone has this many times the median power of the bins within reach of it.
const PROMINENCE: f32 = 25.0;
const REACH: usize = 12;
/// A motor keeps its pitch to within this share from one spectrum to the next; a heart does not.
const STEADY: f64 = 0.002;
const WIDTH_HZ: f64 = 0.15;
const MAX_NOTCHES: usize = 20;

pub(super) struct Hums {
    /// The channel's differences, before the notches.
    changes: Recent<f32>,
    last: f32,
    seconds: usize,
    /// The tones of the last spectrum.
    suspects: Vec<f64>,
    notches: Vec<(f64, Biquad)>,
    fft: Arc<dyn Fft<f32>>,
}

impl Hums {
    pub fn new() -> Self {
        Self {
            changes: Recent::new(BLOCK),
            last: 0.0,
            seconds: 0,
            suspects: Vec::new(),
            notches: Vec::new(),
            fft: FftPlanner::new().plan_fft_forward(BLOCK),
        }
    }

    /// Starts again after a gap, with the tones still known.
    pub fn restart(&mut self) {
        self.changes.clear();
        self.notches
            .iter_mut()
            .for_each(|(hz, notch)| *notch = Biquad::notch(*hz, WIDTH_HZ, WORK_HZ));
    }

    /// The second without its tones. While a heart is heard no new ones are taken, since a paced
    /// heart is as steady as a motor.
    pub fn remove(&mut self, samples: &[f32; SECOND], hears_heart: bool) -> [f32; SECOND] {
        self.changes.extend(&samples.map(|value| value - std::mem::replace(&mut self.last, value)));
        self.seconds += 1;
        let is_idle = hears_heart && self.notches.is_empty();
        if self.seconds >= PACE_S && self.changes.len() == BLOCK && !is_idle {
            self.seconds = 0;
            self.renew(hears_heart, samples[0]);
        }
        let mut samples = *samples;
        for (_, notch) in &mut self.notches {
            samples.iter_mut().for_each(|value| *value = notch.step(f64::from(*value)) as f32);
        }
        samples
    }

    fn renew(&mut self, hears_heart: bool, offset: f32) {
        let tones = self.tones();
        let is_near = |a: f64, b: f64| (a - b).abs() < WIDTH_HZ / 8.0;
        self.notches.retain(|&(hz, _)| tones.iter().any(|&tone| is_near(tone, hz)));
        for &tone in tones.iter().filter(|_| !hears_heart) {
            let is_steady =
                self.suspects.iter().any(|earlier| (earlier / tone - 1.0).abs() < STEADY);
            if is_steady && !self.notches.iter().any(|&(hz, _)| is_near(tone, hz)) {
                self.notches
                    .push((tone, Biquad::notch(tone, WIDTH_HZ, WORK_HZ).settled_at(offset)));
            }
        }
        self.suspects = tones;
    }

    /// The pitches of the most prominent narrow peaks.
    fn tones(&self) -> Vec<f64> {
        let tapered = |(index, change): (usize, &f32)| {
            let x = 2.0 * index as f32 / BLOCK as f32 - 1.0;
            Complex32::from(change * (1.0 - x * x).powi(2) / BLOCK as f32)
        };
        let mut spectrum: Vec<_> = self.changes.iter().enumerate().map(tapered).collect();
        self.fft.process(&mut spectrum);
        let power: Vec<f32> = spectrum[..BLOCK / 2].iter().map(Complex32::norm_sqr).collect();
        let mut peaks = Vec::new();
        for bin in (LOWEST_HZ / BIN_HZ) as usize..power.len() - REACH {
            let three = [power[bin - 1], power[bin], power[bin + 1]];
            let skirt = power[bin - 3].max(power[bin + 3]);
            if three[1] <= three[0] || three[1] < three[2] || three[1] < 0.25 * PROMINENCE * skirt {
                continue;
            }
            let floor = middle(power[bin - REACH..=bin + REACH].iter().copied()).unwrap_or(0.0);
            if three[1] > PROMINENCE * floor && floor > 0.0 {
                let shift = vertex(three.map(|power| power.max(floor).ln()));
                peaks.push((three[1] / floor, (bin as f64 + f64::from(shift)) * BIN_HZ));
            }
        }
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().take(MAX_NOTCHES).map(|(_, hz)| hz).collect()
    }
}
