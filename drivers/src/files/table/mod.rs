//! Text in rows and columns: plain tables, RR lists, and the logs of apps that write such.

mod clock;
mod lines;
mod rows;
mod sca11h;
mod shape;
mod singles;
mod waves;

use std::path::PathBuf;

use super::date::Written;
use super::error::excerpt;
use super::heading::{Heading, Role};
use super::number::{Decimal, bare};
use super::series::Measure;
use super::stages::{Hypnogram, MAX_EPOCHS, label};
use super::{Contents, Fault, Input, Options, decode_text, listed};
use clock::{Clock, Pace};
use rows::Rows;
use shape::Shape;

const POLAR_SENSOR_LOGGER: &str = "Polar Sensor Logger";
const HEALTH_AUTO_EXPORT: &str = "Health Auto Export";

/// A table, and what each of its columns is taken for.
struct Table {
    path: PathBuf,
    /// The file's name in lower case.
    name: String,
    shape: Shape,
    headings: Vec<Heading>,
    options: Options,
}

pub(super) fn read(input: Input, options: &Options) -> Result<Contents, Fault> {
    let mut table = Table::new(&input, options)?;
    let rows = Rows::new(input, &table.shape)?;
    if let Some(first) = sca11h::find(&table) {
        return sca11h::read(table, rows.without_short_cut(), first);
    }
    table.choose()?;
    table.infer()?;
    if table.has(|role| matches!(role, Role::Wave(_) | Role::Ecg)) {
        waves::read(table, rows)
    } else if table.has(|role| matches!(role, Role::Single(_))) {
        singles::read(&table, rows.without_short_cut())
    } else if table.has(|role| role == Role::Stage) {
        Err(Fault::OnlyStages)
    } else {
        Err(Fault::NoSignal(listed(&table.shape.names)))
    }
}

pub(super) fn hypnogram(input: Input) -> Result<Hypnogram, Fault> {
    let table = Table::new(&input, &Options::default())?;
    let column = table.with(Role::Stage).next().ok_or(Fault::NoStages)?;
    let mut clock = Clock::of(&table, Pace::Readings)?.ok_or(Fault::NoStages)?;
    let mut rows = Rows::new(input, &table.shape)?;
    let mut epochs = Vec::new();
    while rows.advance()? {
        let time = clock.read(&table.shape, &rows.row);
        let (Some(time), Some(cell)) = (time, rows.row.get(column)) else { continue };
        if epochs.len() == MAX_EPOCHS {
            return Err(Fault::TooLarge(format!("holds over {MAX_EPOCHS} epochs")));
        }
        let unknown = || Fault::UnknownStage { line: rows.line(), text: excerpt(cell) };
        epochs.push((time, label(&decode_text(cell)).ok_or_else(unknown)?));
    }
    epochs.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(epochs)
}

impl Table {
    fn new(input: &Input, options: &Options) -> Result<Self, Fault> {
        let shape = Shape::of(input)?;
        let mut headings: Vec<_> = shape.names.iter().map(|name| Heading::parse(name)).collect();
        // A column of stamps is one, whatever it is called.
        let is_stamp =
            |cell: &[u8]| Decimal::Either.parse(cell).is_none() && Written::parse(cell).is_some();
        for (column, heading) in headings.iter_mut().enumerate() {
            if heading.role == Role::Unknown && shape.mostly(column, is_stamp) {
                heading.role = Role::Time;
            }
        }
        let (path, name) = (input.path.clone(), input.name.clone());
        Ok(Self { path, name, shape, headings, options: options.clone() })
    }

    fn with(&self, role: Role) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.headings.len()).filter(move |&column| self.headings[column].role == role)
    }

    fn has(&self, test: impl Fn(Role) -> bool) -> bool {
        self.headings.iter().any(|heading| test(heading.role))
    }

    fn is_timed(&self) -> bool {
        self.has(|role| matches!(role, Role::Time | Role::Elapsed))
    }

    /// Keeps only the signals that `--column` names.
    fn choose(&mut self) -> Result<(), Fault> {
        let Some(chosen) = self.options.pick(&self.shape.names)? else { return Ok(()) };
        for (column, heading) in self.headings.iter_mut().enumerate() {
            heading.role = match (heading.role, chosen.contains(&column)) {
                (Role::Other, true) => Role::Unknown,
                (Role::Single(_) | Role::Rr | Role::Wave(_) | Role::Ecg | Role::Unknown, false) => {
                    Role::Other
                }
                (role, _) => role,
            };
        }
        Ok(())
    }

    /// Settles from the numbers what the names leave open.
    fn infer(&mut self) -> Result<(), Fault> {
        const BREATHS_A_MINUTE: std::ops::Range<f64> = 4.0..60.0;
        for column in self.with(Role::Rr).collect::<Vec<_>>() {
            let typical = self.shape.typical(column).unwrap_or(0.0);
            let is_rate = BREATHS_A_MINUTE.contains(&typical) && self.options.unit.is_none();
            let measure = if is_rate { Measure::BreathingRate } else { Measure::IntervalMs };
            self.headings[column].role = Role::Single(measure);
        }
        let named_signal =
            self.has(|role| matches!(role, Role::Single(_) | Role::Wave(_) | Role::Ecg));
        let is_number = |cell: &[u8]| Decimal::Either.parse(bare(cell)).is_some();
        let mut open: Vec<usize> = self
            .with(Role::Unknown)
            .filter(|&column| self.shape.mostly(column, is_number))
            .collect();
        let rate_given = waves::stated_rate(self).is_some();

        // An unnamed first column that only rises is a clock, or else numbers the rows.
        if open.first() == Some(&0) && self.rises(0) && (open.len() > 1 || !rate_given) {
            let counts_rows = self.shape.numbers(0).zip(self.shape.numbers(0).skip(1));
            let counts_rows = counts_rows.take(100).all(|(a, b)| b - a == 1.0);
            let is_clock = !self.is_timed() && !counts_rows;
            self.headings[0].role = if is_clock { Role::Time } else { Role::Other };
            open.remove(0);
        }
        if named_signal || self.has(|role| role == Role::Stage) {
            return Ok(());
        }
        if open.is_empty() {
            if singles::are_beats(self)? {
                self.headings.push(Heading { role: Role::Single(Measure::Beat), unit_s: None });
            }
        } else if !rate_given && singles::are_intervals(self, &open)? {
            self.headings[open[0]].role = Role::Single(Measure::IntervalMs);
        } else if let Some(kind) = waves::unnamed_kind(self, &open) {
            open.into_iter().for_each(|column| self.headings[column].role = Role::Wave(kind));
        }
        Ok(())
    }

    fn rises(&self, column: usize) -> bool {
        const MIN_ROWS: usize = 10;
        let numbers: Vec<f64> = self.shape.numbers(column).collect();
        let rising = numbers.windows(2).filter(|pair| pair[1] > pair[0]).count();
        numbers.len() >= MIN_ROWS && 100 * (rising + 2) >= 99 * numbers.len()
    }

    /// The times of the rows in the sample.
    fn times(&self, mut clock: Clock) -> Vec<f64> {
        self.shape.sample.iter().filter_map(|row| clock.read(&self.shape, row)).collect()
    }

    /// The app that wrote the table, if its header gives it away.
    fn app(&self) -> Option<&'static str> {
        let named =
            |start: &str| self.shape.names.iter().any(|n| n.to_lowercase().starts_with(start));
        if named("phone timestamp") || named("phone data rx") {
            Some(POLAR_SENSOR_LOGGER)
        } else if named("sample rate") && named("hr (bpm)") {
            Some("Polar Flow")
        } else if self.shape.names.iter().any(|name| name.to_lowercase().ends_with("(count/min)")) {
            Some(HEALTH_AUTO_EXPORT)
        } else {
            None
        }
    }
}
