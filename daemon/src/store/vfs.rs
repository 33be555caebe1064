//! The few operations by which the store touches its files. A test can fail any one of them.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

#[cfg_attr(not(test), expect(dead_code))]
pub(super) enum Operation<'a> {
    Read,
    Write(&'a File, &'a [u8]),
    /// A name is added to a folder.
    Create,
    /// A name is replaced or removed.
    Unlink,
    SyncFile(&'a File),
    SyncFolder(&'a Path),
}

#[cfg(test)]
pub(super) type Hook = Box<dyn FnMut(Operation) -> io::Result<()>>;

#[cfg(test)]
thread_local! {
    /// It sees each operation first, and stands in for the syncs.
    pub(super) static HOOK: std::cell::RefCell<Option<Hook>> = const { std::cell::RefCell::new(None) };
}

#[cfg(test)]
fn hook(operation: Operation) -> Option<io::Result<()>> {
    HOOK.with_borrow_mut(|hook| hook.as_mut().map(|hook| hook(operation)))
}

#[cfg(not(test))]
fn hook(_: Operation) -> Option<io::Result<()>> {
    None
}

/// A card may fail one read and pass the next, so a file is tried again before it is given up.
pub(super) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let once = || hook(Operation::Read).transpose().and_then(|_| fs::read(path));
    let again = |error: io::Error| if is_bad_block(&error) { once() } else { Err(error) };
    once().or_else(again).or_else(again)
}

pub(super) fn is_bad_block(error: &io::Error) -> bool {
    rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::IO)
}

pub(super) fn write(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    hook(Operation::Write(file, bytes)).transpose()?;
    file.write_all(bytes)
}

pub(super) fn create<T>(make: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    hook(Operation::Create).transpose()?;
    make()
}

pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    hook(Operation::Unlink).transpose()?;
    fs::rename(from, to)
}

pub(super) fn remove(path: &Path, is_folder: bool) -> io::Result<()> {
    hook(Operation::Unlink).transpose()?;
    if is_folder { fs::remove_dir_all(path) } else { fs::remove_file(path) }
}

pub(super) fn sync_file(file: &File) -> io::Result<()> {
    hook(Operation::SyncFile(file)).unwrap_or_else(|| file.sync_data())
}

pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    hook(Operation::SyncFolder(path)).unwrap_or_else(|| File::open(path)?.sync_all())
}
