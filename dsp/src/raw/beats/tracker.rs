//! Follows a heart with its learned shape, and looks for a better shape when that one fails.

use super::hum::Hums;
use super::lanes::{KEPT_S, Lanes};
use super::path::{self, Pace};
use super::search::{Guess, search};
use super::shape::Shape;
use super::train::{PLAIN_SCORE, SURE_SCORE, Train, haste};
use crate::raw::SECOND;

/// Seconds between turns of matching.
const HOP_S: usize = 2;
/// A beat this old is no longer revised.
const OPEN_S: f64 = 2.5;
/// The furthest that a turn of matching looks back.
const REACH_S: f64 = 8.0;
/// The least calm that a shape is learned from.
const MIN_SEARCH_S: usize = 6;
/// The longest waits between searches: in an empty bed, with no heart, a faint one and a clear one.
const MAX_WAITS_S: [usize; 4] = [60, 30, 60, 240];
/// For how long after plain beats more are expected.
const HOPE_S: f64 = 600.0;
/// Searching finds this much evidence in plain noise, on top of [`SURE_SCORE`] a beat.
const LUCK: f32 = 8.0;
/// A new shape must explain this many times more than the one in use.
const BETTER: f32 = 1.2;

/// What is known of the bed from elsewhere.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Bed {
    /// For how long the signal has been of one size.
    pub calm_s: usize,
    pub is_occupied: bool,
    /// The rhythm last heard was taken for a heart.
    pub is_heart: bool,
}

pub(in crate::raw) struct Tracker {
    hums: Vec<Hums>,
    lanes: Lanes,
    known: Option<(Shape, Pace)>,
    pub train: Train,
    /// Beats up to this time are final.
    final_s: f64,
    now_s: f64,
    seconds: usize,
    /// Seconds since the last search, and between that and the next.
    waited_s: usize,
    wait_s: usize,
    was_heard: bool,
    /// When beats were last heard, and last plain.
    heard_s: f64,
    plain_s: f64,
}

impl Tracker {
    pub fn new(channels: usize) -> Self {
        Self {
            hums: (0..channels).map(|_| Hums::new()).collect(),
            lanes: Lanes::new(channels),
            known: None,
            train: Train::default(),
            final_s: f64::NEG_INFINITY,
            now_s: 0.0,
            seconds: 0,
            waited_s: 0,
            wait_s: 0,
            was_heard: false,
            heard_s: 0.0,
            plain_s: 0.0,
        }
    }

    /// Takes the second from `t`.
    pub fn second(&mut self, t: f64, channels: &[[f32; SECOND]], bed: Bed) {
        let Bed { calm_s, is_occupied, is_heart } = bed;
        let hears_heart = is_heart && self.now_s - self.heard_s < KEPT_S as f64;
        let channels = self.hums.iter_mut().zip(channels);
        let channels: Vec<_> =
            channels.map(|(hums, samples)| hums.remove(samples, hears_heart)).collect();
        self.lanes.second(t, &channels);
        self.now_s = t + 1.0;
        self.seconds += 1;
        self.waited_s += 1;
        if !self.seconds.is_multiple_of(HOP_S) {
            return;
        }
        self.follow();
        let score = self.train.score_lately(self.now_s);
        let is_heard = score >= SURE_SCORE;
        let is_calm = calm_s >= MIN_SEARCH_S;
        if is_heard {
            self.heard_s = self.now_s;
        }
        if score >= PLAIN_SCORE {
            self.plain_s = self.now_s;
        }
        // A new posture is worth a search at once, unless this sensor never shows a beat.
        let is_hopeful = !is_occupied || self.now_s - self.plain_s < HOPE_S;
        if (!is_heard && self.was_heard) || (!is_calm && is_hopeful) {
            self.wait_s = 0;
        }
        self.was_heard = score >= PLAIN_SCORE || (self.was_heard && is_heard);
        let longest_s = MAX_WAITS_S[usize::from(is_occupied || is_heard)
            + usize::from(is_heard)
            + usize::from(score >= PLAIN_SCORE)];
        if is_calm && self.waited_s >= self.wait_s.min(longest_s) {
            self.wait_s = (self.wait_s
                + if is_heard { self.wait_s.max(HOP_S) } else { 1 + self.wait_s / 4 })
            .min(longest_s);
            self.search(calm_s);
        } else if !is_heard && self.waited_s >= longest_s {
            self.search(KEPT_S);
        }
    }

    /// Finds the last beats before a gap or the end. The shape stays learned.
    pub fn end_stretch(&mut self) {
        self.follow();
        if self.seconds >= MIN_SEARCH_S && self.train.score_lately(self.now_s) < SURE_SCORE {
            self.search(KEPT_S);
        }
        self.rest();
        self.wait_s = 0;
    }

    /// Lets samples pass unseen.
    pub fn rest(&mut self) {
        if self.seconds > 0 {
            self.lanes = Lanes::new(self.hums.len());
            self.hums.iter_mut().for_each(Hums::restart);
            (self.seconds, self.final_s) = (0, self.now_s);
        }
    }

    /// Matches the shape from the last final beat to now.
    fn follow(&mut self) {
        let Some((shape, pace)) = &mut self.known else { return };
        let from_s = self.final_s.max(self.now_s - REACH_S);
        self.train.cut_after(from_s);
        let anchor = self.train.beats().last().copied();
        let window = self.lanes.window(self.now_s - from_s + 0.4);
        let mut candidates = shape.candidates(&window);
        candidates.retain(|beat| beat.t > from_s + 0.1);
        let anchor = anchor.filter(|beat| beat.t == from_s);
        candidates.splice(..0, anchor);
        let (beats, _) = path::best(&candidates, *pace, anchor.is_some());
        let beats = beats.into_iter().filter(|beat| beat.t > from_s);
        self.train.extend(beats);
        self.final_s = from_s.max(self.now_s - OPEN_S - 2.0);
        let beats = self.train.beats();
        let closed = beats.partition_point(|beat| beat.t <= self.now_s - OPEN_S);
        let opened = beats.partition_point(|beat| beat.t <= from_s).min(closed);
        let is_heard = self.train.score_lately(self.now_s) >= 0.6 * SURE_SCORE;
        for beat in &beats[opened..closed] {
            self.final_s = self.final_s.max(beat.t);
            if is_heard && beat.score > 0.0 {
                shape.learn(&window, beat.t);
            }
        }
        let lately = |count: usize| Pace::of(&beats[closed.saturating_sub(count)..closed]);
        if let (true, Some(short), Some(long)) = (is_heard, lately(6), lately(24)) {
            *pace = Pace { period_s: short.period_s, spread: long.spread };
        }
    }

    fn search(&mut self, span_s: usize) {
        self.waited_s = 0;
        let window = self.lanes.window(span_s as f64);
        let textures = window.textures();
        let known = self.known.as_mut().map(|(shape, pace)| {
            shape.retexture(&textures);
            Guess::known(&window, shape.clone(), *pace)
        });
        let Some(found) = search(&window, &textures, known.as_ref()) else { return };
        let span_s = (window.time(window.len() as f32) - window.start_s) as f32;
        let expected = (span_s / found.pace.period_s - 1.0).max(found.beats.len() as f32);
        let to_beat = known.map_or(0.0, |known| {
            let suits = known.shape.len().abs_diff(found.shape.len()) * 5 <= found.shape.len();
            known.evidence * if suits { BETTER } else { 1.0 }
        });
        if found.evidence < (SURE_SCORE / haste(found.pace.period_s) * expected + LUCK).max(to_beat)
        {
            return;
        }
        let closed = found.beats.iter().rfind(|beat| beat.t <= self.now_s - OPEN_S);
        self.final_s = closed.map_or(window.start_s, |beat| beat.t);
        self.train.start_again(window.start_s, found.beats);
        self.known = Some((found.shape, found.pace));
        self.wait_s = 2 * HOP_S;
    }
}
