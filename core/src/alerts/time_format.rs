//! How messages write times, lengths and lists.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

#[derive(Clone, Debug)]
pub struct TimeFormat {
    pub zone: TimeZone,
    pub twelve_hours: bool,
}

impl TimeFormat {
    /// `22:41` or `10:41 pm`
    pub fn hour(&self, time: Timestamp) -> String {
        self.write(time, if self.twelve_hours { "%-I:%M %P" } else { "%H:%M" })
    }

    /// `22:41 on Monday 21 December`
    pub fn moment(&self, time: Timestamp) -> String {
        format!("{} on {}", self.hour(time), self.write(time, "%A %-d %B"))
    }

    /// `Mon 21 Dec`
    pub fn day(&self, time: Timestamp) -> String {
        self.write(time, "%a %-d %b")
    }

    fn write(&self, time: Timestamp, format: &str) -> String {
        self.zone.to_datetime(time).strftime(format).to_string()
    }
}

pub fn duration(length: SignedDuration) -> String {
    minutes(length.as_secs_f32() / 60.0)
}

/// `7 h 5 min`
pub fn minutes(length_min: f32) -> String {
    let whole = length_min.round() as u32;
    match (whole / 60, whole % 60) {
        (0, minutes) => format!("{minutes} min"),
        (hours, 0) => format!("{hours} h"),
        (hours, minutes) => format!("{hours} h {minutes} min"),
    }
}

/// `a, b and c`
pub fn list(items: &[String]) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}
