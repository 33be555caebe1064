//! What can go wrong with the data folder, with the cause and the fix.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::format::FORMAT;

pub(super) type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error(
        "the data folder {} is in use by another hypnod; stop that one, or choose another `data_dir`",
        .0.display()
    )]
    InUse(PathBuf),
    #[error(
        "the data folder {} has format {found}, from a newer hypnod, and this one reads format \
         {FORMAT}; upgrade hypnod, or choose another `data_dir`",
        folder.display()
    )]
    Newer { folder: PathBuf, found: u32 },
    #[error("{}: {cause}; {}", path.display(), fix(cause))]
    Disk { path: PathBuf, cause: io::Error },
    #[error("a stored record is of a kind that this hypnod does not know; upgrade hypnod")]
    UnknownRecord,
}

fn fix(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => "free some space on that disk",
        ErrorKind::FileTooLarge => "raise the limit on the size of files",
        ErrorKind::ReadOnlyFilesystem => "check the disk and mount it for writing",
        ErrorKind::PermissionDenied => "run hypnod as the user who owns the data folder",
        ErrorKind::NotADirectory | ErrorKind::AlreadyExists => "let `data_dir` name a folder",
        _ => "check the disk and `data_dir`",
    }
}

/// Adds the path to an error of the system.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| StoreError::Disk { path: path.to_owned(), cause })
    }
}
