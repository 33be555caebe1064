//! The input of the learnable recurrence plot: 30 s of one channel of a bed's waveform.

use super::row::tabulate;
use super::time_domain::{highest, lowest};
use super::wave::Band;
use crate::features::Table;
use crate::{EPOCH_S, EpochSignals, Trace};

const SAMPLES: usize = (EPOCH_S * Trace::BED_HZ) as usize;
/// What the paper's sensor lets through.
const SENSOR: Band = Band { from_hz: 0.1, to_hz: 30.0, order: 2 };

/// Each row depends on its own epoch alone.
pub fn table(night: &[EpochSignals]) -> Table {
    tabulate(night.len(), |epoch, row| {
        let mut samples = first_live_channel(&night[epoch]).cloned().unwrap_or_default();
        SENSOR.filter(&mut samples, Trace::BED_HZ);
        row.has("network", !samples.is_empty());
        for place in 0..SAMPLES {
            row.put("s", place, samples.get(place).copied());
        }
    })
}

fn first_live_channel(epoch: &EpochSignals) -> Option<&Vec<f32>> {
    epoch.bed_wave.as_ref()?.channels.iter().find(|samples| {
        let whole = samples.len() == SAMPLES && samples.iter().all(|sample| sample.is_finite());
        whole && lowest(samples) < highest(samples)
    })
}
