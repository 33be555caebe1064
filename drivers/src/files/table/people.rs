//! Notices the rows of several people in one table. Merged, they would pass for one sleeper.
//!
//! A column that tells people apart has few values, but so has one that tells a quality or a
//! position. The difference is that people's rows cover the same hours twice.

use csv::ByteRecord;

use super::Table;
use crate::files::Fault;
use crate::files::error::excerpt;
use crate::files::heading::Role;
use crate::files::names::{self, Person};
use crate::files::number::{bare, is_blank};

/// A column with more values is judged by the rows so far.
const MAX_VALUES: usize = 64;
/// More people than this do not take turns row by row.
const MAX_TAKING_TURNS: usize = 32;

pub(super) struct People {
    columns: Vec<Column>,
}

struct Column {
    place: usize,
    name: String,
    person: Person,
    /// A person's devices and apps may well cover the same hours.
    is_source: bool,
    /// Each value, and the last signal that came with it.
    values: Vec<(Vec<u8>, f64)>,
    /// The value and the time of the row above.
    above: Option<(usize, f64)>,
    rows: usize,
    /// Steps of time from one row to the next, where the value stays and where it changes.
    staying: Steps,
    changing: Steps,
    /// Where it changes, the sums of the signal, and of its steps from the row above and from the
    /// last row with the same value.
    size: f64,
    across: f64,
    within: f64,
}

#[derive(Default)]
struct Steps {
    all: usize,
    none: usize,
    forward: usize,
    /// Of over a minute, forward and back.
    leaps: [usize; 2],
}

impl People {
    pub fn new(table: &Table) -> Self {
        // Each kind of reading has a unit, a source and more of its own.
        let by_name_only = table.has(|role| role == Role::Label) || table.app().is_some();
        let column = |(place, name): (usize, &String)| {
            let (role, person) = (table.headings[place].role, names::person(name));
            let is_source = name.to_lowercase().contains("source");
            let is_unused = matches!(role, Role::Unknown | Role::Other);
            let may_be_anything = !by_name_only && (role == Role::Unknown || is_source);
            (is_unused && (person != Person::Unsaid || may_be_anything)).then(|| Column {
                place,
                name: excerpt(name.as_bytes()),
                person,
                is_source,
                values: Vec::new(),
                above: None,
                rows: 0,
                staying: Steps::default(),
                changing: Steps::default(),
                size: 0.0,
                across: 0.0,
                within: 0.0,
            })
        };
        Self { columns: table.shape.names.iter().enumerate().filter_map(column).collect() }
    }

    /// Only the columns whose names speak of people.
    pub fn named(table: &Table) -> Self {
        let mut people = Self::new(table);
        people.columns.retain(|column| column.person != Person::Unsaid);
        people
    }

    /// Takes the next row, with its time and the value of its main signal.
    pub fn watch(&mut self, row: &ByteRecord, time: f64, signal: f64) {
        for column in self.columns.iter_mut().filter(|column| column.values.len() < MAX_VALUES) {
            if let Some(cell) = row.get(column.place).map(bare).filter(|cell| !is_blank(cell)) {
                column.watch(cell, time, signal);
            }
        }
    }

    pub fn check(&self) -> Result<(), Fault> {
        let several = self.columns.iter().filter(|column| column.has_several_people());
        let Some(column) = several.min_by_key(|column| (column.person, column.values.len())) else {
            return Ok(());
        };
        let values = [0, 1].map(|index| excerpt(&column.values[index].0));
        Err(Fault::SeveralPeople { column: column.name.clone(), values })
    }
}

impl Column {
    fn watch(&mut self, cell: &[u8], time: f64, signal: f64) {
        const MAX_BYTES: usize = 256;
        let cell = &cell[..cell.len().min(MAX_BYTES)];
        let same = self.above.map(|(index, _)| index).filter(|&index| self.values[index].0 == cell);
        let known = same.or_else(|| self.values.iter().position(|(value, _)| value == cell));
        match self.above {
            Some((_, above_s)) if same.is_some() => self.staying.add(time - above_s),
            Some((above, above_s)) => {
                self.changing.add(time - above_s);
                if let Some(own) = known {
                    self.size += signal.abs();
                    self.across += (signal - self.values[above].1).abs();
                    self.within += (signal - self.values[own].1).abs();
                }
            }
            None => {}
        }
        let index = known.unwrap_or_else(|| {
            self.values.push((cell.to_vec(), signal));
            self.values.len() - 1
        });
        self.values[index].1 = signal;
        self.above = Some((index, time));
        self.rows += 1;
    }

    fn has_several_people(&self) -> bool {
        /// With fewer rows to a value, the column numbers the rows.
        const MIN_ROWS_EACH: usize = 3;
        /// The least difference of two people's signals, as a share of them.
        const MIN_DIFFERENCE: f64 = 0.08;
        let Self { staying, changing, .. } = self;
        if self.values.len() < 2 || self.rows < MIN_ROWS_EACH * self.values.len() {
            return self.person == Person::Surely && self.values.len() > 1;
        }
        let is_named = self.person != Person::Unsaid;
        let take_turns = self.values.len() <= MAX_TAKING_TURNS && 4 * changing.all >= self.rows;
        // Only strict turns count here: a column made from the signal also changes with it.
        let differ = 10 * changing.all >= 7 * self.rows
            && self.across > 2.0 * self.within
            && self.across > MIN_DIFFERENCE * self.size;
        let are_words =
            self.values.iter().all(|(value, _)| value.iter().any(u8::is_ascii_alphabetic));
        let alternate = are_words && 20 * changing.all >= 19 * self.rows;
        let share_times = 3 * changing.none >= changing.all && 10 * staying.none <= staying.all;
        // One after the other: time goes back where the value changes, and hardly anywhere else.
        let against = usize::from(2 * staying.forward >= staying.all - staying.none);
        let restarts = changing.leaps[against];
        let in_blocks = restarts > 2 * staying.leaps[against]
            && 3 * restarts >= changing.all
            && (is_named || changing.all < 2 * self.values.len());

        self.person == Person::Surely
            || (take_turns && (is_named || differ))
            || (!self.is_source && ((take_turns && (share_times || alternate)) || in_blocks))
    }
}

impl Steps {
    fn add(&mut self, step_s: f64) {
        const LEAP_S: f64 = 60.0;
        self.all += 1;
        self.none += usize::from(step_s == 0.0);
        self.forward += usize::from(step_s > 0.0);
        self.leaps[usize::from(step_s < 0.0)] += usize::from(step_s.abs() > LEAP_S);
    }
}
