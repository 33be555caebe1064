//! The summary of a day without a night. An empty bed and a silent sensor must never look alike.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};

use super::{Background, TimeFormat, duration, other_stays};
use crate::care::message::Words;
use hypnod_core::daily::shifted;
use hypnod_core::record::{EPOCH_S, Epoch, Night, Stage};

const EPOCH: SignedDuration = SignedDuration::from_secs(EPOCH_S);
/// With more than this unseen, someone may have slept unnoticed.
const MAX_UNSEEN: SignedDuration = SignedDuration::from_hours(1);
/// Less than this is the bed being made, or the cat.
const MIN_USE: SignedDuration = SignedDuration::from_mins(10);

/// `epochs` are the stored ones of `watched`, in order.
pub(in crate::care) fn no_night(
    name: &str,
    watched: Range<Timestamp>,
    epochs: &[Epoch],
    naps: &[&Night],
    background: &Background,
    times: &TimeFormat,
) -> Words {
    let length = |test: &dyn Fn(&Epoch) -> bool| {
        EPOCH * epochs.iter().filter(|epoch| test(epoch)).count() as i32
    };
    let whole = watched.end.duration_since(watched.start);
    let (seen, silent) = (length(&is_seen), length(&|epoch| !is_seen(epoch)));
    let empty = length(&|epoch| epoch.in_bed == Some(false));
    let within = |outage: &Range<Timestamp>| {
        let shared = outage.end.min(watched.end).duration_since(outage.start.max(watched.start));
        shared.max(SignedDuration::ZERO)
    };
    let known_off: SignedDuration = background.outages.iter().map(within).sum();
    let (unseen, off) = (whole - seen, known_off.max(whole - seen - silent));
    let (from, until) = (times.moment(watched.start), times.moment(watched.end));

    let (headline, finding) = if unseen > MAX_UNSEEN.min(whole / 2) {
        let is_outage = known_off > unseen / 2;
        let cause = match off > unseen / 2 {
            true if background.is_store_failing && !is_outage => {
                "the hub could not store its readings"
            }
            true => "hypnod was not running",
            false => "the sensor was silent",
        };
        let gap = longest_gap(&watched, epochs);
        let (gap_from, gap_until) = (times.moment(gap.start), times.moment(gap.end));
        // An outage is named with its own dates, which may lie before this day.
        let longest = match is_outage {
            true => String::new(),
            false => {
                format!(" The longest time with no readings was from {gap_from} to {gap_until}.")
            }
        };
        let finding = format!(
            "It is not known whether {name} slept, because {cause}.{longest} This says nothing \
             about how {name} is. Please have the hub, its power and its connections checked."
        );
        (format!("No news of {name}: {cause}"), finding)
    } else if naps.is_empty() && seen - empty < MIN_USE {
        let finding = format!(
            "The sensor was working, and nobody was in bed. {name} may have slept somewhere else."
        );
        (format!("Nobody was in {name}'s bed"), finding)
    } else {
        let finding = "The sensor was working, but saw nothing as long as a night's sleep.";
        (format!("No full night's sleep was seen for {name}"), finding.to_owned())
    };
    let mut coverage = format!(
        "From {from} to {until} the sensors saw {} of {}",
        duration(seen.min(whole)),
        duration(whole)
    );
    coverage += &match empty.is_zero() {
        true => ".".to_owned(),
        false => format!(", and the bed was empty for {} of that.", duration(empty.min(whole))),
    };
    let naps = other_stays(&format!("{name} was in bed"), naps, times);
    let words = Words {
        title: format!("{headline} ({})", times.day(watched.end)),
        paragraphs: [Some(finding), naps, Some(coverage)].into_iter().flatten().collect(),
    };
    background.around(words, times)
}

fn is_seen(epoch: &Epoch) -> bool {
    epoch.in_bed.is_some() || epoch.hr_bpm.is_some() || epoch.stage != Stage::Unknown
}

fn longest_gap(watched: &Range<Timestamp>, epochs: &[Epoch]) -> Range<Timestamp> {
    let seen = || epochs.iter().filter(|epoch| is_seen(epoch)).filter_map(|epoch| epoch.time);
    let starts = [watched.start].into_iter().chain(seen().map(|time| shifted(time, EPOCH)));
    let gaps = starts.zip(seen().chain([watched.end])).map(|(start, end)| start..end);
    gaps.max_by_key(|gap| gap.end.duration_since(gap.start)).unwrap_or(watched.clone())
}
