//! The bytes of a file: unpacked, limited in size, and with a start that can be looked at first.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::{Fault, archive, foreign, text};

/// Enough for titles, comments and some thousand rows.
pub(super) const HEAD_BYTES: usize = 512 << 10;
const MAX_BYTES: u64 = 16 << 30;
/// Recordings pack about tenfold and Apple's XML some thirtyfold; a bomb packs a thousandfold.
const MAX_PACKING: u64 = 300;
/// What any file may unpack to, since a flat signal packs very well too.
const ALWAYS_ALLOWED_BYTES: u64 = 128 << 20;
const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

pub(super) type Stream = Box<dyn Read + Send>;

/// An open file.
pub(super) struct Input {
    pub path: PathBuf,
    /// The name of the file or the archive's member in lower case. It may hold a rate or a date.
    pub name: String,
    /// The first bytes, or all of them.
    pub head: Vec<u8>,
    pub gauge: Arc<Gauge>,
    rest: Stream,
}

/// How far reading has come.
#[derive(Debug, Default)]
pub(super) struct Gauge {
    size: u64,
    read: AtomicU64,
    cut_short: AtomicBool,
}

/// Lets another thread see how far a file has been read while it is being opened.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Arc<Gauge>>>);

impl Progress {
    /// From 0 to 1, of the file that was opened last.
    pub fn share(&self) -> f32 {
        self.0.lock().map_or(0.0, |gauge| gauge.share())
    }

    pub(super) fn follow(&self, gauge: &Arc<Gauge>) {
        if let Ok(mut followed) = self.0.lock() {
            *followed = Arc::clone(gauge);
        }
    }
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.len() > MAX_BYTES {
            return Err(Fault::TooLarge(format!("it is larger than {} GB", MAX_BYTES >> 30)));
        }
        let counted = |file: File, size: u64| {
            let gauge = Arc::new(Gauge { size, ..Gauge::default() });
            (Box::new(Counted { file, gauge: Arc::clone(&gauge) }), gauge)
        };
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let (bytes, gauge) = counted(file.try_clone()?, metadata.len());
        let mut input = Self::new(path.to_owned(), name, gauge, bytes)?;
        if input.head.starts_with(archive::MAGIC) {
            if !metadata.is_file() {
                return Err(Fault::Archive("it is a zip archive in a pipe"));
            }
            let member = archive::find(&file)?;
            file.seek(SeekFrom::Start(member.start))?;
            let (bytes, gauge) = counted(file, member.length);
            input = Self::new(input.path, member.name.to_lowercase(), gauge, member.unpack(bytes))?;
        }
        if input.head.starts_with(GZIP_MAGIC) {
            input = input.through(|packed| Box::new(flate2::read::MultiGzDecoder::new(packed)))?;
        }
        if input.head.is_empty() { Err(Fault::Empty) } else { Ok(input) }
    }

    fn new(path: PathBuf, name: String, gauge: Arc<Gauge>, stream: Stream) -> Result<Self, Fault> {
        let mut rest = Limited { stream, given: 0, gauge: Arc::clone(&gauge) };
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head)?;
        Ok(Self { path, name, head, gauge, rest: Box::new(rest) })
    }

    fn through(self, decoder: impl FnOnce(Stream) -> Stream) -> Result<Self, Fault> {
        let (path, name, gauge) = (self.path.clone(), self.name.clone(), Arc::clone(&self.gauge));
        Self::new(path, name, gauge, decoder(self.into_stream()))
    }

    /// The same text with no byte-order mark, and with one byte to each digit and Latin letter.
    pub fn into_text(mut self) -> Result<Self, Fault> {
        foreign::check_marks(&self.head)?;
        if let Some(encoding) = text::utf16(&self.head) {
            let mut builder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            self = self.through(|wide| Box::new(builder.encoding(Some(encoding)).build(wide)))?;
        }
        let mark = "\u{feff}".as_bytes();
        let marks = self.head.chunks(mark.len()).take_while(|chunk| *chunk == mark).count();
        self.head.drain(..marks * mark.len());
        if self.head.trim_ascii().is_empty() && self.head_is_all() {
            return Err(Fault::Empty);
        }
        foreign::check_text(&self.head).map(|()| self)
    }

    pub fn head_is_all(&self) -> bool {
        const ROOM_FOR_MARKS: usize = 16;
        self.head.len() < HEAD_BYTES - ROOM_FOR_MARKS
    }

    pub fn into_stream(self) -> Stream {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }
}

impl Gauge {
    /// The bytes of the file as it is stored, or 0 for a pipe.
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn share(&self) -> f32 {
        (self.read.load(Relaxed) as f32 / self.size.max(1) as f32).min(1.0)
    }

    /// Whether packed data ended before its end mark.
    pub fn cut_short(&self) -> bool {
        self.cut_short.load(Relaxed)
    }
}

struct Counted {
    file: File,
    gauge: Arc<Gauge>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.gauge.read.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}

struct Limited {
    stream: Stream,
    given: u64,
    gauge: Arc<Gauge>,
}

impl Read for Limited {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.stream.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.gauge.cut_short.store(true, Relaxed);
                0
            }
            result => result?,
        };
        self.given += count as u64;
        let packed = self.gauge.read.load(Relaxed);
        if self.given > (packed * MAX_PACKING).clamp(ALWAYS_ALLOWED_BYTES, MAX_BYTES) {
            return Err(too_large(format!(
                "it unpacks to over {MAX_PACKING} times its size or over {} GB; unpack it yourself \
                 if it is a recording",
                MAX_BYTES >> 30
            )));
        }
        Ok(count)
    }
}

/// Stops a parser with an error once a single piece (a row, a tag, a string) runs on without end.
pub(super) struct PieceLimit<R = Stream> {
    stream: R,
    read: usize,
    pub pieces: Pieces,
    /// Whether the stream has run out.
    pub at_end: bool,
}

/// Tells a [`PieceLimit`] that a piece has ended, even while a parser owns it.
#[derive(Clone, Default)]
pub(super) struct Pieces(Arc<AtomicBool>);

impl Pieces {
    #[inline]
    pub fn end_one(&self) {
        self.0.store(true, Relaxed);
    }
}

impl<R> PieceLimit<R> {
    pub fn new(stream: R) -> Self {
        Self { stream, read: 0, pieces: Pieces::default(), at_end: false }
    }
}

impl<R: Read> Read for PieceLimit<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const MAX_PIECE: usize = 4 << 20;
        if self.pieces.0.swap(false, Relaxed) {
            self.read = 0;
        } else if self.read > MAX_PIECE {
            return Err(too_large(format!(
                "it has a line, tag or text of over {} MB; look for a quote that is never closed",
                MAX_PIECE >> 20
            )));
        }
        let count = self.stream.read(buffer)?;
        self.read += count;
        self.at_end = count == 0;
        Ok(count)
    }
}

fn too_large(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, message)
}

/// Turns every byte outside ASCII into a space, for formats in which those are only ever in
/// names, and in any code page.
pub(super) struct Ascii<R>(pub R);

impl<R: Read> Read for Ascii<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        if !buffer[..count].is_ascii() {
            buffer[..count]
                .iter_mut()
                .for_each(|byte| *byte = if byte.is_ascii() { *byte } else { b' ' });
        }
        Ok(count)
    }
}
