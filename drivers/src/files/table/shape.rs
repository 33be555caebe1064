//! Finds the separator, the header and the first row of data from the start of a table.

use csv::ByteRecord;

use crate::files::date::Written;
use crate::files::heading::{Heading, Role, is_unit};
use crate::files::number::{Decimal, bare, is_blank, list, median};
use crate::files::{Fault, Input, decode_text};

/// Stands for the separator of a table with one column.
const NO_SEPARATOR: u8 = 0x1f;
const MAX_COLUMNS: usize = 512;
/// A count of rows and not of bytes, so that the same table gives the same sample however saved.
pub(super) const SAMPLE_ROWS: usize = 4000;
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
        let mut preamble: Vec<_> = records(head, separator).take(2 * SAMPLE_ROWS).collect();
        let start = data_start(&preamble).ok_or(Fault::NoRows)?;
        let header_at = header(&preamble[..start], used_width(&preamble[start]));
        // A broken row under the header is data all the same, and has to be reported.
        let first =
            header_at.and_then(|at| (at + 1..start).find(|&at| !gives_units(&preamble[at])));
        let mut sample = preamble.split_off(first.unwrap_or(start));
        sample.retain(|row| row.iter().any(is_value));
        sample.truncate(SAMPLE_ROWS);
        let width = sample.iter().map(used_width).max().unwrap_or(0);
        if width > MAX_COLUMNS {
            return Err(Fault::TooLarge(format!("it has over {MAX_COLUMNS} columns")));
        }
        let header = header_at.map(|at| preamble[at].clone());
        let name = |column: usize| {
            let cell = header.as_ref().and_then(|header| header.get(column)).unwrap_or_default();
            match decode_text(bare(cell)).trim_start_matches('#').trim() {
                "" => (column + 1).to_string(),
                name => name.to_owned(),
            }
        };
        let width = width.max(header.as_ref().map_or(0, used_width)).min(MAX_COLUMNS);
        let names = (0..width).map(name).collect();
        let (empty, decimals) = (Vec::new(), Vec::new());
        let mut shape = Self { separator, names, header, preamble, sample: empty, decimals };
        shape.set_sample(sample);
        Ok(shape)
    }

    pub fn set_sample(&mut self, sample: Vec<ByteRecord>) {
        let decimal = |column| Decimal::of(sample.iter().filter_map(|row| row.get(column)));
        self.decimals = (0..self.names.len()).map(decimal).collect();
        self.sample = sample;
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

    pub fn has_decimal_comma(&self, column: usize) -> bool {
        self.decimals.get(column) == Some(&Decimal::Comma)
    }

    /// The numbers of one column in the sample.
    pub fn numbers(&self, column: usize) -> impl Iterator<Item = f64> {
        self.sample.iter().filter_map(move |row| self.number(row, column))
    }

    /// The same, with the numbers in lists too.
    pub fn values(&self, column: usize) -> impl Iterator<Item = f64> {
        let lists = self.sample.iter().filter_map(move |row| list(row.get(column)?));
        self.numbers(column).chain(lists.flatten().flatten())
    }

    /// The usual size of a column's numbers, leaving out the zeros that stand for none.
    pub fn typical(&self, column: usize) -> Option<f64> {
        median(self.values(column).filter(|number| *number != 0.0))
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
    Decimal::Either.parse(cell).is_some()
        || list(cell).is_some()
        || (cell.iter().any(u8::is_ascii_digit) && stamp())
}

fn used_width(row: &ByteRecord) -> usize {
    (0..row.len()).rfind(|&column| !bare(&row[column]).is_empty()).map_or(0, |last| last + 1)
}

/// The first row of a run that has a value in the first column that nearly always has one.
fn data_start(rows: &[ByteRecord]) -> Option<usize> {
    const RUN: usize = 3;
    const LEADING_COLUMNS: usize = 16;
    let has = |row: &ByteRecord, column: usize| row.get(column).is_some_and(is_value);
    let count = |column| rows.iter().rev().take(TRIAL_ROWS).filter(|row| has(row, column)).count();
    let counts: Vec<usize> = (0..LEADING_COLUMNS).map(count).collect();
    let most = counts.iter().copied().max().filter(|most| *most > 0)?;
    let key = counts.iter().position(|count| 5 * count >= 4 * most)?;

    // A date under a title looks like data, but the real header comes soon after it.
    let heading = |row: &&ByteRecord| known_names(row) > 0 && !row.iter().any(is_value);
    let starts_run = |&start: &usize| {
        let above = rows[..start].iter().rev().take(RUN).find(heading);
        let below = rows[start..].iter().take(TRIAL_ROWS).filter(|row| used_width(row) > 0);
        let alone_in_wide_table = used_width(&rows[start]) == 1 && counts[1..].contains(&most);
        !alone_in_wide_table && below.take(RUN).filter(heading).all(|row| Some(row) == above)
    };
    let mut candidates = (0..rows.len()).filter(|&start| has(&rows[start], key));
    candidates.clone().find(starts_run).or_else(|| candidates.next())
}

/// Where the header is among the rows above data of `width` columns.
fn header(above: &[ByteRecord], width: usize) -> Option<usize> {
    /// A row of units or a broken row may lie between the header and the data.
    const LOOKED_AT: usize = 3;
    const MAX_WORDS: usize = 5;
    let may_name = |&at: &usize| {
        let row = &above[at];
        let first = decode_text(row.get(0).unwrap_or_default());
        let words = first.trim_start_matches('#').split_whitespace().count();
        let is_comment = first.starts_with('#') && words > 1;
        let is_prose =
            used_width(row) == 1 && (is_comment || words > MAX_WORDS || first.contains(':'));
        let under_names = at > 0 && used_width(&above[at - 1]) >= used_width(row);
        let is_units = under_names && gives_units(row);
        let is_data = row.iter().any(is_value) || row.iter().all(is_blank);
        2 * used_width(row) >= width.max(1) && !is_prose && !is_units && !is_data
    };
    let mut candidates = (0..above.len()).rev().filter(may_name).take(LOOKED_AT).peekable();
    let nearest = *candidates.peek()?;
    let is_known = |&at: &usize| {
        known_names(&above[at]) > 0 && used_width(&above[at]) >= used_width(&above[nearest])
    };
    candidates.find(is_known).or(Some(nearest))
}

fn gives_units(row: &ByteRecord) -> bool {
    row.iter().all(|cell| is_unit(&decode_text(cell)))
}

fn known_names(row: &ByteRecord) -> usize {
    let known = |cell: &&[u8]| {
        !is_value(cell) && Heading::parse(&decode_text(bare(cell))).role != Role::Unknown
    };
    row.iter().take(MAX_COLUMNS).filter(known).count()
}
