//! Behaviour on made-up nights. `models/train/tests` holds the features to other implementations.

use std::f32::consts::TAU;

use super::intervals::{Interval, Sequence};
use super::time_domain::Histogram;
use super::{actigraphy, complexity, gasmi, jaworski, luo, recurrence, siam, time_domain};
use crate::features::Table;
use crate::{Beat, Breath, EpochSignals, Sample, Trace, activity};

const TABLES: [fn(&[EpochSignals]) -> Table; 5] =
    [gasmi::table, jaworski::table, luo::table, recurrence::table, siam::table];

fn value(table: &Table, epoch: usize, name: &str) -> f32 {
    table.rows[epoch][table.names.iter().position(|known| known == name).unwrap()]
}

/// A heart that is swayed by 15 breaths a minute.
fn beating(epochs: usize, interval_ms: f32) -> Vec<EpochSignals> {
    let mut night = vec![EpochSignals::default(); epochs];
    let mut t = 0.0;
    loop {
        let interval_ms = interval_ms + 40.0 * (TAU * t / 4.0).sin();
        t += interval_ms / 1000.0;
        let Some(epoch) = night.get_mut((t / 30.0) as usize) else { return night };
        epoch.beats.push(Beat { t: t % 30.0, interval_ms, follows: true });
    }
}

/// Each channel has a size and a period in seconds.
fn breathing(epochs: usize, channels: &[(f32, f32)]) -> Vec<EpochSignals> {
    let epoch = |epoch: usize| {
        let channel = |&(size, period_s): &(f32, f32)| {
            let sample = |at: usize| 500.0 + size * (TAU * at as f32 / 10.0 / period_s).sin();
            (epoch * 300..(epoch + 1) * 300).map(sample).collect()
        };
        let wave = Trace { channels: channels.iter().map(channel).collect() };
        EpochSignals { breathing_wave: Some(wave), ..EpochSignals::default() }
    };
    (0..epochs).map(epoch).collect()
}

#[test]
fn an_empty_epoch_has_nothing_for_any_graph() {
    for table in TABLES.map(|table| table(&[EpochSignals::default()])) {
        let markers: Vec<_> = table.names.iter().filter(|name| name.starts_with("has.")).collect();
        assert!(!markers.is_empty());
        assert!(markers.iter().all(|marker| value(&table, 0, marker) == 0.0));
        let unique: std::collections::HashSet<_> = table.names.iter().collect();
        assert_eq!(unique.len(), table.rows[0].len());
    }
}

#[test]
fn wild_measurements_give_finite_or_missing_features() {
    let mut rng = fastrand::Rng::with_seed(7);
    let wild = [f32::NAN, f32::INFINITY, -5.0, 0.0, 1e-30, 1e30, 3.0, 29.0, 800.0];
    let mut draw = || wild[rng.usize(..wild.len())];
    let mut epoch = |size: usize| EpochSignals {
        beats: (0..size).map(|_| Beat { t: draw(), interval_ms: draw(), follows: true }).collect(),
        breaths: (0..size).map(|_| Breath { t: draw(), period_s: draw(), depth: 1.0 }).collect(),
        heart_rate: (0..size).map(|_| Sample { t: draw(), value: draw() }).collect(),
        movement: [Some(draw()), None],
        breathing_wave: Some(Trace { channels: vec![(0..size * 10).map(|_| draw()).collect()] }),
        bed_wave: Some(Trace { channels: vec![(0..size * 100).map(|_| draw()).collect()] }),
        ..EpochSignals::default()
    };
    let night: Vec<_> = (0..40).map(|at| epoch([30, 0, 1, 30, 2][at % 5])).collect();
    for table in TABLES {
        assert!(table(&[]).rows.is_empty());
        let table = table(&night);
        assert_eq!(table.rows.len(), night.len());
        assert!(table.rows.iter().flatten().all(|value| !value.is_infinite()));
    }
}

#[test]
fn beats_show_the_breathing_rate_even_at_forty_a_minute() {
    for interval_ms in [800.0, 1500.0] {
        let table = luo::table(&beating(12, interval_ms));
        assert_eq!(value(&table, 4, "has.trees"), 1.0);
        assert!((value(&table, 4, "bb2.mean") - 4000.0).abs() < 100.0, "{interval_ms}");
    }
}

#[test]
fn a_heart_that_does_not_vary_shows_no_breathing() {
    let paced = (0..300).map(|beat| Interval::at(f64::from(beat), 1000.0, true));
    assert!(super::breathing::from_beats(&Sequence(paced.collect())).0.is_empty());
}

#[test]
fn measured_breaths_take_the_place_of_those_in_the_beats() {
    let mut night = beating(12, 800.0);
    let breath = |at: u8| Breath { t: 5.0 * f32::from(at), period_s: 5.0, depth: 1.0 };
    night[..8].iter_mut().for_each(|epoch| epoch.breaths = (0..6).map(breath).collect());
    assert_eq!(value(&luo::table(&night), 4, "bb.mean"), 5000.0);
    let table = gasmi::table(&night);
    assert_eq!(value(&table, 4, "night.breathing"), 12.0);
    assert!((value(&table, 10, "night.breathing") - 15.0).abs() < 0.5);
}

#[test]
fn no_step_is_taken_across_a_lost_beat() {
    let intervals = [(1.0, 1000.0, false), (2.0, 1010.0, true), (9.0, 600.0, false)];
    let intervals = intervals.map(|(t, ms, follows)| Interval::at(t, ms, follows));
    assert!(time_domain::statistics(&intervals).contains(&("rmssd", Some(10.0))));
}

#[test]
fn a_triangular_histogram_gives_its_own_base() {
    let counts = [2, 4, 6, 8, 4].into_iter().zip(80_u8..);
    let bin = |(count, bin)| vec![Interval::at(0.0, 10.0 * f32::from(bin) + 1.0, true); count];
    let histogram = Histogram::of(&counts.flat_map(bin).collect::<Vec<_>>(), 10.0);
    assert_eq!(histogram.triangle_base(), Some(60.0));
    assert_eq!((histogram.mode(), histogram.triangular_index()), (Some(835.0), Some(3.0)));
}

#[test]
fn warping_forgives_a_shift_within_its_band_only() {
    let (one, shifted) = ([0.0, 5.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 5.0, 0.0]);
    assert_eq!(complexity::warping_distance(&one, &shifted, 2), Some(0.0));
    assert_eq!(complexity::warping_distance(&one, &shifted, 1), Some(2.0));
}

#[test]
fn the_strongest_radar_channel_is_read() {
    let table = siam::table(&breathing(20, &[(1.0, 3.0), (9.0, 5.0), (2.0, 6.0)]));
    assert!((value(&table, 10, "breath.width_median") - 5.0).abs() < 0.11);
}

#[test]
fn movement_is_kept_out_of_the_depth_of_breathing() {
    let mut night = breathing(30, &[(1.0, 4.0)]);
    let still = siam::table(&night);
    for (epoch, size) in (10..16).zip([9.0, 40.0, 20.0, 70.0, 5.0, 30.0]) {
        night[epoch] = breathing(1, &[(size, 2.0)]).remove(0);
    }
    let moved = siam::table(&night);
    assert!(value(&moved, 12, "wave.std") > 5.0 * value(&still, 12, "wave.std"));
    assert!((value(&moved, 12, "breath.width_median") - 4.0).abs() < 0.11);
}

#[test]
fn the_devices_at_hand_decide_between_fused_bed_and_watch() {
    let mut night = beating(30, 1000.0);
    for (at, epoch) in night.iter_mut().enumerate() {
        epoch.worn.hr_bpm = (at >= 10).then_some(57.0);
        if at < 20 {
            epoch.bed.hr_bpm = Some(60.0);
        } else {
            epoch.beats.clear();
            epoch.heart_rate = vec![Sample { t: 5.0, value: 57.0 }];
        }
    }
    let table = jaworski::table(&night);
    let has = |epoch| ["has.fused", "has.bed", "has.watch"].map(|name| value(&table, epoch, name));
    assert_eq!([has(5), has(15), has(25)], [[0.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    assert_eq!(value(&table, 15, "cross.offset_mean"), 3.0);
}

#[test]
fn one_minute_of_activity_counts_four_minutes_on_and_two_back() {
    let mut night = vec![EpochSignals { movement: [Some(0.0); 2], ..EpochSignals::default() }; 30];
    night[10].movement = [Some(activity::level(500.0)); 2];
    let index = |minute: usize| actigraphy::cole_kripke(&night, 2 * minute).unwrap();
    for (minute, expected) in [(2, 0.0), (3, 0.67), (5, 2.3), (9, 1.06), (10, 0.0)] {
        assert!((index(minute) - expected).abs() < 0.01, "{minute}: {}", index(minute));
    }
}
