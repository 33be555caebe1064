//! Playing kept epochs through the night again: after a restart, late data, a step of the clock
//! or `forget`.

use super::{Sleeper, open_sources};
use crate::baseline::Baselines;
use crate::night::Stay;
use crate::pipeline::presence::Edge;
use crate::pipeline::{Observed, Output};
use crate::record::EPOCH_S;
use crate::time::epoch_start;

/// A pass over kept epochs, in the order of their times.
pub(crate) struct Replay<'a> {
    sleeper: &'a mut Sleeper,
    /// Earlier epochs belong to finished nights, and only show what the sleeper's days are like.
    from_s: i64,
    next_s: i64,
}

impl Sleeper {
    /// Drops the open night, to build it again from the epochs that the replay is given.
    pub(crate) fn replay(&mut self, from_s: i64, last_main: Option<Stay>) -> Replay<'_> {
        self.nights.reset(from_s, last_main);
        (self.wakefulness, self.exits, self.asleep_changed_s) = Default::default();
        Replay { sleeper: self, from_s, next_s: i64::MIN }
    }

    pub(crate) fn baselines(&mut self) -> &mut Baselines {
        &mut self.nights.baselines
    }

    /// The clock was set: what was measured since `since_s` really happened `by_s` later.
    /// Gives the span that the open night's moved epochs had.
    pub fn step_clock(
        &mut self,
        since_s: i64,
        by_s: i64,
        now_s: f64,
        out: &mut Vec<Output>,
    ) -> Option<std::ops::Range<i64>> {
        let mut history = self.nights.open_epochs();
        let mut moved = history.split_off(history.partition_point(|epoch| epoch.start_s < since_s));
        while history.pop_if(|last| last.epoch.in_bed.is_none()).is_some() {}
        // What would now lie in the future was timed by the wrong clock as well.
        if history.last().is_some_and(|last| last.start_s >= since_s.saturating_add(by_s)) {
            moved.splice(..0, history.drain(..));
        }
        let span = moved.first().map(|first| first.start_s..self.next_s);
        moved.iter_mut().for_each(|observed| observed.move_by(by_s));
        history.append(&mut moved);
        let setups = self.sources.iter().map(|source| source.setup.clone());
        let fresh = open_sources(&self.setup, setups, now_s);
        let old = std::mem::replace(&mut self.sources, fresh);
        for (source, old) in self.sources.iter_mut().zip(old) {
            source.succeed(old, by_s as f64, now_s);
        }
        let edges = self.last_edge.iter_mut().chain(&mut self.inferred).map(|edge| &mut edge.at_s);
        for t in edges.chain([&mut self.started_s, &mut self.bed_unseen_s]) {
            *t += by_s as f64;
        }
        self.next_s = epoch_start(now_s);
        self.nights.baselines.undate_if_after(now_s as i64);
        self.replay_open(history, self.nights.last_main(), out);
        span
    }

    /// Drops a span from the open night, and all that was learnt of the sleeper.
    pub fn forget(&mut self, from_s: i64, to_s: i64, out: &mut Vec<Output>) {
        let is_kept = |start_s: i64| start_s + EPOCH_S <= from_s || start_s >= to_s;
        let mut history = self.nights.open_epochs();
        history.retain(|observed| is_kept(observed.start_s));
        self.last_epoch.take_if(|_| !is_kept(self.next_s - EPOCH_S));
        self.nights.baselines = Baselines::default();
        let last_main =
            self.nights.last_main().filter(|main| main.end_s <= from_s || main.start_s >= to_s);
        self.replay_open(history, last_main, out);
    }

    fn replay_open(
        &mut self,
        epochs: Vec<Observed>,
        last_main: Option<Stay>,
        out: &mut Vec<Output>,
    ) {
        let until_s = self.next_s;
        let mut replay = self.replay(i64::MIN, last_main);
        epochs.into_iter().for_each(|observed| replay.push(observed, out));
        replay.fill_until(until_s, out);
        let reached_s = replay.next_s;
        self.next_s = until_s.max(reached_s);
    }
}

impl Replay<'_> {
    /// Only the nights that end on the way come out.
    pub(crate) fn push(&mut self, mut observed: Observed, out: &mut Vec<Output>) {
        if observed.start_s < self.next_s {
            return;
        }
        self.fill_until(observed.start_s, out);
        self.next_s = observed.start_s + EPOCH_S;
        let sleeper = &mut *self.sleeper;
        observed.epoch.in_bed = sleeper.sensed_in_bed(&observed);
        if observed.start_s < self.from_s {
            return sleeper.nights.remember(&observed);
        }
        sleeper.nights.push(&mut observed, true, out);
        sleeper.follow_night(observed.start_s, &observed.epoch);
        let edge = observed.epoch.in_bed.map(|present| Edge::new(observed.start_s as f64, present));
        let is_news =
            |edge: &Edge| sleeper.last_edge.is_none_or(|last| last.present != edge.present);
        if let Some(edge) = edge.filter(is_news).filter(|_| sleeper.in_bed.is_none()) {
            sleeper.last_edge = Some(edge);
        }
    }

    /// Fills an open night with unknown epochs up to `start_s`, or until that ends it.
    pub(crate) fn fill_until(&mut self, start_s: i64, out: &mut Vec<Output>) {
        while self.sleeper.has_open_night() && self.next_s < start_s {
            self.push(Observed::blank(self.next_s, self.sleeper.setup.zone.is_some()), out);
        }
    }
}
