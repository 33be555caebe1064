//! Taking hold of the data folder: one process at a time, a format that is known, and private.

use std::fs::{File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use super::error::{At, Result, StoreError};
use super::format::FORMAT;
use super::format::frame::Health;
use super::{damage, disk, vfs};

const FORMAT_FILE: &str = "format";

/// The folder is this process's until this is dropped.
pub(super) struct Claim {
    path: PathBuf,
    /// The lock is on the folder itself, which needs no writing and leaves no file behind.
    handle: File,
    /// What is wrong with the file that names the format; a missing or older one counts as torn.
    label: Health,
}

impl Claim {
    /// Changes nothing in a folder that exists.
    pub(super) fn take(path: &Path) -> Result<Self> {
        disk::make_folder(path)?;
        let handle = File::open(path).at(path)?;
        match flock(&handle, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) => return Err(StoreError::InUse(path.to_owned())),
            locked => locked.map_err(Into::into).at(path)?,
        }
        let file = path.join(FORMAT_FILE);
        let label = match vfs::read(&file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Health::Torn,
            bytes => match String::from_utf8_lossy(&bytes.at(&file)?).trim().parse() {
                Ok(FORMAT) => Health::Whole,
                Ok(found) if found > FORMAT => {
                    return Err(StoreError::Newer { folder: path.to_owned(), found });
                }
                // Its records are read as they are, so only the label has to be written again.
                Ok(1..) => Health::Torn,
                _ => Health::Damaged,
            },
        };
        Ok(Self { path: path.to_owned(), handle, label })
    }

    /// Makes the folder private and names its format, before anything else is written to it.
    pub(super) fn prepare(&mut self) -> Result<()> {
        const OF_OTHERS: u32 = 0o077;
        if self.handle.metadata().at(&self.path)?.permissions().mode() & OF_OTHERS != 0 {
            // In a folder that is someone else's, what hypnod makes is still private.
            let _ = self.handle.set_permissions(Permissions::from_mode(disk::PRIVATE_FOLDER));
        }
        if self.label != Health::Whole {
            let (file, text) = (self.path.join(FORMAT_FILE), format!("{FORMAT}\n"));
            damage::replace(&self.path, &file, FORMAT_FILE, self.label, text.as_bytes())?;
            self.label = Health::Whole;
        }
        Ok(())
    }
}
