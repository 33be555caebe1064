//! Tables whose rows are single readings: beats, intervals, rates, movement, presence.

use csv::ByteRecord;

use super::beats::interval_unit_s;
use super::clock::{Clock, Pace};
use super::labels::Labels;
use super::people::People;
use super::rows::{Rows, line};
use super::{HEALTH_AUTO_EXPORT, Table, waves};
use crate::Placement;
use crate::files::error::excerpt;
use crate::files::heading::Role;
use crate::files::hints::flag;
use crate::files::number::{bare, is_blank, list, presence};
use crate::files::series::{MAX_INTERVAL_S, Measure, Scale, Series, Sizes};
use crate::files::{Contents, Fault, date};

/// A column of readings.
#[derive(Clone, Copy)]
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
        intervals: Column,
    },
    Even {
        time: f64,
        step_s: f64,
    },
}

/// What has been made of the rows so far.
struct Reader<'a> {
    table: &'a Table,
    columns: Vec<Column>,
    /// The column that says what each row measures, if there is one.
    labels: Option<(usize, Labels<'a>)>,
    /// Withings has a list of readings in each row, and beside it a list of their lengths.
    durations: Option<usize>,
    blocker: Option<usize>,
    people: People,
    /// The measure by which people are told apart, where rows have different ones.
    watched: Option<Measure>,
    sizes: Sizes,
    series: Series,
}

pub(super) fn read(table: &Table, mut rows: Rows) -> Result<Contents, Fault> {
    let columns = columns(table)?;
    let intervals = columns.iter().find(|column| column.measure == Measure::IntervalMs).copied();
    let beats = columns.iter().any(|column| column.measure == Measure::Beat);
    let pace = if beats || intervals.is_some() { Pace::Beats } else { Pace::Readings };
    let named_start = date::in_name(&table.name).and_then(|(day, time_s)| {
        date::to_utc(date::midnight(day) + time_s?, &table.flags.zone, None)
    });
    let time = named_start.unwrap_or(0.0);
    let (mut timing, dated) = match (Clock::of(table, pace)?, intervals) {
        (Some(clock), _) => (Timing::Stamps(clock.clone()), clock.dated),
        (None, Some(intervals)) => (Timing::Sum { time, intervals }, named_start.is_some()),
        (None, None) => {
            let rate_hz = waves::stated_rate(table).filter(|rate| *rate > 0.0);
            let step_s = 1.0 / rate_hz.ok_or(Fault::NoRate)?;
            (Timing::Even { time: time - step_s, step_s }, named_start.is_some())
        }
    };
    let mut reader = Reader::new(table, columns, dated);
    let (mut timed, mut untimed) = (0, 0);
    let mut first_untimed = None;

    while rows.advance()? {
        let row = &rows.row;
        if !reader.wants(row) {
            continue;
        }
        let has_number = || reader.columns.iter().any(|column| column.read(table, row).is_some());
        let time = match &mut timing {
            Timing::Stamps(clock) => clock.read(&table.shape, row),
            Timing::Sum { time, intervals } => {
                intervals.read(table, row).map(|(_, ms)| advance(time, ms / 1e3))
            }
            Timing::Even { time, step_s } => has_number().then(|| advance(time, *step_s)),
        };
        if let Some(time) = time {
            timed += 1;
            if !reader.take(row, time)? {
                reader.series.notes.skip(rows.line());
            }
            continue;
        }
        if let (Timing::Stamps(clock), true) = (&timing, has_number() && !beats) {
            untimed += 1;
            let text = || excerpt(row.get(clock.column).unwrap_or_default());
            first_untimed.get_or_insert_with(|| Fault::BadTime { line: line(row), text: text() });
        }
        rows.skip(&table.shape, &mut reader.series.notes);
    }
    // Skipping a good part of the rows would give another night than the file holds.
    const ROWS_PER_BAD_TIME: usize = 4;
    if let Some(fault) = first_untimed.filter(|_| untimed > 1 + timed / ROWS_PER_BAD_TIME) {
        return Err(fault);
    }
    if let Timing::Stamps(clock) = &timing {
        clock.report(&mut reader.series.notes);
    }
    let plain = match timing {
        Timing::Sum { .. } => "RR list",
        _ if beats => "beat times",
        _ => "table",
    };
    reader.finish(table.app().unwrap_or(plain))
}

impl<'a> Reader<'a> {
    fn new(table: &'a Table, columns: Vec<Column>, dated: bool) -> Self {
        let names = &table.shape.names;
        let is_all_day = table.app() == Some(HEALTH_AUTO_EXPORT);
        let mut series = Series::new(dated, is_all_day.then_some(Placement::Worn));
        series.notes = table.notes.clone();
        if names.iter().any(|name| name.eq_ignore_ascii_case("last_changed")) {
            series.hold_presence();
        }
        let label = table.with(Role::Label).next();
        Self {
            table,
            columns,
            labels: label.map(|place| (place, Labels::new(&table.flags, &names[place]))),
            durations: names.iter().position(|name| name.eq_ignore_ascii_case("duration")),
            blocker: table.with(Role::Blocker).next(),
            people: People::new(table),
            watched: None,
            sizes: Sizes::default(),
            series,
        }
    }

    /// Whether the row may have a reading. Its label, if it has one, decides what its value is.
    fn wants(&mut self, row: &ByteRecord) -> bool {
        let Some((place, labels)) = &mut self.labels else { return true };
        let measure = labels.measure(bare(row.get(*place).unwrap_or_default()));
        measure.inspect(|&measure| self.columns[0].measure = measure).is_some()
    }

    /// Takes the readings of a row, and says whether all its cells could be read.
    fn take(&mut self, row: &ByteRecord, time: f64) -> Result<bool, Fault> {
        let table = self.table;
        let blocked = self.blocker.is_some_and(|place| table.shape.number(row, place) == Some(1.0));
        let (mut readable, mut signal) = (true, None);
        for index in 0..self.columns.len() {
            let column = self.columns[index];
            let cell = row.get(column.place).unwrap_or_default();
            if blocked && column.measure == Measure::IntervalMs {
                continue;
            } else if let Some((measure, number)) = column.read(table, row) {
                self.push(row, time, measure, number)?;
                if signal.is_none_or(|(first, _): (Measure, f64)| first.is_presence()) {
                    signal = Some((measure, number));
                }
            } else if let Some(numbers) = list(cell) {
                let mut lengths = self.durations.and_then(|place| list(row.get(place)?));
                let mut time = time;
                for number in numbers.map(|number| number.map(|number| number * column.scale)) {
                    number
                        .map(|number| self.push(row, time, column.measure, number))
                        .transpose()?;
                    let own_s = number.filter(|_| column.measure == Measure::IntervalMs);
                    let length_s = lengths.as_mut().and_then(Iterator::next).flatten();
                    time += length_s.or(own_s.map(|ms| ms / 1e3)).unwrap_or(0.0);
                }
            } else {
                readable &= is_blank(cell);
            }
        }
        if let Some((measure, number)) = signal
            && (self.labels.is_none() || *self.watched.get_or_insert(measure) == measure)
        {
            self.people.watch(row, time, number);
        }
        Ok(readable)
    }

    fn push(
        &mut self,
        row: &ByteRecord,
        time: f64,
        measure: Measure,
        number: f64,
    ) -> Result<(), Fault> {
        if let Some((place, labels)) = &mut self.labels {
            // A sensor of pressure may have the mat's name too, and is then no rival of it.
            let is_reading = measure.value(number as f32).is_some()
                && (measure != Measure::Presence || number == 0.0 || number == 1.0);
            let label = bare(row.get(*place).unwrap_or_default());
            if is_reading {
                labels.claim(measure, label)?;
            } else if !(measure == Measure::PresenceLost && labels.owns(Measure::Presence, label)) {
                return Ok(());
            }
        }
        if measure == Measure::Activity {
            self.sizes.add(number as f32);
        }
        self.series.push(time, measure, number)
    }

    fn finish(mut self, format: &'static str) -> Result<Contents, Fault> {
        self.people.check()?;
        self.labels.as_ref().map_or(Ok(()), |(_, labels)| labels.check())?;
        if !self.sizes.is_empty() {
            self.series.scale = self.scale()?;
        }
        self.series.finish(format)
    }

    /// How to read movement whose scale the file does not state.
    fn scale(&mut self) -> Result<Scale, Fault> {
        let table = self.table;
        let column = self.columns.iter().find(|column| column.measure == Measure::Activity);
        let place = column.unwrap_or(&self.columns[0]).place;
        let name = excerpt(table.shape.names[place].as_bytes());
        // Counts are known to be counts. "Motion" may be anything, so it is no match for a pulse.
        let is_vague = table.headings[place].role == Role::Single(Measure::Movement);
        if is_vague && self.sizes.fit_levels(name.eq_ignore_ascii_case("movement")) {
            return Ok(Scale::Levels);
        }
        let is_alone = self.columns.len() == 1;
        let cause = format!("the scale of the column {name:?} is not known");
        let (scale, outcome) = match self.sizes.own_scale() {
            Some(scale) if is_alone || !is_vague => {
                (scale, "scaled from its own numbers".to_owned())
            }
            Some(_) => {
                let hint = flag("holds", &name, "activity");
                (Scale::LeftOut, format!("left out; {hint} scales it from its own numbers"))
            }
            None if is_alone => {
                return Err(Fault::Unclear { cause, column: name, likely: "movement" });
            }
            None => (Scale::LeftOut, "left out".to_owned()),
        };
        self.series.notes.remark(format!("{cause}, so it was {outcome}"));
        Ok(scale)
    }
}

impl Column {
    /// The reading in its cell of `row`.
    fn read(&self, table: &Table, row: &ByteRecord) -> Option<(Measure, f64)> {
        let number = || table.shape.number(row, self.place);
        match self.measure {
            Measure::Beat => Some((Measure::Beat, 0.0)),
            Measure::Presence => {
                presence(row.get(self.place)?).or_else(|| Some((Measure::Presence, number()?)))
            }
            measure => Some((measure, number()? * self.scale)),
        }
    }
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
        let measure = match heading.role {
            // Its scale shows only once all of it is read.
            Role::Single(Measure::Movement) if !table.declared.contains(&place) => {
                Measure::Activity
            }
            Role::Single(measure) => measure,
            Role::Labelled => Measure::HeartRate,
            _ => continue,
        };
        if columns.iter().all(|column| column.measure != measure) {
            let is_interval = measure == Measure::IntervalMs;
            let scale = if is_interval { interval_unit_s(table, place)? * 1e3 } else { 1.0 };
            columns.push(Column { place, measure, scale });
        }
    }
    columns.sort_by_key(|column| column.measure);
    Ok(columns)
}
