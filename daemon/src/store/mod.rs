//! Epochs and nights on disk, for years, through power cuts and on a disk that fails.
//!
//! ```text
//! put_*  ->  journal  ->  archive  ->  sled
//!            at once      each hour    on a thread of its own
//! ```
//!
//! The journal and the archive are checksummed, append-only files, and they are the truth. sled
//! holds the same records and answers the questions. Where it is behind, damaged or cannot be
//! opened, the files answer until it is built again.

mod archive;
mod capture;
mod copier;
mod damage;
mod database;
mod disk;
mod error;
mod folder;
mod forget;
mod format;
mod journal;
mod misdated;
mod notes;
mod read;
mod recent;
mod retention;
mod rows;
mod state;
#[cfg(test)]
mod tests;
mod vfs;
mod volume;
mod write;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use hypnod_drivers::{Placement, Reading};
use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::settings::store::Settings;
use crate::sync::lock;
use capture::Captures;
pub(crate) use database::is_in_sled;
pub(crate) use disk::PRIVATE_FILE;
use error::Result;
pub(crate) use error::StoreError;
pub(crate) use forget::{BASELINES_NOTE, Forgotten, OLD_BASELINE_NOTE};
pub(crate) use read::{MAX_NIGHT_S, Span, is_within, span_of};
use retention::ClockWatch;
use state::{BACKLOG_BYTES, State, seal};
pub(crate) use volume::{DAY_S, Seconds, instant};
use volume::{HOUR_S, floor};
pub(crate) use write::Imported;

/// The end of a disk that sled and captures leave to the journal and the archive.
const SPARE_BYTES: u64 = 32 << 20;
/// By this long after an hour's end, its last epoch has been staged.
const HOUR_SETTLES_S: i64 = 120;
/// A command, or a daemon that is stopping, holds the folder for a moment only.
const TIMEOUT: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(20);

/// Every method blocks.
#[derive(Clone)]
pub(crate) struct Store(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    settings: Mutex<Settings>,
    /// Held for whatever opens, writes or removes sled. It is taken before `state`.
    upkeep: Mutex<()>,
    state: Mutex<State>,
    captures: Mutex<Captures>,
    schedule: Mutex<Schedule>,
    closed: AtomicBool,
}

/// What `maintain` remembers from call to call.
#[derive(Default)]
struct Schedule {
    hour: Option<i64>,
    clock: ClockWatch,
    copier: Option<SyncSender<()>>,
}

impl Shared {
    fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Relaxed)
    }
}

impl Store {
    /// Fails only for a folder that is in use or of a newer format. With any other trouble it
    /// opens, holds a backlog in memory, and resumes by itself.
    pub(crate) fn open(folder: &Path, settings: &Settings) -> Result<Self> {
        let mut state = State::new(folder);
        let mut attached = Ok(());
        wait_until(|| {
            attached = state.attach();
            !matches!(attached, Err(StoreError::InUse(_)))
        });
        match attached {
            Err(error) if !matches!(error, StoreError::Disk { .. }) => Err(error),
            _ => Ok(Self::with(state, settings)),
        }
    }

    /// For a command: it does not wait, and fails if the folder cannot be reached.
    pub(crate) fn try_open(folder: &Path, settings: &Settings) -> Result<Self> {
        let mut state = State::new(folder);
        state.attach()?;
        Ok(Self::with(state, settings))
    }

    /// Takes up new settings, and the zone at whose noon a new capture begins.
    pub(crate) fn reconfigure(&self, settings: &Settings, zone: &jiff::tz::TimeZone) {
        *lock(&self.0.settings) = settings.clone();
        let mut captures = lock(&self.0.captures);
        (captures.cap_bytes, captures.zone) =
            (settings.capture_bytes().unwrap_or_default(), zone.clone());
    }

    fn settings(&self) -> Settings {
        lock(&self.0.settings).clone()
    }

    /// The data folder, once this process holds its lock.
    pub(crate) fn held_folder(&self) -> Option<PathBuf> {
        self.state().held_folder().map(Path::to_owned)
    }

    /// Moves all that is in memory to the archive.
    pub(crate) fn flush(&self) -> Result<()> {
        seal(&self.0.state, None)
    }

    /// Fails while the disk takes nothing.
    pub(crate) fn check_writable(&self) -> Result<()> {
        let is_failing = self.state().failure.is_some();
        if is_failing { self.flush() } else { Ok(()) }
    }

    fn with(mut state: State, settings: &Settings) -> Self {
        let attempt = state.catch_up();
        state.conclude(&attempt);
        let cap_bytes = settings.capture_bytes().unwrap_or_default();
        let store = Self(Arc::new(Shared {
            folder: state.folder.clone(),
            settings: Mutex::new(settings.clone()),
            upkeep: Mutex::default(),
            captures: Mutex::new(Captures::new(&state.folder, cap_bytes)),
            state: Mutex::new(state),
            schedule: Mutex::default(),
            closed: AtomicBool::new(false),
        }));
        store.finish_all_moves();
        store
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0.state)
    }

    /// What is wrong now, with the cause and the fix.
    pub(crate) fn fault(&self) -> Option<String> {
        let mut faults: Vec<_> = self.state().faults().collect();
        if faults.is_empty() {
            faults.extend(lock(&self.0.captures).failure.clone());
        }
        (!faults.is_empty()).then(|| faults.join("; also, "))
    }

    /// Whether the last write failed.
    pub(crate) fn is_failing(&self) -> bool {
        self.state().failure.is_some()
    }

    /// Tries again what failed, fills the archive and sled, and drops what has expired.
    /// To be called at the start and about each minute.
    pub(crate) fn maintain(&self, now: Timestamp) {
        let mut schedule = lock(&self.0.schedule);
        if self.0.is_closed() {
            return;
        }
        self.tidy(&mut schedule, now.as_second());
        if schedule.copier.is_none() {
            schedule.copier = copier::start(&self.0);
        }
        if let Some(copier) = &schedule.copier {
            // If it is busy, it has a round to come anyway.
            let _ = copier.try_send(());
        }
    }

    fn tidy(&self, schedule: &mut Schedule, now_s: i64) {
        let hour = floor(now_s - HOUR_SETTLES_S, HOUR_S);
        let is_new_hour = schedule.hour.replace(hour) != Some(hour);
        let (is_failing, is_crowded) = {
            let mut state = self.state();
            state.look_for_damage();
            let hours = state.recent.latest.values().map(|(key, _)| key.second);
            schedule.clock.seen_s = schedule.clock.seen_s.or(hours.max());
            (state.failure.is_some(), state.recent.bytes() > BACKLOG_BYTES / 4)
        };
        if is_new_hour || is_failing || is_crowded {
            // A failure is kept for `fault`, and tried again at the next call.
            let _ = seal(&self.0.state, (!is_crowded).then_some(hour));
        }
        let is_believed = schedule.clock.believes(now_s);
        if is_new_hour && self.state().held_folder().is_some() {
            self.finish_all_moves();
            let expired = if is_believed { self.expire(now_s) } else { Ok(()) };
            if let Err(error) = expired.and(self.fit_size()) {
                log::warn!("cannot drop old data: {error}");
            }
        }
        self.flush_captures();
    }

    /// Stores what waits and lets go of sled, at a clean stop.
    pub(crate) fn close(&self) {
        self.0.closed.store(true, Ordering::Relaxed);
        lock(&self.0.schedule).copier = None;
        self.flush_captures();
        if self.state().failure.is_some()
            && let Err(error) = seal(&self.0.state, None)
        {
            log::warn!("stopping with data that could not be stored: {error}");
        }
        // If sled is stuck, the next start builds it again.
        wait_until(|| self.0.upkeep.try_lock().is_ok());
        let copy = std::mem::take(&mut self.state().copy);
        drop(copy);
    }

    /// A note of a sleeper, or of the hub if `owner` is empty.
    pub(crate) fn note<T: DeserializeOwned>(&self, owner: &str, key: &str) -> Option<T> {
        let state = self.state();
        serde_json::from_str(&state.notes.get(state.held_folder(), owner, key)?).ok()
    }

    pub(crate) fn set_note<T: Serialize>(&self, owner: &str, key: &str, value: &T) {
        match serde_json::to_string(value) {
            Ok(json) => self.state().set_note(owner, key, Some(json)),
            Err(error) => log::error!("the note `{key}` cannot be kept: {error}"),
        }
    }

    /// Keeps readings as they arrived, if `capture_mb` is set.
    pub(crate) fn capture(
        &self,
        sleeper: &str,
        sensor: &str,
        placement: Placement,
        arrived_utc: f64,
        readings: &[Reading],
    ) {
        if self.settings().capture_bytes().is_none() || readings.is_empty() {
            return;
        }
        let is_full =
            lock(&self.0.captures).add((sleeper, sensor), placement, arrived_utc, readings);
        if is_full {
            self.flush_captures();
        }
    }

    fn flush_captures(&self) {
        let may_write = self.state().failure.is_none();
        lock(&self.0.captures).flush(may_write);
    }
}

/// Waits a short while for something that another thread or process is about to finish.
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    while !is_done() && began.elapsed() < TIMEOUT {
        std::thread::sleep(PAUSE);
    }
}
