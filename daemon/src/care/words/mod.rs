//! Plain words for people who are not technical. They state what was seen and draw no conclusion.

mod night;
mod no_night;
mod usual;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::schedule::span;
use hypnod_core::record::Night;
pub(super) use night::{Ending, Story};
pub(super) use no_night::no_night;
pub(super) use usual::USUAL_SPAN;

/// `22:41`
pub(super) fn hour(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%H:%M").to_string()
}

/// `22:41 on Monday 21 December`
pub(super) fn moment(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%H:%M on %A %-d %B").to_string()
}

/// `Mon 21 Dec`
fn day(time: Timestamp, zone: &TimeZone) -> String {
    zone.to_datetime(time).strftime("%a %-d %b").to_string()
}

pub(super) fn duration(length: SignedDuration) -> String {
    minutes(length.as_secs_f32() / 60.0)
}

/// `7 h 5 min`
fn minutes(length_min: f32) -> String {
    let whole = length_min.round() as u32;
    match (whole / 60, whole % 60) {
        (0, minutes) => format!("{minutes} min"),
        (hours, 0) => format!("{hours} h"),
        (hours, minutes) => format!("{hours} h {minutes} min"),
    }
}

fn times(count: u32) -> String {
    match count {
        1 => "once".into(),
        2 => "twice".into(),
        _ => format!("{count} times"),
    }
}

/// `a, b and c`
fn list(items: &[String]) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}

/// A sentence on stays in bed that are not the subject of the summary.
fn other_stays(opening: &str, stays: &[&Night], zone: &TimeZone) -> Option<String> {
    let describe = |stay: &&Night| {
        let (start, end) = span(stay)?;
        let (start, end) = (moment(start, zone), hour(end, zone));
        let sleep = minutes(stay.summary.total_sleep_min);
        Some(format!("from {start} to {end} ({sleep} of sleep seen)"))
    };
    let stays: Vec<_> = stays.iter().filter_map(describe).collect();
    (!stays.is_empty()).then(|| format!("{opening} {}.", list(&stays)))
}

#[cfg(test)]
mod tests;
