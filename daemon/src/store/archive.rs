//! The append-only files that hold everything, and from which the database is built.
//!
//! A frame in them is a key and its value. Of two frames with one key, the later counts.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};
use super::format::frame::{self, Health};
use super::format::{Key, Table};
use super::volume::{ENDING, Entries, SLEEPERS, Volume, sleeper_folder};
use super::{damage, disk};

/// A file that is smaller is not worth compacting.
const SMALL_BYTES: u64 = 64 * 1024;

/// Tells whether a file has changed since it was copied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(super) struct Stamp {
    pub bytes: u64,
    modified: (i64, i64),
}

#[derive(Default)]
pub(super) struct Archive {
    folder: PathBuf,
    pub volumes: BTreeMap<Volume, Stamp>,
    /// The volumes known to end with a whole frame, so that more can follow.
    whole: BTreeSet<Volume>,
    /// For volumes that have only grown: their stamp before that, and the keys since.
    pub growth: BTreeMap<Volume, (Stamp, BTreeSet<Key>)>,
}

impl Archive {
    /// Lists the volumes, and reads none.
    pub(super) fn open(folder: &Path) -> Result<Self> {
        let mut archive = Self { folder: folder.to_owned(), ..Self::default() };
        for sleeper in disk::names_in(&folder.join(SLEEPERS))? {
            for table in Table::ALL {
                let names = disk::names_in(&sleeper_folder(folder, &sleeper).join(table.name()))?;
                let periods = names.iter().filter_map(|name| name.strip_suffix(ENDING));
                for volume in periods.filter_map(|period| Volume::named(&sleeper, table, period)) {
                    archive.stamp(&volume)?;
                }
            }
        }
        Ok(archive)
    }

    /// All that can be read of a volume. It is repaired on the way, if the disk allows.
    pub(super) fn load(&mut self, volume: &Volume) -> Result<Entries> {
        let (entries, health) = self.read(volume)?;
        if health != Health::Whole
            && let Err(error) = self.write(volume, &entries, health)
        {
            log::warn!("{volume} is damaged and cannot be repaired: {error}");
        }
        Ok(entries)
    }

    pub(super) fn append(&mut self, volume: &Volume, more: &Entries) -> Result<()> {
        if !self.whole.remove(volume) {
            let (mut entries, health) = self.read(volume)?;
            if health != Health::Whole || entries.is_empty() {
                entries.extend(more.clone());
                return self.write(volume, &entries, health);
            }
        }
        disk::append(&volume.path(&self.folder), &frames(more))?;
        if let Some(before) = self.volumes.get(volume) {
            let growth = self.growth.entry(volume.clone());
            growth.or_insert((*before, BTreeSet::new())).1.extend(more.keys());
        }
        self.whole.insert(volume.clone());
        self.stamp(volume)
    }

    /// Writes a volume anew, with no trace of what `edit` takes out or of what was replaced.
    pub(super) fn rewrite(
        &mut self,
        volume: &Volume,
        edit: impl FnOnce(&mut Entries) -> Result<()>,
    ) -> Result<()> {
        let (mut entries, health) = self.read(volume)?;
        edit(&mut entries)?;
        self.write(volume, &entries, health)?;
        if entries.is_empty() { self.remove(volume) } else { Ok(()) }
    }

    /// Rewrites a volume that is mostly old versions of nights that were scored again.
    pub(super) fn compact(&mut self, volume: &Volume, entries: &Entries) -> Result<()> {
        let bytes = self.volumes.get(volume).map_or(0, |stamp| stamp.bytes);
        let in_use: usize = entries.values().map(|value| Key::BYTES + value.len()).sum();
        if bytes > SMALL_BYTES.max(2 * in_use as u64) {
            self.rewrite(volume, |_| Ok(()))?;
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, volume: &Volume) -> Result<()> {
        disk::remove(&volume.path(&self.folder))?;
        self.volumes.remove(volume);
        self.growth.remove(volume);
        self.whole.remove(volume);
        Ok(())
    }

    /// Removes a sleeper's folder with all that is in it.
    pub(super) fn remove_sleeper(&mut self, sleeper: &str) -> Result<()> {
        disk::remove(&sleeper_folder(&self.folder, sleeper))?;
        self.volumes.retain(|volume, _| volume.sleeper != sleeper);
        self.growth.retain(|volume, _| volume.sleeper != sleeper);
        self.whole.retain(|volume| volume.sleeper != sleeper);
        Ok(())
    }

    fn read(&mut self, volume: &Volume) -> Result<(Entries, Health)> {
        let mut entries = Entries::new();
        let health = damage::read_frames(&volume.path(&self.folder), |body| {
            let (key, value) = body.split_first_chunk().ok_or(StoreError::UnknownRecord)?;
            entries.insert(Key::from_bytes(*key), value.to_vec());
            Ok(())
        })?;
        if health != Health::Whole {
            self.whole.remove(volume);
        }
        Ok((entries, health))
    }

    fn write(&mut self, volume: &Volume, entries: &Entries, health: Health) -> Result<()> {
        let (path, label) = (volume.path(&self.folder), volume.to_string());
        self.growth.remove(volume);
        damage::replace(&self.folder, &path, &label, health, &frames(entries))?;
        self.whole.insert(volume.clone());
        self.stamp(volume)
    }

    fn stamp(&mut self, volume: &Volume) -> Result<()> {
        let path = volume.path(&self.folder);
        let file = path.metadata().at(&path)?;
        let stamp = Stamp { bytes: file.len(), modified: (file.mtime(), file.mtime_nsec()) };
        self.volumes.insert(volume.clone(), stamp);
        Ok(())
    }
}

fn frames(entries: &Entries) -> Vec<u8> {
    let mut file = Vec::new();
    for (key, value) in entries {
        frame::push(&mut file, &[&key.to_bytes(), value.as_slice()].concat());
    }
    file
}
