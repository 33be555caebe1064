//! Erasing a sleeper, or a span of their time, from every file.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::damage::SET_ASIDE;
use super::database::DATABASE;
use super::error::Result;
use super::format::Table;
use super::read::{Span, is_within, starts_reaching};
use super::rows::Rows;
use super::state::State;
use super::volume::{ALL_TIME, Entries, Volume, overlap, sleeper_folder};
use super::write::night_tombstones;
use super::{Store, disk};
use crate::sync::lock;
use hypnod_core::record::{EPOCH_S, Epoch, Night, Stage};

pub(crate) const BASELINES_NOTE: &str = "baselines";
pub(crate) const OLD_BASELINE_NOTE: &str = "baseline";
/// The notes that are made of a sleeper's figures.
const PRIVATE_NOTES: [&str; 4] = ["alert_log", BASELINES_NOTE, OLD_BASELINE_NOTE, "outbox"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Forgotten {
    pub nights: usize,
    /// Nights that lay partly in the span, and keep their other epochs.
    pub cut_nights: usize,
}

impl Store {
    /// Erases everything about a sleeper. After a failure it can be done again.
    pub(crate) fn forget_sleeper(&self, sleeper: &str) -> Result<Forgotten> {
        let _upkeep = lock(&self.0.upkeep);
        // What cannot be read can still be erased.
        let nights =
            self.state().entries(sleeper, Table::Nights, &ALL_TIME).map_or(0, |all| all.len());
        self.erase_copies(sleeper, |_| true)?;
        lock(&self.0.captures).forget_sleeper(sleeper)?;
        let mut state = self.state();
        state.recent.latest.remove(sleeper);
        state.notes.drop_unsaved(sleeper);
        state.outdate_journal();
        let erased = state.erase_sleeper(sleeper).and(state.catch_up());
        state.conclude(&erased);
        erased.map(|()| Forgotten { nights, cut_nights: 0 })
    }

    /// Erases the epochs that start in a span, and all that was made of them.
    pub(crate) fn forget_span(
        &self,
        sleeper: &str,
        span: &Span,
        zone: &TimeZone,
    ) -> Result<Forgotten> {
        let _upkeep = lock(&self.0.upkeep);
        let reach = starts_reaching(span);
        self.erase_copies(sleeper, |volume| overlap(&volume.period(), &reach))?;
        self.finish_moves(sleeper)?;
        let forgotten = self.state().delete_nights(sleeper, span, zone)?;
        lock(&self.0.captures).forget_span(sleeper, span)?;
        self.state().erase_rows(sleeper, &Rows { span: span.clone(), ids: 0..u64::MAX })?;
        self.state().erase_traces(sleeper)?;
        self.flush()?;
        // Until now there were tombstones, which still show when someone slept.
        for table in Table::ALL {
            let volumes = self.state().volumes(sleeper, table, &reach);
            for volume in volumes {
                self.state().archive.rewrite(&volume, |entries| {
                    entries.retain(|_, value| !value.is_empty());
                    Ok(())
                })?;
            }
        }
        Ok(forgotten)
    }

    /// Removes the files that cannot be edited: sled with its old segments, and whatever is set
    /// aside that may hold the sleeper.
    fn erase_copies(&self, sleeper: &str, may_hold: impl Fn(&Volume) -> bool) -> Result<()> {
        self.state().attach()?;
        self.remove_database()?;
        let shelter = self.0.folder.join(SET_ASIDE);
        for name in disk::names_in(&shelter)? {
            let parts: Vec<_> = name.split('.').collect();
            let holds = match (Volume::parse(&name), parts.as_slice()) {
                (Some(volume), _) => volume.sleeper == sleeper && may_hold(&volume),
                (None, [owner, "notes", _]) => *owner == sleeper,
                (None, _) => true,
            };
            if holds {
                disk::remove(&shelter.join(name))?;
            }
        }
        Ok(())
    }

    /// The copier builds it again. The caller holds the upkeep lock.
    pub(super) fn remove_database(&self) -> Result<()> {
        let copy = std::mem::take(&mut self.state().copy);
        drop(copy);
        disk::remove(&self.0.folder.join(DATABASE))
    }
}

impl State {
    fn erase_sleeper(&mut self, sleeper: &str) -> Result<()> {
        for table in Table::ALL {
            for volume in self.volumes(sleeper, table, &ALL_TIME) {
                self.recent.edit(&volume, Entries::clear);
            }
        }
        self.archive.remove_sleeper(sleeper)
    }

    fn delete_nights(&mut self, sleeper: &str, span: &Span, zone: &TimeZone) -> Result<Forgotten> {
        let (mut forgotten, mut records) = (Forgotten::default(), Vec::new());
        for (key, night) in self.nights_over(sleeper, span)? {
            records.extend(night_tombstones(sleeper, key));
            let is_cut = night.start.is_some_and(|start| start.at < span.start)
                || night.end.is_some_and(|end| end.at > span.end);
            let epochs = if is_cut { self.scored(sleeper, key)? } else { Vec::new() };
            match remainder(Night { epochs, ..night }, span, zone) {
                Some(rest) => {
                    records.extend(self.night_records(sleeper, &rest));
                    forgotten.cut_nights += 1;
                }
                None => forgotten.nights += 1,
            }
        }
        self.commit(records);
        Ok(forgotten)
    }

    fn erase_traces(&mut self, sleeper: &str) -> Result<()> {
        PRIVATE_NOTES.iter().for_each(|key| self.notes.set(sleeper, key, None));
        let folder = sleeper_folder(&self.folder, sleeper);
        let tables = Table::ALL.map(|table| folder.join(table.name()));
        tables.iter().chain([&folder]).try_for_each(|folder| disk::remove(&disk::draft_in(folder)))
    }
}

/// What is left of a night, summed up anew. A hole in its middle becomes `unknown`.
fn remainder(night: Night, span: &Span, zone: &TimeZone) -> Option<Night> {
    let is_left = |epoch: &Epoch| !is_within(epoch, span) && epoch.stage != Stage::Away;
    let first = night.epochs.iter().position(is_left)?;
    let last = night.epochs.iter().rposition(is_left)?;
    let rest = night.epochs[first..=last].iter().zip(0..).map(|(epoch, index)| {
        let t_s = Some(index * EPOCH_S);
        if !is_within(epoch, span) {
            return Epoch { t_s, ..epoch.clone() };
        }
        Epoch { t_s, time: epoch.time, ..Epoch::default() }
    });
    Some(Night {
        experimental: night.experimental,
        note: Some("part of this night was erased with `hypnod forget`".into()),
        ..Night::new(rest.collect(), night.kind, &night.model, zone)
    })
}
