//! The summary of a day without a night. An empty bed and a silent sensor must never look alike.

use std::ops::Range;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::{day, duration, moment, other_stays};
use crate::care::letter::Words;
use crate::care::schedule::shifted;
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
    zone: &TimeZone,
) -> Words {
    let length = |test: &dyn Fn(&Epoch) -> bool| {
        EPOCH * epochs.iter().filter(|epoch| test(epoch)).count() as i32
    };
    let whole = watched.end.duration_since(watched.start);
    let (seen, silent) = (length(&is_seen), length(&|epoch| !is_seen(epoch)));
    let empty = length(&|epoch| epoch.in_bed == Some(false));
    let (unseen, off) = (whole - seen, whole - seen - silent);
    let (from, until) = (moment(watched.start, zone), moment(watched.end, zone));

    let (headline, finding) = if unseen > MAX_UNSEEN.min(whole / 2) {
        let cause = if off > silent { "hypnod was not running" } else { "the sensor was silent" };
        let gap = longest_gap(&watched, epochs);
        let (gap_from, gap_until) = (moment(gap.start, zone), moment(gap.end, zone));
        let finding = format!(
            "It is not known whether {name} slept, because {cause}. The longest time with no \
             readings was from {gap_from} to {gap_until}. This says nothing about how {name} is. \
             Please have the power and connections checked."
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
    let naps = other_stays(&format!("{name} was in bed"), naps, zone);
    Words {
        title: format!("{headline} ({})", day(watched.end, zone)),
        paragraphs: [Some(finding), naps, Some(coverage)].into_iter().flatten().collect(),
    }
}

fn is_seen(epoch: &Epoch) -> bool {
    epoch.in_bed.is_some() || epoch.stage != Stage::Unknown
}

fn longest_gap(watched: &Range<Timestamp>, epochs: &[Epoch]) -> Range<Timestamp> {
    let seen = || epochs.iter().filter(|epoch| is_seen(epoch)).filter_map(|epoch| epoch.time);
    let starts = [watched.start].into_iter().chain(seen().map(|time| shifted(time, EPOCH)));
    let gaps = starts.zip(seen().chain([watched.end])).map(|(start, end)| start..end);
    gaps.max_by_key(|gap| gap.end.duration_since(gap.start)).unwrap_or(watched.clone())
}
