//! Breaths in one channel, and whether the channel breathes at all.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::faults::extremes;
use super::filter::{BandPass, vertex};
use super::recent::Recent;
use super::{Finding, SECOND};
use crate::stats::median;

const TOP_HZ: f64 = 0.75;
/// The share of the wave that leaks away with each sample, which takes off drift below 0.06 Hz.
/// Unlike a steeper filter, it does not ring after the step of someone lying down.
const LEAK: f32 = 0.075;
/// How late the filter shows a peak.
const DELAY_S: f64 = 0.45;
/// Samples a second that are kept of the band.
const RATE: usize = 5;
/// From 40 down to 5 breaths a minute. A longer period is a pause and not a breath.
const PERIODS_S: std::ops::RangeInclusive<f32> = 1.5..=12.0;
/// A turn of the wave counts once it has come back by this share of the usual depth.
const HYSTERESIS: f32 = 0.25;
/// The usual depth is the median range of this many parts of [`PART_S`] seconds.
const PARTS: usize = 9;
const PART_S: usize = 5;
/// The rhythm is judged on up to this many seconds, and on no fewer than the second figure.
const RHYTHM_S: usize = 32;
const MIN_RHYTHM_S: usize = 14;
const FFT_LENGTH: usize = 256;
/// Seconds over which the wave's activity is taken.
const ACTIVITY_S: usize = 6;

#[derive(Clone, Copy, Debug, Default)]
struct Turn {
    t: f64,
    value: f32,
}

pub(super) struct Breaths {
    band: BandPass<0, 2>,
    /// The band with its drift, and without.
    low: Recent<f32>,
    wave: Recent<f32>,
    ranges: Recent<f32>,
    usual_depth: f32,
    seconds: usize,
    /// The extreme of the present half cycle.
    turn: Turn,
    rising: bool,
    trough: Option<f32>,
    last_peak_s: Option<f64>,
    fft: Arc<dyn Fft<f32>>,
    taper: Vec<f32>,
}

impl Breaths {
    pub fn new() -> Self {
        Self {
            band: BandPass::new(0.0, TOP_HZ),
            low: Recent::new(RHYTHM_S * RATE),
            wave: Recent::new(PART_S * RATE),
            ranges: Recent::new(PARTS),
            usual_depth: 0.0,
            seconds: 0,
            turn: Turn::default(),
            rising: false,
            trough: None,
            last_peak_s: None,
            fft: FftPlanner::new().plan_fft_forward(FFT_LENGTH),
            taper: Vec::new(),
        }
    }

    /// Starts again after a gap, with the depth still known.
    pub fn restart(&mut self) {
        self.band = BandPass::new(0.0, TOP_HZ);
        self.low.clear();
        self.wave.clear();
        (self.seconds, self.turn, self.rising) = (0, Turn::default(), false);
        (self.trough, self.last_peak_s) = (None, None);
    }

    /// Takes the second from `t`, and gives the breath that it completes.
    pub fn second(&mut self, t: f64, samples: &[f32; SECOND]) -> Option<Finding> {
        let filtered = self.band.run(samples);
        let kept: [f32; RATE] = std::array::from_fn(|index| filtered[index * SECOND / RATE]);
        self.seconds += 1;
        let mut breath = None;
        for (index, value) in kept.into_iter().enumerate() {
            let change = value - self.low.last().unwrap_or(&value);
            self.low.push(value);
            self.wave.push((1.0 - LEAK) * self.wave.last().unwrap_or(&0.0) + change);
            breath = self.follow(t + index as f64 / RATE as f64 - DELAY_S).or(breath);
        }
        if self.seconds.is_multiple_of(PART_S) || self.ranges.is_empty() {
            let (low, high) = extremes(self.wave.newest(PART_S * RATE));
            self.ranges.push(high - low);
            self.usual_depth = median(self.ranges.iter().copied()).unwrap_or(0.0);
        }
        breath
    }

    /// Follows the wave to its newest sample, which stands at `t`.
    fn follow(&mut self, t: f64) -> Option<Finding> {
        let &[before, value, after] = self.wave.newest(3) else { return None };
        let sign = if self.rising { 1.0 } else { -1.0 };
        if sign * (value - self.turn.value) >= 0.0 {
            let shift = f64::from(vertex([before, value, after])) - 1.0;
            self.turn = Turn { t: t + shift / RATE as f64, value };
            return None;
        }
        if sign * (self.turn.value - value) <= HYSTERESIS * self.usual_depth {
            return None;
        }
        let turn = std::mem::replace(&mut self.turn, Turn { t, value });
        self.rising = !self.rising;
        if self.rising {
            self.trough = Some(turn.value);
            return None;
        }
        let period_s = (turn.t - self.last_peak_s.replace(turn.t)?) as f32;
        let depth = turn.value - self.trough?;
        PERIODS_S.contains(&period_s).then_some(Finding::Breath { t: turn.t, period_s, depth })
    }

    pub fn usual_depth(&self) -> f32 {
        self.usual_depth
    }

    /// The band's changes over the last `seconds`, each across 0.8 s, which is blind to 1.25 Hz.
    fn slopes(&self, seconds: usize) -> impl Iterator<Item = f32> {
        const STRIDE: usize = 4;
        self.low
            .newest(seconds * RATE + STRIDE)
            .windows(STRIDE + 1)
            .map(|span| span[STRIDE] - span[0])
    }

    /// The steepest slope of the last two seconds.
    pub fn sway(&self) -> f32 {
        self.slopes(2).map(f32::abs).fold(0.0, f32::max)
    }

    /// How fast the band has lately gone up and down: the lesser of its mean rise and its mean
    /// fall, so that a step or a steady drift does not count.
    pub fn activity(&self) -> f32 {
        let add =
            |(rise, fall): (f32, f32), slope: f32| (rise + slope.max(0.0), fall - slope.min(0.0));
        let (rise, fall) = self.slopes(ACTIVITY_S).fold((0.0, 0.0), add);
        // Scaled to about the slope's own height.
        4.0 * rise.min(fall) / (ACTIVITY_S * RATE) as f32
    }

    /// The band lately turned often enough to be more than drift, and seldom enough to be no hum.
    pub fn turns_like_breathing(&self) -> bool {
        let add = |(turns, last): (usize, f32), slope: f32| {
            (turns + usize::from(slope * last < 0.0), slope)
        };
        (1..=ACTIVITY_S * 3 / 2).contains(&self.slopes(ACTIVITY_S).fold((0, 0.0), add).0)
    }

    /// How surely the last `seconds` hold a breathing rhythm: 1 or more is sure.
    ///
    /// One peak must hold most of the power both of the wave and of its slope. White noise can
    /// look peaked in the one and drift in the other, but neither does in both.
    pub fn rhythm(&mut self, seconds: usize) -> f32 {
        let wave = self.low.newest(seconds * RATE);
        if wave.len() < MIN_RHYTHM_S * RATE {
            return 0.0;
        }
        if self.taper.len() != wave.len() {
            let turn = std::f32::consts::PI / wave.len() as f32;
            self.taper = (0..wave.len()).map(|at| (turn * (at as f32 + 0.5)).sin()).collect();
        }
        let mut spectrum = [Complex32::ZERO; FFT_LENGTH];
        let drift = (wave[wave.len() - 1] - wave[0]) / wave.len() as f32;
        // At unit size, no gain can overflow the powers.
        let (low, high) = extremes(wave);
        let unit = 1.0 / (high - low).max(f32::MIN_POSITIVE);
        for ((slot, pair), taper) in spectrum.iter_mut().zip(wave.windows(2)).zip(&self.taper) {
            slot.re = (pair[1] - pair[0] - drift) * unit * taper;
        }
        self.fft.process(&mut spectrum);
        let bin = |hz: f32| (hz * FFT_LENGTH as f32 / RATE as f32).round() as usize;
        let slope: Vec<f32> = spectrum[..bin(0.85)].iter().map(Complex32::norm_sqr).collect();
        let lowest = bin(0.11);
        let level = |(at, power): (usize, &f32)| power / (at.max(lowest) as f32).powi(2);
        let level: Vec<f32> = slope.iter().enumerate().map(level).collect();
        let peak = (lowest..=bin(0.67)).max_by(|&a, &b| level[a].total_cmp(&level[b]));
        let peak = peak.unwrap_or(lowest);
        let reach = (1.1 * FFT_LENGTH as f32 / wave.len() as f32).round() as usize;
        let near = |power: &[f32], centre: usize| -> f32 {
            power.iter().take(centre + reach + 1).skip(centre.saturating_sub(reach)).sum()
        };
        let total = |power: &[f32]| power.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        // Breathing is no sine, and its slope has a strong second harmonic.
        let overtone = if peak > 2 * reach { near(&slope, 2 * peak) } else { 0.0 };
        let stray_level = 1.0 - near(&level, peak) / total(&level);
        let stray_slope = 1.0 - near(&slope, peak) / (total(&slope) - overtone);
        // The chance that noise leaves so little elsewhere falls as a power of the span.
        let surprise = -stray_level.max(stray_slope).max(1e-3).ln() * (wave.len() / RATE) as f32;
        if surprise.is_finite() && total(&slope) > f32::MIN_POSITIVE {
            surprise / 45.0
        } else {
            0.0
        }
    }
}
