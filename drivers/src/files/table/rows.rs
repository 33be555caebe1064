//! The rows of a table, one at a time.

use std::collections::VecDeque;

use csv::ByteRecord;

use super::lines::Lines;
use super::shape::{self, Shape};
use crate::files::error::excerpt;
use crate::files::flags::Flags;
use crate::files::input::{HEAD_BYTES, PieceLimit};
use crate::files::number::{Decimal, bare};
use crate::files::{Fault, Filter, Input, Notes, decode_text};

pub(super) struct Rows {
    reader: csv::Reader<Lines>,
    spaced: bool,
    /// The row that `advance` came to.
    pub row: ByteRecord,
    previous: ByteRecord,
    /// The columns that `--where` tests.
    tests: Vec<Test>,
    /// Rows that were read ahead for the sample.
    ahead: VecDeque<ByteRecord>,
}

struct Test {
    column: usize,
    filters: Vec<Filter>,
    /// The first few values, and whether each passes.
    seen: Vec<(Vec<u8>, bool)>,
}

impl Test {
    fn passes(&mut self, row: &ByteRecord) -> bool {
        const MAX_SEEN: usize = 64;
        const MAX_BYTES: usize = 256;
        let cell = bare(row.get(self.column).unwrap_or_default());
        if let Some((_, passes)) = self.seen.iter().find(|(seen, _)| seen == cell) {
            return *passes;
        }
        let text = decode_text(cell);
        let passes = self.filters.iter().any(|filter| filter.matches(&text));
        if self.seen.len() < MAX_SEEN && cell.len() <= MAX_BYTES {
            self.seen.push((cell.to_vec(), passes));
        }
        passes
    }
}

impl Rows {
    /// Starts before the first row of data.
    pub fn new(input: Input, shape: &Shape) -> Result<Self, Fault> {
        const BUFFER_BYTES: usize = 64 << 10;
        let stream = Lines::new(PieceLimit::new(input.into_stream()), shape.separator);
        let reader =
            shape::reader(shape.separator).buffer_capacity(BUFFER_BYTES).from_reader(stream);
        let (row, previous) = (ByteRecord::new(), ByteRecord::new());
        let (tests, ahead) = (Vec::new(), VecDeque::new());
        let mut rows =
            Self { reader, spaced: shape.separator == b' ', row, previous, tests, ahead };
        for _ in &shape.preamble {
            rows.advance()?;
        }
        rows.row.clear();
        Ok(rows)
    }

    /// From here on gives only the rows that `--where` lets through, and makes them the sample.
    pub fn select(&mut self, shape: &mut Shape, flags: &Flags) -> Result<(), Fault> {
        let test = |(column, filters)| Test { column, filters, seen: Vec::new() };
        self.tests = flags.filters(&shape.names).into_iter().map(test).collect();
        if self.tests.is_empty() {
            return Ok(());
        }
        self.reader.get_mut().has_short_cut = false;
        let (mut sample, mut bytes) = (Vec::new(), 0);
        while sample.len() < shape::SAMPLE_ROWS && bytes < HEAD_BYTES && self.advance()? {
            bytes += self.row.as_slice().len() + self.row.len();
            // A clone would be as large as the longest row so far.
            let mut row: ByteRecord = self.row.iter().collect();
            row.set_position(self.row.position().cloned());
            sample.push(row);
        }
        if sample.is_empty() {
            let failed = self.tests.iter().find(|test| test.seen.iter().all(|(_, passes)| !passes));
            let found = failed.iter().flat_map(|test| &test.seen).map(|(cell, _)| excerpt(cell));
            return Err(Fault::NoMatch { filters: flags.typed_filters(), found: found.collect() });
        }
        self.ahead = sample.iter().cloned().collect();
        shape.set_sample(sample);
        Ok(())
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
        if let Some(row) = self.ahead.pop_front() {
            self.row = row;
            return Ok(true);
        }
        while self.read()? {
            if self.tests.iter_mut().all(|test| test.passes(&self.row)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    fn read(&mut self) -> Result<bool, Fault> {
        std::mem::swap(&mut self.row, &mut self.previous);
        let found = self.reader.read_byte_record(&mut self.row)?;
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
        let limit = lines.limit();
        limit.pieces.end_one();
        Ok(found && !(limit.at_end && self.is_cut()))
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
