//! One source's believable measurements, from their arrival until their epoch is closed.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use hypnod_dsp::rhythm::{Cleaned, Cleaner};
use hypnod_dsp::{Beat, Breath, EPOCH_S, EpochSignals, Sample, activity};

/// How far a chain of intervals may stray from stamps that are good to a second.
const CHAIN_STRAYS_S: f64 = 1.5;
/// The most measurements of a kind that wait, should a source's stamps run ahead.
const MAX_WAITING: usize = 20_000;

/// Measurements of one kind in the order of their times.
#[derive(Debug)]
struct Queue<T>(VecDeque<(f64, T)>);

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Queue<T> {
    fn push(&mut self, t: f64, value: T) {
        match self.0.back() {
            _ if self.0.len() >= MAX_WAITING => {}
            Some((last, _)) if *last <= t => self.0.push_back((t, value)),
            _ => self.0.insert(self.0.partition_point(|(other, _)| *other <= t), (t, value)),
        }
    }

    /// How many lie before the end of an epoch.
    fn due(&self, start_s: f64) -> usize {
        self.0.partition_point(|(t, _)| *t < start_s + EPOCH_S)
    }

    /// Removes all up to the end of an epoch, and gives the epoch's with times from its start.
    fn close(&mut self, start_s: f64) -> impl Iterator<Item = (f32, T)> {
        let due = self.0.drain(..self.due(start_s));
        due.filter(move |(t, _)| *t >= start_s).map(move |(t, value)| ((t - start_s) as f32, value))
    }
}

/// A rate that a device reports.
#[derive(Debug)]
pub(super) struct Rate {
    possible: RangeInclusive<f32>,
    queue: Queue<f32>,
}

impl Rate {
    fn new(possible: RangeInclusive<f32>) -> Self {
        Self { possible, queue: Queue::default() }
    }

    /// Says whether the value is one that a person can have.
    pub(super) fn add(&mut self, t: f64, value: f32) -> bool {
        let is_possible = self.possible.contains(&value);
        if is_possible {
            self.queue.push(t, value);
        }
        is_possible
    }

    fn close(&mut self, start_s: f64) -> Vec<Sample> {
        self.queue.close(start_s).map(|(t, value)| Sample { t, value }).collect()
    }
}

pub(super) struct Track {
    pub heart_rate: Rate,
    pub breathing_rate: Rate,
    /// The time of the latest beat, by the sum of the intervals.
    chain_s: Option<f64>,
    cleaner: Cleaner,
    cleaned: Vec<Cleaned>,
    /// Interval and whether it follows the one before; `None` for one that was cleaned away.
    beats: Queue<Option<(f32, bool)>>,
    /// Period and depth.
    breaths: Queue<(f32, f32)>,
    movement: Queue<f32>,
}

impl Default for Track {
    fn default() -> Self {
        Self {
            heart_rate: Rate::new(25.0..=220.0),
            breathing_rate: Rate::new(4.0..=45.0),
            chain_s: None,
            cleaner: Cleaner::default(),
            cleaned: Vec::new(),
            beats: Queue::default(),
            breaths: Queue::default(),
            movement: Queue::default(),
        }
    }
}

impl Track {
    /// Adds an interval that ended near `stamp_s`. Intervals time beats better than coarse
    /// stamps do, but lost ones would shorten the night, so the stamps have the last word.
    pub(super) fn add_interval(&mut self, stamp_s: f64, ms: f32) {
        let chained = self.chain_s.map(|last_s| last_s + f64::from(ms) / 1e3);
        match chained.filter(|t| (t - stamp_s).abs() <= CHAIN_STRAYS_S) {
            Some(t) => self.add_beat(t, ms),
            None => self.add_beat(stamp_s, ms),
        }
    }

    /// Adds an interval that ended exactly at `t`.
    pub(super) fn add_beat(&mut self, t: f64, ms: f32) {
        /// Far less than a beat, and more than any steering of the clock.
        const JOINS_S: f64 = 0.15;
        if !(ms.is_finite() && ms > 0.0) {
            return;
        }
        let began_s = t - f64::from(ms) / 1e3;
        let follows =
            self.chain_s.replace(t).is_some_and(|last_s| (began_s - last_s).abs() < JOINS_S);
        self.cleaner.push(t, ms, follows, &mut self.cleaned);
        self.queue_cleaned();
    }

    pub(super) fn add_breath(&mut self, t: f64, period_s: f32, depth: f32) {
        self.breaths.push(t, (period_s, depth));
    }

    pub(super) fn add_movement(&mut self, t: f64, level: f32) {
        if level.is_finite() {
            self.movement.push(t, level.clamp(0.0, 1.0));
        }
    }

    /// Lets go of the intervals that the cleaner holds, when no more will follow them.
    pub(super) fn flush(&mut self) {
        self.cleaner.flush(&mut self.cleaned);
        self.queue_cleaned();
    }

    /// Whether beats came until lately, and the cleaner may still hold some from before `t`.
    pub(super) fn awaits_beats_before(&self, t: f64) -> bool {
        const HOLDS_S: f64 = 4.0;
        let is_past = self.beats.0.back().is_some_and(|(newest_s, _)| *newest_s >= t);
        !is_past && self.chain_s.is_some_and(|last_s| last_s > t - HOLDS_S)
    }

    /// An epoch's measurements, and its movement as it came.
    pub(super) fn close(&mut self, start_s: f64) -> (EpochSignals, Vec<(f64, f32)>) {
        if self.chain_s.is_some_and(|last_s| last_s < start_s + EPOCH_S) {
            self.flush();
        }
        let mut signals = EpochSignals::default();
        signals.beats.reserve_exact(self.beats.due(start_s));
        for (t, beat) in self.beats.close(start_s) {
            match beat {
                Some((interval_ms, follows)) => {
                    signals.beats.push(Beat { t, interval_ms, follows })
                }
                None => signals.odd_beats += 1,
            }
        }
        let breath = |(t, (period_s, depth))| Breath { t, period_s, depth };
        signals.breaths = self.breaths.close(start_s).map(breath).collect();
        signals.heart_rate = self.heart_rate.close(start_s);
        signals.breathing_rate = self.breathing_rate.close(start_s);

        let movement =
            self.movement.close(start_s).map(|(t, level)| (start_s + f64::from(t), level));
        let movement: Vec<_> = movement.collect();
        let halves =
            movement.split_at(movement.partition_point(|(t, _)| *t < start_s + EPOCH_S / 2.0));
        signals.movement =
            [halves.0, halves.1].map(|half| activity::pool(half.iter().map(|m| m.1)));
        (signals, movement)
    }

    fn queue_cleaned(&mut self) {
        for cleaned in self.cleaned.drain(..) {
            match cleaned {
                Cleaned::Beat { t, ms, follows } => self.beats.push(t, Some((ms, follows))),
                Cleaned::Odd { t } => self.beats.push(t, None),
            }
        }
    }
}
