//! The one file that everything is written to first, so that an epoch costs one small sync.

use std::path::{Path, PathBuf};

use super::error::{Result, StoreError};
use super::format::frame::{self, Health};
use super::format::{Record, pack_plain, unpack};
use super::{damage, disk};
use crate::settings::is_id;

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
        if !records.iter().all(is_possible) {
            return Err(StoreError::UnknownRecord);
        }
        Ok((Self { folder: folder.to_owned(), health }, records))
    }

    pub(super) fn append(&self, records: &[Record]) -> Result<()> {
        let mut sectors = Vec::new();
        push_filling_sector(&mut sectors, records);
        disk::append_sectors(&self.folder.join(NAME), &sectors)
    }

    /// Starts a new journal with these records. Each has its own frame, to keep damage small.
    pub(super) fn restart(&mut self, records: impl Iterator<Item = Record>) -> Result<()> {
        let mut file = Vec::new();
        records.for_each(|record| frame::push(&mut file, &pack_plain(&vec![record])));
        push_filling_sector(&mut file, &[]);
        damage::replace(&self.folder, &self.folder.join(NAME), "journal", self.health, &file)?;
        self.health = Health::Whole;
        Ok(())
    }
}

/// A checksum does not show that hypnod wrote a record. Its sleeper names a folder, and its id is
/// counted on from.
fn is_possible(record: &Record) -> bool {
    const BEYOND_ANY_ID: u64 = 1 << 62;
    match record {
        Record::NextId(id) => *id < BEYOND_ANY_ID,
        Record::Entry(entry) | Record::Published(entry) | Record::Latest(entry) => {
            entry.key.id < BEYOND_ANY_ID && is_id(&entry.sleeper)
        }
    }
}

/// Adds a frame that ends with the sector. A reader passes over the zeros after the records.
fn push_filling_sector(file: &mut Vec<u8>, records: &[Record]) {
    let (mut body, body_starts) = (pack_plain(&records), file.len() + frame::HEAD);
    body.resize((body_starts + body.len()).next_multiple_of(disk::SECTOR_BYTES) - body_starts, 0);
    frame::push(file, &body);
}
