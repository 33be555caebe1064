//! The user's options and hints together, as the readers consult them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use jiff::tz::TimeZone;

use super::heading::Role;
use super::hints::{Declaration, Filter};
use super::{DateOrder, Fault, Hints, Options, Unit, listed};

#[derive(Clone)]
pub(super) struct Flags {
    pub rate_hz: Option<f32>,
    pub zone: TimeZone,
    pub date_order: Option<DateOrder>,
    pub unit: Option<Unit>,
    column: Option<String>,
    filters: Arc<[Tracked<Filter>]>,
    declarations: Arc<[Tracked<Declaration>]>,
}

/// A hint, and whether the file had the column that it names.
struct Tracked<T>(T, AtomicBool);

impl<T: Clone> Tracked<T> {
    fn all(hints: &[T]) -> Arc<[Self]> {
        hints.iter().map(|hint| Self(hint.clone(), AtomicBool::new(false))).collect()
    }

    fn apply(&self) -> &T {
        self.1.store(true, Relaxed);
        &self.0
    }

    fn unused(&self) -> Option<&T> {
        (!self.1.load(Relaxed)).then_some(&self.0)
    }
}

impl Default for Flags {
    fn default() -> Self {
        Self::new(&Options::default(), &Hints::default())
    }
}

impl Flags {
    pub fn new(options: &Options, hints: &Hints) -> Self {
        Self {
            rate_hz: options.rate_hz,
            zone: options.zone.clone().unwrap_or_else(TimeZone::system),
            date_order: options.date_order,
            unit: options.unit,
            column: options.column.clone(),
            filters: Tracked::all(&hints.filters),
            declarations: Tracked::all(&hints.declarations),
        }
    }

    /// The places among `names` that `--column` picks, if it was given.
    pub fn pick(&self, names: &[String]) -> Result<Option<Vec<usize>>, Fault> {
        let Some(list) = &self.column else { return Ok(None) };
        let find = |wanted: &str| {
            let missing = || Fault::NoColumn { wanted: wanted.trim().into(), found: listed(names) };
            place(names, wanted).ok_or_else(missing)
        };
        // A name may hold a comma itself.
        match find(list) {
            Ok(place) => Ok(Some(vec![place])),
            Err(_) => list.split(',').map(find).collect::<Result<_, _>>().map(Some),
        }
    }

    pub fn has_filters(&self) -> bool {
        !self.filters.is_empty()
    }

    /// Each of `names` that `--where` tests, with its filters.
    pub fn filters(&self, names: &[String]) -> Vec<(usize, Vec<Filter>)> {
        let of = |column: usize| {
            let own = self.filters.iter().filter(|f| place(names, &f.0.column) == Some(column));
            (column, own.map(|filter| filter.apply().clone()).collect::<Vec<_>>())
        };
        (0..names.len()).map(of).filter(|(_, filters)| !filters.is_empty()).collect()
    }

    /// Whether `--where` lets a field of JSON or XML through.
    pub fn keeps(&self, key: &str, value: &str) -> bool {
        let mut own = self.filters.iter().filter(|f| is_same(&f.0.column, key)).peekable();
        let own_filters = own.peek().is_some();
        // Counted, so that each filter notes that it was used.
        !own_filters || own.filter(|filter| filter.apply().matches(value)).count() > 0
    }

    /// What `--holds` says of each of `names`.
    pub fn declared_columns(&self, names: &[String]) -> Vec<(usize, Role)> {
        let found = |declaration: &Tracked<Declaration>| {
            Some((place(names, declaration.0.column.as_ref()?)?, declaration.apply().role))
        };
        self.declarations.iter().filter_map(found).collect()
    }

    /// What `--holds` says of a name, or with `None` of the file's only values.
    pub fn declared(&self, name: Option<&str>) -> Option<Role> {
        let names_it = |declaration: &&Tracked<Declaration>| match (&declaration.0.column, name) {
            (Some(column), Some(name)) => is_same(column, name),
            (column, name) => column.is_none() && name.is_none(),
        };
        self.declarations.iter().rfind(names_it).map(|declaration| declaration.apply().role)
    }

    pub fn has_bare_declaration(&self) -> bool {
        self.declarations.iter().any(|declaration| declaration.0.column.is_none())
    }

    /// The hints that found no column, as they were typed.
    pub fn unused(&self) -> Vec<String> {
        let filters = self.filters.iter().filter_map(Tracked::unused).map(Filter::to_string);
        let declarations = self.declarations.iter().filter_map(Tracked::unused);
        filters.chain(declarations.map(Declaration::to_string)).collect()
    }

    /// Every `--where`, as it was typed.
    pub fn typed_filters(&self) -> String {
        self.filters.iter().map(|filter| filter.0.to_string()).collect::<Vec<_>>().join(" ")
    }
}

fn is_same(name: &str, other: &str) -> bool {
    let letters = |text| str::trim(text).chars().flat_map(char::to_lowercase);
    letters(name).eq(letters(other))
}

/// A column by its name, or by its number from 1.
fn place(names: &[String], wanted: &str) -> Option<usize> {
    let numbered = wanted.trim().parse::<usize>().ok().filter(|n| (1..=names.len()).contains(n));
    names.iter().position(|name| is_same(name, wanted)).or(numbered.map(|n| n - 1))
}
