//! What a disk is sure to hold: only what was synced. The rest may be there, torn or gone.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::store::database::DATABASE;

/// The inode of each file of a folder, and `None` for a folder in it.
type Names = BTreeMap<OsString, Option<u64>>;

#[derive(Default)]
pub(super) struct Platter {
    /// An open handle, which keeps a removed file readable, and the bytes last synced.
    files: BTreeMap<u64, (File, Vec<u8>)>,
    folders: BTreeMap<PathBuf, Names>,
}

fn path_of(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

impl Platter {
    pub(super) fn sync_file(&mut self, file: &File) {
        let kept = (File::open(path_of(file)).unwrap(), fs::read(path_of(file)).unwrap());
        self.files.insert(file.metadata().unwrap().ino(), kept);
    }

    pub(super) fn sync_folder(&mut self, folder: &Path) {
        let names = self.names(folder);
        self.folders.insert(folder.to_owned(), names);
    }

    /// Writes into `to` one of the states in which a power cut could leave `folder`.
    pub(super) fn cut_power(&mut self, folder: &Path, to: &Path, dice: &mut Rng) {
        fs::create_dir_all(to).unwrap();
        let (synced, now) =
            (self.folders.get(folder).cloned().unwrap_or_default(), self.names(folder));
        for name in synced.keys().chain(now.keys()).collect::<BTreeSet<_>>() {
            let (from, to) = (folder.join(name), to.join(name));
            match if dice.bool() { &synced } else { &now }.get(name) {
                // sled writes past this layer, and the store must do with or without it.
                _ if name == DATABASE && from.exists() && dice.bool() => {
                    std::process::Command::new("cp").arg("-r").args([from, to]).status().unwrap();
                }
                _ if name == DATABASE => {}
                Some(Some(inode)) => fs::write(to, self.content(*inode, dice)).unwrap(),
                Some(None) => self.cut_power(&from, &to, dice),
                None => {}
            }
        }
    }

    fn content(&self, inode: u64, dice: &mut Rng) -> Vec<u8> {
        let (handle, synced) = &self.files[&inode];
        let mut now = fs::read(path_of(handle)).unwrap();
        if !now.starts_with(synced) {
            return if dice.bool() { now } else { synced.clone() };
        }
        let (length, torn_at) = (now.len(), dice.usize(synced.len()..=now.len()));
        now.truncate(torn_at);
        // The new length may reach the disk before the data does.
        now.resize(if dice.bool() { length } else { torn_at }, 0);
        now
    }

    fn names(&mut self, folder: &Path) -> Names {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let name = |entry: fs::DirEntry| {
            let found = entry.metadata().unwrap();
            if found.is_file() {
                let open = || (File::open(entry.path()).unwrap(), Vec::new());
                self.files.entry(found.ino()).or_insert_with(open);
            }
            (entry.file_name(), found.is_file().then(|| found.ino()))
        };
        entries.map(name).collect()
    }
}
