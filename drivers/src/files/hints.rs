//! What only the user can know about a file: whose rows to take, what a column holds, and when
//! the sensor was worn.

use std::fmt;
use std::str::FromStr;

use super::beats::Trace;
use super::heading::Role;
use super::input::Progress;
use super::series::Measure;
use crate::{Placement, WaveKind};

/// Goes with [`Options`](super::Options) to [`open_with`](super::open_with).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// `--where`. A row must match one filter of every column that has any.
    pub filters: Vec<Filter>,
    /// `--holds`
    pub declarations: Vec<Declaration>,
    /// `--placement`. It has no effect on a sensor in or beside the bed.
    pub placement: Option<Placement>,
    /// The hints are for several files, so one that does not fit this file is only a warning.
    pub shared: bool,
    /// Follows the opening, which reads most kinds of file to their end.
    pub progress: Progress,
}

/// `COLUMN=VALUE`. Letter case does not matter, and `*` in the value stands for any text.
#[derive(Clone, Debug)]
pub struct Filter {
    pub(super) column: String,
    value: String,
}

/// `COLUMN=KIND`, or only `KIND` for a file with one column of values.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub(super) column: Option<String>,
    kind: &'static str,
    pub(super) role: Role,
}

const KINDS: [(&str, Role); 12] = [
    ("heart-rate", Role::Single(Measure::HeartRate)),
    ("interval", Role::Single(Measure::IntervalMs)),
    ("breathing-rate", Role::Single(Measure::BreathingRate)),
    ("in-bed", Role::Single(Measure::Presence)),
    ("movement", Role::Single(Measure::Movement)),
    ("activity", Role::Single(Measure::Activity)),
    ("pulse-wave", Role::Beats(Trace::Pulse)),
    ("bed-wave", Role::Wave(WaveKind::Bed)),
    ("breathing-wave", Role::Wave(WaveKind::Breathing)),
    ("ecg", Role::Beats(Trace::Ecg)),
    ("time", Role::Time),
    ("nothing", Role::Other),
];

/// Every `KIND`, for a message.
pub(super) fn kinds() -> String {
    KINDS.map(|(kind, _)| kind).join(", ")
}

impl Filter {
    pub(super) fn matches(&self, cell: &str) -> bool {
        let (cell, pattern) = (cell.trim().to_lowercase(), self.value.to_lowercase());
        let Some((start, rest)) = pattern.split_once('*') else {
            // A spreadsheet writes the id 7 as 7.0.
            let number = |text: &str| text.strip_suffix(".0").unwrap_or(text).parse::<u64>().ok();
            return cell == pattern || number(&cell).is_some_and(|n| Some(n) == number(&pattern));
        };
        let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
        let inside = cell.strip_prefix(start).and_then(|cell| cell.strip_suffix(end));
        let after = |text, part| str::split_once(text, part).map(|(_, after)| after);
        inside.and_then(|inside| middle.split('*').try_fold(inside, after)).is_some()
    }
}

impl FromStr for Filter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('=') {
            Some((column, value)) if !column.trim().is_empty() => {
                Ok(Self { column: column.trim().to_owned(), value: value.trim().to_owned() })
            }
            _ => Err("write COLUMN=VALUE, such as side=left".to_owned()),
        }
    }
}

impl FromStr for Declaration {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (column, kind) = text.rsplit_once('=').unwrap_or(("", text));
        let wanted = kind.trim().to_ascii_lowercase().replace(['_', ' '], "-");
        let Some(&(kind, role)) = KINDS.iter().find(|(kind, _)| *kind == wanted) else {
            return Err(format!("write COLUMN=KIND, where KIND is one of {}", kinds()));
        };
        let column = Some(column.trim().to_owned()).filter(|column| !column.is_empty());
        Ok(Self { column, kind, role })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&flag("where", &self.column, &self.value))
    }
}

impl fmt::Display for Declaration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.column {
            Some(column) => f.write_str(&flag("holds", column, self.kind)),
            None => write!(f, "--holds {}", self.kind),
        }
    }
}

/// A flag that is safe to paste into a shell, whatever a file calls its columns.
pub(super) fn flag(name: &str, column: &str, value: &str) -> String {
    let argument = format!("{column}={value}");
    if argument.chars().all(|c| c.is_alphanumeric() || "=_-.:".contains(c)) {
        format!("--{name} {argument}")
    } else {
        format!("--{name} '{}'", argument.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text_and_nothing_else_does() {
        let matches =
            |value: &str, cell| format!("a={value}").parse::<Filter>().unwrap().matches(cell);
        assert!(matches("Left", " left") && matches("7", "7.0") && matches("*", ""));
        assert!(matches("*left*rate", "sensor.left_heart_rate"));
        assert!(!matches("left", "left2") && !matches("ab*ba", "aba") && !matches("*x*", "left"));
    }

    #[test]
    fn a_suggested_flag_cannot_run_a_command() {
        assert_eq!(flag("where", "side", "left"), "--where side=left");
        assert_eq!(flag("where", "a b", "$(x)'"), r"--where 'a b=$(x)'\'''");
    }
}
