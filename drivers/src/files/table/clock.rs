//! The time of each row of a table.

use csv::ByteRecord;
use jiff::tz::TimeZone;

use super::Table;
use super::rows::{Rows, line};
use super::shape::Shape;
use crate::files::date::{self, DAY_S, Day, Written, unix_unit_s};
use crate::files::error::excerpt;
use crate::files::heading::Role;
use crate::files::number::{bare, median};
use crate::files::wall_clock::WallClock;
use crate::files::{DateOrder, Fault, Input, Notes, decode_text, names};

/// What the rows are, which says how far apart they can be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    Samples,
    Beats,
    Readings,
}

#[derive(Clone)]
pub(super) struct Clock {
    pub dated: bool,
    /// False for bare numbers, whose unit was guessed from their steps.
    pub has_known_unit: bool,
    pub column: usize,
    form: Form,
    wall: WallClock,
}

#[derive(Clone)]
enum Form {
    /// A count of `unit_s` since `from_s`.
    Number { unit_s: f64, from_s: f64 },
    /// Days since 1900, as a spreadsheet keeps a date.
    Serial,
    /// A date, with the time in the same cell or in the other column.
    Date { order: DateOrder, time_column: Option<usize> },
    /// A time of day or an elapsed time, after `start_s` on the wall clock.
    TimeOnly { start_s: f64, last_s: Option<f64> },
}

impl Clock {
    /// The clock of a table, if it has one.
    pub fn of(table: &Table, pace: Pace) -> Result<Option<Self>, Fault> {
        let shape = &table.shape;
        let written = |column: usize| {
            let stamps = shape.sample.iter().filter(|row| shape.number(row, column).is_none());
            let stamps: Vec<_> = stamps.take(9).filter_map(|row| written(row, column)).collect();
            let is_text = shape.numbers(column).count() <= shape.sample.len() / 2;
            stamps.get(stamps.len() / 2).copied().filter(|_| is_text)
        };
        let mut times: Vec<usize> = table.with(Role::Time).collect();
        times.sort_by_key(|&column| names::time_rank(&shape.names[column]));
        let stamped: Vec<usize> = table.with(Role::Elapsed).chain(times.iter().copied()).collect();
        let find = |test: fn(Written) -> bool| {
            stamped.iter().copied().find(|&column| written(column).is_some_and(test))
        };
        let full = find(|stamp| stamp.day.is_some() && stamp.time_s.is_some());
        let day = find(|stamp| stamp.day.is_some());
        let time = find(|stamp| stamp.day.is_none());
        let has_numbers = |&column: &usize| shape.numbers(column).next().is_some();
        let is_unix = |&column: &usize| {
            let unit_s = table.headings[column].unit_s;
            shape.typical(column).and_then(|usual| unix_unit_s(usual, unit_s)).is_some()
        };
        let number =
            times.iter().copied().find(is_unix).or(times.iter().copied().find(has_numbers));

        let stated = || match (full.or(time.and(day)), time, number) {
            (Some(column), ..) => {
                let time_column = time.filter(|_| full.is_none());
                let order = order(table, column, time_column)?;
                Ok(Some(Self::new(table, column, Form::Date { order, time_column }, true)))
            }
            (None, Some(column), _) if !number.as_ref().is_some_and(is_unix) => {
                let start_s = start_of(table)?;
                let form = Form::TimeOnly { start_s: start_s.unwrap_or(0.0), last_s: None };
                Ok(Some(Self::new(table, column, form, start_s.is_some())))
            }
            (.., Some(column)) => numeric(table, column, pace).map(Some),
            _ => unreadable(shape, &stamped),
        };
        let Some(elapsed) = table.with(Role::Elapsed).find(has_numbers) else { return stated() };
        match (stated(), numeric(table, elapsed, pace)) {
            (Ok(Some(dated)), own) if dated.dated => Ok(Some(dated.refined_by(table, own.ok()))),
            // `seconds` may be the length of each row, and no clock.
            (Err(fault), _) if !times.is_empty() && !is_steady(shape.numbers(elapsed)) => {
                Err(fault)
            }
            (_, own) => own.map(Some),
        }
    }

    fn new(table: &Table, column: usize, form: Form, dated: bool) -> Self {
        let is_utc = names::is_utc(&table.shape.names[column]);
        let wall = WallClock::new(if is_utc { TimeZone::UTC } else { table.flags.zone.clone() });
        Self { dated, has_known_unit: true, column, form, wall }
    }

    /// Of dates beside an elapsed time: the dates, unless the other is finer and in step with them.
    fn refined_by(self, table: &Table, own: Option<Self>) -> Self {
        /// Dates may be given to the minute.
        const IN_STEP_S: f64 = 61.0;
        let Some(mut own) = own else { return self };
        let (shape, mut dated) = (&table.shape, self.clone());
        let both = |row| Some((dated.read(shape, row)?, own.read(shape, row)?));
        let pairs: Vec<(f64, f64)> = shape.sample.iter().filter_map(both).collect();
        let distinct = |times: Vec<f64>| times.chunk_by(|a, b| a == b).count();
        let is_finer =
            10 * distinct(table.times(own.clone())) > 11 * distinct(table.times(self.clone()));
        let start_s = pairs.first().map_or(0.0, |(date, elapsed)| date - elapsed);
        let in_step = pairs.iter().all(|(date, own)| (date - own - start_s).abs() < IN_STEP_S);
        match &mut own.form {
            Form::Number { from_s, .. } if is_finer && in_step && !pairs.is_empty() => {
                *from_s = start_s;
                Self { dated: true, ..own }
            }
            _ => self,
        }
    }

    /// Adds what the user should know of the times that were read.
    pub fn report(&self, notes: &mut Notes) {
        self.wall.report(notes);
    }

    /// The time of `row` in seconds. Rows must come in the order of the file.
    #[inline]
    pub fn read(&mut self, shape: &Shape, row: &ByteRecord) -> Option<f64> {
        /// 1970-01-01 in a spreadsheet.
        const SERIAL_EPOCH: f64 = 25_569.0;
        let (wall_s, offset_s) = match &mut self.form {
            Form::Number { unit_s, from_s } => {
                return Some(*from_s + shape.number(row, self.column)? * *unit_s);
            }
            Form::Serial => {
                let wall_s = (shape.number(row, self.column)? - SERIAL_EPOCH) * DAY_S;
                ((wall_s * 1e3).round() / 1e3, None)
            }
            Form::Date { order, time_column } => {
                let stamp = joined(row, self.column, *time_column)?;
                // Spreadsheets leave out the time at midnight.
                let time_s = stamp.time_s.unwrap_or(0.0);
                (date::midnight(stamp.day?.get(*order)?) + time_s, stamp.offset_s)
            }
            Form::TimeOnly { start_s, last_s } => {
                let stamp = written(row, self.column)?;
                let time_s = stamp.time_s?;
                // Midnight has passed when the time leaps back by most of a day.
                let days = last_s.map_or(0.0, |last_s| ((last_s - time_s) / DAY_S).round());
                let time_s = *last_s.insert(time_s + days * DAY_S);
                (*start_s + time_s, stamp.offset_s)
            }
        };
        match offset_s {
            _ if !self.dated => Some(wall_s),
            Some(offset_s) => Some(wall_s - offset_s),
            None => self.wall.utc(wall_s),
        }
    }
}

/// Whether numbers hardly ever fall.
fn is_steady(numbers: impl Iterator<Item = f64>) -> bool {
    let numbers: Vec<f64> = numbers.collect();
    let count =
        |test: fn(&f64, &f64) -> bool| numbers.windows(2).filter(|n| test(&n[1], &n[0])).count();
    count(f64::gt) > 10 * count(f64::lt)
}

fn written(row: &ByteRecord, column: usize) -> Option<Written> {
    Written::parse(bare(row.get(column)?))
}

fn joined(row: &ByteRecord, column: usize, time_column: Option<usize>) -> Option<Written> {
    let stamp = written(row, column)?;
    match time_column {
        Some(other) => Some(Written { day: stamp.day, ..written(row, other)? }),
        None => Some(stamp),
    }
}

/// A time column that is filled but cannot be read must not pass for no time at all.
fn unreadable(shape: &Shape, times: &[usize]) -> Result<Option<Clock>, Fault> {
    let row = &shape.sample[0];
    match times.iter().filter_map(|&column| row.get(column)).find(|cell| !bare(cell).is_empty()) {
        Some(cell) => Err(Fault::BadTime { line: line(row), text: excerpt(cell) }),
        None => Ok(None),
    }
}

/// The clock of a column of numbers.
fn numeric(table: &Table, column: usize, pace: Pace) -> Result<Clock, Fault> {
    /// 1995 to 2064.
    const SERIAL_DATES: std::ops::Range<f64> = 35_000.0..60_000.0;
    /// Rows further apart than this may be minutes in seconds, or seconds in milliseconds.
    const SURELY_SECONDS: f64 = 120.0;
    let heading = table.headings[column];
    let numbers: Vec<f64> = table.shape.numbers(column).collect();
    let usual = median(numbers.iter().copied()).unwrap_or(0.0);
    let steps = numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let step = median(steps.filter(|step| *step > 0.0)).unwrap_or(0.0);
    let counting =
        |unit_s, dated| Clock::new(table, column, Form::Number { unit_s, from_s: 0.0 }, dated);

    if heading.role == Role::Time {
        if let Some(unit_s) = unix_unit_s(usual, heading.unit_s) {
            return Ok(counting(unit_s, true));
        }
        let too_fine_for_seconds = step < if pace == Pace::Samples { 1e-4 } else { 0.05 };
        if heading.unit_s.is_none() && SERIAL_DATES.contains(&usual) && too_fine_for_seconds {
            return Ok(Clock::new(table, column, Form::Serial, true));
        }
    }
    let known_s = heading.unit_s.or(table.flags.unit.map(|unit| unit.seconds()));
    let unit_s = match (known_s, pace) {
        (Some(unit_s), _) => unit_s,
        (None, Pace::Samples) if step >= 1.0 => 1e-3,
        (None, Pace::Beats) if step >= SURELY_SECONDS => 1e-3,
        (None, Pace::Readings) if step > SURELY_SECONDS => {
            return Err(Fault::Unit(format!("the column {:?}", table.shape.names[column])));
        }
        (None, _) => 1.0,
    };
    Ok(Clock { has_known_unit: known_s.is_some(), ..counting(unit_s, false) })
}

/// Where times of day count from: Polar Flow's summary above the table, or a date in the name.
fn start_of(table: &Table) -> Result<Option<f64>, Fault> {
    for pair in table.shape.preamble.windows(2) {
        let under = |names: &[&str]| {
            let named = |cell| names.contains(&decode_text(bare(cell)).to_lowercase().as_str());
            written(&pair[1], pair[0].iter().position(named)?)
        };
        let order = table.flags.date_order.unwrap_or(DateOrder::DayFirst);
        let day = under(&["date", "datum"]).and_then(|stamp| stamp.day?.get(order));
        let time_s = under(&["start time", "startzeit"]).and_then(|stamp| stamp.time_s);
        if let (Some(day), Some(time_s)) = (day, time_s) {
            return Ok(Some(date::midnight(day) + time_s));
        }
    }
    // A name with only a date may mean the evening or the morning, so it takes a time too.
    let Some((day, Some(named_s))) = date::in_name(&table.name) else { return Ok(None) };
    let first = table.shape.sample[0].iter().find_map(|cell| Written::parse(bare(cell))?.time_s);
    let is_elapsed = first.is_some_and(|first_s| first_s < 60.0 && named_s >= 60.0);
    Ok(Some(date::midnight(day) + if is_elapsed { named_s } else { 0.0 }))
}

/// Whether the day or the month comes first: as told, or as the dates themselves prove.
fn order(table: &Table, column: usize, time_column: Option<usize>) -> Result<DateOrder, Fault> {
    if let Some(order) = table.flags.date_order {
        return Ok(order);
    }
    let mut evidence = Evidence::default();
    let mut weigh = |row: &ByteRecord| evidence.weigh(joined(row, column, time_column)?.day?);
    let mut proved = table.shape.sample.iter().find_map(&mut weigh);
    let doubtful = table.shape.sample.iter().find(|row| {
        let day = written(row, column).and_then(|stamp| stamp.day);
        day.is_some_and(|day| day.day_first != day.month_first)
    });
    let year_first =
        |cell: &[u8]| cell.iter().take_while(|byte| byte.is_ascii_digit()).count() >= 4;
    if proved.is_none() && !table.shape.mostly(column, year_first) && table.path.is_file() {
        let mut rows = Rows::new(Input::open(&table.path)?.into_text()?, &table.shape)?;
        evidence = Evidence::default();
        while proved.is_none() && rows.advance()? {
            let day = joined(&rows.row, column, time_column).and_then(|stamp| stamp.day);
            proved = day.and_then(|day| evidence.weigh(day));
        }
    }
    match (proved, doubtful) {
        (Some(order), _) => Ok(order),
        (None, None) => Ok(DateOrder::DayFirst),
        (None, Some(row)) => {
            Err(Fault::DateOrder { line: Some(line(row)), text: excerpt(&row[column]) })
        }
    }
}

#[derive(Default)]
struct Evidence {
    previous: Option<Day>,
}

impl Evidence {
    /// A day past the twelfth proves the order, and so does one day that follows another.
    fn weigh(&mut self, day: Day) -> Option<DateOrder> {
        let previous = self.previous.replace(day);
        let follows = |order: DateOrder| {
            let step = date::midnight(day.get(order)?) - date::midnight(previous?.get(order)?);
            Some(step.abs() == DAY_S)
        };
        let (day_first, month_first) = (DateOrder::DayFirst, DateOrder::MonthFirst);
        match (day.day_first, day.month_first, follows(day_first), follows(month_first)) {
            (Some(_), None, ..) | (.., Some(true), Some(false)) => Some(day_first),
            (None, Some(_), ..) | (.., Some(false), Some(true)) => Some(month_first),
            _ => None,
        }
    }
}
