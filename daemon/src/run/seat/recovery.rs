//! What makes a sleeper's night be played again: a restart, late data, a step of the clock.

use std::collections::BTreeMap;

use hypnod_drivers::Reading;
use hypnod_dsp::EpochSignals;

use super::history::{ClockStep, History, LATE_REACH_S, REACH_S};
use super::{Intake, Seat};
use crate::hub::News;
use crate::pipeline::{Observed, Output, Sleeper, late};
use crate::record::{EPOCH_S, Sources};
use crate::staging::Staging;
use crate::store::StoreError;

/// Late data rescores at most this often, since stragglers come in many small posts.
const RESCORES_EVERY_S: f64 = 60.0;

impl Seat {
    pub(crate) fn step_clock(&mut self, by_s: i64, now_s: f64) {
        let by_s = (by_s as f64 / EPOCH_S as f64).round() as i64 * EPOCH_S;
        if let Some(night_s) = self.pipeline.night_start_s().filter(|_| by_s != 0) {
            let (from_s, to_s) = (self.timed_from_s, self.pipeline.next_epoch_s());
            self.hub.store.note_misdated(&self.id, from_s.max(night_s)..to_s, by_s);
            if by_s > 0 {
                self.history().note_step(ClockStep { from_s, to_s, by_s });
            }
        }
        self.pipeline.step_clock(self.timed_from_s, by_s, now_s, &mut self.outputs);
        self.timed_from_s += by_s;
        for intake in &mut self.intakes {
            if let Intake::Replay(replay) = intake {
                replay.later_s += by_s;
            }
        }
        self.publish(now_s);
    }

    pub(crate) fn forget(&mut self, from_s: i64, to_s: i64, now_s: f64) {
        self.pipeline.forget(from_s, to_s, &mut self.outputs);
        self.publish(now_s);
        self.show_status(now_s);
    }

    pub(super) fn rescore_if_due(&mut self, now_s: f64) -> Result<(), StoreError> {
        let is_due = (now_s - self.rescored_s).abs() >= RESCORES_EVERY_S;
        let Some((changed_s, sensor)) = self.stale.take_if(|_| is_due) else { return Ok(()) };
        self.rescored_s = now_s;
        self.restore(changed_s - self.setup.rules.longest_break_s(), Some(sensor))
    }

    /// Plays the stored epochs through the pipeline again, from the last night that ended by
    /// `settled_s`. Nights that end on the way take the place of the stored ones.
    pub(super) fn restore(
        &mut self,
        settled_s: i64,
        late_sensor: Option<usize>,
    ) -> Result<(), StoreError> {
        let (from_s, last_main) = self.history().settled_by(settled_s)?;
        let until_s = self.pipeline.next_epoch_s();
        // A watch's rest is judged against its earlier days.
        let wanted_s = if self.pipeline.wears_watch_all_day() { i64::MIN } else { from_s };
        let late_source = late_sensor.map(|sensor| self.sources[sensor].name.as_str());
        let epochs =
            self.history().epochs(wanted_s.max(until_s - REACH_S), until_s, late_source)?;
        let mut ended = Vec::new();
        self.pipeline.restore(epochs, from_s, last_main, &mut ended);
        for output in ended {
            let Output::Night(night, _) = output else { continue };
            if self.history().is_improved_by(&night)? {
                self.hub.store.replace_nights(&self.id, &night);
                self.hub.tell(&self.id, News::Night(night.into()));
            }
        }
        Ok(())
    }

    pub(super) fn take_late(
        &mut self,
        sensor: usize,
        readings: Vec<Reading>,
    ) -> Result<(), StoreError> {
        let mut old = late::epochs(&self.setup, &self.sources[sensor], readings);
        let open_s = self.pipeline.next_epoch_s();
        old.split_off(&open_s);
        let recent = old.split_off(&(open_s - LATE_REACH_S));
        let changed_s = self.history().merge(recent)?;
        let earliest_s =
            changed_s.into_iter().chain(self.stale.map(|(earlier_s, _)| earlier_s)).min();
        self.stale = earliest_s.map(|earliest_s| (earliest_s, sensor));
        self.add_old_nights(sensor, old)
    }

    /// Data from before the stored measurements cannot rescore a night, but can be one.
    fn add_old_nights(
        &self,
        sensor: usize,
        epochs: BTreeMap<i64, EpochSignals>,
    ) -> Result<(), StoreError> {
        let Some(&last_s) = epochs.keys().next_back() else { return Ok(()) };
        let source = &self.sources[sensor..=sensor];
        let observed = epochs.into_iter().map(|(start_s, late)| {
            let mut observed = Observed::blank(start_s, true);
            observed.show(late.view(), Sources::of(late.view(), &source[0].name));
            late::merge(&mut observed.signals, late);
            observed
        });
        let stager = Staging::new(&self.shelf, &self.hub.config.sleepers[self.index].model, None);
        let mut pipeline = Sleeper::new(self.setup.clone(), source, stager, last_s as f64);
        let mut ended = Vec::new();
        pipeline.restore(observed.collect(), i64::MIN, None, &mut ended);
        pipeline.end_night(&mut ended);
        for output in ended {
            let Output::Night(night, _) = output else { continue };
            if self.history().nights_during(&night)?.is_empty() {
                self.hub.store.put_night(&self.id, &night);
                self.hub.tell(&self.id, News::Rewritten);
            }
        }
        Ok(())
    }

    fn history(&self) -> History<'_> {
        History { store: &self.hub.store, sleeper: &self.id }
    }
}
