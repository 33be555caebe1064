//! Cole and Kripke's scoring of sleep from wrist activity (Sleep 15(5), 1992).

use crate::{EpochSignals, activity};

/// For the minutes from four before the scored one to two after it.
const WEIGHTS: [f32; 7] = [0.106, 0.054, 0.058, 0.076, 0.230, 0.074, 0.067];
const MINUTES_BEFORE: usize = 4;
/// ActiGraph's scale, which Jaworski and Park's reference device applies.
const COUNTS_PER_UNIT: f32 = 100.0;

/// The weighted activity around an epoch: 1 or more is wake. `None` where it has no movement data.
pub(super) fn cole_kripke(night: &[EpochSignals], epoch: usize) -> Option<f32> {
    night[epoch].movement_level()?;
    let counts = |minute: usize| -> f32 {
        let levels = night.iter().skip(2 * minute).take(2).flat_map(|epoch| epoch.movement);
        levels.flatten().map(activity::count).sum()
    };
    let weighted = WEIGHTS.iter().enumerate().filter_map(|(place, weight)| {
        Some(weight * counts((epoch / 2 + place).checked_sub(MINUTES_BEFORE)?))
    });
    Some(weighted.sum::<f32>() / COUNTS_PER_UNIT)
}
