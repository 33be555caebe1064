//! What the user can say about a file that does not say it itself.

use std::str::FromStr;

/// Settles what a file leaves open. Each field has a flag of the same meaning.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `--rate`: samples a second.
    pub rate_hz: Option<f32>,
    /// `--column`: a name, a number from 1, or several with commas between them.
    pub column: Option<String>,
    /// `--timezone`: the zone of stamps that name none. The default is the system's.
    pub zone: Option<jiff::tz::TimeZone>,
    /// `--date-order`
    pub date_order: Option<DateOrder>,
    /// `--unit`: of intervals and times whose column names none.
    pub unit: Option<Unit>,
}

/// How to read a date such as 03/04/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The unit of a bare interval or time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Seconds,
    Milliseconds,
}

impl Unit {
    pub(super) fn seconds(self) -> f64 {
        match self {
            Self::Seconds => 1.0,
            Self::Milliseconds => 1e-3,
        }
    }
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("use dmy (day first) or mdy (month first)".to_owned()),
        }
    }
}

impl FromStr for Unit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "s" => Ok(Self::Seconds),
            "ms" => Ok(Self::Milliseconds),
            _ => Err("use s (seconds) or ms (milliseconds)".to_owned()),
        }
    }
}
