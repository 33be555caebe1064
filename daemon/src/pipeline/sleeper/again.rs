//! Playing kept epochs through the night again: after a restart, a step of the clock or `forget`.

use super::{Sleeper, open_sources};
use crate::pipeline::presence::Edge;
use crate::pipeline::{Observed, Output, Stay, epoch_start};
use crate::record::EPOCH_S;

impl Sleeper {
    /// Carries on from stored epochs, in place of the open night. Those before `from_s` belong
    /// to nights that are done with. Only the nights that end on the way come out.
    pub(crate) fn restore(
        &mut self,
        history: Vec<Observed>,
        from_s: i64,
        last_main: Option<Stay>,
        out: &mut Vec<Output>,
    ) {
        let resume_s = self.next_s;
        self.nights.reset(last_main);
        (self.rest, self.wakefulness) = Default::default();
        self.next_s = i64::MIN;
        for mut observed in history {
            if observed.start_s < self.next_s {
                continue;
            }
            self.fill_until(observed.start_s, out);
            let epoch = &mut observed.epoch;
            let known = epoch.in_bed.filter(|in_bed| *in_bed || epoch.sources.presence.is_some());
            let seen = observed.signals.view();
            let has_data =
                seen.hr_bpm.or(seen.breaths_per_min).or(observed.signals.worn.movement).is_some();
            let known = known.or((has_data && !self.wears_watch_all_day()).then_some(true));
            epoch.in_bed = self.infer(observed.start_s, &observed.signals, known);
            if observed.start_s >= from_s {
                self.replay(&mut observed, out);
            }
            self.next_s = observed.start_s + EPOCH_S;
        }
        self.fill_until(resume_s, out);
        self.next_s = self.next_s.max(resume_s);
    }

    /// The clock was set: what was measured since `since_s` really happened `by_s` later.
    pub(crate) fn step_clock(
        &mut self,
        since_s: i64,
        by_s: i64,
        now_s: f64,
        out: &mut Vec<Output>,
    ) {
        let mut history = self.nights.open_epochs();
        let mut moved = history.split_off(history.partition_point(|epoch| epoch.start_s < since_s));
        while history.pop_if(|last| last.epoch.in_bed.is_none()).is_some() {}
        // What would now lie in the future was timed by the wrong clock as well.
        if history.last().is_some_and(|last| last.start_s >= since_s.saturating_add(by_s)) {
            moved.splice(..0, history.drain(..));
        }
        moved.iter_mut().for_each(|observed| observed.move_by(by_s));
        history.append(&mut moved);
        let setups = self.sources.iter().map(|source| source.setup.clone());
        self.sources = open_sources(&self.setup, setups, now_s);
        self.last_edge.iter_mut().for_each(|edge| edge.at_s += by_s as f64);
        self.next_s = epoch_start(now_s);
        self.restore(history, i64::MIN, self.nights.last_main(), out);
    }

    /// Drops a span from the open night.
    pub(crate) fn forget(&mut self, from_s: i64, to_s: i64, out: &mut Vec<Output>) {
        let is_kept = |start_s: i64| start_s + EPOCH_S <= from_s || start_s >= to_s;
        let mut history = self.nights.open_epochs();
        history.retain(|observed| is_kept(observed.start_s));
        self.last_epoch.take_if(|_| !is_kept(self.next_s - EPOCH_S));
        let last_main =
            self.nights.last_main().filter(|main| main.end_s <= from_s || main.start_s >= to_s);
        self.restore(history, i64::MIN, last_main, out);
    }

    /// Passes an epoch that was published long ago through the night again.
    fn replay(&mut self, observed: &mut Observed, out: &mut Vec<Output>) {
        self.nights.push(observed, true, out);
        self.wakefulness.next(observed.start_s, observed.epoch.live_stage);
        let edge =
            observed.epoch.in_bed.map(|present| Edge { at_s: observed.start_s as f64, present });
        let is_news = |edge: &Edge| self.last_edge.is_none_or(|last| last.present != edge.present);
        if let Some(edge) = edge.filter(is_news).filter(|_| self.in_bed.is_none()) {
            self.last_edge = Some(edge);
        }
    }

    /// Fills an open night with unknown epochs up to `start_s`, or until that ends it.
    fn fill_until(&mut self, start_s: i64, out: &mut Vec<Output>) {
        while self.has_open_night() && self.next_s < start_s {
            let mut observed = Observed::blank(self.next_s, self.setup.zone.is_some());
            observed.epoch.in_bed = self.infer(self.next_s, &observed.signals, None);
            self.replay(&mut observed, out);
            self.next_s += EPOCH_S;
        }
    }
}
