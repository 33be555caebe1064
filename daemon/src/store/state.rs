//! The way of an entry: into the journal and memory at once, and later into the archive.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::archive::{Archive, Stamp};
use super::database::{Database, Failure};
use super::error::{Result, StoreError};
use super::folder::Claim;
use super::format::{Entry, Key, Record, Table};
use super::journal::Journal;
use super::notes::Notes;
use super::recent::Recent;
use super::volume::{Entries, Seconds, Volume, keys};
use super::{damage, disk};
use crate::sync::lock;

/// The memory that may wait for a disk: about ten days of one sleeper's epochs.
pub(super) const BACKLOG_BYTES: usize = 8 << 20;

const MAX_WARM_BYTES: u64 = 3 << 20;

#[derive(Default)]
pub(super) struct State {
    pub folder: PathBuf,
    /// `None` while the folder cannot be reached, when nothing in it may be touched.
    held: Option<(Claim, Journal)>,
    /// The journal has everything that is in `recent`, and can take more.
    journal_is_current: bool,
    pub recent: Recent,
    pub archive: Archive,
    pub notes: Notes,
    pub copy: Copy,
    /// Why not everything is being stored.
    pub failure: Option<String>,
    backlog_overflowed: bool,
    set_aside: Option<String>,
}

/// What sled holds of the archive.
#[derive(Default)]
pub(super) struct Copy {
    pub database: Option<Database>,
    pub volumes: BTreeMap<Volume, Stamp>,
    /// Volumes that left the archive on purpose, and are to leave sled too.
    pub expired: BTreeSet<Volume>,
    /// What a reader met, for the copier to deal with.
    pub failure: Option<Failure>,
    /// About how much of each volume sled has had in memory since it was opened.
    pub warm_bytes: BTreeMap<Volume, u64>,
}

impl Copy {
    /// sled keeps thousands of pages whatever its cache is set to, and only closing it frees them.
    pub(super) fn is_too_warm(&self) -> bool {
        self.warm_bytes.values().sum::<u64>() > MAX_WARM_BYTES
    }
}

impl State {
    pub(super) fn new(folder: &Path) -> Self {
        let mut state = Self { folder: folder.to_owned(), ..Self::default() };
        state.recent.skip_used_ids();
        state
    }

    /// Takes the folder and reads its journal, unless that is done.
    pub(super) fn attach(&mut self) -> Result<()> {
        if self.held.is_some() {
            return Ok(());
        }
        let claim = Claim::take(&self.folder)?;
        let (journal, records) = Journal::open(&self.folder)?;
        self.archive = Archive::open(&self.folder)?;
        records.into_iter().for_each(|record| self.recent.apply(record));
        self.recent.skip_used_ids();
        self.held = Some((claim, journal));
        Ok(())
    }

    pub(super) fn held_folder(&self) -> Option<&Path> {
        self.held.as_ref().map(|_| self.folder.as_path())
    }

    fn prepare(&mut self) -> Result<()> {
        self.attach()?;
        self.held.as_mut().map_or(Ok(()), |(claim, _)| claim.prepare())
    }

    fn prepare_to_seal(&mut self) -> Result<()> {
        self.prepare()?;
        if self.failure.is_some() { disk::probe(&self.folder) } else { Ok(()) }
    }

    /// Brings the journal and the notes up to date with memory.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        self.prepare()?;
        if let Some((_, journal)) = self.held.as_mut().filter(|_| !self.journal_is_current) {
            journal.restart(self.recent.records())?;
            self.journal_is_current = true;
        }
        self.notes.save(&self.folder)
    }

    /// Says that the journal holds entries that have left memory.
    pub(super) fn outdate_journal(&mut self) {
        self.journal_is_current = false;
    }

    /// Takes the result of an attempt to store everything that waits.
    pub(super) fn conclude(&mut self, attempt: &Result<()>) {
        match attempt {
            Ok(()) => (self.failure, self.backlog_overflowed) = (None, false),
            Err(error) => self.fail(error),
        }
        self.look_for_damage();
    }

    /// The first cause stands, so that the fault does not change with each file that is tried.
    pub(super) fn fail(&mut self, error: &StoreError) {
        self.failure.get_or_insert_with(|| error.to_string());
    }

    pub(super) fn look_for_damage(&mut self) {
        self.set_aside = damage::report(&self.folder);
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = String> {
        let meanwhile = match self.backlog_overflowed {
            false => "new epochs wait in memory",
            true => "the oldest epochs that waited in memory are lost",
        };
        let failure = self.failure.iter().map(move |cause| format!("{cause} ({meanwhile})"));
        failure.chain(self.set_aside.clone())
    }

    /// An entry with a key that no other has.
    pub(super) fn entry(&mut self, sleeper: &str, table: Table, second: i64) -> Entry {
        let key = Key { second, id: self.recent.new_id() };
        Entry { sleeper: sleeper.to_owned(), table, key, value: Vec::new() }
    }

    /// Makes records durable with one sync, or else adds them to the backlog.
    pub(super) fn commit(&mut self, records: Vec<Record>) {
        if let Some((_, journal)) = self.held.as_ref().filter(|_| self.journal_is_current)
            && !records.is_empty()
            && let Err(error) = journal.append(&records)
        {
            // After a failed sync nothing can be said about the file, so it is written anew.
            self.journal_is_current = false;
            self.fail(&error);
        }
        records.into_iter().for_each(|record| self.recent.apply(record));
        self.catch_up_unless_failing();
        if self.failure.is_some() {
            self.backlog_overflowed |= self.recent.shrink_to(BACKLOG_BYTES);
        }
    }

    pub(super) fn set_note(&mut self, owner: &str, key: &str, json: Option<String>) {
        self.notes.set(owner, key, json);
        if self.journal_is_current
            && let Err(error) = self.notes.save(&self.folder)
        {
            self.fail(&error);
        }
        self.catch_up_unless_failing();
    }

    /// An erasure that is under way, or that broke off, leaves the journal behind with no fault.
    fn catch_up_unless_failing(&mut self) {
        if !self.journal_is_current && self.failure.is_none() {
            let attempt = self.catch_up();
            self.conclude(&attempt);
        }
    }

    /// The volumes on disk or in memory that may hold entries of a span.
    pub(super) fn volumes(&self, sleeper: &str, table: Table, span: &Seconds) -> BTreeSet<Volume> {
        let bounds = Volume::covering(sleeper, table, span);
        let archived = self.archive.volumes.range(bounds.clone()).map(|(volume, _)| volume);
        let recent = self.recent.volumes().range(bounds).map(|(volume, _)| volume);
        archived.chain(recent).cloned().collect()
    }

    /// The entries of a span that are not deleted.
    pub(super) fn entries(
        &mut self,
        sleeper: &str,
        table: Table,
        span: &Seconds,
    ) -> Result<Entries> {
        let mut found = Entries::new();
        for volume in self.volumes(sleeper, table, span) {
            found.extend(self.archived(&volume, span)?);
            let recent = self.recent.volumes().get(&volume).into_iter();
            let recent = recent.flat_map(|entries| entries.range(keys(span)));
            found.extend(recent.map(|(key, value)| (*key, value.clone())));
        }
        found.retain(|_, value| !value.is_empty());
        Ok(found)
    }

    /// From sled where it is up to date, and else from the file.
    fn archived(&mut self, volume: &Volume, span: &Seconds) -> Result<Entries> {
        let Some(stamp) = self.archive.volumes.get(volume) else { return Ok(Entries::new()) };
        if let Some(database) = &self.copy.database
            && self.copy.volumes.get(volume) == Some(stamp)
            && (self.copy.warm_bytes.get(volume) == Some(&stamp.bytes) || !self.copy.is_too_warm())
        {
            self.copy.warm_bytes.insert(volume.clone(), stamp.bytes);
            match database.entries(volume, span) {
                Ok(entries) => return Ok(entries),
                Err(failure) => {
                    self.copy.volumes.clear();
                    self.copy.failure = Some(failure);
                }
            }
        }
        let mut entries = self.archive.load(volume)?;
        entries.retain(|key, _| span.contains(&key.second));
        Ok(entries)
    }

    fn seal_volume(&mut self, volume: &Volume, open_hour: Option<i64>) -> Result<bool> {
        let is_hourly = matches!(volume.table, Table::Epochs | Table::Signals);
        let is_due = |key: &Key| !is_hourly || Some(key.second) != open_hour;
        let blocks = self.recent.blocks(volume, is_due)?;
        if blocks.is_empty() {
            return Ok(false);
        }
        self.archive.append(volume, &blocks)?;
        self.recent.edit(volume, |entries| entries.retain(|key, _| !is_due(key)));
        Ok(true)
    }
}

/// Moves what is in memory to the archive, but for the epochs of an hour that is still filling,
/// and starts the journal anew. The lock is taken for each file, to let new epochs in between.
pub(super) fn seal(state: &Mutex<State>, open_hour: Option<i64>) -> Result<()> {
    let prepared = lock(state).prepare_to_seal();
    let (mut moved, mut attempt) = (false, Ok(()));
    if prepared.is_ok() {
        let mut waiting: Vec<_> = lock(state).recent.volumes().keys().cloned().collect();
        // The last of a disk is not for signals.
        waiting.sort_by_key(|volume| volume.table == Table::Signals);
        for volume in waiting {
            let sealed = lock(state).seal_volume(&volume, open_hour);
            attempt = attempt.and(sealed.map(|any| moved |= any));
            std::thread::yield_now();
        }
    }
    let mut state = lock(state);
    if moved {
        state.outdate_journal();
    }
    let attempt = prepared.and_then(|()| attempt.and(state.catch_up()));
    state.conclude(&attempt);
    attempt
}
