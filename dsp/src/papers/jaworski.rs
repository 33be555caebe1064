//! Jaworski and Park (2024): over five minutes, 38 features of a bed sensor's beats, 37 of a
//! watch's heart rate and 55 that compare the two devices.

use std::ops::Range;

use super::complexity::{renyi_entropy, sample_entropy, warping_distance};
use super::intervals::{Interval, Sequence, lengths, pairs, rates, resample};
use super::row::{Group, around, difference, only, ratio, tabulate};
use super::time_domain::{self, highest, sample_deviation};
use super::{actigraphy, breathing, poincare, spectrum};
use crate::features::Table;
use crate::stats::{correlation, mean};
use crate::{EPOCH_S, EpochSignals, View};

/// The epochs of the window on either side of its own.
const BEFORE: usize = 5;
const AFTER: usize = 4;
/// A watch at rest takes a sample about every five minutes; twice that is a gap.
const MAX_SPACING_S: f64 = 660.0;
/// By how many epochs warping may shift one device against the other.
const WARP_EPOCHS: usize = 2;

pub fn table(night: &[EpochSignals]) -> Table {
    let beats = Sequence::of_beats(night);
    let breaths = breathing::best(night, &beats);
    let watch = watch_intervals(night, &beats);
    tabulate(night.len(), |epoch, row| {
        let (has_beats, has_watch) = (beats.covers(epoch), !watch.within(epoch).is_empty());
        let signals = &night[epoch];
        row.has("fused", has_beats && has_watch && signals.bed.hr_bpm.is_some());
        row.has("bed", has_beats);
        row.has("watch", has_watch && !has_beats);

        let window = around(epoch, BEFORE, AFTER, night.len());
        let of_bed = variability(beats.during(window.clone()));
        let of_watch = variability(watch.during(window.clone()));
        row.put_all("bed", &of_bed);
        row.put("bed", "breathing_rate", mean(rates(breaths.during(window.clone()))));
        row.put("bed", "movement", signals.bed.movement);
        row.put_all("watch", &of_watch);
        row.put("watch", "movement", signals.worn.movement);
        for (&(name, bed), &(_, watch)) in of_bed.iter().zip(&of_watch) {
            row.put("cross", name, difference(bed, watch));
        }
        row.put_all("cross", &comparison(night, epoch, window));
        row.put("reference", "cole_kripke", actigraphy::cole_kripke(night, epoch));
    })
}

/// The reported heart rate as an interval for each second. Where beats took the place of the
/// watch's own samples, its mean for the epoch stands for them.
fn watch_intervals(night: &[EpochSignals], beats: &Sequence) -> Sequence {
    let mut samples = Vec::new();
    for (epoch, signals) in night.iter().enumerate() {
        let sample = |offset_s: f64, bpm: f32| {
            let t = epoch as f64 * EPOCH_S + offset_s.clamp(0.0, EPOCH_S);
            Interval::at(t, 60_000.0 / bpm, true)
        };
        if !beats.covers(epoch) && !signals.heart_rate.is_empty() {
            samples.extend(signals.heart_rate.iter().map(|each| sample(each.t.into(), each.value)));
        } else if signals.bed.hr_bpm.is_some() {
            samples.extend(signals.worn.hr_bpm.map(|bpm| sample(EPOCH_S / 2.0, bpm)));
        }
    }
    samples.retain(|sample| sample.t.is_finite() && sample.ms.ln().is_finite());
    samples.sort_by(|a, b| a.t.total_cmp(&b.t));
    let stretches = samples.chunk_by(|one, next| next.t - one.t <= MAX_SPACING_S);
    let each_second = stretches.flat_map(|stretch| {
        let seconds = resample(stretch, 1.0).into_iter().enumerate();
        seconds.map(|(second, ms)| Interval::at(stretch[0].t + second as f64, ms, second > 0))
    });
    Sequence(each_second.collect())
}

/// Fourteen standard features and 22 nonlinear ones.
fn variability(intervals: &[Interval]) -> Group {
    let values = lengths(intervals);
    let steps: Vec<_> = pairs(intervals).into_iter().map(|(this, next)| next - this).collect();
    let magnitudes: Vec<_> = steps.iter().map(|step| step.abs()).collect();
    let signs: Vec<_> =
        steps.iter().map(|&step| f32::from(step > 0.0) - f32::from(step < 0.0)).collect();
    let accelerations: Vec<_> = steps.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let entropies = vec![
        ("renyi", renyi_entropy(&values)),
        ("renyi_magnitude", renyi_entropy(&magnitudes)),
        ("renyi_sign", renyi_entropy(&signs)),
        ("renyi_acceleration", renyi_entropy(&accelerations)),
        ("sampen", sample_entropy(&values)),
    ];
    [
        only("mean median max min rmssd sdnn sdsd cvnn", &time_domain::statistics(intervals)),
        only("pnn50", &time_domain::large_steps(intervals)),
        only("hr_mean hr_std", &time_domain::heart_rate(intervals)),
        only("lf hf lfhf", &spectrum::bands(intervals)),
        poincare::relative_steps(intervals),
        only("sd1 sd2 sd1sd2 s", &poincare::ellipse(intervals)),
        poincare::asymmetry(intervals),
        poincare::trends(intervals),
        entropies,
    ]
    .concat()
}

/// How the two devices' own heart rates and movements agree, epoch by epoch.
fn comparison(night: &[EpochSignals], epoch: usize, window: Range<usize>) -> Group {
    let (own, window) = (&night[epoch], &night[window]);
    let both = |measure: fn(&View) -> Option<f32>| -> Vec<(f32, f32)> {
        window.iter().filter_map(|each| measure(&each.bed).zip(measure(&each.worn))).collect()
    };
    let hearts = both(|view| view.hr_bpm);
    let (bed, watch): (Vec<f32>, Vec<f32>) = hearts.iter().copied().unzip();
    let offsets: Vec<_> = hearts.iter().map(|(bed, watch)| bed - watch).collect();
    let distances: Vec<_> = offsets.iter().map(|offset| offset.abs()).collect();
    let changes: Vec<_> =
        hearts.windows(2).map(|pair| (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1)).collect();
    let share = |holds: fn(f32, f32) -> bool| {
        mean(changes.iter().map(|&(bed, watch)| f32::from(holds(bed, watch))))
    };
    let bed_slope = mean(changes.iter().map(|change| change.0));
    let watch_slope = mean(changes.iter().map(|change| change.1));
    let cover = |view: fn(&EpochSignals) -> View| {
        mean(window.iter().map(|each| f32::from(view(each).hr_bpm.is_some())))
    };
    vec![
        ("offset", difference(own.bed.hr_bpm, own.worn.hr_bpm)),
        ("offset_mean", mean(offsets.iter().copied())),
        ("offset_std", sample_deviation(&offsets)),
        ("distance_mean", mean(distances.iter().copied())),
        ("distance_max", highest(&distances)),
        ("correlation", correlation(hearts.iter().copied())),
        ("dtw", warping_distance(&bed, &watch, WARP_EPOCHS)),
        ("spread_ratio", ratio(sample_deviation(&bed), sample_deviation(&watch))),
        ("change_correlation", correlation(changes.iter().copied())),
        ("both_rising", share(|bed, watch| bed > 0.0 && watch > 0.0)),
        ("both_falling", share(|bed, watch| bed < 0.0 && watch < 0.0)),
        ("opposed", share(|bed, watch| bed * watch < 0.0)),
        ("bed_slope", bed_slope),
        ("watch_slope", watch_slope),
        ("slope_offset", difference(bed_slope, watch_slope)),
        ("bed_cover", cover(|each| each.bed)),
        ("watch_cover", cover(|each| each.worn)),
        ("movement_offset", difference(own.bed.movement, own.worn.movement)),
        ("movement_correlation", correlation(both(|view| view.movement))),
    ]
}
