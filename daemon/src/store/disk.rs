//! Files that are private to the folder's owner, and durable once a call returns.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;

use super::error::{At, Result};
use super::vfs;

pub(super) const PRIVATE_FOLDER: u32 = 0o700;
pub(crate) const PRIVATE_FILE: u32 = 0o600;
pub(super) const SECTOR_BYTES: usize = 512;
const PAGE_BYTES: usize = 4096;

/// Makes a folder and those above it.
pub(super) fn make_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    make_folder(parent(path))?;
    vfs::create(|| DirBuilder::new().mode(PRIVATE_FOLDER).create(path)).at(path)?;
    hand_to_owner(path)?;
    sync_parent(path)
}

/// Makes a new, empty file. It never writes through a link that has the name.
pub(super) fn create(path: &Path) -> Result<File> {
    make_folder(parent(path))?;
    let file = vfs::create(|| writing(OFlags::empty()).create_new(true).open(path)).at(path)?;
    hand_to_owner(path)?;
    Ok(file)
}

/// Adds to a file that exists. A write that fails is taken back, as far as the disk allows.
pub(super) fn append(path: &Path, bytes: &[u8]) -> Result<()> {
    append_with(path, bytes, OFlags::empty()).at(path)
}

/// As [`append`], for whole sectors. Past the system's cache, a small record wears the disk by
/// its own sectors rather than by whole pages, and earlier records are not written again.
pub(super) fn append_sectors(path: &Path, sectors: &[u8]) -> Result<()> {
    let mut room = vec![0; sectors.len() + PAGE_BYTES];
    let start = room.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
    let aligned = &mut room[start..start + sectors.len()];
    aligned.copy_from_slice(sectors);
    match append_with(path, aligned, OFlags::DIRECT) {
        // The file system cannot do that, or the disk's sectors are larger.
        Err(error) if error.kind() == ErrorKind::InvalidInput => append(path, sectors),
        written => written.at(path),
    }
}

fn append_with(path: &Path, bytes: &[u8], flags: OFlags) -> io::Result<()> {
    let file = writing(flags).open(path)?;
    let before = file.metadata()?.len();
    let written = vfs::write(&file, bytes).and_then(|()| vfs::sync_file(&file));
    if written.is_err() {
        let _ = file.set_len(before);
    }
    written
}

/// Whether a folder takes a small file, as a cheap first try before writing much.
pub(super) fn probe(folder: &Path) -> Result<()> {
    let draft = draft_in(folder);
    remove(&draft)?;
    let written = vfs::write(&create(&draft)?, &[0; PAGE_BYTES]).at(folder);
    written.and(remove(&draft))
}

/// Gives a file new content in one step: a crash leaves the old or the new.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_after(path, bytes, || Ok(()))
}

/// As [`replace`], with something to do to the old file once the new one is safe.
pub(super) fn replace_after(
    path: &Path,
    bytes: &[u8],
    last_look: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let draft = draft_in(parent(path));
    remove(&draft)?;
    let replaced = create(&draft)
        .and_then(|file| vfs::write(&file, bytes).and_then(|()| vfs::sync_file(&file)).at(path))
        .and_then(|()| last_look())
        .and_then(|()| vfs::rename(&draft, path).at(path));
    if replaced.is_err() {
        let _ = fs::remove_file(&draft);
    }
    replaced.and_then(|()| sync_parent(path))
}

/// Where the new content of any file in a folder is written first. A crash may leave it behind.
pub(super) fn draft_in(folder: &Path) -> PathBuf {
    folder.join("hypnod.draft")
}

/// Removes a file or a whole folder, if it is there.
pub(super) fn remove(path: &Path) -> Result<()> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        found => vfs::remove(path, found.is_ok_and(|found| found.is_dir())).at(path)?,
    }
    sync_parent(path)
}

/// The names in a folder, sorted; none if it is not there.
pub(super) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(Vec::new());
        }
        entries => entries.at(folder)?,
    };
    let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<io::Result<Vec<_>>>().at(folder)?;
    names.sort();
    Ok(names)
}

/// The length of a file, or of all files under a folder.
pub(super) fn size(path: &Path) -> u64 {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => {
            names_in(path).unwrap_or_default().iter().map(|name| size(&path.join(name))).sum()
        }
        Ok(found) => found.len(),
        Err(_) => 0,
    }
}

/// Whether the disk has this much room for a user's files, as far as it tells.
pub(super) fn has_room(folder: &Path, bytes: u64) -> bool {
    rustix::fs::statvfs(folder).map_or(true, |disk| disk.f_bavail * disk.f_frsize >= bytes)
}

fn writing(flags: OFlags) -> OpenOptions {
    let flags = (flags | OFlags::NOFOLLOW).bits().cast_signed();
    let mut options = OpenOptions::new();
    options.append(true).mode(PRIVATE_FILE).custom_flags(flags);
    options
}

/// What root makes with `sudo hypnod import` has to be of use to the daemon's user.
fn hand_to_owner(path: &Path) -> Result<()> {
    if !rustix::process::geteuid().is_root() {
        return Ok(());
    }
    let above = parent(path).metadata().at(path)?;
    if above.uid() != 0 {
        // A disk that knows no owners refuses, and needs none.
        let _ = lchown(path, Some(above.uid()), Some(above.gid()));
    }
    Ok(())
}

pub(super) fn sync_parent(path: &Path) -> Result<()> {
    vfs::sync_folder(parent(path)).at(parent(path))
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
