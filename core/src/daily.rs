//! A time on the wall clock, which comes once a day even when the clocks change.

use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ToSpan};
use serde::{Deserialize, Deserializer, de::Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Daily(Time);

impl Daily {
    pub const fn hour(hour: i8) -> Self {
        Self(Time::constant(hour, 0, 0, 0))
    }

    /// The first time that it comes after `time`.
    pub fn after(self, time: Timestamp, zone: &TimeZone) -> Timestamp {
        self.around(time, zone).find(|at| *at > time).unwrap_or(Timestamp::MAX)
    }

    /// The last time that it came, `time` included.
    pub fn latest(self, time: Timestamp, zone: &TimeZone) -> Timestamp {
        self.around(time, zone).filter(|at| *at <= time).last().unwrap_or(Timestamp::MIN)
    }

    /// A time that the clocks skip comes an hour later; one that they repeat, the first time.
    fn around(self, time: Timestamp, zone: &TimeZone) -> impl Iterator<Item = Timestamp> {
        let today = zone.to_datetime(time).date();
        let dates = (-2..=2).filter_map(move |days: i32| today.checked_add(days.days()).ok());
        dates.filter_map(move |date: Date| zone.to_timestamp(date.to_datetime(self.0)).ok())
    }
}

/// A time moved by a length, which stops at the ends of the calendar.
pub fn shifted(time: Timestamp, by: SignedDuration) -> Timestamp {
    time.saturating_add(by).unwrap_or(time)
}

impl<'de> Deserialize<'de> for Daily {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer).ok();
        let time = text.and_then(|text| Time::strptime("%H:%M", text).ok());
        let wrong =
            || D::Error::custom("write a time of day in quotes, from \"00:00\" to \"23:59\"");
        time.map(Self).ok_or_else(wrong)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_that_the_clocks_skip_or_repeat_comes_once() {
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        let half_past_two = Daily(Time::constant(2, 30, 0, 0));
        let next_two = |from: &str| {
            let first = half_past_two.after(from.parse().unwrap(), &zone);
            [first, half_past_two.after(first, &zone)].map(|at| at.to_string())
        };
        assert_eq!(next_two("2026-03-28T12:00Z"), ["2026-03-29T01:30:00Z", "2026-03-30T00:30:00Z"]);
        assert_eq!(next_two("2026-10-24T12:00Z"), ["2026-10-25T00:30:00Z", "2026-10-26T01:30:00Z"]);
    }
}
