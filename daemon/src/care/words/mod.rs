//! Plain words for people who are not technical. They state what was seen and draw no conclusion.

mod background;
mod digest;
mod night;
mod no_night;
mod usual;

use hypnod_core::alerts::{TimeFormat, duration, list, minutes};
use hypnod_core::record::Night;

use super::schedule::span;
pub(super) use background::{Background, outage_notice, outage_sentence};
pub(super) use digest::digest;
pub(super) use night::{Ending, Story};
pub(super) use no_night::no_night;

fn count_of_times(count: u32) -> String {
    match count {
        1 => "once".into(),
        2 => "twice".into(),
        _ => format!("{count} times"),
    }
}

/// `1 night`, `2 nights`
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A sentence on stays in bed that are not the subject of the summary.
fn other_stays(opening: &str, stays: &[&Night], times: &TimeFormat) -> Option<String> {
    let describe = |stay: &&Night| {
        let (start, end) = span(stay)?;
        let mut text = format!("from {} to {}", times.moment(start), times.hour(end));
        if stay.has_stages() {
            text += &format!(" ({} of sleep seen)", minutes(stay.summary.total_sleep_min));
        }
        Some(text)
    };
    let stays: Vec<_> = stays.iter().filter_map(describe).collect();
    (!stays.is_empty()).then(|| format!("{opening} {}.", list(&stays)))
}

#[cfg(test)]
mod tests;
