//! Stays that a sensor in the bed sees.

use hypnod_core::record::{Kind, Stage};

use super::*;

/// A mat that says only when it changes: on at the first hour, off at the second, and so on.
fn mat(rules: &str, changes: &[f64]) -> Vec<Night> {
    let change = |(index, hour): (usize, &f64)| (hour * HOUR_S, Value::Presence(index % 2 == 0));
    let later = (changes[changes.len() - 1] * HOUR_S + 600.0, Value::Presence(false));
    let values = changes.iter().enumerate().map(change).chain([later]);
    play(Placement::Bed, toml::from_str(rules).unwrap(), values).nights
}

#[test]
fn a_live_mat_alone_gives_bedtime_exits_and_rising() {
    let [night] = &mat("", &[-1.0, 1.5, 1.6, 7.0])[..] else { panic!("not one night") };
    assert_eq!((hours(night), night.kind), ([-1.0, 7.0], Kind::Main));
    assert_eq!((night.summary.bed_exits, night.summary.bed_coverage_pct), (Some(1), Some(100.0)));
    assert!(!night.has_stages() && night.summary.efficiency_pct.is_none());
}

#[test]
fn a_break_may_last_four_hours_only_in_the_small_hours_and_only_by_default() {
    let nights = |rules, up: f64, down: f64| mat(rules, &[up - 3.0, up, down, down + 3.0]).len();
    assert_eq!([nights("", -2.0, 2.0), nights("", 3.9, 7.8), nights("", 4.0, 6.0)], [1; 3]);
    assert_eq!([nights("", -2.1, 0.5), nights("", 4.0, 6.5), nights("", 1.0, 5.1)], [2; 3]);
    assert_eq!(nights("longest_break_min = 120", 2.5, 5.0), 2);
    assert_eq!(nights("longest_break_min = 300", 9.0, 13.5), 1);
}

#[test]
fn a_week_in_bed_is_a_main_night_a_day_whenever_it_begins() {
    for first_hour in [-4.0, -1.0, 3.0, 6.5, 10.0, 15.0] {
        let nights = mat("", &[first_hour, 7.0 * 24.0 + 7.0]);
        assert!(nights.iter().all(|night| night.kind == Kind::Main), "{first_hour}");
        for day in 1..=7 {
            let holds = |night: &&Night| {
                let [start, end] = hours(night).map(|hour| hour - f64::from(day) * 24.0);
                start <= -2.0 && (7.0..24.0).contains(&end)
            };
            assert_eq!(nights.iter().filter(holds).count(), 1, "{first_hour}, day {day}");
        }
    }
}

#[test]
fn the_last_night_of_a_long_stay_is_main_although_it_is_shorter() {
    let kinds = |until: f64| mat("", &[-3.0, until]).iter().map(|it| it.kind).collect::<Vec<_>>();
    assert_eq!(kinds(49.5), [Kind::Main; 3]);
    assert_eq!(kinds(41.0), [Kind::Main, Kind::Main, Kind::Nap]);
}

#[test]
fn nobody_dreams_in_the_first_minutes_back_in_bed() {
    let values = (0..720).flat_map(|tick| {
        let (t, in_bed) = (f64::from(tick) * 10.0, !(360..390).contains(&tick));
        [(t, Value::Presence(in_bed)), (t, Value::HeartRate(75.0 + (tick % 40) as f32 / 4.0))]
    });
    let played = play(Placement::Bed, NightRules::default(), values);
    for epochs in [&played.epochs, &played.nights[0].epochs] {
        let back = epochs.iter().rposition(|epoch| epoch.stage == Stage::Away).unwrap() + 1;
        let stages: Vec<_> = epochs[back..back + 21].iter().map(|epoch| epoch.stage).collect();
        assert_eq!(stages, [&[Stage::Wake; 10][..], &[Stage::Light; 10], &[Stage::Rem]].concat());
    }
}
