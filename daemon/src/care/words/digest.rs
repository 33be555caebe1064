//! The digest of a week.

use std::ops::Range;

use hypnod_core::record::Night;
use hypnod_core::usual::{MIN_NIGHTS, Measure};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::usual::{comparable_count, differences};
use super::{Background, TimeFormat, counted, list, minutes};
use crate::care::message::Words;

/// With fewer nights seen, their middle says little about the week.
const MIN_NIGHTS_A_WEEK: usize = 4;

/// `nights` ended in the week, and `earlier` in the weeks before.
pub(in crate::care) fn digest(
    name: &str,
    week: &Range<Timestamp>,
    nights: &[Night],
    earlier: &[Night],
    background: &Background,
    times: &TimeFormat,
) -> Words {
    use Measure::*;
    let typical = |measure: Measure| Some(measure.usual(nights)?.median);
    let (seen, before) = (comparable_count(nights), comparable_count(earlier));
    let length = if typical(Sleep).is_some() { Sleep } else { TimeInBed };
    let measures = [Bedtime, Rising, length, Exits, HeartRate, Breathing];
    let values: Vec<_> = measures.into_iter().filter_map(|it| Some((it, typical(it)?))).collect();
    let found = differences(values.iter().copied(), earlier);
    let alerts = background.alerts.len();

    let (headline, verdict) = match found.as_slice() {
        _ if seen < MIN_NIGHTS_A_WEEK => (
            format!("{name}'s week: {} seen well", counted(seen, "night")),
            "Too little of this week was seen to compare it with others.".to_owned(),
        ),
        _ if before < MIN_NIGHTS => (
            format!("{name}'s week"),
            format!("There are too few earlier nights to say what is usual for {name}."),
        ),
        [] => (
            match alerts {
                0 => format!("{name} had a usual week"),
                _ => format!("{name}'s week had {}", counted(alerts, "alert")),
            },
            format!("A typical night of this week was much like {name}'s {before} nights before."),
        ),
        [first, ..] => (
            format!("{name} {first} than usual this week"),
            format!("Compared with the {before} nights before, {name} {}.", list(&found)),
        ),
    };
    let clock = TimeFormat { zone: TimeZone::UTC, ..times.clone() };
    let hour = |minute: f32| {
        clock.hour(Timestamp::from_second(minute.round() as i64 * 60).unwrap_or_default())
    };
    let figure = |&(measure, value): &(Measure, f32)| match measure {
        Bedtime => format!("went to bed at {}", hour(value)),
        Rising => format!("got up at {}", hour(value)),
        Sleep => format!("slept {}", minutes(value)),
        TimeInBed => format!("spent {} in bed", minutes(value)),
        Exits if value < 0.5 => "stayed in bed all night".into(),
        Exits => format!("left the bed {}", super::count_of_times(value.round() as u32)),
        HeartRate => format!("had a sleeping heart rate of {value:.0}"),
        _ => format!("took {value:.0} breaths a minute"),
    };
    let figures = list(&values.iter().map(figure).collect::<Vec<_>>());
    let figures = format!(
        "{} could be seen well. On a typical one, {name} {figures}.",
        counted(seen, "night")
    );
    let title = format!("{headline} ({} to {})", times.day(week.start), times.day(week.end));
    let paragraphs = [verdict].into_iter().chain((seen > 0).then_some(figures)).collect();
    background.around(Words { title, paragraphs }, times)
}
