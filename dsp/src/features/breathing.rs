//! How fast and how evenly the sleeper breathes, from breaths or from a reported rate.

use super::measures::{Measure, Measures};
use crate::EpochSignals;
use crate::stats::{deviation, mean};

const MIN_VALUES: usize = 4;
/// What rounding to whole breaths a minute hides anyway.
const FLOOR: f32 = 0.02;
/// Depth varies about twice as much as the period does.
const DEPTH_WEIGHT: f32 = 0.5;

/// The logs of one epoch's values.
#[derive(Default)]
struct Logs {
    periods: Vec<f32>,
    depths: Vec<f32>,
    reported: Vec<f32>,
}

#[derive(Default)]
pub(super) struct Tracker {
    earlier: Logs,
    rate: Option<f32>,
}

fn logs(values: impl Iterator<Item = f32>) -> Vec<f32> {
    values.map(f32::ln).filter(|log| log.is_finite()).collect()
}

/// The mean step between neighbours over two epochs.
fn unevenness(earlier: &[f32], current: &[f32]) -> Option<f32> {
    let both = Some([earlier, current].concat()).filter(|both| both.len() >= MIN_VALUES)?;
    mean(both.windows(2).map(|pair| (pair[1] - pair[0]).abs()))
}

impl Tracker {
    pub fn measure(&mut self, epoch: &EpochSignals, out: &mut Measures) {
        let current = Logs {
            periods: logs(epoch.breaths.iter().map(|breath| breath.period_s)),
            depths: logs(epoch.breaths.iter().map(|breath| breath.depth)),
            reported: logs(epoch.breathing_rate.iter().map(|sample| sample.value)),
        };
        let rate = epoch.breaths_per_min().map(f32::ln).filter(|rate| rate.is_finite());
        let change = rate.zip(self.rate).map(|(now, then)| (now - then).abs());
        let disorder = rate.and_then(|_| self.disorder(&current));
        out.set(Measure::BreathRate, rate);
        out.set(Measure::BreathChange, change.map(|change| (change + FLOOR).ln()));
        out.set(Measure::BreathDisorder, disorder.map(|disorder| (disorder + FLOOR).ln()));
        (self.earlier, self.rate) = (current, rate);
    }

    fn disorder(&self, current: &Logs) -> Option<f32> {
        if let Some(periods) = unevenness(&self.earlier.periods, &current.periods) {
            let depths = unevenness(&self.earlier.depths, &current.depths);
            return Some(periods + DEPTH_WEIGHT * depths.unwrap_or(periods));
        }
        // A reported rate is smoothed, so its steps say little and its spread more.
        let reported = [&self.earlier.reported[..], &current.reported].concat();
        deviation(&reported).filter(|_| reported.len() >= MIN_VALUES)
    }
}
