//! Movement in a device's own unit. Read as hypnod's 0 to 1, the 1 that a ring gives for a still
//! hand would mean turning over.

use crate::Value;

/// The wrist activity count of turning over.
const FULL_COUNT: f32 = 500.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::files) enum Scale {
    /// The numbers are on hypnod's scale already.
    #[default]
    Levels,
    /// Up to `still` is no movement, and `full` is turning over.
    Own {
        still: f32,
        full: f32,
    },
    LeftOut,
}

impl Scale {
    pub(super) fn value(self, number: f32) -> Option<Value> {
        match self {
            Self::Levels => Some(Value::Movement(number)),
            Self::Own { still, full } => {
                let share = ((number - still) / (full - still)).clamp(0.0, 1.0);
                Some(Value::ActivityCount(share * FULL_COUNT))
            }
            Self::LeftOut => None,
        }
    }
}

/// An even sample of a column's numbers, however many there are.
#[derive(Default)]
pub(in crate::files) struct Sizes {
    kept: Vec<f32>,
    seen: usize,
    /// Every `1 << halvings`th number is kept.
    halvings: u32,
    has_fractions: bool,
}

impl Sizes {
    pub fn add(&mut self, number: f32) {
        const MAX_KEPT: usize = 1 << 16;
        if !(number >= 0.0 && number.is_finite()) {
            return;
        }
        self.has_fractions |= number.fract() != 0.0;
        if self.seen.is_multiple_of(1 << self.halvings) {
            if self.kept.len() == MAX_KEPT {
                self.kept = self.kept.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
            self.kept.push(number);
        }
        self.seen += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    /// Whether the numbers can be levels from 0 to 1. Whole numbers alone may as well be counts.
    pub fn fit_levels(&self, whole_numbers_too: bool) -> bool {
        /// A stronger movement than turning over may be written as a little more than 1.
        const MAX_LEVEL: f32 = 1.5;
        (self.has_fractions || whole_numbers_too) && self.kept.iter().all(|n| *n <= MAX_LEVEL)
    }

    /// A scale from the numbers themselves, if rest and movement can be told apart in them.
    pub fn own_scale(&mut self) -> Option<Scale> {
        /// The share of the range that a sensor's noise is allowed.
        const NOISE: f32 = 0.04;
        self.kept.sort_by(f32::total_cmp);
        let at = |share: f32| self.kept.get((self.kept.len() as f32 * share) as usize).copied();
        let (rest, usual, full) = (at(0.25)?, at(0.9)?, at(0.995)?);
        // If the top is common, it is noise or a flag, and no turning over.
        let still = rest + NOISE * (full - rest);
        (full > usual && full > still).then_some(Scale::Own { still, full })
    }
}
