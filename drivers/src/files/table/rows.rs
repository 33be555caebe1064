//! The rows of a table, one at a time.

use csv::ByteRecord;

use super::lines::Lines;
use super::shape::{self, Shape};
use crate::files::input::Leash;
use crate::files::number::{Decimal, bare};
use crate::files::{Fault, Input, Notes};

pub(super) struct Rows {
    reader: csv::Reader<Lines>,
    spaced: bool,
    /// The row that `advance` came to.
    pub row: ByteRecord,
    previous: ByteRecord,
}

impl Rows {
    /// Starts before the first row of data.
    pub fn new(input: Input, shape: &Shape) -> Result<Self, Fault> {
        const BUFFER_BYTES: usize = 64 << 10;
        let stream = Lines::new(Leash::new(input.into_stream()), shape.separator);
        let reader =
            shape::reader(shape.separator).buffer_capacity(BUFFER_BYTES).from_reader(stream);
        let (row, previous) = (ByteRecord::new(), ByteRecord::new());
        let mut rows = Self { reader, spaced: shape.separator == b' ', row, previous };
        for _ in &shape.preamble {
            rows.advance()?;
        }
        rows.row.clear();
        Ok(rows)
    }

    /// Takes the next rows at once while they are plain: see [`Lines::take_plain`].
    pub fn take_plain(&mut self, columns: &[usize], most: usize, out: &mut Vec<f32>) -> usize {
        let lines = self.reader.get_mut();
        if lines.has_short_cut { lines.take_plain(columns, most, out) } else { 0 }
    }

    /// Reads faster from here on, at the price of `take_plain`.
    pub fn without_short_cut(mut self) -> Self {
        self.reader.get_mut().has_short_cut = false;
        self
    }

    /// Moves to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool, Fault> {
        std::mem::swap(&mut self.row, &mut self.previous);
        let found = self.reader.read_byte_record(&mut self.row).map_err(|error| {
            match error.into_kind() {
                csv::ErrorKind::Io(error) => Fault::Io(error),
                _ => Fault::NoRows,
            }
        })?;
        if self.spaced {
            shape::close_up(&mut self.row);
        }
        let lines = self.reader.get_mut();
        if lines.bypassed > 0
            && let Some(mut position) = self.row.position().cloned()
        {
            position.set_line(position.line() + lines.bypassed);
            self.row.set_position(Some(position));
        }
        let leash = lines.leash();
        leash.slacken();
        Ok(found && !(leash.at_end && self.is_cut()))
    }

    /// Whether a last line with no line break stops short. Many whole files end without one.
    fn is_cut(&self) -> bool {
        let last = self.row.len().saturating_sub(1);
        let (Some(cell), Some(above)) = (self.row.get(last), self.previous.get(last)) else {
            return false;
        };
        let shorter = cell.len() < above.len();
        if last + 1 < self.previous.len() {
            return shorter || last == 0;
        }
        // Lost digits leave a tenth of the number, or no number.
        let size = |cell| Decimal::Either.parse(cell).map(f64::abs);
        shorter && size(above).is_some_and(|above| size(cell).is_none_or(|size| 3.0 * size < above))
    }

    pub fn line(&self) -> u64 {
        line(&self.row)
    }

    /// Notes the row as unreadable, unless it is empty, a comment or the header again.
    pub fn skip(&self, shape: &Shape, notes: &mut Notes) {
        let filled = |cell: &&[u8]| !cell.iter().all(|byte| matches!(byte, b',' | b';'));
        let first = self.row.iter().map(bare).find(filled);
        let repeats = |first: &[u8]| {
            let first = first.strip_prefix("\u{feff}".as_bytes()).unwrap_or(first);
            shape.header.iter().flatten().any(|name| bare(name).eq_ignore_ascii_case(first))
        };
        if first.is_some_and(|first| !first.starts_with(b"#") && !repeats(first)) {
            notes.skip(self.line());
        }
    }
}

pub(super) fn line(row: &ByteRecord) -> u64 {
    row.position().map_or(0, csv::Position::line)
}
