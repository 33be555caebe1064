//! Whether the wearer of an all-day watch is in bed, when no sensor of the bed can say.
//!
//! A watch cannot see a bed, so this is a cautious guess from a low pulse and a still wrist.

use std::collections::VecDeque;

use hypnod_dsp::View;
use hypnod_dsp::rhythm::keep_last;
use hypnod_dsp::stats::{median, quantile};

/// Ten minutes, in epochs: what is judged, and how long a sparse heart rate stands.
const SPELL: usize = 20;
const HISTORY: usize = 2 * 24 * 120;
/// With this many epochs of heart rate, the history holds a waking day to compare with.
const A_DAY_WORN: usize = 12 * 120;
const ROUND_THE_CLOCK: usize = 21 * 120;
/// One epoch in this many is enough to know the levels of hours and days.
const STRIDE: usize = 10;
const USUAL_DAY: std::ops::Range<i8> = 8..21;
/// The highest resting pulse at night, for a wearer whose days are not known.
const RESTING_BPM: f32 = 85.0;
const MOVING: f32 = 0.3;

#[derive(Default)]
pub(super) struct Rest {
    /// The heart rate of each epoch lately, a sparse one standing for a while.
    heart_rates: VecDeque<Option<f32>>,
    movement: VecDeque<Option<f32>>,
    unheard: usize,
    resting: Option<bool>,
    /// The heart rates of the rest that is going on, or that ended lately.
    at_rest: VecDeque<f32>,
    epochs_up: usize,
}

impl Rest {
    /// Takes an epoch of the watch. `known` is the truth, where another sensor has it; the
    /// guess carries on from that when the sensor drops out.
    pub(super) fn next(
        &mut self,
        worn: View,
        hour: Option<i8>,
        known: Option<bool>,
    ) -> Option<bool> {
        self.unheard = if worn.hr_bpm.is_some() { 0 } else { self.unheard.saturating_add(1) };
        let standing = self.heart_rates.back().copied().flatten().filter(|_| self.unheard <= SPELL);
        let heart_rate = worn.hr_bpm.or(standing);
        keep_last(&mut self.heart_rates, heart_rate, HISTORY);
        keep_last(&mut self.movement, worn.movement, SPELL);

        let is_day = hour.is_some_and(|hour| USUAL_DAY.contains(&hour));
        let guess = || heart_rate.and_then(|_| self.guess(is_day));
        let verdict = known.or_else(guess);
        self.resting = verdict.or(self.resting.filter(|_| self.unheard < 6 * SPELL));
        self.epochs_up = if verdict == Some(true) { 0 } else { self.epochs_up.saturating_add(1) };
        match heart_rate {
            Some(rate) if verdict == Some(true) => keep_last(&mut self.at_rest, rate, HISTORY / 6),
            _ if self.epochs_up > HISTORY / 6 => self.at_rest.clear(),
            _ => {}
        }
        verdict
    }

    fn guess(&self, is_day: bool) -> Option<bool> {
        let lately = || self.heart_rates.iter().rev().take(SPELL).flatten().copied();
        let pulse = median(lately())?;
        let moving = self.movement.iter().flatten().filter(|level| **level > MOVING).count();
        let above_rest = median(self.at_rest.iter().rev().step_by(STRIDE).copied())
            .map_or(0.0, |rest| pulse - rest);
        if self.resting == Some(true) {
            // By night a dream raises the pulse as much as being up does by day.
            let is_up = moving > SPELL * 3 / 5 || above_rest > if is_day { 8.0 } else { 15.0 };
            return Some(!is_up);
        }
        if lately().count() < SPELL {
            return self.resting;
        }
        let is_low = || {
            let back = |epochs| {
                self.heart_rates.iter().rev().take(epochs).step_by(STRIDE).flatten().copied()
            };
            let worn_of = |epochs| back(epochs).count() * STRIDE;
            // Only then is the lowest fifth a sleeping pulse, and not one at a desk.
            let is_worn_asleep = || worn_of(HISTORY / 2) >= ROUND_THE_CLOCK;
            let below = |share| quantile(back(HISTORY), share).unwrap_or_default();
            match (worn_of(HISTORY) >= A_DAY_WORN, is_day) {
                (false, false) => pulse < RESTING_BPM,
                (false, true) => false,
                (true, false) => pulse <= below(0.45),
                (true, true) => {
                    is_worn_asleep() && pulse <= below(0.2) && pulse + 10.0 <= below(0.75)
                }
            }
        };
        Some(moving <= SPELL / 5 && above_rest < 6.0 && is_low())
    }
}
