//! The questions that the store answers. Ranges are half-open, and results are in time order.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use hypnod_dsp::EpochSignals;
use jiff::Timestamp;

use super::Store;
use super::error::Result;
use super::format::{Key, Table, epochs, night, signals};
use super::state::State;
use super::volume::{ALL_TIME, DAY_S, Seconds, hours_of, instant, overlap};
use hypnod_core::record::{Epoch, Kind, Night};

/// How far back to look for a night that reaches into a span.
pub(crate) const MAX_NIGHT_S: i64 = 31 * DAY_S;

pub(crate) type Span = Range<Timestamp>;

pub(crate) fn span_of(night: &Night) -> Option<Span> {
    Some(night.start?.at..night.end?.at)
}

pub(crate) fn is_within(epoch: &Epoch, span: &Span) -> bool {
    epoch.time.is_some_and(|time| span.contains(&time))
}

/// The starts of the nights that may reach into a span.
pub(super) fn starts_reaching(span: &Span) -> Seconds {
    span.start.as_second() - MAX_NIGHT_S..span.end.as_second() + 1
}

impl Store {
    /// The nights that start in a span, without their epochs.
    pub(crate) fn nights(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<Night>> {
        let seconds = from.as_second() - 1..to.as_second() + 1;
        let nights = self.state().nights(sleeper, &seconds)?.into_iter().map(|(_, night)| night);
        let starts_within =
            |night: &Night| night.start.is_some_and(|it| (from..to).contains(&it.at));
        Ok(nights.filter(starts_within).collect())
    }

    /// The night that starts at this time, with its epochs.
    pub(crate) fn night(&self, sleeper: &str, start: Timestamp) -> Result<Option<Night>> {
        Ok(self.nights_at(sleeper, start)?.pop())
    }

    /// After a step back of the clock there may be more than one.
    pub(crate) fn nights_at(&self, sleeper: &str, start: Timestamp) -> Result<Vec<Night>> {
        let mut state = self.state();
        let nights = state.nights(sleeper, &(start.as_second()..start.as_second() + 1))?;
        let whole = |(key, night)| Ok(Night { epochs: state.scored(sleeper, key)?, ..night });
        nights.into_iter().map(whole).collect()
    }

    /// The last night or nap, without its epochs.
    pub(crate) fn last_night(&self, sleeper: &str) -> Result<Option<Night>> {
        self.last_night_that(sleeper, |_| true)
    }

    /// The last night that is no nap, without its epochs.
    pub(crate) fn last_main_night(&self, sleeper: &str) -> Result<Option<Night>> {
        self.last_night_that(sleeper, |night| night.kind == Kind::Main)
    }

    fn last_night_that(&self, sleeper: &str, fits: fn(&Night) -> bool) -> Result<Option<Night>> {
        let mut state = self.state();
        for volume in state.volumes(sleeper, Table::Nights, &ALL_TIME).iter().rev() {
            let nights = state.nights(sleeper, &volume.period())?;
            if let Some(night) = nights.into_iter().map(|(_, night)| night).rfind(fits) {
                return Ok(Some(night));
            }
        }
        Ok(None)
    }

    /// Every epoch once, as its finished night has it where there is one.
    pub(crate) fn epochs(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<Epoch>> {
        let (mut scored, live) = self.state().both_kinds(sleeper, &(from..to))?;
        scored.extend(outside_nights(live, &scored));
        scored.sort_by_key(|epoch| epoch.time);
        Ok(scored)
    }

    /// The epochs as they were published, whatever their night made of them.
    pub(crate) fn published(&self, sleeper: &str, span: &Span) -> Result<Vec<Epoch>> {
        self.state().published(sleeper, span)
    }

    /// The epochs that belong to no finished night.
    pub(crate) fn loose_epochs(&self, sleeper: &str, span: &Span) -> Result<Vec<Epoch>> {
        let (scored, live) = self.state().both_kinds(sleeper, span)?;
        Ok(outside_nights(live, &scored))
    }

    /// The epoch that was stored last, which after a step of the clock need not be the latest.
    pub(crate) fn last_epoch(&self, sleeper: &str) -> Result<Option<Epoch>> {
        let mut state = self.state();
        if let Some((_, value)) = state.recent.latest.get(sleeper) {
            return Ok(epochs::decode(value)?.pop().map(|(_, epoch)| epoch));
        }
        // The journal that knew is lost, or that epoch was forgotten.
        for volume in state.volumes(sleeper, Table::Epochs, &ALL_TIME).iter().rev() {
            if let Some((_, block)) =
                state.entries(sleeper, Table::Epochs, &volume.period())?.pop_last()
            {
                return Ok(epochs::decode(&block)?.pop().map(|(_, epoch)| epoch));
            }
        }
        Ok(None)
    }

    /// The working signals that were stored last for each time.
    pub(crate) fn signals(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<(Timestamp, EpochSignals)>> {
        let blocks = self.state().entries(sleeper, Table::Signals, &hours_of(&(from..to)))?;
        let mut newest: BTreeMap<Timestamp, signals::Row> = BTreeMap::new();
        for block in blocks.into_values() {
            for row in signals::decode(&block)? {
                let time = row.time()?;
                if (from..to).contains(&time) && newest.get(&time).is_none_or(|old| old.id < row.id)
                {
                    newest.insert(time, row);
                }
            }
        }
        Ok(newest.into_iter().map(|(time, row)| (time, row.signals())).collect())
    }

    /// A span that holds all of a sleeper's epochs and nights, with months to spare.
    pub(crate) fn extent(&self, sleeper: &str) -> Option<Span> {
        let state = self.state();
        let volumes =
            [Table::Epochs, Table::Nights].map(|table| state.volumes(sleeper, table, &ALL_TIME));
        let periods = || volumes.iter().flatten().map(|volume| volume.period());
        let start_s = periods().map(|period| period.start).min()?;
        let end_s = periods().map(|period| period.end).max()?;
        Some(instant(start_s)..instant(end_s + MAX_NIGHT_S))
    }

    /// Everyone of whom something is stored, whether or not they are still configured.
    pub(crate) fn sleepers(&self) -> BTreeSet<String> {
        let state = self.state();
        let volumes = state.archive.volumes.keys().chain(state.recent.volumes().keys());
        volumes.map(|volume| volume.sleeper.clone()).collect()
    }

    /// The months in which a sleeper has published epochs.
    pub(crate) fn months(&self, sleeper: &str, span: &Span) -> Vec<Seconds> {
        let volumes = self.state().volumes(sleeper, Table::Epochs, &hours_of(span));
        volumes.iter().map(|volume| volume.period()).collect()
    }
}

impl State {
    fn nights(&mut self, sleeper: &str, starts: &Seconds) -> Result<Vec<(Key, Night)>> {
        let entries = self.entries(sleeper, Table::Nights, starts)?;
        entries.into_iter().map(|(key, value)| Ok((key, night::decode(&value)?))).collect()
    }

    pub(super) fn nights_over(&mut self, sleeper: &str, span: &Span) -> Result<Vec<(Key, Night)>> {
        let mut nights = self.nights(sleeper, &starts_reaching(span))?;
        nights.retain(|(_, night)| span_of(night).is_some_and(|night| overlap(&night, span)));
        Ok(nights)
    }

    pub(super) fn scored(&mut self, sleeper: &str, key: Key) -> Result<Vec<Epoch>> {
        let entries = self.entries(sleeper, Table::Scored, &(key.second..key.second + 1))?;
        let rows = entries.get(&key).map(|value| epochs::decode(value)).transpose()?;
        Ok(rows.into_iter().flatten().map(|(_, epoch)| epoch).collect())
    }

    /// A span's epochs as the finished nights have them, and as they were published.
    pub(super) fn both_kinds(
        &mut self,
        sleeper: &str,
        span: &Span,
    ) -> Result<(Vec<Epoch>, Vec<Epoch>)> {
        let mut scored = Vec::new();
        for (key, _) in self.nights_over(sleeper, span)? {
            scored.extend(self.scored(sleeper, key)?);
        }
        scored.retain(|epoch| is_within(epoch, span));
        Ok((scored, self.published(sleeper, span)?))
    }

    fn published(&mut self, sleeper: &str, span: &Span) -> Result<Vec<Epoch>> {
        Ok(self.rows(sleeper, span)?.into_iter().map(|(_, epoch)| epoch).collect())
    }

    /// The published epochs with their ids.
    pub(super) fn rows(&mut self, sleeper: &str, span: &Span) -> Result<Vec<(u64, Epoch)>> {
        let mut live = Vec::new();
        for block in self.entries(sleeper, Table::Epochs, &hours_of(span))?.values() {
            live.extend(epochs::decode(block)?);
        }
        live.retain(|(_, epoch)| is_within(epoch, span));
        live.sort_by_key(|(id, epoch)| (epoch.time, *id));
        // A crash between the archive's write and the journal's restart leaves second copies.
        live.dedup_by_key(|(id, epoch)| (epoch.time, *id));
        Ok(live)
    }
}

/// The published epochs that are left when each epoch of a night has taken its own: one of its
/// time, and of several the one with its values.
fn outside_nights(live: Vec<Epoch>, scored: &[Epoch]) -> Vec<Epoch> {
    let mut is_taken = vec![false; live.len()];
    for epoch in scored {
        let first = live.partition_point(|other| other.time < epoch.time);
        let same_time = (first..live.len()).take_while(|&at| live[at].time == epoch.time);
        let likeness = |&at: &usize| {
            let other = &live[at];
            (
                other.hr_bpm == epoch.hr_bpm,
                other.live_stage == epoch.live_stage,
                other.t_s == epoch.t_s,
            )
        };
        if let Some(at) = same_time.filter(|&at| !is_taken[at]).max_by_key(likeness) {
            is_taken[at] = true;
        }
    }
    let left = live.into_iter().zip(is_taken).filter(|(_, is_taken)| !is_taken);
    left.map(|(epoch, _)| epoch).collect()
}
