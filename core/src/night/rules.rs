//! What makes a night: the `[night]` table.

use jiff::tz::TimeZone;
use serde::Deserialize;

use super::{is_within, local_hour};
use crate::record::Kind;

const HOUR_S: i64 = 3600;
const DEFAULT_BREAK_S: i64 = 2 * HOUR_S;
/// Whoever gets up between these hours is likely to come back, even after a long time.
const LONG_BREAK_HOURS: (i8, i8) = (22, 4);
const LONG_BREAK_S: i64 = 4 * HOUR_S;
/// Someone who never leaves the bed gets a night a day. It ends at noon or, on the first day, as
/// soon after noon as it has lasted this long.
const WHOLE_DAY_S: i64 = 14 * HOUR_S;
const SPLIT_HOURS: (i8, i8) = (12, 20);
/// A stay that begins at 06:00 reaches the next noon in this time.
const MAX_STAY_S: i64 = 30 * HOUR_S;
const MAX_UNDATED_STAY_S: i64 = 24 * HOUR_S;
/// A stay that starts this soon after a longer night belongs to the same day.
const SAME_DAY_S: i64 = 10 * HOUR_S;
/// A short stay in the small hours is the night if there has been none for this long.
const NO_NIGHT_YET_S: i64 = 12 * HOUR_S;
const MIN_NIGHT_S: i64 = HOUR_S;
const SMALL_HOURS: (i8, i8) = (0, 6);
const NIGHT_HOURS: (i8, i8) = (22, 8);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct NightRules {
    /// The longest time out of bed, or without data, that does not end a night. Unless it is
    /// given, it depends on the hour.
    longest_break_min: Option<u32>,
    /// A shorter stay in bed is a nap.
    shortest_main_min: u32,
}

/// When a stay in bed was.
#[derive(Clone, Copy, Debug)]
pub struct Stay {
    pub start_s: i64,
    pub end_s: i64,
}

impl Stay {
    pub(super) fn length_s(self) -> i64 {
        self.end_s - self.start_s
    }
}

impl Default for NightRules {
    fn default() -> Self {
        Self { longest_break_min: None, shortest_main_min: 180 }
    }
}

impl NightRules {
    pub fn validate(&self) -> Result<(), String> {
        let keys = [
            ("longest_break_min", self.longest_break_min),
            ("shortest_main_min", Some(self.shortest_main_min)),
        ];
        let mut given = keys.into_iter().filter_map(|(key, minutes)| Some((key, minutes?)));
        match given.find(|(_, minutes)| !(10..=480).contains(minutes)) {
            Some((key, minutes)) => Err(format!("`{key}` is {minutes}; give 10 to 480 minutes")),
            None => Ok(()),
        }
    }

    /// No break at any hour lasts longer.
    pub fn longest_break_s(&self) -> i64 {
        self.break_s_or(LONG_BREAK_S)
    }

    /// How long a break that begins at `from_s` may last.
    pub(super) fn break_s(&self, from_s: i64, zone: Option<&TimeZone>) -> i64 {
        let is_long = is_within(local_hour(zone, from_s), LONG_BREAK_HOURS);
        self.break_s_or(if is_long { LONG_BREAK_S } else { DEFAULT_BREAK_S })
    }

    fn break_s_or(&self, default_s: i64) -> i64 {
        self.longest_break_min.map_or(default_s, |minutes| i64::from(minutes) * 60)
    }

    /// Whether a stay has to end although the sleeper may still be in bed. One that is only a
    /// watch's guess is not cut at noon, since it may turn out to be a day sleeper's.
    pub(super) fn is_due_to_split(stay: Stay, is_guess: bool, zone: Option<&TimeZone>) -> bool {
        let is_noon = || !is_guess && is_within(local_hour(zone, stay.end_s), SPLIT_HOURS);
        stay.length_s() >= if zone.is_some() { MAX_STAY_S } else { MAX_UNDATED_STAY_S }
            || stay.length_s() >= WHOLE_DAY_S && is_noon()
    }

    pub(super) fn kind(
        &self,
        stay: Stay,
        last_main: Option<Stay>,
        zone: Option<&TimeZone>,
    ) -> Kind {
        let (length_s, min_main_s) = (stay.length_s(), i64::from(self.shortest_main_min) * 60);
        let main_within = |span_s| last_main.filter(|main| stay.start_s - main.end_s < span_s);
        let is_in_small_hours =
            is_within(local_hour(zone, stay.start_s + length_s / 2), SMALL_HOURS);
        let holds_next_night = |main: Stay| {
            let minutes = (stay.start_s.max(main.end_s + SAME_DAY_S)..stay.end_s).step_by(60);
            let at_night = minutes.filter(|&t_s| is_within(local_hour(zone, t_s), NIGHT_HOURS));
            length_s >= WHOLE_DAY_S || at_night.count() as i64 * 60 >= min_main_s
        };
        let is_main = if length_s >= min_main_s {
            main_within(SAME_DAY_S)
                .is_none_or(|main| length_s > main.length_s() || holds_next_night(main))
                || is_in_small_hours && main_within(2 * self.break_s_or(DEFAULT_BREAK_S)).is_none()
        } else {
            length_s >= MIN_NIGHT_S && main_within(NO_NIGHT_YET_S).is_none() && is_in_small_hours
        };
        if is_main { Kind::Main } else { Kind::Nap }
    }
}
