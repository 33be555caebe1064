//! How a night or a week differs from the same person's earlier nights.

use hypnod_core::record::{Night, WarningKind};
use hypnod_core::usual::{MIN_NIGHTS, Measure, is_comparable};

use super::minutes;

/// The differences that stand out, the largest first, such as `slept 2 h less`.
pub(super) fn differences(
    values: impl IntoIterator<Item = (Measure, f32)>,
    earlier: &[Night],
) -> Vec<String> {
    let compare = |(measure, value): (Measure, f32)| {
        let usual = measure.usual(earlier)?;
        let oddness = usual.oddness(value).filter(|oddness| *oddness >= 1.0)?;
        Some((oddness, phrase(measure, usual.difference(value))))
    };
    let mut found: Vec<_> = values.into_iter().filter_map(compare).collect();
    found.sort_by(|one, other| other.0.total_cmp(&one.0));
    found.into_iter().map(|(_, phrase)| phrase).collect()
}

/// Whether a measure that most earlier nights have is missing, as when one of two sensors failed.
pub(super) fn is_missing(measure: Measure, night: &Night, earlier: &[Night]) -> bool {
    measure.of(night).is_none() && is_mostly(earlier, |night| measure.of(night).is_some())
}

/// An uneven pulse is news only for someone whose pulse is even on most nights.
pub(super) fn is_newly_uneven(night: &Night, earlier: &[Night]) -> bool {
    let is_uneven =
        |night: &Night| night.warnings.iter().any(|it| it.kind == WarningKind::IrregularRhythm);
    is_uneven(night)
        && comparable_count(earlier) >= MIN_NIGHTS
        && is_mostly(earlier, |night| !is_uneven(night))
}

pub(super) fn comparable_count(nights: &[Night]) -> usize {
    nights.iter().filter(|night| is_comparable(night)).count()
}

fn is_mostly(nights: &[Night], test: impl Fn(&Night) -> bool) -> bool {
    let passing = nights.iter().filter(|night| is_comparable(night) && test(night));
    passing.count() * 2 > comparable_count(nights)
}

fn phrase(measure: Measure, change: f32) -> String {
    let (size, length) = (change.abs().round(), minutes(change.abs()));
    let way = |less: &'static str, more: &'static str| if change > 0.0 { more } else { less };
    match measure {
        Measure::Bedtime => format!("went to bed {length} {}", way("earlier", "later")),
        Measure::Rising => format!("got up {length} {}", way("earlier", "later")),
        Measure::Sleep => format!("slept {length} {}", way("less", "more")),
        Measure::TimeInBed => format!("spent {length} {} in bed", way("less", "more")),
        Measure::Exits => format!("left the bed {size} {} times", way("fewer", "more")),
        Measure::TimeOutOfBed => format!("spent {length} {} out of bed", way("less", "more")),
        Measure::HeartRate => {
            format!("had a sleeping heart rate {size} beats a minute {}", way("lower", "higher"))
        }
        Measure::Breathing => format!("took {size} {} breaths a minute", way("fewer", "more")),
        Measure::Variability => {
            format!("had a heart rate variability {size} ms {}", way("lower", "higher"))
        }
    }
}
