//! Tables whose rows are single readings: beats, intervals, rates, movement, presence.

use super::clock::{Clock, Pace};
use super::rows::{Rows, line};
use super::{HEALTH_AUTO_EXPORT, Table, waves};
use crate::Placement;
use crate::files::error::excerpt;
use crate::files::heading::{Heading, Role};
use crate::files::number::{bare, is_blank, median};
use crate::files::series::{MAX_INTERVAL_S, Measure, Series};
use crate::files::{Contents, Fault, date, text};

/// The usual interval of anyone's heart, from 200 down to 25 beats a minute.
const USUAL_INTERVAL_S: std::ops::Range<f64> = 0.3..2.4;

/// The same in bed. The middle of a converter's range (512, 2048, 1.65 V) lies outside it.
const RESTING_INTERVAL_S: std::ops::Range<f64> = 0.55..1.6;

/// A column of readings.
struct Column {
    place: usize,
    measure: Measure,
    scale: f64,
}

/// Where the time of a row comes from.
enum Timing {
    Stamps(Clock),
    /// Each interval ends where the sum of all so far does.
    Sum {
        time: f64,
    },
    Even {
        time: f64,
        step_s: f64,
    },
}

pub(super) fn read(table: &Table, mut rows: Rows) -> Result<Contents, Fault> {
    let columns = columns(table)?;
    let intervals = columns.iter().find(|column| column.measure == Measure::IntervalMs);
    let beats = columns.iter().any(|column| column.measure == Measure::Beat);
    let pace = if beats || intervals.is_some() { Pace::Beats } else { Pace::Readings };
    let named_start = date::in_name(&table.name).and_then(|(day, time_s)| {
        date::to_utc(date::midnight(day) + time_s?, &table.options.zone(), None)
    });
    let time = named_start.unwrap_or(0.0);
    let (mut timing, dated) = match Clock::of(table, pace)? {
        Some(clock) => (Timing::Stamps(clock.clone()), clock.dated),
        None if intervals.is_some() => (Timing::Sum { time }, named_start.is_some()),
        None => {
            let rate_hz = waves::stated_rate(table).filter(|rate| *rate > 0.0);
            let step_s = 1.0 / rate_hz.ok_or(Fault::NoRate)?;
            (Timing::Even { time: time - step_s, step_s }, named_start.is_some())
        }
    };
    let blocker = table.with(Role::Blocker).next();
    let mut series = Series::new(dated);
    let (mut timed, mut untimed) = (0, 0);
    let mut first_untimed = None;

    while rows.advance()? {
        let row = &rows.row;
        let number = |column: &Column| match column.measure {
            Measure::Beat => Some(0.0),
            Measure::Presence => table
                .shape
                .number(row, column.place)
                .or_else(|| is_present(bare(row.get(column.place)?)).map(f64::from)),
            _ => Some(table.shape.number(row, column.place)? * column.scale),
        };
        let has_number = columns.iter().any(|column| number(column).is_some());
        let time = match &mut timing {
            Timing::Stamps(clock) => clock.read(&table.shape, row),
            Timing::Sum { time } => intervals.and_then(number).map(|ms| advance(time, ms / 1e3)),
            Timing::Even { time, step_s } => has_number.then(|| advance(time, *step_s)),
        };
        let Some(time) = time else {
            if let (Timing::Stamps(clock), true) = (&timing, has_number && !beats) {
                untimed += 1;
                let text = || excerpt(row.get(clock.column).unwrap_or_default());
                first_untimed
                    .get_or_insert_with(|| Fault::BadTime { line: line(row), text: text() });
            }
            rows.skip(&table.shape, &mut series.notes);
            continue;
        };
        timed += 1;
        let blocked = blocker.is_some_and(|place| table.shape.number(row, place) == Some(1.0));
        let mut garbled = false;
        for column in columns.iter().filter(|c| !blocked || c.measure != Measure::IntervalMs) {
            match number(column) {
                Some(number) => series.push(time, column.measure, number)?,
                None => garbled |= row.get(column.place).is_some_and(|cell| !is_blank(cell)),
            }
        }
        if garbled {
            series.notes.skip(rows.line());
        }
    }
    // Skipping a good part of the rows would give another night than the file holds.
    const ROWS_PER_BAD_TIME: usize = 4;
    if let Some(fault) = first_untimed.filter(|_| untimed > 1 + timed / ROWS_PER_BAD_TIME) {
        return Err(fault);
    }
    let plain = match timing {
        Timing::Sum { .. } => "RR list",
        _ if beats => "beat times",
        _ => "table",
    };
    let format = table.app().unwrap_or(plain);
    series.finish(format, (format == HEALTH_AUTO_EXPORT).then_some(Placement::Worn))
}

fn advance(time: &mut f64, step_s: f64) -> f64 {
    if !(0.0..MAX_INTERVAL_S).contains(&step_s) {
        return f64::NAN;
    }
    *time += step_s;
    *time
}

/// The first column of each measure.
fn columns(table: &Table) -> Result<Vec<Column>, Fault> {
    let mut columns: Vec<Column> = Vec::new();
    for (place, heading) in table.headings.iter().enumerate() {
        let Role::Single(measure) = heading.role else { continue };
        if columns.iter().all(|column| column.measure != measure) {
            let is_interval = measure == Measure::IntervalMs;
            let scale = if is_interval { interval_unit_s(table, place)? * 1e3 } else { 1.0 };
            columns.push(Column { place, measure, scale });
        }
    }
    columns.sort_by_key(|column| column.measure);
    Ok(columns)
}

fn interval_unit_s(table: &Table, column: usize) -> Result<f64, Fault> {
    let named = table.headings[column].unit_s;
    let told = table.options.unit.map(|unit| unit.seconds());
    let Some(typical) = table.shape.typical(column) else {
        return Ok(named.or(told).unwrap_or(1e-3));
    };
    // The numbers outweigh the name: `1,012` may have lost its thousands to a decimal comma.
    let likely = unit_that_fits(typical);
    let doubt = || Fault::Unit(format!("an interval of {typical}"));
    told.filter(|_| named.is_none()).or(likely).or(told).or(named).ok_or_else(doubt)
}

fn unit_that_fits(typical: f64) -> Option<f64> {
    [1.0, 1e-3].into_iter().find(|unit_s| USUAL_INTERVAL_S.contains(&(typical * unit_s)))
}

/// The seconds from each row of the sample to the next.
fn steps(table: &Table) -> Result<Vec<f64>, Fault> {
    let times = Clock::of(table, Pace::Beats)?.map(|clock| table.times(clock)).unwrap_or_default();
    Ok(times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect())
}

/// Whether a table has times and nothing else, at the pace of a heart.
pub(super) fn are_beats(table: &Table) -> Result<bool, Fault> {
    const EVEN_S: f64 = 1e-4;
    let steps = steps(table)?;
    let Some(usual_s) = median(steps.iter().copied()) else { return Ok(false) };
    // Beside a column that is empty or of no use, an even pace is a recorder's and not a heart's.
    let even = steps.iter().filter(|step_s| (*step_s - usual_s).abs() < EVEN_S).count();
    let alone = table.shape.names.len() == 1;
    Ok(USUAL_INTERVAL_S.contains(&usual_s) && (alone || 10 * even < 9 * steps.len()))
}

/// Whether the only unnamed column holds beat intervals and not samples.
pub(super) fn are_intervals(table: &Table, open: &[usize]) -> Result<bool, Fault> {
    /// How alike one step is to the next. A sampled wave is smoother than any heart rhythm.
    const SMOOTH: f64 = 0.75;
    let &[column] = open else { return Ok(false) };
    let typical = table.shape.typical(column).unwrap_or(0.0);
    let unit_s = unit_that_fits(typical);
    if table.is_timed() {
        let step_s = median(steps(table)?.into_iter()).unwrap_or(0.0);
        let keeps_pace = |unit_s: f64| (0.6..1.6).contains(&(step_s / (typical * unit_s)));
        return Ok(unit_s.is_some_and(keeps_pace));
    }
    if table.options.unit.is_some() {
        return Ok(true);
    }
    let numbers: Vec<f64> = table.shape.numbers(column).collect();
    let near = numbers.iter().filter(|number| (0.4..2.5).contains(&(*number / typical))).count();
    if unit_s.is_none() || 10 * near < 8 * numbers.len() {
        return Ok(false);
    }
    let steps: Vec<f64> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let alike: f64 = steps.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let smooth = alike > SMOOTH * steps.iter().map(|step| step * step).sum::<f64>();
    let resting = unit_s.is_some_and(|unit_s| RESTING_INTERVAL_S.contains(&(typical * unit_s)));
    let name = &table.shape.names[column];
    let named = name.starts_with(char::is_alphabetic) && name.chars().all(char::is_alphanumeric);
    let says_so = |word: &String| {
        matches!(Heading::parse(word).role, Role::Rr | Role::Single(Measure::IntervalMs))
    };
    let vouched = text::words(&table.name).iter().any(says_so);
    if !vouched && (smooth || named || !resting) { Err(Fault::WaveOrIntervals) } else { Ok(true) }
}

fn is_present(cell: &[u8]) -> Option<bool> {
    match cell.to_ascii_lowercase().as_slice() {
        b"true" | b"yes" | b"y" | b"on" | b"in" | b"wahr" | b"vrai" | b"ja" => Some(true),
        b"false" | b"no" | b"n" | b"off" | b"out" | b"falsch" | b"faux" | b"nein" => Some(false),
        _ => None,
    }
}
