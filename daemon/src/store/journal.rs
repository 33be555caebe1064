//! The one file that everything is written to first, so that all sleepers share one sync.

use std::path::{Path, PathBuf};

use super::error::Result;
use super::format::frame::{self, Health};
use super::format::{Record, pack_plain, unpack};
use super::{damage, disk};

const NAME: &str = "journal.log";

pub(super) struct Journal {
    folder: PathBuf,
    health: Health,
}

impl Journal {
    /// The journal and what it holds. It has to be restarted before anything is appended.
    pub(super) fn open(folder: &Path) -> Result<(Self, Vec<Record>)> {
        let mut records = Vec::new();
        let health = damage::read_frames(&folder.join(NAME), |body| {
            records.extend(unpack::<Vec<Record>>(body)?);
            Ok(())
        })?;
        Ok((Self { folder: folder.to_owned(), health }, records))
    }

    pub(super) fn append(&self, records: &[Record]) -> Result<()> {
        disk::append(&self.folder.join(NAME), &frame::of(&pack_plain(&records)))
    }

    /// Starts a new journal with these records. Each has its own frame, to keep damage small.
    pub(super) fn restart(&mut self, records: impl Iterator<Item = Record>) -> Result<()> {
        let mut file = Vec::new();
        records.for_each(|record| frame::push(&mut file, &pack_plain(&vec![record])));
        damage::replace(&self.folder, &self.folder.join(NAME), "journal", self.health, &file)?;
        self.health = Health::Whole;
        Ok(())
    }
}
