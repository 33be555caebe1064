//! Text in rows and columns: plain tables, RR lists, and the logs of apps that write such.

mod beats;
mod clock;
mod infer;
mod labels;
mod lines;
mod people;
mod rows;
mod sca11h;
mod shape;
mod singles;
mod waves;

use std::path::PathBuf;

use super::date::Written;
use super::error::excerpt;
use super::flags::Flags;
use super::heading::{Heading, Role};
use super::number::Decimal;
use super::stages::{Hypnogram, MAX_EPOCHS, label};
use super::{Contents, Fault, Input, Notes, decode_text, listed};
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
    /// The columns that `--holds` names, which are not second-guessed.
    declared: Vec<usize>,
    flags: Flags,
    notes: Notes,
}

pub(super) fn read(input: Input, flags: &Flags) -> Result<Contents, Fault> {
    let mut shape = Shape::of(&input)?;
    let (path, name) = (input.path.clone(), input.name.clone());
    let mut rows = Rows::new(input, &shape)?;
    rows.select(&mut shape, flags)?;
    let mut table = Table::new(path, name, shape, flags);
    table.declare();
    if let Some(first) = sca11h::find(&table).filter(|_| table.declared.is_empty()) {
        return sca11h::read(table, rows.without_short_cut(), first);
    }
    table.choose()?;
    table.infer()?;
    if table.has_waves() {
        waves::read(table, rows)
    } else if table.has_signal() {
        singles::read(&table, rows.without_short_cut())
    } else if table.has(|role| role == Role::Stage) {
        Err(Fault::OnlyStages)
    } else {
        Err(Fault::NoSignal(listed(&table.shape.names)))
    }
}

pub(super) fn hypnogram(input: Input) -> Result<Hypnogram, Fault> {
    let table =
        Table::new(input.path.clone(), input.name.clone(), Shape::of(&input)?, &Flags::default());
    let column = table.with(Role::Stage).next().ok_or(Fault::NoStages)?;
    let mut clock = Clock::of(&table, Pace::Readings)?.ok_or(Fault::NoStages)?;
    let mut rows = Rows::new(input, &table.shape)?;
    let mut epochs = Vec::new();
    while rows.advance()? {
        let time = clock.read(&table.shape, &rows.row);
        let (Some(time), Some(cell)) = (time, rows.row.get(column)) else { continue };
        if epochs.len() == MAX_EPOCHS {
            return Err(Fault::TooLarge(format!("it has over {MAX_EPOCHS} epochs")));
        }
        let unknown = || Fault::UnknownStage { line: rows.line(), text: excerpt(cell) };
        epochs.push((time, label(&decode_text(cell)).ok_or_else(unknown)?));
    }
    epochs.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(epochs)
}

impl Table {
    fn new(path: PathBuf, name: String, shape: Shape, flags: &Flags) -> Self {
        let mut headings: Vec<_> = shape.names.iter().map(|name| Heading::parse(name)).collect();
        // A column of stamps is one, whatever it is called.
        let is_stamp =
            |cell: &[u8]| Decimal::Either.parse(cell).is_none() && Written::parse(cell).is_some();
        for (column, heading) in headings.iter_mut().enumerate() {
            if heading.role == Role::Unknown && shape.mostly(column, is_stamp) {
                heading.role = Role::Time;
            }
        }
        let (declared, notes) = (Vec::new(), Notes::default());
        Self { path, name, shape, headings, declared, flags: flags.clone(), notes }
    }

    fn with(&self, role: Role) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.headings.len()).filter(move |&column| self.headings[column].role == role)
    }

    fn has(&self, test: impl Fn(Role) -> bool) -> bool {
        self.headings.iter().any(|heading| test(heading.role))
    }

    fn has_waves(&self) -> bool {
        self.has(Role::is_wave)
    }

    fn has_signal(&self) -> bool {
        self.has(|role| role.is_wave() || matches!(role, Role::Single(_) | Role::Labelled))
    }

    fn is_timed(&self) -> bool {
        self.has(|role| matches!(role, Role::Time | Role::Elapsed))
    }

    /// Takes the user's word on what columns hold, in place of any other column for the same.
    fn declare(&mut self) {
        let mut declared = self.flags.declared_columns(&self.shape.names);
        let holds_values = |&column: &usize| {
            let role = self.headings[column].role;
            let is_named = role.is_wave() || matches!(role, Role::Single(_) | Role::Rr);
            is_named || self.open_columns().last() == Some(&column)
        };
        let only = || match (0..self.headings.len()).filter(holds_values).collect::<Vec<_>>()[..] {
            [only] if self.open_columns().len() <= 1 + usize::from(!self.is_timed()) => Some(only),
            _ => None,
        };
        if self.flags.has_bare_declaration() {
            let column = self.value_column(&self.open_columns()).or_else(only);
            declared.extend(column.and_then(|column| Some((column, self.flags.declared(None)?))));
        }
        for &(column, role) in &declared {
            let is_rival = |heading: &&mut Heading| {
                heading.role == role || (role == Role::Time && heading.role == Role::Elapsed)
            };
            self.headings.iter_mut().filter(is_rival).for_each(|rival| rival.role = Role::Other);
            self.declared.push(column);
        }
        declared.into_iter().for_each(|(column, role)| self.headings[column].role = role);
    }

    /// Keeps only the signals that `--column` names.
    fn choose(&mut self) -> Result<(), Fault> {
        let Some(chosen) = self.flags.pick(&self.shape.names)? else { return Ok(()) };
        for (column, heading) in self.headings.iter_mut().enumerate() {
            heading.role = match (heading.role, chosen.contains(&column)) {
                (role, _) if self.declared.contains(&column) => role,
                (Role::Other, true) => Role::Unknown,
                (
                    Role::Single(_) | Role::Rr | Role::Wave(_) | Role::Beats(_) | Role::Unknown,
                    false,
                ) => Role::Other,
                (role, _) => role,
            };
        }
        Ok(())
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
        } else if named("com.samsung.") {
            Some("Samsung Health")
        } else if self.shape.names.iter().any(|name| name.to_lowercase().ends_with("(count/min)")) {
            Some(HEALTH_AUTO_EXPORT)
        } else {
            None
        }
    }
}
