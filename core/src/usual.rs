//! What is usual for a sleeper, from their own nights. No population norm is used.

use jiff::SignedDuration;

use crate::record::{Kind, LocalTime, Night};

/// A night is compared with those of this span before it.
pub const USUAL_SPAN: SignedDuration = SignedDuration::from_hours(28 * 24);
/// Fewer values than this have a median, but no spread and no range.
pub const MIN_NIGHTS: usize = 5;
/// With less of a night seen, its totals say more about the sensor than about the sleeper.
pub const WELL_SEEN_PCT: f32 = 80.0;
const DAY_MIN: f32 = 1440.0;
/// Turns a median absolute deviation into the standard deviation of a normal distribution.
const MAD_TO_SD: f32 = 1.4826;
/// The usual range reaches this many spreads to either side of the median.
const RANGE_SPREADS: f32 = 2.0;

/// The middle of some values and how widely they scatter. A few odd nights move neither.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usual {
    /// For a time of day, the minutes after midnight.
    pub median: f32,
    /// Comparable to a standard deviation. `None` with fewer than [`MIN_NIGHTS`] values.
    pub spread: Option<f32>,
    is_clock: bool,
    min_reach: f32,
}

impl Usual {
    pub fn of(values: impl IntoIterator<Item = f32>) -> Option<Self> {
        let values: Vec<f32> = values.into_iter().filter(|value| value.is_finite()).collect();
        let middle = median(values.clone())?;
        let deviation = median(values.iter().map(|value| (value - middle).abs()).collect());
        let spread = deviation.filter(|_| values.len() >= MIN_NIGHTS).map(|mad| mad * MAD_TO_SD);
        Some(Self { median: middle, spread, is_clock: false, min_reach: 0.0 })
    }

    /// Of times of day in minutes. They lie on a circle, so 23:50 and 00:10 are close.
    pub fn of_clock(minutes: impl IntoIterator<Item = f32>) -> Option<Self> {
        let mut minutes: Vec<f32> = minutes.into_iter().map(|it| it.rem_euclid(DAY_MIN)).collect();
        minutes.sort_by(f32::total_cmp);
        let total = |from: f32| minutes.iter().map(|it| (nearest(*it, from) - from).abs()).sum();
        let totals = minutes.iter().map(|minute| (*minute, total(*minute)));
        let (centre, _) = totals.min_by(|a: &(f32, f32), b| a.1.total_cmp(&b.1))?;
        let usual = Self::of(minutes.iter().map(|minute| nearest(*minute, centre)))?;
        Some(Self { median: usual.median.rem_euclid(DAY_MIN), is_clock: true, ..usual })
    }

    /// The low and high end of the usual range. For a time of day they may pass midnight.
    pub fn range(&self) -> Option<(f32, f32)> {
        let reach = self.reach()?;
        let low = if self.is_clock { self.median - reach } else { (self.median - reach).max(0.0) };
        Some((low, self.median + reach))
    }

    /// How far a value lies from the median, in widths of half the range: from 1 on it is unusual.
    pub fn oddness(&self, value: f32) -> Option<f32> {
        Some(self.difference(value).abs() / self.reach()?.max(f32::EPSILON))
    }

    /// The value minus the median.
    pub fn difference(&self, value: f32) -> f32 {
        (if self.is_clock { nearest(value, self.median) } else { value }) - self.median
    }

    fn reach(&self) -> Option<f32> {
        Some(self.min_reach.max(RANGE_SPREADS * self.spread?))
    }
}

/// A figure of a night that has a usual range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Bedtime,
    Rising,
    Sleep,
    TimeInBed,
    Exits,
    TimeOutOfBed,
    HeartRate,
    Breathing,
    Variability,
}

impl Measure {
    /// Times of day and lengths are in minutes.
    pub fn of(self, night: &Night) -> Option<f32> {
        let summary = &night.summary;
        match self {
            Self::Bedtime => night.start.map(minute_of_day),
            Self::Rising => night.end.map(minute_of_day),
            Self::Sleep => night.has_stages().then_some(summary.total_sleep_min),
            Self::TimeInBed => Some(summary.time_in_bed_min),
            Self::Exits => summary.bed_exits.map(|count| count as f32),
            Self::TimeOutOfBed => summary.bed_exits.map(|_| summary.away_min),
            Self::HeartRate => summary.hr_bpm,
            Self::Breathing => summary.breaths_per_min,
            Self::Variability => summary.rmssd_ms,
        }
    }

    /// Naps and nights that were seen too poorly are left out.
    pub fn usual<'a>(self, nights: impl IntoIterator<Item = &'a Night>) -> Option<Usual> {
        let values = nights.into_iter().filter(|it| is_comparable(it)).filter_map(|it| self.of(it));
        let usual = match self {
            Self::Bedtime | Self::Rising => Usual::of_clock(values),
            _ => Usual::of(values),
        };
        usual.map(|usual| Usual { min_reach: self.min_difference(), ..usual })
    }

    /// A smaller difference is not worth a caregiver's thought, however regular the person.
    fn min_difference(self) -> f32 {
        match self {
            Self::Bedtime | Self::Rising | Self::Sleep | Self::TimeInBed => 60.0,
            Self::Exits => 2.0,
            Self::TimeOutOfBed => 20.0,
            Self::HeartRate => 6.0,
            Self::Breathing => 3.0,
            Self::Variability => 10.0,
        }
    }
}

pub fn is_well_seen(night: &Night) -> bool {
    seen_pct(night) >= WELL_SEEN_PCT
}

/// The share of a night that was staged or, with a mat alone, in which the bed was seen.
pub fn seen_pct(night: &Night) -> f32 {
    let of_bed = night.summary.bed_coverage_pct.filter(|_| !night.has_stages());
    of_bed.unwrap_or(night.summary.coverage_pct)
}

/// Whether a night counts towards what is usual.
pub fn is_comparable(night: &Night) -> bool {
    night.kind == Kind::Main && is_well_seen(night)
}

pub fn minute_of_day(time: LocalTime) -> f32 {
    f32::from(time.civil().hour()) * 60.0 + f32::from(time.civil().minute())
}

/// The same time of day as `minute`, on whichever day puts it nearest to `anchor`.
pub fn nearest(minute: f32, anchor: f32) -> f32 {
    minute + ((anchor - minute) / DAY_MIN).round() * DAY_MIN
}

fn median(mut values: Vec<f32>) -> Option<f32> {
    values.sort_by(f32::total_cmp);
    let (low, high) = (values.len().checked_sub(1)? / 2, values.len() / 2);
    Some((values[low] + values[high]) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_around_midnight_have_their_middle_at_midnight() {
        assert_eq!(Usual::of_clock([1410.0, 1430.0, 10.0, 30.0]).unwrap().median, 0.0);
        assert_eq!(Usual::of_clock([690.0, 750.0]).unwrap().median, 720.0);
    }

    #[test]
    fn one_odd_night_moves_neither_the_middle_nor_the_range() {
        let usual = Usual::of_clock([1350.0, 1360.0, 1370.0, 1380.0, 240.0]).unwrap();
        let (low, high) = usual.range().unwrap();
        assert_eq!((usual.median, low.round(), high.round()), (1370.0, 1340.0, 1400.0));
        assert_eq!(usual.difference(10.0), 80.0);
    }

    #[test]
    fn a_few_values_have_a_middle_but_no_range() {
        let usual = Usual::of([60.0, 62.0, f32::NAN]).unwrap();
        assert_eq!((usual.median, usual.range()), (61.0, None));
        assert_eq!(Usual::of([]), None);
    }
}
