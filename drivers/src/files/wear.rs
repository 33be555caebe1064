//! Whether a sensor was worn only in bed or all day, for files that do not say.

use std::ops::Range;

use jiff::tz::TimeZone;

use super::date::DAY_S;
use crate::Placement;

const HOUR_S: f64 = 3600.0;
/// A pause that ends a stretch of wear.
pub(super) const BREAK_S: f64 = HOUR_S;
/// Hardly anyone stays in bed for longer.
const MAX_NIGHT_S: f64 = 14.0 * HOUR_S;
/// Or for longer than this by day.
const MAX_DAY_SLEEP_S: f64 = 10.0 * HOUR_S;
const SMALL_HOURS_END_S: f64 = 5.0 * HOUR_S;

pub(super) enum Wear {
    Known(Placement),
    Unknown(Coverage),
}

/// When a file has readings.
#[derive(Default)]
pub(super) struct Coverage {
    /// From the first reading to the last.
    pub span: Option<Range<f64>>,
    longest: Range<f64>,
    covered_s: f64,
}

impl Coverage {
    /// Adds an unbroken stretch of readings.
    pub fn add(&mut self, stretch: Range<f64>) {
        let span = self.span.get_or_insert(stretch.clone());
        *span = span.start.min(stretch.start)..span.end.max(stretch.end);
        self.covered_s += length(&stretch);
        if length(&stretch) > length(&self.longest) {
            self.longest = stretch;
        }
    }

    /// The likelier placement. `zone` is that of a file with dates.
    pub fn guess(&self, zone: Option<&TimeZone>) -> Placement {
        // A watch that is charged twice a day has no long stretch, but still covers most hours.
        let span_s = self.span.as_ref().map_or(0.0, length);
        let most_hours = self.covered_s > MAX_NIGHT_S * (span_s / DAY_S).ceil().max(1.0);
        let length_s = length(&self.longest);
        let by_day = zone.and_then(|zone| {
            let start = jiff::Timestamp::from_second(self.longest.start as i64).ok()?;
            let start_s = (self.longest.start + f64::from(zone.to_offset(start).seconds())) % DAY_S;
            Some(start_s >= SMALL_HOURS_END_S && start_s + length_s <= DAY_S)
        });
        let max_s = if by_day == Some(true) { MAX_DAY_SLEEP_S } else { MAX_NIGHT_S };
        if most_hours || length_s > max_s { Placement::Worn } else { Placement::WornInBed }
    }
}

fn length(stretch: &Range<f64>) -> f64 {
    stretch.end - stretch.start
}
