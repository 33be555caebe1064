//! Finds the separator, the header and the first row of data from the start of a table.

use csv::ByteRecord;

use crate::files::date::Written;
use crate::files::heading::{Heading, Role};
use crate::files::number::{Decimal, bare, median};
use crate::files::{Fault, Input, decode_text};

/// Stands for the separator of a table with one column.
const NO_SEPARATOR: u8 = 0x1f;
const MOST_COLUMNS: usize = 512;
/// Rows that are enough to tell a separator.
const TRIAL_ROWS: usize = 300;

/// The layout of a table, and a sample of its rows.
pub(super) struct Shape {
    pub separator: u8,
    /// The names of the columns, or their numbers if there is no header.
    pub names: Vec<String>,
    pub header: Option<ByteRecord>,
    /// Every row before the first row of data.
    pub preamble: Vec<ByteRecord>,
    pub sample: Vec<ByteRecord>,
    decimals: Vec<Decimal>,
}

impl Shape {
    pub fn of(input: &Input) -> Result<Self, Fault> {
        let last_break = input.head.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
        let whole_lines = last_break.filter(|_| !input.head_is_all()).unwrap_or(input.head.len());
        let head = &input.head[..whole_lines];
        let shape = Self::split(head, separator(head))?;
        if shape.is_one_column_with_commas() { Self::split(head, NO_SEPARATOR) } else { Ok(shape) }
    }

    fn split(head: &[u8], separator: u8) -> Result<Self, Fault> {
        let mut preamble: Vec<_> = records(head, separator).collect();
        let (key, start) = data_start(&preamble).ok_or(Fault::NoRows)?;
        let mut sample = preamble.split_off(start);
        sample.retain(|row| row.get(key).is_some_and(is_value));
        let width = sample.iter().map(used_width).max().unwrap_or(0);
        if width > MOST_COLUMNS {
            return Err(Fault::TooLarge(format!("has over {MOST_COLUMNS} columns")));
        }
        let header = header(&preamble, used_width(&sample[0])).cloned();
        let name = |column: usize| {
            let cell = header.as_ref().and_then(|header| header.get(column)).unwrap_or_default();
            match decode_text(bare(cell)).trim_start_matches('#').trim() {
                "" => (column + 1).to_string(),
                name => name.to_owned(),
            }
        };
        let width = width.max(header.as_ref().map_or(0, used_width)).min(MOST_COLUMNS);
        let names = (0..width).map(name).collect();
        let decimal = |column| Decimal::of(sample.iter().filter_map(|row| row.get(column)));
        let decimals = (0..width).map(decimal).collect();
        Ok(Self { separator, names, header, preamble, sample, decimals })
    }

    /// `0,812` alone on its line is one number and not two.
    fn is_one_column_with_commas(&self) -> bool {
        let whole = |cell: &[u8]| !cell.is_empty() && !cell.contains(&b'.') && is_value(cell);
        let halves = |row: &ByteRecord| row.len() <= 2 && row.iter().all(whole);
        if self.separator != b',' || !self.sample.iter().all(halves) {
            return false;
        }
        if let Some(header) = &self.header {
            return header.len() == 1;
        }
        let padded =
            |row: &ByteRecord| row.get(1).is_some_and(|cell| matches!(cell, [b'0', _, ..]));
        self.sample.iter().any(padded) || self.median(0).is_some_and(|whole| whole.abs() <= 1.0)
    }

    /// The number in one cell of a row.
    #[inline]
    pub fn number(&self, row: &ByteRecord, column: usize) -> Option<f64> {
        self.decimals.get(column)?.parse(row.get(column)?)
    }

    /// The numbers of one column in the sample.
    pub fn numbers(&self, column: usize) -> impl Iterator<Item = f64> {
        self.sample.iter().filter_map(move |row| self.number(row, column))
    }

    /// The usual size of a column's numbers, leaving out the zeros that stand for none.
    pub fn typical(&self, column: usize) -> Option<f64> {
        median(self.numbers(column).filter(|number| *number != 0.0))
    }

    fn median(&self, column: usize) -> Option<f64> {
        median(self.numbers(column))
    }

    /// Whether most rows of the sample have a cell in `column` that passes `test`.
    pub fn mostly(&self, column: usize, test: impl Fn(&[u8]) -> bool) -> bool {
        let rows = || self.sample.iter().take(TRIAL_ROWS);
        2 * rows().filter(|row| row.get(column).map(bare).is_some_and(&test)).count()
            > rows().count()
    }
}

pub(super) fn reader(separator: u8) -> csv::ReaderBuilder {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

/// Columns that are lined up with spaces have no empty cells.
pub(super) fn close_up(row: &mut ByteRecord) {
    let position = row.position().cloned();
    *row = row.iter().filter(|cell| !cell.is_empty() && *cell != b"#").collect();
    row.set_position(position);
}

fn records(head: &[u8], separator: u8) -> impl Iterator<Item = ByteRecord> {
    reader(separator).from_reader(head).into_byte_records().flatten().map(move |mut row| {
        if separator == b' ' {
            close_up(&mut row);
        }
        row
    })
}

/// The separator that leaves the largest share of cells readable.
fn separator(head: &[u8]) -> u8 {
    let score = |separator: u8| {
        let mut splits = separator == NO_SEPARATOR;
        let mut score = 0.0;
        for row in records(head, separator).take(TRIAL_ROWS) {
            let values = row.iter().filter(|cell| is_value(cell)).count();
            let with_digits = row.iter().filter(|cell| cell.iter().any(u8::is_ascii_digit)).count();
            splits |= values > 0 && row.len() > 1;
            // A title must not tip the scales.
            if values > 0 && (separator != b' ' || 2 * values >= row.len()) {
                score += values as f64 / with_digits.max(1) as f64;
            }
        }
        if splits { score } else { 0.0 }
    };
    let mut best = (NO_SEPARATOR, 0.0);
    for separator in [b'\t', b';', b'|', b',', NO_SEPARATOR, b' '] {
        /// A later one has to be clearly better, not by an odd line or two.
        const MARGIN: f64 = 1.1;
        let score = score(separator);
        if score > best.1 * MARGIN {
            best = (separator, score);
        }
    }
    best.0
}

fn is_value(cell: &[u8]) -> bool {
    let cell = bare(cell);
    let stamp = || !cell.starts_with(b"#") && Written::parse(cell).is_some();
    cell.iter().any(u8::is_ascii_digit) && (Decimal::Either.parse(cell).is_some() || stamp())
}

fn used_width(row: &ByteRecord) -> usize {
    (0..row.len()).rfind(|&column| !bare(&row[column]).is_empty()).map_or(0, |last| last + 1)
}

/// The first column that nearly always has a value, and the first row of a run with one there.
fn data_start(rows: &[ByteRecord]) -> Option<(usize, usize)> {
    const RUN: usize = 3;
    const LEADING_COLUMNS: usize = 16;
    let has = |row: &ByteRecord, column: usize| row.get(column).is_some_and(is_value);
    let count = |column| rows.iter().rev().take(TRIAL_ROWS).filter(|row| has(row, column)).count();
    let counts: Vec<usize> = (0..LEADING_COLUMNS).map(count).collect();
    let most = counts.iter().copied().max().filter(|most| *most > 0)?;
    let key = counts.iter().position(|count| 5 * count >= 4 * most)?;

    let is_data = |row: &ByteRecord| has(row, key) && known_names(row) < 2;
    let after_header = |start: usize| start > 0 && known_names(&rows[start - 1]) > 0;
    let starts_run = |start: usize| {
        let mut filled = rows[start..].iter().filter(|row| used_width(row) > 0).take(RUN);
        let alone_in_wide_table = used_width(&rows[start]) == 1 && counts[1..].contains(&most);
        (after_header(start) && counts[key] > RUN && key == 0 && !has_later_header(rows, start))
            || (!alone_in_wide_table && filled.all(|row| is_data(row) || known_names(row) == 0))
    };
    let first = |test: &dyn Fn(usize) -> bool| {
        (0..rows.len()).find(|&start| is_data(&rows[start]) && test(start))
    };
    Some((key, first(&starts_run).or_else(|| first(&|_| true))?))
}

/// Whether another header than the one just above `start` follows at once, as after a summary.
fn has_later_header(rows: &[ByteRecord], start: usize) -> bool {
    rows[start..].iter().take(3).any(|row| known_names(row) > 0 && *row != rows[start - 1])
}

/// The last row of words above the data, or the one above that if the last only gives units.
fn header(preamble: &[ByteRecord], width: usize) -> Option<&ByteRecord> {
    let words = |row: &&ByteRecord| used_width(row) > 0 && !row.get(0).is_some_and(is_value);
    let above: Vec<_> = preamble.iter().rev().filter(words).take(2).collect();
    let is_prose = |row: &ByteRecord| {
        const LONGEST_NAME: usize = 5;
        let first = decode_text(&row[0]);
        let long = first.split_whitespace().count() > LONGEST_NAME;
        used_width(row) == 1 && (long || first.contains(':') || first.starts_with('#'))
    };
    let named = above.iter().rev().filter(|row| !is_prose(row) || known_alone(row));
    let best = named.filter(|row| known_names(row) > 0).max_by_key(|row| known_names(row));
    let last = above.first().filter(|row| !is_prose(row) && 2 * used_width(row) >= width);
    match (best, last) {
        (Some(best), Some(last)) if used_width(best) < used_width(last) => Some(last),
        _ => best.or(last).copied(),
    }
}

/// `# rr_ms`, as NumPy writes a header.
fn known_alone(row: &ByteRecord) -> bool {
    decode_text(&row[0]).trim_start_matches('#').split_whitespace().count() == 1
}

fn known_names(row: &ByteRecord) -> usize {
    let known = |cell: &&[u8]| {
        !is_value(cell) && Heading::parse(&decode_text(bare(cell))).role != Role::Unknown
    };
    row.iter().take(MOST_COLUMNS).filter(known).count()
}
