//! Readings that come after their epochs were closed, as a phone's morning export does.

use std::collections::BTreeMap;

use hypnod_drivers::{Reading, Stamp};
use hypnod_dsp::{EpochSignals, Sample};

use super::source::Source;
use super::{Setup, SourceSetup, Timing, epoch_start};

/// What a source measured in each epoch that its late readings touch.
pub(crate) fn epochs(
    setup: &Setup,
    source: &SourceSetup,
    readings: Vec<Reading>,
) -> BTreeMap<i64, EpochSignals> {
    let mut by_epoch = BTreeMap::<i64, Vec<_>>::new();
    for reading in readings {
        if let Stamp::Utc(t) = reading.stamp {
            by_epoch.entry(epoch_start(t)).or_default().push((t, reading.value));
        }
    }
    let setup = Setup { timing: Timing::Recorded, ..setup.clone() };
    let mut source = Source::new(&setup, source.clone(), 0.0);
    for (t, value) in by_epoch.values_mut().flat_map(|values| {
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        std::mem::take(values)
    }) {
        source.take_at(t, value);
    }
    source.finish();
    by_epoch.into_keys().map(|start_s| (start_s, source.close(start_s).signals)).collect()
}

/// Adds to `signals` what it lacks, and says whether that was anything. Merging the same
/// readings again, or in another order, gives the same result.
pub(crate) fn merge(signals: &mut EpochSignals, mut late: EpochSignals) -> bool {
    let before = signals.clone();
    let (bed, worn) = (signals.bed, signals.worn);
    if bed.hr_bpm.is_none() && signals.beats.is_empty() {
        signals.beats = std::mem::take(&mut late.beats);
        join(&mut signals.heart_rate, &late.heart_rate);
        signals.worn.hr_bpm = signals.hr_bpm();
    }
    if bed.breaths_per_min.is_none() && signals.breaths.is_empty() {
        join(&mut signals.breathing_rate, &late.breathing_rate);
        signals.worn.breaths_per_min = signals.breaths_per_min();
    }
    for (half, late) in signals.movement.iter_mut().zip(late.movement) {
        *half = half.or(late);
    }
    signals.worn.hr_bpm = signals.worn.hr_bpm.or(late.hr_bpm());
    signals.worn.movement = worn.movement.or(late.movement_level());
    *signals != before
}

fn join(samples: &mut Vec<Sample>, late: &[Sample]) {
    /// Stored times are a little coarser than posted ones.
    const SAME_TIME_S: f32 = 0.05;
    for sample in late {
        if samples.iter().all(|known| (known.t - sample.t).abs() > SAME_TIME_S) {
            samples.insert(samples.partition_point(|known| known.t < sample.t), *sample);
        }
    }
}
