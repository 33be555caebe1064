//! Keeps sled equal to the archive, on a thread of its own, so that neither opening sled nor
//! building it again ever holds up an epoch. Each repairs the other: what damage took from a file
//! is put back from sled.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Weak};

use rustix::fs::Mode;

use super::archive::Stamp;
use super::database::{DATABASE, Database, Failure};
use super::format::Table;
use super::state::State;
use super::volume::{ALL_TIME, Entries, Volume};
use super::{SPARE_BYTES, Shared, damage, disk};
use crate::sync::lock;

/// Rounds come about a minute apart.
const ROUNDS_BETWEEN_CHECKS: u32 = 60;
const REST_WHEN_UNAVAILABLE: u32 = 10;
/// A database that keeps breaking must not fill the disk with copies that are set aside.
const REST_WHEN_DAMAGED_AGAIN: u32 = 24 * 60;

/// Starts the thread. Each message asks for a round, and it ends when the sender is dropped.
pub(super) fn start(shared: &Arc<Shared>) -> Option<SyncSender<()>> {
    // sled makes its files with the process's mask.
    rustix::process::umask(Mode::RWXG | Mode::RWXO);
    let (wake, woken) = mpsc::sync_channel(1);
    let shared = Arc::downgrade(shared);
    let thread = std::thread::Builder::new().name("store".into());
    thread.spawn(move || run(&shared, &woken)).ok().map(|_| wake)
}

fn run(shared: &Weak<Shared>, woken: &Receiver<()>) {
    let mut copier = Copier::default();
    while let Some(shared) = woken.recv().ok().and_then(|()| shared.upgrade()) {
        copier.round(&shared);
    }
}

#[derive(Default)]
pub(super) struct Copier {
    rounds: u32,
    rest: u32,
    was_damaged: bool,
}

impl Copier {
    pub(super) fn round(&mut self, shared: &Shared) {
        self.rounds = self.rounds.wrapping_add(1);
        self.rest = self.rest.saturating_sub(1);
        let mut check_one = self.rounds.is_multiple_of(ROUNDS_BETWEEN_CHECKS);
        while self.rest == 0 {
            let _upkeep = lock(&shared.upkeep);
            match step(shared, &mut check_one) {
                Ok(true) => {}
                Ok(false) => return,
                Err(failure) => self.give_up(shared, &failure),
            }
        }
    }

    fn give_up(&mut self, shared: &Shared, failure: &Failure) {
        log::warn!("the database cannot be used ({failure}); the files behind it answer meanwhile");
        let copy = std::mem::take(&mut lock(&shared.state).copy);
        drop(copy);
        self.rest = REST_WHEN_UNAVAILABLE;
        let folder = &shared.folder;
        if matches!(failure, Failure::Damaged(_))
            && damage::set_aside(folder, &folder.join(DATABASE), DATABASE).is_ok()
        {
            self.rest = if self.was_damaged { REST_WHEN_DAMAGED_AGAIN } else { 0 };
            self.was_damaged = true;
            lock(&shared.state).look_for_damage();
        }
    }
}

/// Does one piece of work, and says whether there was any.
fn step(shared: &Shared, check_one: &mut bool) -> Result<bool, Failure> {
    let mut state = lock(&shared.state);
    if let Some(failure) = state.copy.failure.take() {
        return Err(failure);
    }
    // The last of a disk is for the files, which cannot be made again.
    if shared.is_closed() || state.failure.is_some() || !disk::has_room(&shared.folder, SPARE_BYTES)
    {
        return Ok(false);
    }
    let Some(database) = state.copy.database.clone() else {
        drop(state);
        let (database, volumes) = Database::open(&shared.folder)?;
        let copy = &mut lock(&shared.state).copy;
        (copy.database, copy.volumes) = (Some(database), volumes);
        copy.warm_bytes.clear();
        return Ok(true);
    };
    let (files, copied) = (&state.archive.volumes, &state.copy.volumes);
    let lasting = || files.keys().filter(|volume| volume.table != Table::Signals);
    let mut candidates = lasting().rev().chain(copied.keys());
    let stale = candidates.find(|volume| files.get(volume) != copied.get(volume));
    // Old files are never read otherwise, and would rot unseen.
    let checked = || std::mem::take(check_one).then(|| fastrand::choice(copied.keys())).flatten();
    let Some(volume) = stale.or_else(checked).cloned() else { return Ok(false) };
    if state.copy.is_too_warm() {
        // The next step opens it again.
        state.copy.database = None;
        drop(state);
    } else if let Some(new) = growth(&mut state, &volume)? {
        let stamp = state.archive.volumes.get(&volume).copied();
        drop(state);
        store(shared, &database, &volume, [&Entries::new(), &new], stamp)?;
    } else {
        drop(state);
        reconcile(shared, &database, &volume)?;
    }
    Ok(true)
}

/// What was appended to a volume, if that is all that sled lacks of it.
fn growth(state: &mut State, volume: &Volume) -> Result<Option<Entries>, Failure> {
    if !state.archive.growth.contains_key(volume) {
        return Ok(None);
    }
    // If this finds damage, the file is written anew and has no growth any more.
    let mut entries = state.archive.load(volume)?;
    let growth = state.archive.growth.remove(volume);
    Ok(growth.filter(|(before, _)| state.copy.volumes.get(volume) == Some(before)).map(
        |(_, keys)| {
            entries.retain(|key, _| keys.contains(key));
            entries
        },
    ))
}

fn reconcile(shared: &Shared, database: &Database, volume: &Volume) -> Result<(), Failure> {
    let held = database.entries(volume, &ALL_TIME)?;
    let mut state = lock(&shared.state);
    let mut wanted = state.archive.load(volume)?;
    if !state.copy.expired.remove(volume) {
        let lost = lost(&held, &wanted);
        if !lost.is_empty() {
            log::warn!("{volume} lacks {} entries, which are put back", lost.len());
            state.archive.append(volume, &lost)?;
            wanted.extend(lost);
        }
    }
    state.archive.compact(volume, &wanted)?;
    state.look_for_damage();
    state.archive.growth.remove(volume);
    let stamp = state.archive.volumes.get(volume).copied();
    drop(state);
    store(shared, database, volume, [&held, &wanted], stamp)
}

fn store(
    shared: &Shared,
    database: &Database,
    volume: &Volume,
    [held, wanted]: [&Entries; 2],
    stamp: Option<Stamp>,
) -> Result<(), Failure> {
    database.update(volume, held, wanted, stamp)?;
    database.flush()?;
    let copy = &mut lock(&shared.state).copy;
    let touched = |entries: &Entries| entries.values().map(|value| value.len() as u64).sum::<u64>();
    *copy.warm_bytes.entry(volume.clone()).or_default() += touched(held).max(touched(wanted));
    match stamp {
        Some(stamp) => copy.volumes.insert(volume.clone(), stamp),
        None => copy.volumes.remove(volume),
    };
    Ok(())
}

/// What sled has and the file has lost. An entry only ever goes from absent to present to deleted.
fn lost(held: &Entries, file: &Entries) -> Entries {
    let is_lost = |key, value: &[u8]| {
        file.get(key).is_none_or(|in_file| value.is_empty() && !in_file.is_empty())
    };
    let lost = held.iter().filter(|(key, value)| is_lost(*key, value));
    lost.map(|(key, value)| (*key, value.clone())).collect()
}
