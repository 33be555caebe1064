//! Learns a beat from nothing: tries pieces of the window as the shape, at every pace, and
//! improves the most promising by turns of matching and averaging.

use super::Beat;
use super::lanes::{Texture, Window};
use super::path::{self, Pace};
use super::shape::Shape;
use crate::raw::WORK_HZ;

/// The periods that are tried first, a quarter or so apart.
const PERIODS_S: [f32; 6] = [0.43, 0.55, 0.71, 0.92, 1.19, 1.53];
/// Where in the window first shapes are taken, as shares of its length.
const SEEDS: [f32; 2] = [0.3, 0.7];
/// How many guesses go on to each further turn.
const SURVIVORS: [usize; 3] = [5, 3, 1];

/// One explanation of a window.
pub(super) struct Guess {
    pub shape: Shape,
    pub pace: Pace,
    pub beats: Vec<Beat>,
    /// The beats' total score, as if the shape had been learned without each.
    pub evidence: f32,
}

impl Guess {
    /// Matches a shape that was learned from other beats than the window's.
    pub fn known(window: &Window, shape: Shape, pace: Pace) -> Self {
        Self::matched(window, shape, pace, 0.0)
    }

    fn matched(window: &Window, shape: Shape, pace: Pace, flattery: f32) -> Self {
        let (mut beats, total) = path::best(&shape.candidates(window), pace, false);
        beats.iter_mut().for_each(|beat| beat.score -= flattery);
        let evidence = total - flattery * beats.len() as f32;
        Self { shape, pace: Pace::of(&beats).unwrap_or(pace), beats, evidence }
    }

    /// Averages the beats into a new shape, and matches that.
    fn improved(&self, window: &Window, textures: &[Texture]) -> Option<Self> {
        let shift_s = self.shape.off_centre_s();
        let times: Vec<f64> = self.beats.iter().map(|beat| beat.t + shift_s).collect();
        let shape = Shape::mean(window, textures, &times, Shape::length_for(self.pace.period_s))?;
        let flattery = shape.flattery();
        let pace = Pace { spread: self.pace.spread.min(0.12), ..self.pace };
        (times.len() >= 3).then(|| Self::matched(window, shape, pace, flattery))
    }
}

/// The best explanation of the window, which may still be a poor one.
pub(super) fn search(
    window: &Window,
    textures: &[Texture],
    known: Option<&Guess>,
) -> Option<Guess> {
    let loudness = loudness(window, textures);
    let mut guesses = Vec::new();
    for period_s in PERIODS_S {
        let span = (f64::from(period_s) * WORK_HZ) as usize;
        for seed in SEEDS {
            let from = ((seed * window.len() as f32) as usize).saturating_sub(span / 2);
            let places = from..(from + span).min(window.len());
            let loudest = places.max_by(|&a, &b| loudness[a].total_cmp(&loudness[b]))?;
            let times = [window.time(loudest as f32)];
            let shape = Shape::mean(window, textures, &times, Shape::length_for(period_s));
            guesses.extend(shape.map(|shape| Guess::known(window, shape, Pace::about(period_s))));
        }
    }
    for (turn, survivors) in SURVIVORS.into_iter().enumerate() {
        guesses.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        let kept = guesses.iter().take(survivors).chain(known.filter(|_| turn == 0));
        guesses = kept.filter_map(|guess| guess.improved(window, textures)).collect();
    }
    guesses.pop()
}

/// The energy around each sample, with every lane counting alike.
fn loudness(window: &Window, textures: &[Texture]) -> Vec<f32> {
    const REACH: usize = 5;
    let mut energy = vec![0.0; window.len()];
    for (lane, texture) in window.lanes.iter().zip(textures) {
        let weight = 1.0 / texture.power.max(1e-30);
        energy.iter_mut().zip(*lane).for_each(|(sum, value)| *sum += weight * value * value);
    }
    let around = |at: usize| energy[at.saturating_sub(REACH)..].iter().take(2 * REACH + 1).sum();
    (0..energy.len()).map(around).collect()
}
