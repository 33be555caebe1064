//! Putting things in. Each call is durable on return; if the disk takes nothing, it joins the
//! backlog and [`Store::fault`] says so.

use hypnod_dsp::EpochSignals;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Store;
use super::error::Result;
use super::format::{Entry, Key, Record, Table, epochs, night, signals};
use super::read::span_of;
use super::state::{BACKLOG_BYTES, State, seal};
use super::volume::{hour_of, instant};
use hypnod_core::record::{Epoch, Night};

/// What became of an imported night.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Imported {
    Added,
    /// It took the place of nights that it overlaps.
    Replacing,
    /// It was stored already.
    Known,
}

impl Store {
    /// Stores an epoch that is about to be published. A second one for its time is kept too.
    pub(crate) fn put_epoch(&self, sleeper: &str, epoch: &Epoch, signals: Option<&EpochSignals>) {
        let Some(time) = epoch.time else { return };
        self.commit(|state| {
            let published = Record::Published(state.epochs_entry(sleeper, &[epoch]));
            let signals = signals.map(|signals| state.signals_record(sleeper, time, signals));
            [published].into_iter().chain(signals).collect()
        });
    }

    /// Replaces working signals after late data.
    pub(crate) fn put_signals(&self, sleeper: &str, signals: &[(i64, EpochSignals)]) {
        self.commit(|state| {
            let record =
                |(start_s, signals): &_| state.signals_record(sleeper, instant(*start_s), signals);
            signals.iter().map(record).collect()
        });
    }

    /// Adds a night, whole with its epochs.
    pub(crate) fn put_night(&self, sleeper: &str, night: &Night) {
        self.commit(|state| state.night_records(sleeper, night));
    }

    /// Stores a night in place of those that it overlaps.
    pub(crate) fn replace_nights(&self, sleeper: &str, night: &Night) {
        let Some(span) = span_of(night) else { return };
        self.commit(|state| {
            let old = state.nights_over(sleeper, &span).unwrap_or_else(|error| {
                log::warn!("a night is stored beside its earlier version: {error}");
                Vec::new()
            });
            let tombstone = old.into_iter().flat_map(|(key, _)| night_tombstones(sleeper, key));
            tombstone.chain(state.night_records(sleeper, night)).collect()
        });
    }

    /// Removes a night that late data showed to be none.
    pub(crate) fn remove_night(&self, sleeper: &str, night: &Night) {
        let Some(span) = span_of(night) else { return };
        self.commit(|state| {
            let old = state.nights_over(sleeper, &span).unwrap_or_default().into_iter();
            let same = old.filter(|(_, old)| old == night);
            same.flat_map(|(key, _)| night_tombstones(sleeper, key)).collect()
        });
    }

    /// Stores a night unless it is stored. `beside` keeps the nights that it overlaps.
    pub(crate) fn import_night(
        &self,
        sleeper: &str,
        night: &Night,
        beside: bool,
    ) -> Result<Imported> {
        let Some(span) = span_of(night) else { return Ok(Imported::Known) };
        // A summary alone must not take the place of the same night with its epochs.
        let is_same = |stored: &Night| stored == night || stored.without_epochs() == *night;
        if self.nights_at(sleeper, span.start)?.iter().any(is_same) {
            return Ok(Imported::Known);
        }
        if beside || self.state().nights_over(sleeper, &span)?.is_empty() {
            self.put_night(sleeper, night);
            return Ok(Imported::Added);
        }
        self.replace_nights(sleeper, night);
        Ok(Imported::Replacing)
    }

    /// Stores those of some epochs outside nights that are not stored, and counts them.
    /// They are in time order and close together.
    pub(crate) fn import_epochs(&self, sleeper: &str, epochs: Vec<Epoch>) -> Result<usize> {
        let times = || epochs.iter().filter_map(|epoch| epoch.time);
        let (Some(first), Some(last)) = (times().next(), times().next_back()) else { return Ok(0) };
        let (scored, live) =
            self.state().both_kinds(sleeper, &(first..instant(last.as_second() + 1)))?;
        let mut is_taken = vec![false; live.len()];
        let new: Vec<_> =
            epochs.into_iter().filter(|epoch| !take_equal(&live, &mut is_taken, epoch)).collect();
        let count = new.len();
        // Where a clock ran over the same time twice, a night's epoch would take the other
        // for its own published form, unless that is there too.
        let is_shared = |epoch: &Epoch| {
            live.binary_search_by_key(&epoch.time, |live| live.time).is_err()
                && new.binary_search_by_key(&epoch.time, |new| new.time).is_ok()
        };
        let twins: Vec<_> = scored.into_iter().filter(is_shared).collect();
        let all: Vec<_> = twins.iter().chain(&new).collect();
        self.commit(|state| {
            let hours = all.chunk_by(|one, next| one.time.map(hour_of) == next.time.map(hour_of));
            hours.map(|hour| Record::Entry(state.epochs_entry(sleeper, hour))).collect()
        });
        Ok(count)
    }

    fn commit(&self, records: impl FnOnce(&mut State) -> Vec<Record>) {
        let mut state = self.state();
        let records = records(&mut state);
        state.commit(records);
        // Only an import or a fast replay gets this far between two calls of `maintain`.
        if state.failure.is_none() && state.recent.bytes() > BACKLOG_BYTES / 2 {
            drop(state);
            let _ = seal(&self.0.state, None);
        }
    }
}

/// Marks an equal epoch of a list in time order as taken, and says whether there was one left.
fn take_equal(sorted: &[Epoch], is_taken: &mut [bool], epoch: &Epoch) -> bool {
    let first = sorted.partition_point(|other| other.time < epoch.time);
    let mut same_time = (first..sorted.len()).take_while(|&at| sorted[at].time == epoch.time);
    let found = same_time.find(|&at| !is_taken[at] && sorted[at] == *epoch);
    found.inspect(|&at| is_taken[at] = true).is_some()
}

pub(super) fn night_tombstones(sleeper: &str, key: Key) -> [Record; 2] {
    let tombstone = |table| Entry { sleeper: sleeper.to_owned(), table, key, value: Vec::new() };
    [Table::Scored, Table::Nights].map(tombstone).map(Record::Entry)
}

impl State {
    /// For epochs of one hour.
    fn epochs_entry(&mut self, sleeper: &str, epochs: &[&Epoch]) -> Entry {
        let time = epochs.first().and_then(|epoch| epoch.time).unwrap_or_default();
        let value = epochs::encode(epochs.iter().map(|epoch| (self.recent.new_id(), *epoch)));
        Entry { value, ..self.entry(sleeper, Table::Epochs, hour_of(time)) }
    }

    fn signals_record(&mut self, sleeper: &str, time: Timestamp, signals: &EpochSignals) -> Record {
        let entry = self.entry(sleeper, Table::Signals, hour_of(time));
        let value = signals::encode(vec![signals::Row::new(entry.key.id, time, signals)]);
        Record::Entry(Entry { value, ..entry })
    }

    pub(super) fn night_records(&mut self, sleeper: &str, night: &Night) -> Vec<Record> {
        let Some(start) = night.start else { return Vec::new() };
        let entry = self.entry(sleeper, Table::Nights, start.at.as_second());
        let scored = Entry {
            sleeper: sleeper.to_owned(),
            table: Table::Scored,
            key: entry.key,
            value: epochs::encode(night.epochs.iter().map(|epoch| (0, epoch))),
        };
        vec![Record::Entry(scored), Record::Entry(Entry { value: night::encode(night), ..entry })]
    }
}
