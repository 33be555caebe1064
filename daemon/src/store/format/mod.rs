//! The bytes on disk. Every later release has to read them. Format 2 is format 1 with the
//! variants named `V2`.
//!
//! The types here are written with postcard, which stores fields and variants by position and
//! names nothing. So no field or variant is ever changed, moved or removed. New content is a new
//! last variant together with a higher [`FORMAT`], which makes older releases keep their hands off.

pub(super) mod epochs;
pub(super) mod frame;
pub(super) mod night;
pub(super) mod signals;

use std::borrow::Cow;
use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::{Result, StoreError};

pub(super) const FORMAT: u32 = 2;

const PLAIN: u8 = 0;
const DEFLATED: u8 = 1;
/// Less than this does not repay setting up the compressor.
const WORTH_DEFLATING: usize = 256;

/// One frame of the journal holds a list of these, which count all together or not at all.
#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// An entry on its way to the archive.
    Entry(Entry),
    /// The same for an epoch that has just been staged, which also makes it the latest.
    Published(Entry),
    /// A sleeper's latest epoch, which is stored elsewhere too.
    Latest(Entry),
    /// No entry so far has this id or a higher one.
    NextId(u64),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub sleeper: String,
    pub table: Table,
    pub key: Key,
    /// Empty where the entry with this key is deleted.
    pub value: Vec<u8>,
}

/// The kinds of entry, from the easiest to do without to the hardest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Table {
    /// Working signals, by the hour.
    Signals,
    /// Epochs as they were published, by the hour.
    Epochs,
    /// The epochs of a finished night, under the night's key.
    Scored,
    /// A night without its epochs, by its start.
    Nights,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Key {
    /// Unix time.
    pub second: i64,
    /// Rises in the order of storing, whatever the clock does, so that nothing is overwritten.
    pub id: u64,
}

impl Key {
    pub(super) const BYTES: usize = 16;
    const SIGN: u64 = 1 << 63;

    /// The lowest key of a second.
    pub(super) fn first_at(second: i64) -> Self {
        Self { second, id: 0 }
    }

    /// Bytes that sort as the keys do.
    pub(super) fn to_bytes(self) -> [u8; Self::BYTES] {
        let second = self.second.cast_unsigned() ^ Self::SIGN;
        (u128::from(second) << 64 | u128::from(self.id)).to_be_bytes()
    }

    pub(super) fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let both = u128::from_be_bytes(bytes);
        Self { second: ((both >> 64) as u64 ^ Self::SIGN).cast_signed(), id: both as u64 }
    }
}

/// One owner's notes, as JSON by key.
#[derive(Serialize, Deserialize)]
pub(super) enum Notes {
    V1(std::collections::BTreeMap<String, String>),
}

/// A byte that says whether the rest is compressed, and the record.
pub(super) fn pack(record: &impl Serialize) -> Vec<u8> {
    let plain = pack_plain(record);
    if plain.len() < WORTH_DEFLATING {
        return plain;
    }
    let mut encoder = DeflateEncoder::new(vec![DEFLATED], Compression::default());
    let deflated = encoder.write_all(&plain[1..]).and_then(|()| encoder.finish());
    deflated.ok().filter(|deflated| deflated.len() < plain.len()).unwrap_or(plain)
}

/// As [`pack`], for a record whose parts are compressed already.
pub(super) fn pack_plain(record: &impl Serialize) -> Vec<u8> {
    // Only a sequence of unknown length can fail, and these types have none.
    postcard::to_extend(record, vec![PLAIN]).unwrap_or_default()
}

pub(super) fn unpack<T: DeserializeOwned>(value: &[u8]) -> Result<T> {
    let plain = match value.split_first() {
        Some((&PLAIN, plain)) => Cow::Borrowed(plain),
        Some((&DEFLATED, deflated)) => {
            let mut plain = Vec::new();
            let read = DeflateDecoder::new(deflated).read_to_end(&mut plain);
            read.map_err(|_| StoreError::UnknownRecord)?;
            Cow::Owned(plain)
        }
        _ => return Err(StoreError::UnknownRecord),
    };
    postcard::from_bytes(&plain).map_err(|_| StoreError::UnknownRecord)
}

/// A value's place in its list.
fn code<T: PartialEq>(list: &[T], value: T) -> u8 {
    list.iter().position(|listed| *listed == value).unwrap_or_default() as u8
}

fn cell<T: Copy>(column: &[T], row: impl Into<usize>) -> Result<T> {
    column.get(row.into()).copied().ok_or(StoreError::UnknownRecord)
}

fn instant(unix_ms: i64) -> Result<Timestamp> {
    Timestamp::from_millisecond(unix_ms).map_err(|_| StoreError::UnknownRecord)
}
