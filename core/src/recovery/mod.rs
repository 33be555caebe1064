//! A sleeper's pipeline together with their stored past.
//!
//! Nights are a function of the stored epochs. So a restart and late data have one answer: store
//! what is new, play the epochs again from a finished night, and replace the nights that differ.

mod rescore;

use std::collections::BTreeMap;
use std::ops::Range;

use hypnod_dsp::EpochSignals;
use serde::{Deserialize, Serialize};

use crate::Reading;
use crate::baseline::Baselines;
use crate::pipeline::{NextSource, Output, SensorMemory, Setup, Sleeper, Stager, late};
use crate::record::{EPOCH_S, Epoch, Night};

/// Unix seconds.
pub type Seconds = Range<i64>;

const DAY_S: i64 = 24 * 3600;
/// No night, with the break that ends it, is longer.
const REACH_S: i64 = 2 * DAY_S;
/// Late data rescores at most this often, since stragglers come in many small posts.
const RESCORES_EVERY_S: f64 = 60.0;

/// One sleeper's store. Lists are in the order of their times.
pub trait History {
    type Error;

    /// The epochs as they were published.
    fn epochs(&self, span: Seconds) -> Result<Vec<Epoch>, Self::Error>;
    fn signals(&self, span: Seconds) -> Result<BTreeMap<i64, EpochSignals>, Self::Error>;
    /// The nights that start in a span, without their epochs.
    fn nights(&self, span: Seconds) -> Result<Vec<Night>, Self::Error>;
    fn epochs_of(&self, night: &Night) -> Result<Vec<Epoch>, Self::Error>;
    /// Carries out an action. What it stores can be read at once.
    fn apply(&mut self, action: Action);
}

/// In the order in which they must be stored, so that a crash between two loses nothing.
#[derive(Debug)]
pub enum Action {
    Publish(Output),
    PutSignals(Vec<(i64, EpochSignals)>),
    /// More late data may follow, and will need the signals from this time on.
    KeepSignals {
        from_s: i64,
    },
    /// The night takes the place of the stored ones that it overlaps.
    ReplaceNight(Box<Night>),
    RemoveNight(Box<Night>),
    /// The epochs that the open night has published in a span really happened `by_s` later.
    MoveEpochs {
        span: Seconds,
        by_s: i64,
    },
    SaveBaselines(Baselines),
    SaveMemory(Memory),
}

/// What a restart has to know besides the epochs and the baselines.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The sensor that last sent late data.
    late_sensor: Option<String>,
    /// The spans that late data changed, and that are not rescored yet.
    stale: Vec<Seconds>,
    sensors: BTreeMap<String, SensorMemory>,
}

pub struct Recorder {
    pub sleeper: Sleeper,
    memory: Memory,
    /// The first epoch of this run; those before it were timed by another.
    timed_from_s: i64,
    rescored_s: f64,
}

impl Recorder {
    /// `last_stored_s` is the start of the epoch that was stored last. Call [`Self::resume`] next.
    pub fn new(
        mut sleeper: Sleeper,
        baselines: Baselines,
        memory: Memory,
        last_stored_s: Option<i64>,
    ) -> Self {
        let now_s = sleeper.next_epoch_s();
        *sleeper.baselines() = baselines;
        sleeper.baselines().undate_if_after(now_s);
        if let Some(stopped_s) = last_stored_s.filter(|last_s| *last_s <= now_s) {
            sleeper.remember(&memory.sensors, (stopped_s + EPOCH_S) as f64);
        }
        Self { sleeper, memory, timed_from_s: now_s, rescored_s: f64::NEG_INFINITY }
    }

    /// Takes up the night that was open when the last run ended, or finishes it.
    pub fn resume<H: History>(
        &mut self,
        last_stored_s: Option<i64>,
        history: &mut H,
    ) -> Result<(), H::Error> {
        let now_s = self.sleeper.next_epoch_s();
        let stopped_s = last_stored_s.map_or(now_s, |last_s| now_s.min(last_s + EPOCH_S));
        self.rescore(stopped_s..stopped_s, history)
    }

    /// Goes on under new settings, with the open epoch and the open night.
    pub fn reconfigure<H: History>(
        &mut self,
        setup: Setup,
        sources: Vec<NextSource>,
        stager: Box<dyn Stager>,
        history: &mut H,
    ) -> Result<(), H::Error> {
        self.sleeper.reconfigure(setup, sources, stager);
        self.resume(None, history)
    }

    pub fn timed_from_s(&self) -> i64 {
        self.timed_from_s
    }

    /// Takes readings that arrived together.
    pub fn take<H: History>(
        &mut self,
        source: usize,
        arrival_s: f64,
        readings: Vec<Reading>,
        history: &mut H,
    ) -> Result<(), H::Error> {
        let late = self.sleeper.take(source, arrival_s, readings);
        if late.is_empty() {
            return Ok(());
        }
        let (setup, source) = (self.sleeper.setup(), self.sleeper.source(source).clone());
        let mut epochs = late::epochs(setup, &source, late);
        while let Some(&first_s) = epochs.keys().next() {
            let from_s = first_s - REACH_S - self.sleeper.look_back_s();
            history.apply(Action::KeepSignals { from_s });
            // A week at a time, since a post may be about years.
            let span = first_s..first_s + 7 * DAY_S;
            let later = epochs.split_off(&span.end);
            let mut stored = history.signals(span)?;
            let merge = |(start_s, late)| {
                let mut signals = stored.remove(&start_s).unwrap_or_default();
                late::merge(&mut signals, late, &source).then_some((start_s, signals))
            };
            let week = std::mem::replace(&mut epochs, later);
            let changed: Vec<_> = week.into_iter().filter_map(merge).collect();
            let Some((first, last)) = changed.first().zip(changed.last()) else { continue };
            let mut memory = self.memory.clone();
            memory.late_sensor = Some(source.name.clone());
            rescore::add_stale(&mut memory.stale, first.0..last.0 + EPOCH_S);
            self.save(memory, history);
            history.apply(Action::PutSignals(changed));
        }
        Ok(())
    }

    /// Lets time pass.
    pub fn advance(&mut self, now_s: f64, history: &mut impl History) {
        let mut outputs = Vec::new();
        self.sleeper.advance(now_s, &mut outputs);
        self.publish(outputs, history);
    }

    /// Scores again what late data has changed, unless that was done a moment ago.
    pub fn rescore_if_due<H: History>(
        &mut self,
        now_s: f64,
        history: &mut H,
    ) -> Result<(), H::Error> {
        if self.memory.stale.is_empty() || (now_s - self.rescored_s).abs() < RESCORES_EVERY_S {
            return Ok(());
        }
        self.rescored_s = now_s;
        // A night is not over until its longest break has passed with nobody in bed.
        let margin_s = self.sleeper.setup().rules.longest_break_s() + 4 * EPOCH_S;
        for span in self.memory.stale.clone() {
            self.rescore(span.start - margin_s..span.end, history)?;
        }
        self.save(Memory { stale: Vec::new(), ..self.memory.clone() }, history);
        Ok(())
    }

    /// The clock was set by about `by_s`. Gives the whole epochs by which this run has moved.
    pub fn step_clock(&mut self, by_s: i64, now_s: f64, history: &mut impl History) -> i64 {
        let by_s = (by_s as f64 / EPOCH_S as f64).round() as i64 * EPOCH_S;
        let mut outputs = Vec::new();
        let moved = self.sleeper.step_clock(self.timed_from_s, by_s, now_s, &mut outputs);
        if let Some(span) = moved.filter(|_| by_s != 0) {
            history.apply(Action::MoveEpochs { span, by_s });
        }
        self.timed_from_s += by_s;
        self.publish(outputs, history);
        by_s
    }

    /// Drops what memory holds of a span, so that it is not stored again.
    pub fn forget(&mut self, span: Seconds, history: &mut impl History) {
        let mut outputs = Vec::new();
        self.sleeper.forget(span.start, span.end, &mut outputs);
        // Its stored copy may be erased too, so it is saved again with the next epoch.
        self.memory.sensors.clear();
        self.publish(outputs, history);
    }

    fn publish(&mut self, outputs: Vec<Output>, history: &mut impl History) {
        if outputs.is_empty() {
            return;
        }
        self.save(Memory { sensors: self.sleeper.memories(), ..self.memory.clone() }, history);
        if outputs.iter().any(|output| matches!(output, Output::Night(..))) {
            history.apply(Action::SaveBaselines(self.sleeper.baselines().clone()));
        }
        outputs.into_iter().for_each(|output| history.apply(Action::Publish(output)));
    }

    fn save(&mut self, memory: Memory, history: &mut impl History) {
        if memory != self.memory {
            self.memory = memory.clone();
            history.apply(Action::SaveMemory(memory));
        }
    }
}
