//! Scaling to the sleeper: against the whole night, or against the night so far and earlier ones.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::measures::Series;
use super::{Form, columns};
use crate::EpochSignals;

/// A live value is compared with the last 12 hours.
const POOL_EPOCHS: usize = 1440;
/// Earlier nights count as this many of tonight's epochs: they lead at first, then yield to a
/// night that differs.
const BASELINE_EPOCHS: f32 = 40.0;
/// With no earlier night, a rank among the first few epochs is pulled to the middle this hard.
const CAUTION_EPOCHS: f32 = 8.0;
const QUANTILES: usize = 15;
/// A shorter record is a nap, and shows too little of the sleeper's range.
const LEAST_EPOCHS: usize = 360;
/// The weight of the newest night in the baseline.
const LEARNING_RATE: f32 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scale {
    Raw,
    /// Less the median: keeps how large a change is.
    Centred,
    /// The place among the other values, from -1 to 1: the same for every sleeper and device.
    Rank,
}

/// What earlier nights taught about a sleeper.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    /// By name, so that a stored baseline outlives a change of features.
    quantiles: BTreeMap<String, Vec<f32>>,
}

impl Baseline {
    /// Takes in a finished night. A nap changes nothing.
    pub fn learn(&mut self, night: &[EpochSignals]) {
        let series = Series::of_night(night);
        for column in columns(Form::Live).filter(|column| column.scale != Scale::Raw) {
            for &source in column.sources() {
                let values = sorted(&column.statistic.along(series.of(source), Form::Live));
                if values.len() >= LEAST_EPOCHS {
                    self.blend(column.key(source), &values);
                }
            }
        }
    }

    fn blend(&mut self, key: String, sorted: &[f32]) {
        let middle = |slice: usize| sorted[(2 * slice + 1) * sorted.len() / (2 * QUANTILES)];
        let tonight: Vec<f32> = (0..QUANTILES).map(middle).collect();
        let known = self.quantiles.entry(key).or_insert_with(|| tonight.clone());
        for (known, tonight) in known.iter_mut().zip(tonight) {
            *known += LEARNING_RATE * (tonight - *known);
        }
    }

    pub(super) fn quantiles(&self, key: &str) -> Vec<f32> {
        self.quantiles.get(key).cloned().unwrap_or_default()
    }
}

fn sorted(values: &[f32]) -> Vec<f32> {
    let mut sorted: Vec<f32> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    sorted.sort_unstable_by(f32::total_cmp);
    sorted
}

fn median(sorted: &[f32]) -> Option<f32> {
    sorted.get(sorted.len() / 2).copied()
}

/// Equal values share the middle of their places.
fn rank(sorted: &[f32], value: f32) -> f32 {
    let below = sorted.partition_point(|&other| other < value);
    let not_above = sorted.partition_point(|&other| other <= value);
    (below + not_above) as f32 / sorted.len() as f32 - 1.0
}

/// Scales a night's values against each other.
pub(super) fn to_night(mut values: Vec<f32>, scale: Scale) -> Vec<f32> {
    if scale == Scale::Raw {
        return values;
    }
    let sorted = sorted(&values);
    let Some(median) = median(&sorted) else { return values };
    for value in values.iter_mut().filter(|value| !value.is_nan()) {
        *value = if scale == Scale::Rank { rank(&sorted, *value) } else { *value - median };
    }
    values
}

/// The values that a live feature has had so far.
pub(super) struct Pool {
    earlier_nights: Vec<f32>,
    in_order: VecDeque<f32>,
    sorted: Vec<f32>,
}

impl Pool {
    pub fn beside(earlier_nights: Vec<f32>) -> Self {
        Self { earlier_nights, in_order: VecDeque::new(), sorted: Vec::new() }
    }

    pub fn add_and_scale(&mut self, value: f32, scale: Scale) -> f32 {
        if scale == Scale::Raw || value.is_nan() {
            return value;
        }
        self.add(value);
        let against = |sorted: &[f32]| {
            let median = median(sorted)?;
            Some(if scale == Scale::Rank { rank(sorted, value) } else { value - median })
        };
        let (prior, weight) = match against(&self.earlier_nights) {
            Some(prior) => (prior, BASELINE_EPOCHS),
            None if scale == Scale::Rank => (0.0, CAUTION_EPOCHS),
            None => (0.0, 0.0),
        };
        let (tonight, epochs) = (against(&self.sorted).unwrap_or(0.0), self.sorted.len() as f32);
        (epochs * tonight + weight * prior) / (epochs + weight)
    }

    fn add(&mut self, value: f32) {
        if self.in_order.len() == POOL_EPOCHS
            && let Some(oldest) = self.in_order.pop_front()
        {
            self.sorted.remove(self.sorted.partition_point(|&other| other < oldest));
        }
        self.in_order.push_back(value);
        self.sorted.insert(self.sorted.partition_point(|&other| other < value), value);
    }
}
