//! A day from noon to noon is played minute by minute.

use super::*;
use crate::care::fixtures::{at, berlin};
use hypnod_core::record::ClockEstimate;

const IN: Option<bool> = Some(true);
const OUT: Option<bool> = Some(false);
const SILENT: Option<bool> = None;

/// Each letter's time and title, given the times at which the bed changes.
fn play(keys: &str, changes: &[(&str, Option<bool>)]) -> Vec<String> {
    let (settings, zone) = (&toml::from_str(keys).unwrap(), &berlin());
    let noon = at("2026-01-05 12:00");
    let mut status = SleeperStatus { name: "Mum".into(), in_bed: OUT, ..SleeperStatus::default() };
    let (mut alerts, mut told, mut last_reading) = (Alerts::new(noon), Vec::new(), None);
    for now in (0..24 * 60).map(|minute| noon + minutes(minute)) {
        if let Some((_, in_bed)) = changes.iter().find(|(time, _)| *time == hour(now, zone)) {
            (status.in_bed, status.since) = (*in_bed, Some(now));
        }
        last_reading = status.in_bed.map(|_| now).or(last_reading);
        let state = if status.in_bed.is_some() { SensorState::Ok } else { SensorState::Silent };
        status.sensors = vec![
            sensor(Placement::Bed, state, last_reading),
            sensor(Placement::Worn, SensorState::Silent, None),
        ];
        // As if the daemon were restarted every time.
        alerts = serde_json::from_value(serde_json::to_value(&alerts).unwrap()).unwrap();
        let letters = alerts.look(&Look { settings, status: &status, now, zone });
        told.extend(letters.iter().map(|letter| format!("{} {}", hour(now, zone), letter.title)));
    }
    told
}

fn sensor(placement: Placement, state: SensorState, last: Option<Timestamp>) -> SensorStatus {
    SensorStatus {
        name: format!("{placement:?}"),
        kind: "test",
        placement,
        state,
        fault: None,
        lost_since: None,
        blind_spot: None,
        last_reading: last,
        quality: None,
        battery_pct: None,
        rate_hz: None,
        clock: ClockEstimate::default(),
    }
}

#[test]
fn an_ordinary_night_raises_nothing() {
    let keys = "out_of_bed_min = 20\nin_bed_by = '23:30'\nup_by = '9:00'\nsilent_min = 15";
    let trip_at_bedtime = [("22:30", IN), ("23:25", OUT), ("23:35", IN)];
    let short_silence = [("03:00", SILENT), ("03:10", IN), ("07:00", OUT)];
    assert_eq!(play(keys, &[trip_at_bedtime, short_silence].concat()), [""; 0]);
}

#[test]
fn a_long_time_out_of_bed_is_told_once_even_if_the_sensor_then_fails() {
    let changes = [("22:30", IN), ("02:00", OUT), ("02:10", SILENT), ("03:30", IN), ("07:00", OUT)];
    assert_eq!(
        play("out_of_bed_min = 20", &changes),
        ["02:20 Mum left the bed 20 min ago", "03:30 All clear: Mum is back in bed"]
    );
}

#[test]
fn a_day_sleeper_has_their_own_night_hours() {
    let keys = "out_of_bed_min = 20\nnight_from = '12:30'\nnight_until = '17:00'";
    let changes = [("12:10", IN), ("14:00", OUT), ("14:30", IN), ("02:00", OUT)];
    assert_eq!(
        play(keys, &changes),
        ["14:20 Mum left the bed 20 min ago", "14:30 All clear: Mum is back in bed"]
    );
}

#[test]
fn late_to_bed_and_late_up_are_each_told_once_with_an_all_clear() {
    assert_eq!(
        play("in_bed_by = '23:30'\nup_by = '09:00'", &[("01:00", IN), ("10:15", OUT)]),
        [
            "23:30 Mum is not in bed",
            "01:00 All clear: Mum is in bed",
            "09:00 Mum is still in bed",
            "10:15 All clear: Mum is out of bed"
        ]
    );
}

#[test]
fn a_silent_sensor_is_never_told_as_an_empty_or_a_full_bed() {
    let keys = "in_bed_by = '23:30'\nup_by = '09:00'\nsilent_min = 15";
    assert_eq!(
        play(keys, &[("23:01", SILENT), ("01:00", IN), ("08:50", SILENT)]),
        [
            "23:15 Mum's sensor is silent",
            "23:30 Mum has not been seen in bed",
            "01:00 All clear: Mum is in bed",
            "01:00 All clear: Mum's sensor is back",
            "09:00 Mum has not been seen getting up",
            "09:04 Mum's sensor is silent"
        ]
    );
}
