//! A table's bytes on their way to the CSV parser, with a short cut for rows of plain numbers.
//! A night's waveform has millions of those, and they are read several times as fast.

use std::io::{self, BufRead, BufReader, Read};

use crate::files::input::PieceLimit;

const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Lines {
    stream: BufReader<PieceLimit>,
    separator: u8,
    /// The parser gets a line at a time, so that it holds none that the short cut could take.
    pub has_short_cut: bool,
    /// The line breaks that the parser has not seen.
    pub bypassed: u64,
}

impl Lines {
    pub fn new(stream: PieceLimit, separator: u8) -> Self {
        let stream = BufReader::with_capacity(BUFFER_BYTES, stream);
        Self { stream, separator, has_short_cut: separator != b' ', bypassed: 0 }
    }

    pub fn limit(&mut self) -> &mut PieceLimit {
        self.stream.get_mut()
    }

    /// Appends the numbers in `columns`, which rise, of up to `most` rows, and counts the rows.
    /// It stops at any row that is not plain.
    pub fn take_plain(&mut self, columns: &[usize], most: usize, out: &mut Vec<f32>) -> usize {
        // A last line is judged by the one above it, so the parser has to see both.
        let buffer = self.stream.buffer();
        let Some(end) = memchr::memrchr_iter(b'\n', buffer).nth(2) else { return 0 };
        let (mut rest, mut rows, before) = (&buffer[..=end], 0, out.len());
        while rows < most
            && let Some(after) = plain_row(rest, self.separator, columns, out)
        {
            (rest, rows) = (after, rows + 1);
        }
        out.truncate(before + rows * columns.len());
        let used = end + 1 - rest.len();
        self.stream.consume(used);
        self.bypassed += rows as u64;
        rows
    }
}

/// Takes the first row's numbers, and gives what follows the row.
#[inline]
fn plain_row<'a>(
    mut rest: &'a [u8],
    separator: u8,
    columns: &[usize],
    out: &mut Vec<f32>,
) -> Option<&'a [u8]> {
    let mut wanted = columns;
    for column in 0.. {
        let length = match wanted {
            [next, others @ ..] if *next == column => {
                let (number, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
                out.push(Some(number as f32).filter(|sample| sample.is_finite())?);
                wanted = others;
                length
            }
            _ => rest.iter().position(|&byte| byte == separator || b"\n\r\"".contains(&byte))?,
        };
        match &rest[length..] {
            [b'\n', after @ ..] | [b'\r', b'\n', after @ ..] if wanted.is_empty() => {
                return Some(after);
            }
            [mark, after @ ..] if *mark == separator => rest = after,
            _ => break,
        }
    }
    None
}

impl Read for Lines {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if !self.has_short_cut {
            return self.stream.read(out);
        }
        let buffer = self.stream.fill_buf()?;
        let line = match memchr::memchr2(b'\n', b'\r', buffer) {
            Some(end) if buffer[end..].starts_with(b"\r\n") => end + 2,
            Some(end) => end + 1,
            None => buffer.len(),
        };
        let length = line.min(out.len());
        self.stream.read(&mut out[..length])
    }
}
