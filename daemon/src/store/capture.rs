//! Raw readings, kept for replay when the user asks: a file per sensor from noon to noon.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use hypnod_drivers::files::capture::{self, Writer};
use hypnod_drivers::{Placement, Reading};
use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::error::{At, Result};
use super::read::Span;
use super::volume::{Seconds, instant};
use super::{SPARE_BYTES, disk, vfs};
use hypnod_core::record::EPOCH_S;
use hypnod_core::time::seconds;

pub(super) const CAPTURES: &str = "captures";

/// No file gets more than this share of the cap, so that making room never takes everything.
const FILES_IN_CAP: u64 = 4;
const MAX_WAITING_BYTES: u64 = 1 << 20;

pub(super) struct Captures {
    folder: PathBuf,
    pub cap_bytes: u64,
    /// By sleeper and sensor: the evening that the readings belong to, and their frames.
    waiting: BTreeMap<(String, String), (Date, Vec<u8>)>,
    /// Where this run's frames begin, in each file that it wrote to.
    own_from: BTreeMap<PathBuf, usize>,
    pub zone: TimeZone,
    pub failure: Option<String>,
}

impl Captures {
    pub(super) fn new(data_folder: &Path, cap_bytes: u64) -> Self {
        Self {
            folder: data_folder.join(CAPTURES),
            cap_bytes,
            waiting: BTreeMap::new(),
            own_from: BTreeMap::new(),
            zone: TimeZone::UTC,
            failure: None,
        }
    }

    /// Holds readings in memory, and says whether they ought to be flushed.
    pub(super) fn add(
        &mut self,
        (sleeper, sensor): (&str, &str),
        placement: Placement,
        arrived_utc: f64,
        readings: &[Reading],
    ) -> bool {
        let waiting = self.waiting.entry((sleeper.to_owned(), sensor.to_owned()));
        let (_, frames) =
            waiting.or_insert_with(|| (evening_of(arrived_utc as i64, &self.zone), Vec::new()));
        if let Err(error) = Writer::new(&mut *frames, placement).append(arrived_utc, readings) {
            log::debug!("readings of {sensor} are left out of the capture: {error}");
        }
        frames.len() as u64 > MAX_WAITING_BYTES.min(self.cap_bytes / FILES_IN_CAP / 2)
    }

    /// Writes what waits, or drops it: a capture is never worth a backlog.
    pub(super) fn flush(&mut self, may_write: bool) {
        let waiting = std::mem::take(&mut self.waiting);
        if !may_write || waiting.is_empty() {
            return;
        }
        let written = waiting.iter().try_for_each(|((sleeper, sensor), (evening, frames))| {
            self.write(&self.folder.join(sleeper), &format!("{evening}.{sensor}"), frames)
        });
        self.failure = written.err().map(|error| format!("raw capture is paused: {error}"));
    }

    fn write(&mut self, folder: &Path, stem: &str, frames: &[u8]) -> Result<()> {
        let bytes = frames.len() as u64;
        if bytes > self.cap_bytes {
            return Ok(());
        }
        self.make_room(bytes)?;
        disk::make_folder(folder)?;
        if !disk::has_room(folder, SPARE_BYTES) {
            return Err(std::io::ErrorKind::StorageFull.into()).at(folder);
        }
        let part_of =
            |name: &String| name.strip_prefix(stem)?.split('.').nth(1)?.parse::<u32>().ok();
        let names = disk::names_in(folder)?;
        let ours = names.iter().filter(|name| name.starts_with(&format!("{stem}.")));
        let last = ours.filter_map(part_of).max().unwrap_or(1);
        let part = |number: u32| folder.join(format!("{stem}.{number:03}.capture"));
        let used = disk::size(&part(last));
        let path = part(last + u32::from(used > 0 && used + bytes > self.cap_bytes / FILES_IN_CAP));
        if !path.exists() {
            disk::create(&path)?;
            self.own_from.remove(&path);
        }
        self.own_from.entry(path.clone()).or_insert(disk::size(&path) as usize);
        disk::append(&path, frames)
    }

    /// Removes the files that were written longest ago.
    fn make_room(&self, bytes: u64) -> Result<()> {
        let mut files = self.files()?;
        files.sort_by_cached_key(|file| file.metadata().and_then(|found| found.modified()).ok());
        let mut total = bytes + files.iter().map(|file| disk::size(file)).sum::<u64>();
        for file in files {
            if total <= self.cap_bytes {
                break;
            }
            total = total.saturating_sub(disk::size(&file));
            disk::remove(&file)?;
        }
        Ok(())
    }

    pub(super) fn drop_before(&self, cutoff_s: i64) -> Result<()> {
        let is_old = |file: &&PathBuf| {
            let evening =
                file.file_name().and_then(|name| name.to_str()?.split('.').next()?.parse().ok());
            evening.is_some_and(|evening: Date| evening < evening_of(cutoff_s, &self.zone))
        };
        self.files()?.iter().filter(is_old).try_for_each(|file| disk::remove(file))
    }

    pub(super) fn forget_sleeper(&mut self, sleeper: &str) -> Result<()> {
        self.waiting.retain(|(owner, _), _| owner != sleeper);
        disk::remove(&self.folder.join(sleeper))
    }

    /// Every file is looked through, since a late reading may be about any time.
    pub(super) fn forget_span(&mut self, sleeper: &str, span: &Span) -> Result<()> {
        let span = seconds(span.start)..seconds(span.end);
        let theirs = self.waiting.iter_mut().filter(|((owner, _), _)| owner == sleeper);
        theirs.for_each(|(_, (_, frames))| *frames = capture::without(frames, &span));
        self.edit(sleeper, |_, _, frames| capture::without(frames, &span))
    }

    /// What arrived in a span came `by_s` later. Unless nothing else is stored under those times,
    /// only this run's frames are known to be meant.
    pub(super) fn move_span(
        &mut self,
        sleeper: &str,
        span: &Seconds,
        by_s: i64,
        is_alone: bool,
    ) -> Result<()> {
        self.flush(true);
        // The frames of the epoch that was open when the clock was set go with the night.
        let arrived = span.start as f64..(span.end + 2 * EPOCH_S) as f64;
        let mut moved = BTreeMap::<String, Vec<u8>>::new();
        self.edit(sleeper, |name, is_own, frames| {
            if !is_own && !is_alone {
                return frames.to_vec();
            }
            let (rest, later) = capture::split_off(frames, &arrived, by_s as f64);
            let sensor = name.split('.').nth(1).unwrap_or_default();
            moved.entry(sensor.to_owned()).or_default().extend(later);
            rest
        })?;
        let (folder, evening) =
            (self.folder.join(sleeper), evening_of(span.start + by_s, &self.zone));
        moved.retain(|_, frames| !frames.is_empty());
        moved.iter().try_for_each(|(sensor, frames)| {
            self.write(&folder, &format!("{evening}.{sensor}"), frames)
        })
    }

    /// Rewrites a sleeper's files. `edit` gets a file's name, whether the frames are this run's,
    /// and the frames.
    fn edit(
        &mut self,
        sleeper: &str,
        mut edit: impl FnMut(&str, bool, &[u8]) -> Vec<u8>,
    ) -> Result<()> {
        let folder = self.folder.join(sleeper);
        disk::remove(&disk::draft_in(&folder))?;
        for name in disk::names_in(&folder)? {
            let path = folder.join(&name);
            let whole = vfs::read(&path).at(&path)?;
            let own_from = self.own_from.get(&path).map_or(whole.len(), |at| whole.len().min(*at));
            let mut rest = edit(&name, false, &whole[..own_from]);
            self.own_from.entry(path.clone()).and_modify(|at| *at = rest.len());
            rest.extend(edit(&name, true, &whole[own_from..]));
            if rest.is_empty() {
                disk::remove(&path)?;
            } else if rest != whole {
                disk::replace(&path, &rest)?;
            }
        }
        Ok(())
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for sleeper in disk::names_in(&self.folder)? {
            let folder = self.folder.join(sleeper);
            files.extend(disk::names_in(&folder)?.iter().map(|name| folder.join(name)));
        }
        Ok(files)
    }
}

fn evening_of(second: i64, zone: &TimeZone) -> Date {
    zone.to_datetime(instant(second)).saturating_sub(SignedDuration::from_hours(12)).date()
}
