//! Finds the recording in a zip archive.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use flate2::CrcReader;
use zip::{CompressionMethod, ZipArchive};

use super::input::Stream;
use super::{Fault, apple_health, decode_text, foreign};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
/// An Apple export has a file for every workout's route.
const MAX_MEMBERS: usize = 100_000;
/// The list of members is read into memory before they can be counted.
const MAX_LIST_BYTES: usize = 16 << 20;
/// Members whose start is unpacked in search of the export, the largest first.
const MAX_TRIED: usize = 16;

/// Where a member's packed bytes lie.
pub(super) struct Member {
    pub name: String,
    pub start: u64,
    pub length: u64,
    index: usize,
    deflated: bool,
    checksum: u32,
}

/// The Apple Health export, whose name depends on the phone's language, or else the only file.
pub(super) fn find(file: &File) -> Result<Member, Fault> {
    let broken = |_| Fault::Damaged("it is a zip archive that is cut short or damaged".to_owned());
    let left = Cell::new(MAX_LIST_BYTES);
    let archive = ZipArchive::new(Budgeted { file: BufReader::new(file), left: &left });
    if left.replace(usize::MAX) == 0 || archive.as_ref().is_ok_and(|all| all.len() > MAX_MEMBERS) {
        return Err(Fault::Archive(
            "it is a zip archive that has over 100000 files, or is cut short",
        ));
    }
    let mut archive = archive.map_err(broken)?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(broken)?;
        let path = decode_text(entry.name_raw());
        let name = path.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
        if name == "[Content_Types].xml" || name == "mimetype" {
            return Err(foreign::office());
        }
        // A Mac adds a hidden twin of every file.
        if name.is_empty() || name.starts_with('.') {
            continue;
        }
        let deflated = entry.compression() == CompressionMethod::Deflated;
        if entry.encrypted() || !(deflated || entry.compression() == CompressionMethod::Stored) {
            return Err(Fault::Archive(
                "it is a zip archive with a password or an unusual compression",
            ));
        }
        let start = entry.data_start().unwrap_or_default();
        let (length, checksum) = (entry.compressed_size(), entry.crc32());
        members.push(Member { name, start, length, index, deflated, checksum });
    }
    members.sort_by_key(|member| std::cmp::Reverse(member.length));
    let mut is_export = |member: &Member| {
        let mut head = Vec::new();
        if let Ok(entry) = archive.by_index(member.index) {
            // What is damaged shows when the member is read in earnest.
            let _ = entry.take(super::input::HEAD_BYTES as u64).read_to_end(&mut head);
        }
        apple_health::root(decode_text(&head).as_bytes()).is_some()
    };
    let is_xml = |member: &Member| member.name.to_lowercase().ends_with(".xml");
    let mut candidates = (0..members.len()).filter(|&at| is_xml(&members[at])).take(MAX_TRIED);
    match (candidates.find(|&at| is_export(&members[at])), members.len()) {
        (Some(at), _) => Ok(members.swap_remove(at)),
        (None, 1) => Ok(members.swap_remove(0)),
        (None, 0) => Err(Fault::Empty),
        (None, _) => {
            Err(Fault::Archive("it is an archive of several files with no Apple Health export"))
        }
    }
}

impl Member {
    /// Unpacks `bytes`, which start at `self.start`.
    pub fn unpack(&self, bytes: Stream) -> Stream {
        let bytes = bytes.take(self.length);
        let plain: Stream = if self.deflated {
            Box::new(flate2::read::DeflateDecoder::new(bytes))
        } else {
            Box::new(bytes)
        };
        Box::new(Checked { plain: CrcReader::new(plain), expected: self.checksum })
    }
}

/// A file that ends early, once `left` bytes have been read from anywhere in it.
struct Budgeted<'a> {
    file: BufReader<&'a File>,
    left: &'a Cell<usize>,
}

impl Read for Budgeted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let allowed = buffer.len().min(self.left.get());
        let count = self.file.read(&mut buffer[..allowed])?;
        self.left.set(self.left.get() - count);
        Ok(count)
    }
}

impl Seek for Budgeted<'_> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.file.seek(position)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.file.stream_position()
    }
}

/// The zip crate's own reader borrows its archive, so it cannot be handed on as a stream.
struct Checked {
    plain: CrcReader<Stream>,
    expected: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.plain.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.plain.crc().sum() != self.expected {
            return Err(io::Error::other("the archive's checksum is wrong"));
        }
        Ok(count)
    }
}
