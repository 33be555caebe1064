//! Logs of a Murata bed sensor: its ten numbers a second, with or without the logger's time.

use csv::ByteRecord;

use super::Table;
use super::clock::{Clock, Pace};
use super::rows::Rows;
use crate::files::heading::Role;
use crate::files::number::{Decimal, median};
use crate::files::series::{MAX_INTERVAL_S, Measure, Series};
use crate::files::{Contents, Fault};
use crate::live::murata::record::{Record, Records};
use crate::{Placement, Stamp, Value};

/// The fields after the counter.
const FIELDS: usize = 9;
/// A logger may put a date and a time before the counter.
const MAX_LEADING: usize = 3;

/// The column of the heart rate, if the rows are the sensor's records.
pub(super) fn find(table: &Table) -> Option<usize> {
    let is_likely = |record: Record| {
        (0..=255).contains(&record.heart_rate)
            && (0..=100).contains(&record.breathing_rate)
            && (0..=7).contains(&record.status)
            && record.intervals.iter().all(|ms| *ms == 0 || (200..=10_000).contains(ms))
    };
    let sample = &table.shape.sample;
    let fits = |&first: &usize| {
        let records = sample.iter().filter_map(|row| fields(row, first));
        let likely = records.filter(|fields| is_likely(Record::new(0, *fields))).count();
        let is_last = |row: &&ByteRecord| table.shape.number(row, first + FIELDS).is_none();
        4 * likely >= 3 * sample.len() && 2 * sample.iter().filter(is_last).count() > sample.len()
    };
    (1..=MAX_LEADING).find(fits)
}

/// The sensor gives whole numbers only, so any mark in one groups its thousands.
fn whole(cell: &[u8]) -> Option<f64> {
    let unused_mark = if cell.contains(&b'.') { Decimal::Comma } else { Decimal::Point };
    unused_mark.parse(cell).filter(|number| number.fract() == 0.0)
}

fn fields(row: &ByteRecord, first: usize) -> Option<[i32; FIELDS]> {
    let mut fields = [0; FIELDS];
    for (column, field) in (first..).zip(&mut fields) {
        *field = whole(row.get(column)?)? as i32;
    }
    Some(fields)
}

pub(super) fn read(mut table: Table, mut rows: Rows, first: usize) -> Result<Contents, Fault> {
    for (column, heading) in table.headings.iter_mut().enumerate() {
        heading.role = if column < first { Role::Time } else { Role::Other };
    }
    let mut clock = Clock::of(&table, Pace::Beats).ok().flatten().filter(|clock| clock.dated);
    if table.shape.numbers(0).next().is_none() {
        clock = Clock::of(&table, Pace::Beats)?;
    }
    let mut counter = Counter::new(&table, first - 1);
    let mut series =
        Series::new(clock.as_ref().is_some_and(|clock| clock.dated), Some(Placement::Bed));
    let mut records = Records::default();
    let mut readings = Vec::new();
    while rows.advance()? {
        let timed = fields(&rows.row, first).and_then(|fields| {
            let time = match &mut clock {
                Some(clock) => clock.read(&table.shape, &rows.row)?,
                None => counter.seconds(whole(&rows.row[first - 1])?),
            };
            Some((time, fields))
        });
        let Some((time, fields)) = timed else {
            rows.skip(&table.shape, &mut series.notes);
            continue;
        };
        records.push(Record::new(time.round() as i64, fields), &mut readings);
        // The first reading is stamped with the record's own second, and beats relative to it.
        let mut second = None;
        for reading in readings.drain(..) {
            if let (Stamp::Counter(at), Some((measure, number))) =
                (reading.stamp, single(&reading.value))
            {
                series.push(time + (at - *second.get_or_insert(at)), measure, f64::from(number))?;
            }
        }
    }
    clock.inspect(|clock| clock.report(&mut series.notes));
    series.finish("SCA11H log")
}

fn single(value: &Value) -> Option<(Measure, f32)> {
    match *value {
        Value::Interval { ms } => Some((Measure::IntervalMs, ms)),
        Value::HeartRate(rate) => Some((Measure::HeartRate, rate)),
        Value::BreathingRate(rate) => Some((Measure::BreathingRate, rate)),
        Value::Movement(level) => Some((Measure::Movement, level)),
        Value::Presence(present) => Some((Measure::Presence, f32::from(u8::from(present)))),
        Value::ActivityCount(_) | Value::Wave(_) | Value::Battery(_) => None,
    }
}

/// The sensor's counter, which starts again from time to time, as seconds that only rise.
struct Counter {
    unit_s: f64,
    /// The last count and its seconds.
    last: Option<(f64, f64)>,
}

impl Counter {
    fn new(table: &Table, column: usize) -> Self {
        const SURELY_MILLISECONDS: f64 = 500.0;
        let counts = || table.shape.sample.iter().filter_map(|row| whole(row.get(column)?));
        let pairs = counts().zip(counts().skip(1));
        let step = median(pairs.map(|(count, next)| next - count)).unwrap_or(1.0);
        Self { unit_s: if step > SURELY_MILLISECONDS { 1e-3 } else { 1.0 }, last: None }
    }

    fn seconds(&mut self, count: f64) -> f64 {
        let seconds = self.last.map_or(count * self.unit_s, |(last, seconds)| {
            let step_s = (count - last) * self.unit_s;
            seconds + if step_s > 0.0 && step_s < MAX_INTERVAL_S { step_s } else { 1.0 }
        });
        self.last = Some((count, seconds));
        seconds
    }
}
