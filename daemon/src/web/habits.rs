//! When someone usually sleeps, and how steadily. Times of day lie on a circle here, so that
//! bedtimes around midnight, and a shift worker's around noon, average as they should.

use std::f32::consts::TAU;

use jiff::civil::Date;

use hypnod_core::record::{Kind, LocalTime, Night};

const DAY_MIN: f32 = 1440.0;
/// A night of which less was seen stays out of every average.
pub(super) const WELL_SEEN_PCT: f32 = 80.0;
/// Fewer nights than this have no spread worth showing.
const MIN_FOR_SPREAD: usize = 4;

/// A time of day that nights gather around.
#[derive(Clone, Copy, Debug)]
pub(super) struct Usual {
    /// Minutes after midnight.
    pub minute: f32,
    /// The standard deviation in minutes.
    pub spread: Option<f32>,
}

impl Usual {
    pub(super) fn of(minutes: impl IntoIterator<Item = f32>) -> Option<Self> {
        let minutes: Vec<f32> = minutes.into_iter().collect();
        let angles = minutes.iter().map(|minute| (minute / DAY_MIN * TAU).sin_cos());
        let (sine, cosine) = angles.reduce(|sum, one| (sum.0 + one.0, sum.1 + one.1))?;
        let minute = (sine.atan2(cosine) / TAU * DAY_MIN).rem_euclid(DAY_MIN);
        let squares: f32 = minutes.iter().map(|own| (nearest(*own, minute) - minute).powi(2)).sum();
        let enough = minutes.len() >= MIN_FOR_SPREAD;
        Some(Self { minute, spread: enough.then(|| (squares / (minutes.len() - 1) as f32).sqrt()) })
    }
}

/// The same time of day as `minute`, on whichever day puts it nearest to `anchor`.
pub(super) fn nearest(minute: f32, anchor: f32) -> f32 {
    minute + ((anchor - minute) / DAY_MIN).round() * DAY_MIN
}

pub(super) fn minute_of_day(time: LocalTime) -> f32 {
    f32::from(time.civil().hour()) * 60.0 + f32::from(time.civil().minute())
}

pub(super) fn time_of_day(minute: f32) -> String {
    let minute = minute.round().rem_euclid(DAY_MIN) as u32;
    format!("{:02}:{:02}", minute / 60, minute % 60)
}

/// How far the clock on the wall moved, which is not the time that passed if it was changed.
pub(super) fn wall_minutes(from: LocalTime, to: LocalTime) -> f32 {
    to.civil().duration_since(from.civil()).as_secs_f32() / 60.0
}

/// Half-way between falling asleep and waking up, as a time of day.
pub(super) fn mid_sleep(night: &Night) -> Option<f32> {
    let (asleep, awake) = night.fell_asleep.zip(night.woke_up)?;
    Some(minute_of_day(asleep) + wall_minutes(asleep, awake) / 2.0)
}

/// A night is filed under the day on which it ended.
pub(super) fn day_of(night: &Night) -> Option<Date> {
    Some(night.end?.civil().date())
}

pub(super) fn is_well_seen(night: &Night) -> bool {
    night.summary.coverage_pct >= WELL_SEEN_PCT
}

/// The nights that averages are taken over.
pub(super) fn counted(nights: &[Night]) -> impl Iterator<Item = &Night> {
    nights.iter().filter(|night| night.kind == Kind::Main && is_well_seen(night))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_around_midnight_average_to_midnight() {
        let usual = Usual::of([1410.0, 1430.0, 10.0, 30.0]).unwrap();
        assert_eq!(time_of_day(usual.minute), "00:00");
        assert!((usual.spread.unwrap() - 25.82).abs() < 0.01);
    }

    #[test]
    fn a_few_nights_have_a_usual_time_but_no_spread() {
        let usual = Usual::of([690.0, 750.0]).unwrap();
        assert_eq!((time_of_day(usual.minute).as_str(), usual.spread), ("12:00", None));
        assert!(Usual::of([]).is_none());
    }
}
