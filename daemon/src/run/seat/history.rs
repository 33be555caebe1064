//! Stored epochs on their way back into the pipeline, after a restart or with late data.

use std::collections::BTreeMap;

use hypnod_dsp::EpochSignals;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::clock::timestamp;
use crate::pipeline::{Observed, Stay, late};
use crate::record::{Kind, Night, Sources};
use crate::store::{Store, StoreError};

/// How far back stored measurements are read. The store keeps them for three days.
pub(super) const REACH_S: i64 = 70 * 3600;
/// How old late data may be and still rescore its night, all of which has to be within reach.
pub(super) const LATE_REACH_S: i64 = 42 * 3600;
/// A rescored night may have this much less in it than the one that it replaces.
const MAY_SHRINK_MIN: f32 = 30.0;
const STEP_NOTE: &str = "clock-step";

/// Epochs that were stored before the clock was set forward, and belong `by_s` later.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub(super) struct ClockStep {
    pub from_s: i64,
    pub to_s: i64,
    pub by_s: i64,
}

pub(super) struct History<'a> {
    pub store: &'a Store,
    pub sleeper: &'a str,
}

fn at(t_s: i64) -> Timestamp {
    timestamp(t_s as f64)
}

fn stay(night: &Night) -> Option<Stay> {
    Some(Stay { start_s: night.start?.at.as_second(), end_s: night.end?.at.as_second() })
}

impl History<'_> {
    pub(super) fn note_step(&self, step: ClockStep) {
        self.store.set_note(self.sleeper, STEP_NOTE, &step);
    }

    /// The epochs of a span, each with its measurements. A quantity that only
    /// the measurements have came late, from `late_source`.
    pub(super) fn epochs(
        &self,
        from_s: i64,
        until_s: i64,
        late_source: Option<&str>,
    ) -> Result<Vec<Observed>, StoreError> {
        let step: Option<ClockStep> = self.store.note(self.sleeper, STEP_NOTE);
        let mut by_start = self.between(from_s, until_s, late_source)?;
        if let Some(step) = step.filter(|step| step.to_s + step.by_s > from_s) {
            by_start.retain(|start_s, _| !(step.from_s..step.to_s).contains(start_s));
            for mut observed in self.between(step.from_s, step.to_s, late_source)?.into_values() {
                observed.move_by(step.by_s);
                by_start.entry(observed.start_s).or_insert(observed);
            }
        }
        Ok(by_start.into_values().collect())
    }

    /// The end of the last night that ended by `t_s`, and the last main night by then.
    pub(super) fn settled_by(&self, t_s: i64) -> Result<(i64, Option<Stay>), StoreError> {
        let nights = self.store.nights(self.sleeper, at(t_s - 2 * REACH_S), at(t_s))?;
        let ended = || {
            nights
                .iter()
                .filter_map(|night| Some((night.kind, stay(night)?)))
                .filter(|(_, stay)| stay.end_s <= t_s)
        };
        let end_s = ended().map(|(_, stay)| stay.end_s).max().unwrap_or(i64::MIN);
        Ok((end_s, ended().rfind(|(kind, _)| *kind == Kind::Main).map(|(_, stay)| stay)))
    }

    /// Adds late measurements to the stored ones, and gives the first epoch that changed.
    pub(super) fn merge(
        &self,
        epochs: BTreeMap<i64, EpochSignals>,
    ) -> Result<Option<i64>, StoreError> {
        let Some((&first_s, &last_s)) = epochs.keys().next().zip(epochs.keys().next_back()) else {
            return Ok(None);
        };
        let stored = self.store.signals(self.sleeper, at(first_s), at(last_s + 1))?;
        let mut stored: BTreeMap<_, _> = stored.into_iter().collect();
        let changed = epochs.into_iter().filter_map(|(start_s, late)| {
            let mut signals = stored.remove(&at(start_s)).unwrap_or_default();
            late::merge(&mut signals, late).then_some((at(start_s), signals))
        });
        let changed: Vec<_> = changed.collect();
        if !changed.is_empty() {
            self.store.put_signals(self.sleeper, &changed);
        }
        Ok(changed.first().map(|(time, _)| time.as_second()))
    }

    /// The stored nights that share any time with this one.
    pub(super) fn nights_during(&self, night: &Night) -> Result<Vec<Night>, StoreError> {
        let Some(new) = stay(night) else { return Ok(Vec::new()) };
        let mut near = self.store.nights(self.sleeper, at(new.start_s - REACH_S), at(new.end_s))?;
        near.retain(|old| stay(old).is_some_and(|old| old.end_s > new.start_s));
        Ok(near)
    }

    /// Whether a rescored night should take the place of the stored ones: it says something
    /// new, and is not a poorer copy of an imported night, whose measurements were never kept.
    pub(super) fn is_improved_by(&self, night: &Night) -> Result<bool, StoreError> {
        let stored = self.nights_during(night)?;
        let staged_min = |night: &Night| night.summary.total_sleep_min + night.summary.wake_min;
        let before_min: f32 = stored.iter().map(staged_min).sum();
        Ok(stored != [night.without_epochs()] && staged_min(night) >= before_min - MAY_SHRINK_MIN)
    }

    fn between(
        &self,
        from_s: i64,
        to_s: i64,
        late_source: Option<&str>,
    ) -> Result<BTreeMap<i64, Observed>, StoreError> {
        let mut by_start = BTreeMap::new();
        for epoch in self.store.epochs(self.sleeper, at(from_s), at(to_s))? {
            let Some(start_s) = epoch.time.map(Timestamp::as_second) else { continue };
            by_start.insert(start_s, Observed { start_s, epoch, signals: EpochSignals::default() });
        }
        for (time, signals) in self.store.signals(self.sleeper, at(from_s), at(to_s))? {
            let start_s = time.as_second();
            let observed =
                by_start.entry(start_s).or_insert_with(|| Observed::blank(start_s, true));
            if let Some(name) = late_source {
                observed.show(signals.view(), Sources::of(signals.view(), name));
            }
            observed.signals = signals;
        }
        Ok(by_start)
    }
}
