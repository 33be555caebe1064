//! What a summary has to say besides the night: alerts, outages and a pause.

use std::ops::Range;

use hypnod_core::alerts::Alert;
use jiff::Timestamp;

use super::{TimeFormat, counted, list};
use crate::care::message::Words;

const MAX_LISTED: usize = 5;

#[derive(Clone, Default)]
pub(in crate::care) struct Background {
    /// Oldest first, each with when it was closed.
    pub alerts: Vec<(Alert, Option<Timestamp>)>,
    pub outages: Vec<Range<Timestamp>>,
    pub paused_until: Option<Timestamp>,
    pub is_store_failing: bool,
}

impl Background {
    /// Without what was over before `from`.
    pub(in crate::care) fn since(&self, from: Timestamp) -> Self {
        let mut recent = self.clone();
        recent.alerts.retain(|(_, closed)| closed.is_none_or(|closed| closed > from));
        recent.outages.retain(|outage| outage.end > from);
        recent
    }

    /// Puts the open alerts first, in the title too, and the rest after the first paragraph.
    pub(super) fn around(&self, words: Words, times: &TimeFormat) -> Words {
        let Words { mut title, mut paragraphs } = words;
        let open = self.alerts.iter().filter(|(_, closed)| closed.is_none());
        let open: Vec<_> = open.map(|(alert, _)| alert).collect();
        let pause = |until| format!("Alerts are paused until {}.", times.moment(until));
        let rest = [
            self.closed(times),
            outage_sentence(&self.outages, times),
            self.paused_until.map(pause),
        ];
        let second = paragraphs.len().min(1);
        paragraphs.splice(second..second, rest.into_iter().flatten());
        paragraphs.splice(..0, open.iter().map(|alert| open_alert(alert, times)));
        match open.as_slice() {
            [] => {}
            [only] => title = format!("Open alert: {}. {title}", only.title),
            [first, ..] => title = format!("{} open alerts: {}. {title}", open.len(), first.title),
        }
        Words { title, paragraphs }
    }

    fn closed(&self, times: &TimeFormat) -> Option<String> {
        let describe = |(alert, closed): &(Alert, Option<Timestamp>)| {
            let seen = alert.seen_by.as_ref().map(|by| format!(", seen by {by}"));
            let (closed, seen) = (times.hour((*closed)?), seen.unwrap_or_default());
            Some(format!(
                "\"{}\" ({}, closed at {closed}{seen})",
                alert.title,
                times.day(alert.raised)
            ))
        };
        let all: Vec<_> = self.alerts.iter().filter_map(describe).collect();
        let (count, listed) = (all.len(), list(&all[all.len().saturating_sub(MAX_LISTED)..]));
        let opening = format!("{} came and went", counted(count, "alert"));
        match count {
            0 => None,
            1..=MAX_LISTED => Some(format!("{opening}: {listed}.")),
            _ => Some(format!("{opening}. The last were {listed}.")),
        }
    }
}

fn open_alert(alert: &Alert, times: &TimeFormat) -> String {
    let seen = match alert.seen_by.as_ref().zip(alert.seen_at) {
        Some((by, at)) => format!("It was marked as seen by {by} at {}.", times.hour(at)),
        None => "Nobody has marked it as seen.".into(),
    };
    format!("This alert is still open: {} {seen}", alert.text)
}

pub(in crate::care) fn outage_sentence(
    outages: &[Range<Timestamp>],
    times: &TimeFormat,
) -> Option<String> {
    let span =
        |it: &Range<_>| format!("from {} to {}", times.moment(it.start), times.moment(it.end));
    let spans: Vec<_> =
        outages[outages.len().saturating_sub(MAX_LISTED)..].iter().map(span).collect();
    let when = match outages.len() {
        0 => return None,
        1..=MAX_LISTED => list(&spans),
        count => format!("{count} times, most recently {}", list(&spans)),
    };
    Some(format!(
        "hypnod was off {when}. Nothing was watched in that time, and no alert could be sent."
    ))
}

/// `name` is the sleeper's, and `None` on a hub that has no sleeper.
pub(in crate::care) fn outage_notice(
    name: Option<&str>,
    hub: &str,
    outages: &[Range<Timestamp>],
    times: &TimeFormat,
) -> Words {
    let which = name.map_or(format!("The hub {hub}"), |name| format!("{name}'s hub"));
    let title = format!("{which} was off, and is running again");
    Words { title, paragraphs: Vec::from_iter(outage_sentence(outages, times)) }
}
