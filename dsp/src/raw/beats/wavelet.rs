//! Luo's J peaks (Luo et al. 2025, section 2.1.1), made to run on a stream.
//!
//! The scale with the most energy is chosen from a Mexican-hat wavelet transform, and its peaks
//! are kept by height, prominence and distance. A scale's energy is known from the spectrum, so
//! only the chosen one is transformed back.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::train::{Heard, Train};
use super::{Beat, INTERVALS_S};
use crate::raw::filter::{dot, vertex};
use crate::raw::recent::Recent;
use crate::raw::{SECOND, WORK_HZ};
use crate::stats::middle;

const BLOCK: usize = 512;
/// Seconds between blocks, and samples at each end of one in which no peak is taken.
const HOP_S: usize = 6;
const EDGE: usize = 25;
/// The scales' centres rise from the lowest in quarter octaves, to 10 Hz.
const SCALES: usize = 8;
const LOWEST_HZ: f32 = 3.0;
/// The weight of each block in the choice of scale and polarity, which so spans about 30 s.
const FOLLOW: f32 = 0.2;
/// Luo's least prominence, in standard deviations.
const PROMINENCE: f32 = 0.3;
/// Luo's least distance is 0.4 s, which a heart at 150 a minute undercuts half of the time.
const DISTANCE: usize = 18;
/// A slow heart leaves room for lesser waves, so the distance grows to this share of its period.
const DISTANCE_SHARE: f32 = 0.6;
/// The period is that of the wave's envelope, at one sample in so many, up to 1.8 s.
const COARSE: usize = 4;
const LAGS: usize = 24;
/// Intervals further than this ratio from the recent median are withheld; Luo replaces them.
const USUAL: std::ops::RangeInclusive<f32> = 0.75..=1.3;
const USUAL_BEATS: usize = 15;
/// Samples on each side of a peak that are compared with the beat before.
const COMPARED: usize = 15;
/// The independent values that such a piece is taken to hold.
const FREEDOM: f32 = 10.0;

struct Channel {
    samples: Recent<f32>,
    energies: [f32; SCALES],
    skew: f32,
    /// The autocorrelation of the envelope.
    repeats: [f32; LAGS],
    /// The mean score of recent beats.
    merit: f32,
    train: Train,
}

pub(in crate::raw) struct Wavelet {
    channels: Vec<Channel>,
    chosen: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    /// Each scale's response up to half the rate, at unit energy, and its square.
    responses: Vec<[Vec<f32>; 2]>,
    now_s: f64,
    seconds: usize,
}

impl Wavelet {
    pub fn new(channels: usize) -> Self {
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(BLOCK), planner.plan_fft_inverse(BLOCK));
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let channel = |_| Channel {
            samples: Recent::new(BLOCK),
            energies: [0.0; SCALES],
            skew: 0.0,
            repeats: [0.0; LAGS],
            merit: 0.0,
            train: Train::default(),
        };
        Self {
            channels: (0..channels).map(channel).collect(),
            chosen: 0,
            forward,
            inverse,
            scratch: vec![Complex32::ZERO; scratch],
            responses: (0..SCALES).map(response).collect(),
            now_s: 0.0,
            seconds: 0,
        }
    }

    /// The beats of the channel on which they are most alike.
    pub fn train(&self) -> &Train {
        &self.channels[self.chosen].train
    }

    /// The rhythm of the last block if it was plain, taken to last until the next block.
    pub fn plain_pulse(&mut self) -> Option<Heard> {
        let block_s = self.now_s - (self.seconds % HOP_S) as f64;
        let heard = self.channels[self.chosen].train.listen(block_s)?;
        heard.is_plain.then_some(Heard { last_s: self.now_s, ..heard })
    }

    /// Takes the second from `t`, with the breathing already filtered out.
    pub fn second(&mut self, t: f64, channels: &[[f32; SECOND]]) {
        for (channel, samples) in self.channels.iter_mut().zip(channels) {
            channel.samples.extend(samples);
        }
        self.now_s = t + 1.0;
        self.seconds += 1;
        if self.seconds.is_multiple_of(HOP_S) {
            self.block();
        }
    }

    pub fn end_stretch(&mut self) {
        self.block();
        self.channels.iter_mut().for_each(|channel| channel.samples.clear());
        self.seconds = 0;
    }

    fn block(&mut self) {
        for index in 0..self.channels.len() {
            let wave = self.transform(index);
            let channel = &mut self.channels[index];
            let start_s = self.now_s - channel.samples.len() as f64 / WORK_HZ;
            channel.take_peaks(&wave[..channel.samples.len()], start_s);
        }
        let merit = |index: usize| self.channels[index].merit;
        let best = (0..self.channels.len()).max_by(|&a, &b| merit(a).total_cmp(&merit(b)));
        self.chosen =
            best.filter(|&best| merit(best) > 1.2 * merit(self.chosen)).unwrap_or(self.chosen);
    }

    /// The channel's block at its strongest scale, with the J peaks upwards.
    fn transform(&mut self, index: usize) -> [f32; BLOCK] {
        let channel = &mut self.channels[index];
        // At unit energy, no gain can overflow and no movement can outvote the other blocks.
        let unit = 1.0 / dot(&channel.samples, &channel.samples).sqrt().max(1e-15);
        let mut spectrum = [Complex32::ZERO; BLOCK];
        spectrum.iter_mut().zip(&*channel.samples).for_each(|(slot, value)| slot.re = unit * value);
        self.forward.process_with_scratch(&mut spectrum, &mut self.scratch);
        let power: [f32; BLOCK / 2] = std::array::from_fn(|bin| spectrum[bin].norm_sqr());
        for (energy, [_, squared]) in channel.energies.iter_mut().zip(&self.responses) {
            *energy += FOLLOW * (dot(&power, squared) - *energy);
        }
        let energies = &channel.energies;
        let scale = (0..SCALES).max_by(|&a, &b| energies[a].total_cmp(&energies[b])).unwrap_or(0);
        // The real part of one half of the spectrum is the whole, halved.
        let (half, mirror) = spectrum.split_at_mut(BLOCK / 2);
        half.iter_mut().zip(&self.responses[scale][0]).for_each(|(bin, gain)| *bin *= gain);
        mirror.fill(Complex32::ZERO);
        self.inverse.process_with_scratch(&mut spectrum, &mut self.scratch);
        channel.note_envelope(&spectrum[..channel.samples.len()]);
        let wave = spectrum.map(|value| value.re);
        let squares = wave.map(|value| value * value);
        let skew = dot(&wave, &squares) / dot(&wave, &wave).powf(1.5).max(f32::MIN_POSITIVE);
        channel.skew += FOLLOW * (skew - channel.skew);
        let sign = channel.skew.signum();
        wave.map(|value| sign * value)
    }
}

impl Channel {
    fn note_envelope(&mut self, analytic: &[Complex32]) {
        let size = |part: &[Complex32]| part.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
        let mut envelope: Vec<f32> = analytic.chunks_exact(COARSE).map(size).collect();
        let mean = envelope.iter().sum::<f32>() / envelope.len().max(1) as f32;
        envelope.iter_mut().for_each(|value| *value -= mean);
        let energy = dot(&envelope, &envelope).max(f32::MIN_POSITIVE);
        for (lag, repeat) in self.repeats.iter_mut().enumerate().take(envelope.len()) {
            *repeat += FOLLOW * (dot(&envelope, &envelope[lag..]) / energy - *repeat);
        }
    }

    /// The least distance between J peaks. Of the lags at which the envelope repeats about
    /// equally well, the period is the shortest.
    fn distance(&self) -> usize {
        let lags = DISTANCE.div_ceil(COARSE)..LAGS;
        let best = self.repeats[lags.clone()].iter().copied().fold(0.0, f32::max);
        let period = lags.into_iter().find(|&lag| self.repeats[lag] >= 0.6 * best).unwrap_or(0);
        DISTANCE.max((DISTANCE_SHARE * (period * COARSE) as f32) as usize)
    }

    /// Adds the block's peaks that come after the beats already known.
    fn take_peaks(&mut self, wave: &[f32], start_s: f64) {
        // The last block could not see what followed its last peaks.
        self.train.cut_after(
            start_s + (wave.len().saturating_sub(HOP_S * SECOND + 3 * EDGE)) as f64 / WORK_HZ,
        );
        let time = |at: usize| {
            start_s
                + (at as f64 + f64::from(vertex([wave[at - 1], wave[at], wave[at + 1]]))) / WORK_HZ
        };
        let known_s = self.train.beats().last().map_or(f64::NEG_INFINITY, |beat| beat.t);
        let peaks = peaks(wave, self.distance());
        for (place, &at) in peaks.iter().enumerate() {
            let t = time(at);
            if t < known_s + DISTANCE as f64 / WORK_HZ {
                continue;
            }
            let before = place.checked_sub(1).map(|place| peaks[place]);
            let interval_s = before.map(|before| (t - time(before)) as f32);
            let neighbour = before.or(peaks.get(place + 1).copied());
            let score = neighbour.map_or(0.0, |other| self.likeness(other, at));
            let recent = self.train.beats().iter().rev().filter_map(|beat| beat.interval_s);
            let usual = middle(recent.take(USUAL_BEATS)).zip(interval_s);
            let is_usual =
                usual.is_none_or(|(usual_s, interval_s)| USUAL.contains(&(interval_s / usual_s)));
            self.merit += 0.05 * (score - self.merit);
            self.train.extend([Beat {
                t,
                interval_s: interval_s.filter(|interval_s| INTERVALS_S.contains(interval_s)),
                score,
                oddness: 0.0,
                margin: if is_usual { score } else { 0.0 },
                blur_s: 0.0,
            }]);
        }
    }

    /// How alike the signal is around two peaks, as a log-likelihood ratio.
    fn likeness(&self, a: usize, b: usize) -> f32 {
        let [a, b] = [a, b].map(|at| &self.samples[at - COMPARED..=at + COMPARED]);
        let alike = 2.0 * dot(a, b) / (dot(a, a) + dot(b, b)).max(f32::MIN_POSITIVE);
        -0.5 * FREEDOM * (1.0 - alike.clamp(0.0, 0.98).powi(2)).ln()
    }
}

fn response(scale: usize) -> [Vec<f32>; 2] {
    let centre_hz = LOWEST_HZ * 2.0_f32.powf(scale as f32 / 4.0);
    let gain = |bin: usize| {
        let squared = (bin as f32 * WORK_HZ as f32 / BLOCK as f32 / centre_hz).powi(2);
        squared * (-squared).exp() / centre_hz.sqrt()
    };
    let gains: Vec<f32> = (0..BLOCK / 2).map(gain).collect();
    let squares = gains.iter().map(|gain| gain * gain).collect();
    [gains, squares]
}

/// The J peaks of a wave, in order.
fn peaks(wave: &[f32], distance: usize) -> Vec<usize> {
    let (sum, count) = wave.iter().fold((0.0, 0_u32), |(sum, count), &value| {
        (sum + value.max(0.0), count + u32::from(value > 0.0))
    });
    let height = sum / count.max(1) as f32;
    let prominence = PROMINENCE * (dot(wave, wave) / wave.len() as f32).sqrt();
    let is_peak =
        |&at: &usize| (wave[at] > height) & (wave[at] > wave[at - 1]) & (wave[at] >= wave[at + 1]);
    let mut tall: Vec<usize> = (1..wave.len().saturating_sub(1)).filter(is_peak).collect();
    tall.sort_unstable_by(|&a, &b| wave[b].total_cmp(&wave[a]));
    let mut kept: Vec<usize> = Vec::new();
    for at in tall {
        let dips = |side: &mut dyn Iterator<Item = &f32>| {
            side.take_while(|&&value| value <= wave[at])
                .any(|&value| value <= wave[at] - prominence)
        };
        let is_alone = kept.iter().all(|other| other.abs_diff(at) >= distance);
        if is_alone && dips(&mut wave[..at].iter().rev()) && dips(&mut wave[at..].iter()) {
            kept.push(at);
        }
    }
    kept.retain(|&at| at >= EDGE && at + EDGE < wave.len());
    kept.sort_unstable();
    kept
}
