//! The learned shape of one sleeper's beat, and where a window looks like it.

use super::Beat;
use super::lanes::{Texture, Window};
use crate::raw::WORK_HZ;
use crate::raw::filter::{dot, vertex};
use crate::stats::middle;

/// The share of the shape that lies before its strongest wave.
const LEAD: f32 = 0.4;
/// No beat is taken to repeat better than this share of its energy, which caps a lane's vote.
const MIN_MISFIT: f32 = 0.015;
/// The shape follows about this many beats.
const MEMORY: f32 = 30.0;

#[derive(Clone, Debug)]
struct Part {
    wave: Vec<f32>,
    freedom: f32,
    /// The energy that the wave leaves unexplained in a typical beat.
    misfit: f32,
}

/// A beat's wave in every lane.
#[derive(Clone, Debug)]
pub(super) struct Shape {
    parts: Vec<Part>,
    /// How many beats it is the mean of.
    count: f32,
}

impl Shape {
    /// Samples in the shape of a heart with this period. A faster heart fills more of its period,
    /// so the true period explains more of the signal than its double does.
    pub fn length_for(period_s: f32) -> usize {
        ((0.95 * period_s).min(0.42 + 0.25 * period_s).min(0.85) * WORK_HZ as f32) as usize
    }

    /// The mean of the beats at `times`. One that is much louder than the rest counts for less.
    pub fn mean(
        window: &Window,
        textures: &[Texture],
        times: &[f64],
        length: usize,
    ) -> Option<Self> {
        let starts = times.iter().map(|&t| window.position(t) - lead(length));
        let starts: Vec<f32> = starts.filter(|&start| fits(window, start, length)).collect();
        let count = starts.len() as f32;
        let mut cuts = vec![0.0; starts.len() * length];
        let part = |(lane, texture): (&&[f32], &Texture)| {
            cuts.chunks_mut(length).zip(&starts).for_each(|(cut, &start)| read(lane, start, cut));
            let usual = middle(cuts.chunks(length).map(|cut| dot(cut, cut)))?;
            let mut wave = vec![0.0; length];
            for cut in cuts.chunks(length) {
                let weight = (2.0 * usual / dot(cut, cut)).min(1.0) / count;
                wave.iter_mut().zip(cut).for_each(|(sum, value)| *sum += weight * value);
            }
            // Take off what the noise alone leaves in a mean of so few.
            let energy = dot(&wave, &wave).max(f32::MIN_POSITIVE);
            let noise = (usual - energy).max(0.0) / (count - 1.0).max(1.0);
            let kept = if count > 1.0 { (1.0 - noise / energy).max(0.0) } else { 0.7 };
            wave.iter_mut().for_each(|value| *value *= kept);
            let misfit = (usual - kept * kept * energy).max(5.0 * MIN_MISFIT * usual);
            Some(Part { wave, freedom: texture.freedom(length), misfit })
        };
        let parts = window.lanes.iter().zip(textures).map(part).collect::<Option<_>>()?;
        Some(Self { parts, count })
    }

    pub fn len(&self) -> usize {
        self.parts[0].wave.len()
    }

    pub fn retexture(&mut self, textures: &[Texture]) {
        for (part, texture) in self.parts.iter_mut().zip(textures) {
            part.freedom = texture.freedom(part.wave.len());
        }
    }

    /// Moves the shape a little towards the beat at `t`.
    pub fn learn(&mut self, window: &Window, t: f64) {
        let start = window.position(t) - lead(self.len());
        if !fits(window, start, self.len()) {
            return;
        }
        self.count = (self.count + 1.0).min(MEMORY);
        let mut change = vec![0.0; self.len()];
        for (part, lane) in self.parts.iter_mut().zip(&window.lanes) {
            read(lane, start, &mut change);
            change.iter_mut().zip(&part.wave).for_each(|(value, known)| *value -= known);
            let misfit = dot(&change, &change);
            let rate = (3.0 * part.misfit / misfit).min(1.0) / self.count;
            part.wave.iter_mut().zip(&change).for_each(|(known, change)| *known += rate * change);
            part.misfit += rate * (misfit - part.misfit);
        }
    }

    /// Seconds from where beats are stamped to the middle of the shape's energy.
    pub fn off_centre_s(&self) -> f64 {
        let (mut moment, mut total) = (0.0, f32::MIN_POSITIVE);
        for at in 0..self.len() {
            let energy: f32 =
                self.parts.iter().map(|part| part.weight() * part.wave[at].powi(2)).sum();
            moment += energy * (at as f32 - lead(self.len()));
            total += energy;
        }
        f64::from(moment / total) / WORK_HZ
    }

    /// Every place where the window looks more like the shape than just before and after.
    pub fn candidates(&self, window: &Window) -> Vec<Beat> {
        let length = self.len();
        let places = (window.len() + 1).saturating_sub(length);
        if places < 3 {
            return Vec::new();
        }
        let mut matches = vec![0.0; places * self.parts.len()];
        let mut fused = vec![0.0; places];
        for ((part, lane), matches) in
            self.parts.iter().zip(&window.lanes).zip(matches.chunks_mut(places))
        {
            correlate(lane, &part.wave, matches);
            let weight = part.weight();
            fused.iter_mut().zip(&*matches).for_each(|(sum, value)| *sum += weight * value);
        }
        let energies: Vec<f32> =
            self.parts.iter().map(|part| dot(&part.wave, &part.wave)).collect();
        let full: f32 =
            self.parts.iter().zip(&energies).map(|(part, energy)| part.weight() * energy).sum();
        let mut found = Vec::new();
        for (before, three) in fused.windows(3).enumerate() {
            if three[1] <= 0.25 * full || three[1] <= three[0] || three[1] < three[2] {
                continue;
            }
            let shift = vertex([three[0], three[1], three[2]]);
            let mut score = 0.0;
            for (index, part) in self.parts.iter().enumerate() {
                let cut = &window.lanes[index][before + 1..][..length];
                let matched = between(&matches[index * places + before..], shift);
                score += part.score(dot(cut, cut), matched, energies[index]);
            }
            let bend = 2.0 * three[1] - three[0] - three[2];
            found.push(Beat {
                t: window.time((before + 1) as f32 + shift + lead(length)),
                interval_s: None,
                score,
                oddness: 0.0,
                margin: 0.0,
                blur_s: 1.0 / (bend.sqrt() * WORK_HZ as f32),
            });
        }
        found
    }

    /// What a beat's score owes to its being one of those that the shape is the mean of.
    pub fn flattery(&self) -> f32 {
        let used = self.parts.iter().map(|part| {
            let energy = dot(&part.wave, &part.wave);
            // A wave that was shrunk to nothing cannot fit anything.
            let noise = part.misfit / self.count;
            part.freedom * energy / (energy + noise).max(f32::MIN_POSITIVE)
        });
        used.sum::<f32>() / self.count
    }
}

impl Part {
    fn weight(&self) -> f32 {
        if self.misfit > 1e-30 { self.freedom / self.misfit } else { 0.0 }
    }

    /// The log-likelihood ratio where the noise's size is unknown. A loud movement scores
    /// about 0, and so does anything in a lane without a wave.
    fn score(&self, energy: f32, matched: f32, own_energy: f32) -> f32 {
        let left = (energy - 2.0 * matched + own_energy).max(0.0);
        let ratio = (1.0 + MIN_MISFIT) * energy / (left + MIN_MISFIT * energy);
        if energy > 1e-30 { 0.5 * self.freedom * ratio.max(0.3).ln() } else { 0.0 }
    }
}

fn lead(length: usize) -> f32 {
    (LEAD * length as f32).round()
}

fn fits(window: &Window, start: f32, length: usize) -> bool {
    start >= 1.0 && start as usize + length + 3 <= window.len()
}

/// Reads from a position between samples, by cubic interpolation.
fn read(lane: &[f32], start: f32, cut: &mut [f32]) {
    let x = start.fract();
    let weights = [
        -x * (x - 1.0) * (x - 2.0) / 6.0,
        (x + 1.0) * (x - 1.0) * (x - 2.0) / 2.0,
        -(x + 1.0) * x * (x - 2.0) / 2.0,
        (x + 1.0) * x * (x - 1.0) / 6.0,
    ];
    cut.fill(0.0);
    correlate(&lane[start as usize - 1..], &weights, cut);
}

/// Adds the inner product of `wave` with the lane from each place on.
fn correlate(lane: &[f32], wave: &[f32], sums: &mut [f32]) {
    let places = sums.len();
    let (fours, rest) = wave.as_chunks::<4>();
    for (index, four) in fours.iter().enumerate() {
        let [a, b, c, d] = std::array::from_fn(|tap| &lane[4 * index + tap..][..places]);
        for at in 0..places {
            sums[at] += (four[0] * a[at] + four[1] * b[at]) + (four[2] * c[at] + four[3] * d[at]);
        }
    }
    for (weight, tap) in rest.iter().zip(4 * fours.len()..) {
        sums.iter_mut().zip(&lane[tap..]).for_each(|(sum, value)| *sum += weight * value);
    }
}

/// The parabola through the first three values, `shift` from the middle one.
fn between(values: &[f32], shift: f32) -> f32 {
    let (slope, bend) = (values[2] - values[0], values[2] + values[0] - 2.0 * values[1]);
    values[1] + 0.5 * shift * (slope + shift * bend)
}
