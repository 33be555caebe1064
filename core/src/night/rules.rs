//! What makes a night: the `[night]` table.

use serde::Deserialize;

use crate::record::Kind;

/// A stay that ends this soon after a longer night is a nap, however long.
const SAME_DAY_S: i64 = 10 * 3600;
/// A short stay in the small hours is the night if there has been none for this long.
const NO_NIGHT_YET_S: i64 = 12 * 3600;
const MIN_NIGHT_S: i64 = 3600;
const SMALL_HOURS: std::ops::Range<i8> = 0..6;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct NightRules {
    /// The longest time out of bed, or without data, that does not end a night.
    longest_break_min: u32,
    /// A shorter stay in bed is a nap.
    shortest_main_min: u32,
}

/// When a stay in bed was.
#[derive(Clone, Copy, Debug)]
pub struct Stay {
    pub start_s: i64,
    pub end_s: i64,
}

impl Default for NightRules {
    fn default() -> Self {
        Self { longest_break_min: 120, shortest_main_min: 180 }
    }
}

impl NightRules {
    pub fn validate(&self) -> Result<(), String> {
        let keys = [
            ("longest_break_min", self.longest_break_min),
            ("shortest_main_min", self.shortest_main_min),
        ];
        match keys.into_iter().find(|(_, minutes)| !(10..=480).contains(minutes)) {
            Some((key, minutes)) => Err(format!("`{key}` is {minutes}; give 10 to 480 minutes")),
            None => Ok(()),
        }
    }

    pub fn longest_break_s(&self) -> i64 {
        i64::from(self.longest_break_min) * 60
    }

    /// `middle_hour` is the local hour at the middle of the stay, where that is known.
    pub(super) fn kind(
        &self,
        stay: Stay,
        last_main: Option<Stay>,
        middle_hour: Option<i8>,
    ) -> Kind {
        let length_s = stay.end_s - stay.start_s;
        let main_within = |span_s| last_main.filter(|main| stay.start_s - main.end_s < span_s);
        let is_main = if length_s >= i64::from(self.shortest_main_min) * 60 {
            main_within(SAME_DAY_S).is_none_or(|main| length_s > main.end_s - main.start_s)
                || middle_hour.is_some_and(|hour| SMALL_HOURS.contains(&hour))
                    && main_within(self.longest_break_s() * 2).is_none()
        } else {
            length_s >= MIN_NIGHT_S
                && main_within(NO_NIGHT_YET_S).is_none()
                && middle_hour.is_some_and(|hour| SMALL_HOURS.contains(&hour))
        };
        if is_main { Kind::Main } else { Kind::Nap }
    }
}
