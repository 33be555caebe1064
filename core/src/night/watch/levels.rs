//! What a low pulse is for this wearer, and how much five minutes look like sleep.
//!
//! Pulses are natural logarithms: 0.1 more is about 10 % faster.

use hypnod_dsp::stats::{median, quantile};

use super::{Bin, HOUR};
use crate::night::is_within;

pub(super) const NIGHT_HOURS: (i8, i8) = (23, 8);
const DAY_HOURS: (i8, i8) = (9, 21);
/// Someone who wears the watch only to bed may sleep until the end of these.
const BED_HOURS: (i8, i8) = (22, 11);
/// A watch that is first worn after these was put on for the day.
const BEDTIME_HOURS: (i8, i8) = (22, 5);
/// The highest pulse that is taken for sleep with no waking day to compare it with.
const MAX_RESTING_BPM: f32 = 90.0;
const ABOVE_MIDDLE: f32 = 0.15;
/// How far below the waking level sleep is sought before a night has been seen.
const FIRST_DIP_BY_NIGHT: f32 = 0.2;
const FIRST_DIP_BY_DAY: f32 = 0.25;
/// A pulse that varies less than this in a whole day is paced, and says nothing.
const MIN_SPREAD: f32 = 0.04;

/// This far below the limit, the pulse scores its most.
const FULL_DIP: f32 = 0.08;
const PULSE_SCORES: (f32, f32) = (-2.0, 1.0);
const CALM_WEIGHT: f32 = 0.75;
const MIN_USUAL_STEP: f32 = 0.03;
/// Movement in more of the epochs than this speaks against sleep.
const MOVING_SHARE: f32 = 0.35;
const MOVING_WEIGHT: f32 = 3.0;

/// A limit that lies a share of the way from the sleeping pulse to the waking one.
#[derive(Clone, Copy)]
pub(super) struct Margin {
    share: f32,
    min: f32,
    max: f32,
}

/// Keeps an evening on the sofa out.
pub(super) const STRICT: Margin = Margin { share: 0.4, min: 0.06, max: 0.11 };
/// Keeps dreams and restless hours in.
pub(super) const WIDE: Margin = Margin { share: 0.6, min: 0.08, max: 0.17 };

/// The levels of the last day.
pub(super) struct Levels {
    low: f32,
    middle: f32,
    high: f32,
    usual_step: f32,
    /// The bins with a pulse, and those of them by day.
    worn: usize,
    worn_by_day: usize,
    was_worn_at_bedtime: bool,
}

impl Levels {
    pub(super) fn of<'a>(day: impl Iterator<Item = &'a Bin> + Clone) -> Option<Self> {
        let pulses: Vec<f32> = day.clone().filter_map(|bin| bin.pulse).collect();
        let level = |share| quantile(pulses.iter().copied(), share);
        let by_day =
            day.clone().filter(|bin| bin.pulse.is_some() && is_within(bin.hour, DAY_HOURS));
        let worn_by_day = by_day.count();
        let was_worn_at_bedtime =
            day.clone().any(|bin| bin.pulse.is_some() && is_within(bin.hour, BEDTIME_HOURS));
        let is_mostly_night =
            was_worn_at_bedtime && worn_by_day < 3 * HOUR && pulses.len() < 14 * HOUR;
        Some(Self {
            low: level(0.1)?,
            middle: level(0.5)?,
            high: level(if is_mostly_night { 0.9 } else { 0.7 })?,
            usual_step: median(day.filter_map(|bin| bin.step)).unwrap_or(0.0).max(MIN_USUAL_STEP),
            worn: pulses.len(),
            worn_by_day,
            was_worn_at_bedtime,
        })
    }

    /// Only then is the low level sure to be a sleeping pulse, and not one at a desk.
    pub(super) fn is_whole_day(&self) -> bool {
        self.worn >= 20 * HOUR
    }

    pub(super) fn has_waking_day(&self) -> bool {
        self.worn_by_day >= 6 * HOUR
    }

    pub(super) fn is_worn_only_at_night(&self) -> bool {
        self.was_worn_at_bedtime && self.worn_by_day < 3 * HOUR && self.worn < 12 * HOUR
    }

    pub(super) fn limit(&self, margin: Margin) -> f32 {
        let spread = self.high - self.low;
        // An old heart may slow by only a few beats at night.
        self.low + (margin.share * spread).clamp(margin.min, margin.max).min(0.7 * spread)
    }

    /// The limit for someone whose waking pulse is not known.
    pub(super) fn night_limit(&self) -> f32 {
        (self.middle + ABOVE_MIDDLE).min(MAX_RESTING_BPM.ln())
    }

    /// Until a whole day has been seen, the clock has to help.
    pub(super) fn live_score(&self, bin: &Bin) -> Option<f32> {
        let own = self.limit(STRICT);
        let limit = if self.is_whole_day() {
            own
        } else if self.is_worn_only_at_night() && is_within(bin.hour, BED_HOURS) {
            self.night_limit()
        } else if bin.hour.is_none() || is_within(bin.hour, NIGHT_HOURS) {
            own.min((self.high - FIRST_DIP_BY_NIGHT).max(self.low))
        } else {
            // Someone at a desk is still and calm too, so by day that is not enough.
            let limit = own.min(self.high - FIRST_DIP_BY_DAY);
            let score = self.score(bin, limit)?;
            return Some(if bin.pulse? < limit { score } else { score.min(0.0) });
        };
        self.score(bin, limit)
    }

    /// Above zero, the bin looks like sleep. `limit` is the pulse that speaks for neither.
    pub(super) fn score(&self, bin: &Bin, limit: f32) -> Option<f32> {
        let pulse = bin.pulse?;
        let still = bin.moving.map(|share| MOVING_WEIGHT * (MOVING_SHARE - share));
        if self.high - self.low < MIN_SPREAD && !self.is_worn_only_at_night() {
            return still;
        }
        let low = ((limit - pulse) / FULL_DIP).clamp(PULSE_SCORES.0, PULSE_SCORES.1);
        let calm = bin.step.map(|step| CALM_WEIGHT * (1.0 - step / self.usual_step).max(-1.0));
        Some(low + calm.unwrap_or(0.0) + still.unwrap_or(0.0))
    }
}
