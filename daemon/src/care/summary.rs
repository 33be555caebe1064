//! Writes the summaries that are due, from what the store holds.

use std::ops::Range;

use hypnod_core::alerts::AlertKind;
use hypnod_core::daily::shifted;
use hypnod_core::usual::USUAL_SPAN;
use jiff::{SignedDuration, Timestamp};

use super::chart::Chart;
use super::message::{Kind, Message};
use super::schedule::{OLDEST_NEWS, Owed, Schedule, span};
use super::time_format;
use super::words::{Background, Ending, Story, digest, no_night};
use crate::hub::Hub;
use crate::settings::care::Timing;
use hypnod_core::record::{Epoch, Night, SleeperStatus};

/// An empty bed seen this near to an end of the night makes that end a getting in or out.
const EDGE: SignedDuration = SignedDuration::from_mins(5);
/// The latest epochs are not stored yet, and must not be counted as unseen.
const UNSTORED: SignedDuration = SignedDuration::from_mins(1);

/// What the store may not have.
pub(super) struct Latest {
    pub status: SleeperStatus,
    /// Nights that the hub announced, with their epochs. A full disk must not cost the summary.
    pub ended: Vec<Night>,
    pub so_far: Option<Night>,
    pub background: Background,
    /// The week whose digest is due.
    pub week: Option<Range<Timestamp>>,
    pub now: Timestamp,
}

/// It blocks. What cannot be read counts as not seen; the store reports its own faults.
pub(super) fn due(
    hub: &Hub,
    schedule: &mut Schedule,
    timing: Timing,
    latest: &Latest,
) -> Vec<Message> {
    let Latest { status, ended, so_far, background, week, now } = latest;
    let times = &time_format(&hub.config);
    let from = shifted(week.as_ref().map_or(*now, |week| week.start), -(USUAL_SPAN + OLDEST_NEWS));
    let mut nights = hub.store.nights(&status.id, from, *now).unwrap_or_default();
    for night in ended {
        nights.retain(|other| !overlap(night, other));
        nights.push(night.clone());
    }
    nights.sort_by_key(span);
    // It may have ended between the asking and the reading.
    let so_far = so_far.as_ref().filter(|night| !nights.iter().any(|other| overlap(night, other)));

    // An alert or an outage is named in the next summary, and in that of a night which it touches.
    let last_written = schedule.last_written;
    let since = |start: Timestamp| {
        background.since(last_written.map_or(Timestamp::MIN, |last| last.min(start)))
    };
    let next = || schedule.take(timing, &nights, so_far, *now, hub.zone());
    let write = |owed| match owed {
        Owed::Night { night, others } => {
            let goes_on = so_far.is_some_and(|so_far| so_far.start == night.start);
            let background = since(shifted(span(night)?.0, -EDGE));
            night_message(hub, latest, night, goes_on, &others, &nights, &background)
        }
        Owed::NoNight { due, from, naps } => {
            let watched = from..shifted(*now, -UNSTORED).max(due).max(from);
            let epochs = hub.store.epochs(&status.id, watched.start, watched.end);
            let epochs = epochs.unwrap_or_default();
            let words = no_night(&status.name, watched, &epochs, &naps, &since(from), times);
            let message =
                Message::new(format!("day-{}", due.as_second()), Kind::Summary, *now, words);
            Some(Message { link: hub.config.web.link("/"), ..message })
        }
    };
    let mut messages: Vec<_> = std::iter::from_fn(next).filter_map(write).collect();
    if !messages.is_empty() {
        schedule.last_written = Some(*now);
    }
    if let Some(week) = week {
        schedule.digest_until = Some(week.end);
        // A night that is over, but might still be returned to, belongs to the week.
        let last = so_far.filter(|_| status.in_bed == Some(false));
        let ends_before = |night: &Night| night.end.is_some_and(|end| end.at <= week.start);
        let (earlier, own): (Vec<_>, Vec<_>) =
            nights.iter().chain(last).cloned().partition(ends_before);
        let words =
            digest(&status.name, week, &own, &earlier, &background.since(week.start), times);
        let message =
            Message::new(format!("week-{}", week.end.as_second()), Kind::Digest, *now, words);
        messages.push(Message {
            link: hub.config.web.link(&format!("/history/{}", status.id)),
            ..message
        });
    }
    messages
}

fn night_message(
    hub: &Hub,
    latest: &Latest,
    night: &Night,
    goes_on: bool,
    others: &[&Night],
    recent: &[Night],
    background: &Background,
) -> Option<Message> {
    let (SleeperStatus { id, name, in_bed, .. }, times) =
        (&latest.status, &time_format(&hub.config));
    let (start, end) = span(night)?;
    let stored = night.epochs.is_empty().then(|| hub.store.night(id, start).ok()).flatten();
    let night = stored.as_ref().and_then(Option::as_ref).unwrap_or(night);
    let was_empty = |from, to| {
        let epochs = hub.store.epochs(id, from, to).unwrap_or_default();
        epochs.iter().any(|epoch: &Epoch| epoch.in_bed == Some(false))
    };
    // Someone who never gets up has their night ended for them, while they lie in bed.
    let is_fresh = latest.now.duration_since(end) < EDGE;
    let is_alarming = background.alerts.iter().any(|(alert, _)| {
        alert.alert == AlertKind::OutOfBed && alert.since.duration_since(end).abs() < EDGE
    });
    let ending = if (is_fresh && *in_bed == Some(false)) || was_empty(end, shifted(end, EDGE)) {
        if is_alarming { Ending::NotBack } else { Ending::GotUp }
    } else if (goes_on || is_fresh) && *in_bed == Some(true) {
        Ending::StillInBed
    } else {
        Ending::LostSight
    };
    let is_earlier = |other: &&Night| {
        span(other).is_some_and(|(at, _)| (shifted(start, -USUAL_SPAN)..start).contains(&at))
    };
    let earlier: Vec<_> = recent.iter().filter(is_earlier).cloned().collect();
    let saw_bedtime = was_empty(shifted(start, -EDGE), start);
    let story =
        Story { name, night, saw_bedtime, ending, others, earlier: &earlier, background, times };
    let id = format!("night-{}", start.as_second());
    Some(Message {
        night: Some(night.without_epochs()),
        chart: Chart::of(night, times),
        link: hub.config.web.link(&format!("/night/{id}?start={}", start.as_second())),
        ..Message::new(id, Kind::Summary, latest.now, story.words())
    })
}

fn overlap(one: &Night, other: &Night) -> bool {
    span(one).zip(span(other)).is_some_and(|(one, other)| one.0 < other.1 && other.0 < one.1)
}
