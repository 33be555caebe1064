//! Writes the summaries that are owed, from what the store holds.

use jiff::{SignedDuration, Timestamp};

use super::chart::Chart;
use super::letter::{Kind, Letter};
use super::schedule::{OLDEST_NEWS, Owed, Schedule, shifted, span};
use super::words::{Ending, Story, USUAL_SPAN, no_night};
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
    /// Nights told by the hub, with their epochs. A full disk must not cost the summary.
    pub ended: Vec<Night>,
    pub so_far: Option<Night>,
    pub now: Timestamp,
}

/// It blocks. What cannot be read counts as not seen; the store reports its own faults.
pub(super) fn owed(
    hub: &Hub,
    schedule: &mut Schedule,
    timing: Timing,
    latest: &Latest,
) -> Vec<Letter> {
    let Latest { status, ended, so_far, now } = latest;
    let from = shifted(*now, -(USUAL_SPAN + OLDEST_NEWS));
    let mut nights = hub.store.nights(&status.id, from, *now).unwrap_or_default();
    for night in ended {
        nights.retain(|other| !overlap(night, other));
        nights.push(night.clone());
    }
    nights.sort_by_key(span);
    // It may have ended between the asking and the reading.
    let so_far = so_far.as_ref().filter(|night| !nights.iter().any(|other| overlap(night, other)));

    let next = || schedule.take(timing, &nights, so_far, *now, hub.zone());
    let write = |owed| match owed {
        Owed::Night { night, others } => {
            let goes_on = so_far.is_some_and(|so_far| so_far.start == night.start);
            night_letter(hub, latest, night, goes_on, &others, &nights)
        }
        Owed::NoNight { due, from, naps } => {
            let watched = from..shifted(*now, -UNSTORED).max(due).max(from);
            let epochs = hub.store.epochs(&status.id, watched.start, watched.end);
            let words =
                no_night(&status.name, watched, &epochs.unwrap_or_default(), &naps, hub.zone());
            Some(Letter::new(format!("day-{}", due.as_second()), Kind::Summary, *now, words))
        }
    };
    std::iter::from_fn(next).filter_map(write).collect()
}

fn night_letter(
    hub: &Hub,
    latest: &Latest,
    night: &Night,
    goes_on: bool,
    others: &[&Night],
    recent: &[Night],
) -> Option<Letter> {
    let (SleeperStatus { id, name, in_bed, .. }, zone) = (&latest.status, hub.zone());
    let (start, end) = span(night)?;
    let stored = night.epochs.is_empty().then(|| hub.store.night(id, start).ok()).flatten();
    let night = stored.as_ref().and_then(Option::as_ref).unwrap_or(night);
    let was_empty = |from, to| {
        let epochs = hub.store.epochs(id, from, to).unwrap_or_default();
        epochs.iter().any(|epoch: &Epoch| epoch.in_bed == Some(false))
    };
    // Someone who never gets up has their night ended for them, while they lie in bed.
    let is_fresh = latest.now.duration_since(end) < EDGE;
    let ending = if (is_fresh && *in_bed == Some(false)) || was_empty(end, shifted(end, EDGE)) {
        Ending::GotUp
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
    let story = Story { name, night, saw_bedtime, ending, others, earlier: &earlier, zone };
    let id = format!("night-{}", start.as_second());
    Some(Letter {
        night: Some(night.without_epochs()),
        chart: Chart::of(night, zone),
        ..Letter::new(id, Kind::Summary, latest.now, story.words())
    })
}

fn overlap(one: &Night, other: &Night) -> bool {
    span(one).zip(span(other)).is_some_and(|(one, other)| one.0 < other.1 && other.0 < one.1)
}
