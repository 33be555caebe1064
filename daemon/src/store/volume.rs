//! The archive is divided into volumes: one file for a sleeper, a table and a period of UTC.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::format::{Key, Table};

pub(super) const HOUR_S: i64 = 3600;
pub(crate) const DAY_S: i64 = 24 * HOUR_S;
pub(super) const SLEEPERS: &str = "sleepers";
pub(super) const ENDING: &str = ".log";

/// Values by key. An empty one says that the entry is deleted.
pub(super) type Entries = BTreeMap<Key, Vec<u8>>;

/// Unix seconds.
pub(crate) type Seconds = Range<i64>;

pub(super) const ALL_TIME: Seconds = i64::MIN..i64::MAX;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Volume {
    pub sleeper: String,
    pub table: Table,
    /// An hour for signals, which come and go, and a month for the rest.
    pub start: i64,
}

impl Table {
    pub(super) const ALL: [Self; 4] = [Self::Signals, Self::Epochs, Self::Scored, Self::Nights];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Signals => "signals",
            Self::Epochs => "epochs",
            Self::Scored => "scored",
            Self::Nights => "nights",
        }
    }
}

impl Volume {
    /// The volume that an entry of this time belongs in.
    pub(super) fn holding(sleeper: &str, table: Table, second: i64) -> Self {
        let second = within_dates(second);
        let start = match table {
            Table::Signals => floor(second, HOUR_S),
            _ => floor(second, DAY_S) - i64::from(civil(second).day() - 1) * DAY_S,
        };
        Self { sleeper: sleeper.to_owned(), table, start }
    }

    /// The bounds of the volumes that may hold entries of a span.
    pub(super) fn covering(sleeper: &str, table: Table, span: &Seconds) -> Range<Self> {
        let first = Self::holding(sleeper, table, span.start);
        let beyond = Self { start: span.end.max(first.start), ..first.clone() };
        first..beyond
    }

    pub(super) fn period(&self) -> Seconds {
        match self.table {
            Table::Signals => self.start..self.start + HOUR_S,
            _ => self.start..self.start + i64::from(civil(self.start).days_in_month()) * DAY_S,
        }
    }

    pub(super) fn path(&self, folder: &Path) -> PathBuf {
        let table = sleeper_folder(folder, &self.sleeper).join(self.table.name());
        table.join(format!("{}{ENDING}", self.period_name()))
    }

    /// The volume with this period's name.
    pub(super) fn named(sleeper: &str, table: Table, period: &str) -> Option<Self> {
        let rest = if table == Table::Signals { ":00Z" } else { "-01T00:00Z" };
        let start: Timestamp = format!("{period}{rest}").parse().ok()?;
        Some(Self::holding(sleeper, table, start.as_second()))
    }

    /// The reverse of `to_string`. Further parts after a dot are passed over.
    pub(super) fn parse(label: &str) -> Option<Self> {
        let mut parts = label.split('.');
        let (sleeper, table, period) = (parts.next()?, parts.next()?, parts.next()?);
        Self::named(sleeper, Table::ALL.into_iter().find(|known| known.name() == table)?, period)
    }

    fn period_name(&self) -> String {
        let pattern = if self.table == Table::Signals { "%Y-%m-%dT%H" } else { "%Y-%m" };
        civil(self.start).strftime(pattern).to_string()
    }
}

impl fmt::Display for Volume {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{}.{}", self.sleeper, self.table.name(), self.period_name())
    }
}

pub(super) fn sleeper_folder(folder: &Path, sleeper: &str) -> PathBuf {
    folder.join(SLEEPERS).join(sleeper)
}

/// The keys of a span.
pub(super) fn keys(span: &Seconds) -> Range<Key> {
    Key::first_at(span.start)..Key::first_at(span.end.max(span.start))
}

pub(super) fn overlap<T: Ord>(one: &Range<T>, other: &Range<T>) -> bool {
    one.start < other.end && other.start < one.end
}

pub(super) fn floor(second: i64, unit_s: i64) -> i64 {
    second - second.rem_euclid(unit_s)
}

/// The key's time for an epoch or its signals.
pub(super) fn hour_of(time: Timestamp) -> i64 {
    floor(time.as_second(), HOUR_S)
}

/// The times of the keys under which the epochs or signals of a span are.
pub(super) fn hours_of(span: &Range<Timestamp>) -> Seconds {
    hour_of(span.start)..span.end.as_second() + 1
}

/// The instant of Unix seconds, or the nearest that there is.
pub(crate) fn instant(second: i64) -> Timestamp {
    Timestamp::from_second(within_dates(second)).unwrap_or_default()
}

fn within_dates(second: i64) -> i64 {
    second.clamp(Timestamp::MIN.as_second(), Timestamp::MAX.as_second())
}

fn civil(second: i64) -> DateTime {
    Offset::UTC.to_datetime(instant(second))
}
