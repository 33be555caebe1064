//! Scaling to the sleeper: against the whole night, or against the night so far and earlier ones.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::columns::Column;
use super::measures::Series;
use super::{Form, columns};
use crate::EpochSignals;
use crate::stats::{middle, sort_key};

/// A live value is compared with the last 12 hours.
const POOL_EPOCHS: usize = 1440;
/// Earlier nights count as this many of tonight's epochs: they lead at first, then yield to a
/// night that differs.
const BASELINE_EPOCHS: f32 = 40.0;
/// With no earlier night, a rank among the first few epochs is pulled to the middle this hard.
const CAUTION_EPOCHS: f32 = 8.0;
const QUANTILES: usize = 15;
/// A shorter record is a nap, and shows too little of the sleeper's range.
const MIN_EPOCHS: usize = 360;
/// The weight of the newest night in the baseline.
const LEARNING_RATE: f32 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scale {
    Raw,
    /// Less the median: keeps how large a change is.
    Centred,
    /// The place among the other values, from -1 to 1: the same for every sleeper and device.
    Rank,
    /// Less the median of earlier nights, and missing without them.
    Usual,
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
        let scaled = columns(Form::Live).filter(|column| column.scale != Scale::Raw);
        self.learn_columns(scaled, &Series::of_night(night));
    }

    pub(super) fn learn_columns<'a>(
        &mut self,
        columns: impl Iterator<Item = &'a Column>,
        series: &Series,
    ) {
        // Columns that differ only in their scale share a key, which must learn the night once.
        let mut learnt = BTreeSet::new();
        for column in columns {
            for &source in column.sources().iter().filter(|&&it| learnt.insert(column.key(it))) {
                let values = sorted(&column.statistic.along(series.of(source), Form::Live));
                if values.len() >= MIN_EPOCHS {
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
    sorted.sort_unstable_by_key(|&value| sort_key(value));
    sorted
}

fn median(sorted: &[f32]) -> Option<f32> {
    sorted.get(sorted.len() / 2).copied()
}

/// Equal values share the middle of their places.
fn rank(places: Range<usize>, count: usize) -> f32 {
    (places.start + places.end) as f32 / count as f32 - 1.0
}

fn count_below(sorted: &[f32], value: f32) -> usize {
    sorted.partition_point(|&other| other < value)
}

/// A value on the scale of some sorted ones, among which the equal ones have these `places`.
fn against(sorted: &[f32], places: Range<usize>, value: f32, scale: Scale) -> Option<f32> {
    let median = median(sorted)?;
    Some(if scale == Scale::Rank { rank(places, sorted.len()) } else { value - median })
}

fn places_of(sorted: &[f32], value: f32) -> Range<usize> {
    let end = sorted.partition_point(|&other| other <= value);
    let has_equal = sorted[..end].last() == Some(&value);
    (if has_equal { count_below(sorted, value) } else { end })..end
}

/// Scales a night's values against each other.
pub(super) fn to_night(mut values: Vec<f32>, scale: Scale) -> Vec<f32> {
    let present = values.iter().copied().enumerate().filter(|(_, value)| !value.is_nan());
    match scale {
        Scale::Raw => {}
        Scale::Usual => values.fill(f32::NAN),
        Scale::Centred => {
            let median = middle(present.map(|(_, value)| value)).unwrap_or(0.0);
            values.iter_mut().for_each(|value| *value -= median);
        }
        Scale::Rank => {
            // A value above its epoch, in one integer. Adding 0 makes -0 equal to it.
            let pack = |(epoch, value): (usize, f32)| {
                i64::from(sort_key(value + 0.0)) << 32 | epoch as i64
            };
            let mut order: Vec<_> = present.map(pack).collect();
            order.sort_unstable();
            let mut below = 0;
            for equal in order.chunk_by(|one, next| one >> 32 == next >> 32) {
                let rank = rank(below..below + equal.len(), order.len());
                equal.iter().for_each(|&packed| values[packed as u32 as usize] = rank);
                below += equal.len();
            }
        }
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

    /// Takes the next values, and scales each against those up to it.
    pub fn add_and_scale(&mut self, values: &mut [f32], scale: Scale) {
        let present = values.iter_mut().filter(|value| !value.is_nan());
        match scale {
            Scale::Raw => {}
            Scale::Usual => {
                let usual = median(&self.earlier_nights).unwrap_or(f32::NAN);
                present.for_each(|value| *value -= usual);
            }
            _ => present.for_each(|value| *value = self.scaled(*value, scale)),
        }
    }

    fn scaled(&mut self, value: f32, scale: Scale) -> f32 {
        let (places, earlier) = (self.add(value), &self.earlier_nights);
        let (prior, weight) = match against(earlier, places_of(earlier, value), value, scale) {
            Some(prior) => (prior, BASELINE_EPOCHS),
            None if scale == Scale::Rank => (0.0, CAUTION_EPOCHS),
            None => (0.0, 0.0),
        };
        let tonight = against(&self.sorted, places, value, scale).unwrap_or(0.0);
        let epochs = self.sorted.len() as f32;
        (epochs * tonight + weight * prior) / (epochs + weight)
    }

    /// Gives the places that the value and its equals now have.
    fn add(&mut self, value: f32) -> Range<usize> {
        if self.in_order.len() == POOL_EPOCHS
            && let Some(oldest) = self.in_order.pop_front()
        {
            self.sorted.remove(count_below(&self.sorted, oldest));
        }
        self.in_order.push_back(value);
        let places = places_of(&self.sorted, value);
        self.sorted.insert(places.end, value);
        places.start..places.end + 1
    }
}
