//! Which nights the pages count, and where on the calendar they stand.

use hypnod_core::record::{LocalTime, Night};
use hypnod_core::usual::{is_comparable, minute_of_day};
use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};

/// A night that ended longer ago than this must not pass for last night.
pub(super) const RECENT: SignedDuration = SignedDuration::from_hours(30);

/// How far the clock on the wall moved, which is not the time that passed if it was changed.
pub(super) fn wall_minutes(from: LocalTime, to: LocalTime) -> f32 {
    to.civil().duration_since(from.civil()).as_secs_f32() / 60.0
}

/// Half-way between two times, as a time of day.
pub(super) fn middle((from, to): (LocalTime, LocalTime)) -> f32 {
    minute_of_day(from) + wall_minutes(from, to) / 2.0
}

/// The middle of sleep, or of the time in bed where sleep is not measured.
pub(super) fn mid_sleep(night: &Night) -> Option<f32> {
    let (from, to) = if is_bed_only(night) {
        (night.start, night.end)
    } else {
        (night.fell_asleep, night.woke_up)
    };
    from.zip(to).map(middle)
}

/// A night is filed under the day on which it ended.
pub(super) fn day_of(night: &Night) -> Option<Date> {
    Some(night.end?.civil().date())
}

pub(super) fn ended_within(night: &Night, span: SignedDuration, now: Timestamp) -> bool {
    night.end.is_some_and(|end| now.duration_since(end.at) < span)
}

/// The bed was watched but sleep was not measured, as with a pressure mat alone.
pub(super) fn is_bed_only(night: &Night) -> bool {
    !night.has_stages() && night.summary.bed_exits.is_some()
}

/// The nights that averages are taken over.
pub(super) fn counted(nights: &[Night]) -> impl Iterator<Item = &Night> {
    nights.iter().filter(|night| is_comparable(night))
}
