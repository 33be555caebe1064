//! Readings that come after their epochs were closed, as a phone's morning export does.

use std::collections::{BTreeMap, BTreeSet};

use hypnod_dsp::{EpochSignals, View};

use super::fusion::Fusion;
use super::source::{Source, measured_at};
use super::{Observed, Setup, SourceSetup, Timing};
use crate::record::Sources;
use crate::time::epoch_start;
use crate::{Reading, Stamp};

/// What a source measured in each epoch that its late readings touch.
pub(crate) fn epochs(
    setup: &Setup,
    source: &SourceSetup,
    readings: Vec<Reading>,
) -> BTreeMap<i64, EpochSignals> {
    let dated = readings.into_iter().filter_map(|reading| match reading.stamp {
        Stamp::Utc(t) => Some((t, reading.value)),
        _ => None,
    });
    let mut dated: Vec<_> = dated.collect();
    dated.sort_by(|a, b| a.0.total_cmp(&b.0));
    dated.dedup();
    let starts: BTreeSet<_> =
        dated.iter().map(|(t, value)| epoch_start(measured_at(*t, value))).collect();

    let setup = Setup { timing: Timing::Recorded, ..setup.clone() };
    let (mut reader, mut dated) = (Source::new(&setup, source.clone(), 0.0), dated.into_iter());
    let close = |start_s: i64| {
        // A little past its end, so that the cleaner has let go of the epoch's last beats.
        let due = dated.as_slice().partition_point(|(t, _)| *t < start_s as f64 + 40.0);
        dated.by_ref().take(due).for_each(|(t, value)| reader.take_at(t, value));
        if dated.as_slice().is_empty() {
            reader.finish();
        }
        (start_s, Fusion::default().fuse(&[source], vec![reader.close(start_s)]).signals)
    };
    starts.into_iter().map(close).collect()
}

/// Adds to `signals` what it lacks, and says whether that was anything. Merging the same
/// readings again, or in another order, gives the same result.
pub(crate) fn merge(signals: &mut EpochSignals, late: EpochSignals, source: &SourceSetup) -> bool {
    let before = signals.clone();
    let is_worn = source.placement.is_worn();
    let (mut own, other) = views(signals, is_worn);
    let (new, _) = views(&late, is_worn);
    // What the other group of sensors measured in time stands.
    if other.hr_bpm.is_none() && (signals.beats.is_empty() || !late.beats.is_empty()) {
        join(&mut signals.beats, late.beats, |beat| beat.t);
        join(&mut signals.heart_rate, late.heart_rate, |sample| sample.t);
        signals.odd_beats = signals.odd_beats.max(late.odd_beats);
        (own.hr_bpm, own.rmssd_ms) = (signals.hr_bpm(), signals.rmssd_ms());
    }
    if other.breaths_per_min.is_none() && signals.breaths.is_empty() {
        join(&mut signals.breathing_rate, late.breathing_rate, |sample| sample.t);
        own.breaths_per_min = signals.breaths_per_min();
    }
    for (half, late) in signals.movement.iter_mut().zip(late.movement) {
        *half = half.or(late);
    }
    if other.movement.is_none() {
        own.movement = signals.movement_level();
    }
    own.hr_bpm = own.hr_bpm.or(new.hr_bpm);
    own.breaths_per_min = own.breaths_per_min.or(new.breaths_per_min);
    own.movement = own.movement.or(new.movement);
    *(if is_worn { &mut signals.worn } else { &mut signals.bed }) = own;
    *signals != before
}

/// Brings the figures of a published epoch up to date with what `source` sent later.
pub(crate) fn amend(observed: &mut Observed, source: &SourceSetup) {
    let (own, _) = views(&observed.signals, source.placement.is_worn());
    let epoch = &mut observed.epoch;
    let is_outdated = |name: &Option<String>, new: Option<f32>| {
        new.is_some() && name.as_ref() == Some(&source.name)
    };
    if is_outdated(&epoch.sources.heart, own.hr_bpm) {
        (epoch.hr_bpm, epoch.rmssd_ms) = (None, None);
    }
    epoch.breaths_per_min.take_if(|_| is_outdated(&epoch.sources.breathing, own.breaths_per_min));
    epoch.movement.take_if(|_| is_outdated(&epoch.sources.movement, own.movement));
    let own = View { rmssd_ms: own.rmssd_ms.filter(|_| epoch.hr_bpm.is_none()), ..own };
    observed.show(own, Sources::of(own, &source.name));
}

/// What a sensor's own group saw, and what the other group saw.
fn views(signals: &EpochSignals, is_worn: bool) -> (View, View) {
    if is_worn { (signals.worn, signals.bed) } else { (signals.bed, signals.worn) }
}

fn join<T>(known: &mut Vec<T>, late: Vec<T>, time: fn(&T) -> f32) {
    /// An app may round the times of a second export in another way.
    const SAME_TIME_S: f32 = 0.05;
    for item in late {
        if known.iter().all(|other| (time(other) - time(&item)).abs() > SAME_TIME_S) {
            known.insert(known.partition_point(|other| time(other) < time(&item)), item);
        }
    }
}
