//! sled, which answers the questions about nights and epochs for every volume that it holds.
//!
//! It has the archive's entries under sleeper, table and key, and a stamp for each volume that
//! says which state of the file they match. Nothing depends on its surviving a crash.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use rustix::fs::{FlockOperation, flock};

use super::archive::Stamp;
use super::error::StoreError;
use super::format::{Key, pack, unpack};
use super::volume::{Entries, Seconds, Volume, keys};
use super::{disk, wait_until};

pub(super) const DATABASE: &str = "sled";

/// The system's own cache holds the rest.
const CACHE_BYTES: u64 = 512 * 1024;
/// sled's threads hold on to dozens of buffers of this size. It refuses a database of another.
const SEGMENT_BYTES: usize = 128 * 1024;
/// A file that is there while the database is known to open. One that ends the process on
/// opening is thus not tried a second time.
const OPENS: &str = "opens";
/// In every database from its first flush. Without it, sled has taken garbage for an empty log.
const PROOF: &[u8] = b"\0hypnod";
/// No sleeper's id begins like this.
const STAMPS: &[u8] = b"\x01";

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}")]
    Damaged(String),
    /// The disk is full or read-only, for example.
    #[error("{0}")]
    Unavailable(String),
}

type Result<T> = std::result::Result<T, Failure>;

impl From<sled::Error> for Failure {
    fn from(error: sled::Error) -> Self {
        use ErrorKind::{InvalidData, InvalidInput, NotFound, UnexpectedEof};
        match &error {
            sled::Error::Io(cause)
                if !matches!(
                    cause.kind(),
                    UnexpectedEof | InvalidData | InvalidInput | NotFound
                ) =>
            {
                Self::Unavailable(error.to_string())
            }
            _ => Self::Damaged(error.to_string()),
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::UnknownRecord => Self::Damaged(error.to_string()),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

#[derive(Clone)]
pub(super) struct Database(sled::Db);

impl Database {
    /// The database, and the stamps of the volumes in it.
    pub(super) fn open(folder: &Path) -> Result<(Self, BTreeMap<Volume, Stamp>)> {
        let path = folder.join(DATABASE);
        wait_for_lock(&path)?;
        let is_new = !path.join(OPENS).exists();
        disk::remove(&if is_new { path.clone() } else { path.join(OPENS) })?;
        disk::make_folder(&path)?;
        // sled's flusher would sync the card on every tick, with or without news.
        let config = sled::Config::new()
            .path(&path)
            .cache_capacity(CACHE_BYTES)
            .segment_size(SEGMENT_BYTES)
            .flush_every_ms(None);
        let opened = guarded(|| {
            let database = Self(config.open()?);
            if is_new {
                database.0.insert(PROOF, &[])?;
                database.0.flush()?;
            } else if !database.0.contains_key(PROOF)? {
                return Err(Failure::Damaged("its content is gone".into()));
            }
            let stamps = database.stamps()?;
            Ok((database, stamps))
        })?;
        disk::create(&path.join(OPENS))?;
        Ok(opened)
    }

    fn stamps(&self) -> Result<BTreeMap<Volume, Stamp>> {
        let read = |pair: sled::Result<(sled::IVec, sled::IVec)>| {
            let (key, value) = pair?;
            let volume = Volume::parse(&String::from_utf8_lossy(&key[STAMPS.len()..]));
            Ok((volume.ok_or(StoreError::UnknownRecord)?, unpack(&value)?))
        };
        self.0.scan_prefix(STAMPS).map(read).collect()
    }

    /// A volume's entries within a span.
    pub(super) fn entries(&self, volume: &Volume, span: &Seconds) -> Result<Entries> {
        let period = volume.period();
        let keys = keys(&(span.start.max(period.start)..span.end.min(period.end)));
        let read = |pair: sled::Result<(sled::IVec, sled::IVec)>| {
            let (key, value) = pair?;
            let key = key.last_chunk().ok_or(StoreError::UnknownRecord)?;
            Ok((Key::from_bytes(*key), value.to_vec()))
        };
        let range = entry_key(volume, keys.start)..entry_key(volume, keys.end);
        guarded(|| self.0.range(range).map(read).collect())
    }

    /// Goes from holding `held` of a volume to holding `wanted`, or nothing. The stamp is set
    /// last, and sled recovers writes in their order.
    pub(super) fn update(
        &self,
        volume: &Volume,
        held: &Entries,
        wanted: &Entries,
        stamp: Option<Stamp>,
    ) -> Result<()> {
        let stamp_key = [STAMPS, volume.to_string().as_bytes()].concat();
        guarded(|| {
            for key in held.keys().filter(|key| !wanted.contains_key(key)) {
                self.0.remove(entry_key(volume, *key))?;
            }
            for (key, value) in wanted.iter().filter(|(key, value)| held.get(key) != Some(value)) {
                self.0.insert(entry_key(volume, *key), value.as_slice())?;
            }
            match stamp {
                Some(stamp) => self.0.insert(stamp_key, pack(&stamp))?,
                None => self.0.remove(stamp_key)?,
            };
            Ok(())
        })
    }

    pub(super) fn flush(&self) -> Result<()> {
        guarded(|| Ok(self.0.flush().map(drop)?))
    }
}

/// sled's own threads hold its lock for a moment after it is closed.
fn wait_for_lock(path: &Path) -> Result<()> {
    let Ok(log) = File::open(path.join("db")) else { return Ok(()) };
    let is_free = || flock(&log, FlockOperation::NonBlockingLockExclusive).is_ok();
    wait_until(is_free);
    if is_free() { Ok(()) } else { Err(Failure::Unavailable("it is still open".into())) }
}

fn entry_key(volume: &Volume, key: Key) -> Vec<u8> {
    [volume.sleeper.as_bytes(), &[0, volume.table as u8], &key.to_bytes()].concat()
}

/// sled asserts things about its files that damage makes untrue.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_in_sled = IN_SLED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IN_SLED.set(was_in_sled);
    outcome.unwrap_or_else(|_| Err(Failure::Damaged("it broke".into())))
}

thread_local! {
    static IN_SLED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Whether this thread is running sled, whose panics on damaged files the store survives.
pub(crate) fn is_in_sled() -> bool {
    let is_sleds = |name: &str| name.starts_with("sled") || name == "log flusher";
    IN_SLED.get() || std::thread::current().name().is_some_and(is_sleds)
}
