//! What is claimed of a sleeper when a sensor fails, and since when it is not seen.

use hypnod_core::record::{SensorState, SleeperStatus};
use jiff::Timestamp;

use super::hub::Hub;
use super::*;

fn status(hub: &Hub) -> SleeperStatus {
    hub.recorder.sleeper.status(hub.now_s)
}

/// Whole minutes since the evening began.
fn minute(time: Option<Timestamp>) -> Option<i64> {
    time.map(|time| (time.as_second() - EVENING_S as i64 + 30) / 60)
}

fn with_vitals(placement: Placement) -> SourceSetup {
    SourceSetup { traits: Traits { gives_vitals: true, ..Traits::default() }, ..sensor(placement) }
}

fn present(_: u32) -> Vec<Value> {
    vec![Value::Presence(true)]
}

fn frozen(_: u32) -> Vec<Value> {
    vec![Value::Presence(true), Value::HeartRate(61.0), Value::BreathingRate(14.0)]
}

#[test]
fn a_radar_with_no_sign_of_life_is_not_believed_until_it_shows_one() {
    for failure in [silent, present, frozen] {
        let mut hub = Hub::new(&[on_change(Placement::Room)], EVENING_S);
        assert_eq!(status(hub.pass(HOUR, asleep).pass(4 * MINUTE, failure)).in_bed, Some(true));
        let lost = status(hub.pass(2 * MINUTE, failure));
        assert_eq!((lost.in_bed, lost.asleep, lost.epoch.unwrap().in_bed), (None, None, None));
        assert_eq!(minute(lost.sight.bed_unseen_since), Some(60));
        assert_eq!(minute(lost.sensors[0].lost_since), Some(60));
        assert!(!lost.sight.sees_vitals && lost.sensors[0].state != SensorState::Ok);

        let back = status(hub.pass(MINUTE, asleep));
        assert_eq!((back.in_bed, back.sensors[0].state), (Some(true), SensorState::Ok));
        assert!(back.sight.sees_bed && back.sight.sees_vitals);
        assert!(!hub.store.events.contains(&EventType::LeftBed));
    }
}

#[test]
fn a_paced_heart_with_changing_breathing_is_a_living_person() {
    let paced = |second: u32| {
        let breathing = Value::BreathingRate(14.0 + (second / 60 % 2) as f32);
        vec![Value::Presence(true), Value::HeartRate(70.0), breathing]
    };
    let mut hub = Hub::new(&[with_vitals(Placement::Room)], EVENING_S);
    let status = status(hub.pass(HOUR, paced));
    assert_eq!((status.in_bed, status.epoch.unwrap().hr_bpm), (Some(true), Some(70.0)));
    assert_eq!((status.sensors[0].state, status.sight.sees_vitals), (SensorState::Ok, true));
}

#[test]
fn a_radar_that_reports_only_presence_is_believed() {
    let radar = SourceSetup { placement: Placement::Room, ..on_change(Placement::Bed) };
    let mut hub = Hub::new(&[radar], EVENING_S);
    assert_eq!(status(hub.pass(10, present).pass(HOUR, silent)).in_bed, Some(true));
}

#[test]
fn an_occupied_bed_whose_vitals_stop_says_since_when() {
    let mut hub = Hub::new(&[with_vitals(Placement::Bed)], EVENING_S);
    assert_eq!(status(hub.pass(HOUR, asleep)).sight.vitals_stopped_since, None);
    let stopped = status(hub.pass(10 * MINUTE, present));
    assert_eq!(
        (stopped.in_bed, minute(stopped.sight.vitals_stopped_since)),
        (Some(true), Some(60))
    );
    assert_eq!(
        (stopped.sensors[0].state, stopped.sensors[0].lost_since),
        (SensorState::Faulty, None)
    );

    let restless = |second: u32| {
        vec![Value::Presence(true), Value::Movement(0.5 + (second % 20) as f32 / 50.0)]
    };
    assert_eq!(status(hub.pass(10 * MINUTE, restless)).sight.vitals_stopped_since, None);
    assert_eq!(status(hub.pass(10 * MINUTE, empty)).sight.vitals_stopped_since, None);
}

#[test]
fn a_frozen_bed_sensor_is_lost_since_its_last_change() {
    let mut hub = Hub::new(&[with_vitals(Placement::Bed)], EVENING_S);
    let lost = status(hub.pass(HOUR, asleep).pass(10 * MINUTE, frozen));
    assert_eq!((lost.in_bed, minute(lost.sensors[0].lost_since)), (None, Some(60)));
}

#[test]
fn an_unavailable_mat_does_not_overrule_a_radar() {
    let mut hub = Hub::new(&[with_vitals(Placement::Room), on_change(Placement::Bed)], EVENING_S);
    assert_eq!(status(hub.say(1, empty(0)).pass(MINUTE, asleep)).in_bed, Some(false));
    hub.recorder.sleeper.lose(1, hub.now_s, "unavailable".into());
    let status = status(hub.pass(10 * MINUTE, asleep));
    assert_eq!((status.in_bed, minute(status.sensors[1].lost_since)), (Some(true), Some(1)));
    assert!(status.night_start.is_some());
}

#[test]
fn a_mats_last_word_outlasts_a_short_gap_and_not_a_long_one() {
    for (gap, after) in [(3 * MINUTE, Some(true)), (11 * MINUTE, None)] {
        for is_restart in [false, true] {
            let mut hub = Hub::new(&[on_change(Placement::Bed)], EVENING_S);
            hub.pass(10, present).pass(HOUR - 10, silent);
            if is_restart {
                hub.restart_after(gap);
            } else {
                hub.recorder.sleeper.interrupt(0, hub.now_s, "no broker".into());
                assert_eq!(status(hub.pass(gap, silent)).in_bed, None);
                hub.recorder.sleeper.regain(0, hub.now_s);
            }
            let status = status(hub.pass(HOUR, silent));
            assert_eq!((status.in_bed, status.epoch.unwrap().in_bed), (after, after));
            assert_eq!(status.sensors[0].lost_since.is_some(), after.is_none());
            assert_eq!(hub.store.events, [EventType::WentToBed]);
        }
    }
}

#[test]
fn retained_presence_fires_no_event_and_a_radars_needs_a_sign_of_life() {
    for (placement, in_bed) in [(Placement::Bed, Some(true)), (Placement::Room, None)] {
        let mut hub = Hub::new(&[on_change(placement)], EVENING_S);
        hub.recorder.sleeper.recall(
            0,
            EVENING_S,
            vec![Reading { stamp: Stamp::Arrival, value: Value::Presence(true) }],
        );
        let status = status(hub.pass(MINUTE, silent));
        assert_eq!((status.in_bed, status.epoch.unwrap().stage), (in_bed, Stage::Unknown));
        assert_eq!(hub.store.events, []);
    }
}

#[test]
fn a_mat_is_still_believed_after_the_clock_is_set() {
    let mut hub = Hub::new(&[on_change(Placement::Bed)], EVENING_S);
    hub.pass(10, present).pass(HOUR, silent).step_clock(7200);
    assert_eq!(status(hub.pass(MINUTE, silent)).in_bed, Some(true));
}

#[test]
fn a_strap_that_was_taken_off_is_no_sleeper() {
    let mut hub = Hub::new(&[with_vitals(Placement::WornInBed)], EVENING_S);
    hub.pass(HOUR, |second| vec![pulse(55.0, second), Value::Movement(0.0)]);
    let off = status(hub.pass(10 * MINUTE, |_| vec![Value::Movement(0.0)]));
    assert_eq!((off.in_bed, off.epoch.unwrap().movement), (None, None));
    assert_eq!(minute(off.sensors[0].lost_since), Some(60));
}

#[test]
fn a_live_watch_that_stops_is_missed_in_minutes_and_a_morning_export_is_not() {
    let post = |hub: &mut Hub, age_s: f64, second: u32| {
        let reading = Reading { stamp: Stamp::Utc(hub.now_s - age_s), value: pulse(55.0, second) };
        hub.take(0, vec![reading]).pass(10, silent);
    };
    let mut live = Hub::new(&[posting(Placement::Worn)], EVENING_S);
    (0..360).for_each(|count| post(&mut live, 1.0, count));
    assert_eq!(status(&live).sensors[0].lost_since, None);
    assert_eq!(minute(status(live.pass(6 * MINUTE, silent)).sensors[0].lost_since), Some(60));
    assert!(status(live.restart_after(60).pass(MINUTE, silent)).sensors[0].lost_since.is_some());

    let mut morning = Hub::new(&[posting(Placement::Worn)], EVENING_S);
    (0..10).for_each(|count| post(&mut morning, 7200.0, count));
    assert_eq!(status(morning.pass(20 * HOUR, silent)).sensors[0].lost_since, None);
}

#[test]
fn what_an_unavailable_sensor_said_does_not_come_back_with_it() {
    for placement in [Placement::Bed, Placement::Room] {
        let mut hub = Hub::new(&[on_change(placement)], EVENING_S);
        hub.pass(10, empty).pass(HOUR - 10, silent);
        hub.recorder.sleeper.lose(0, hub.now_s, "unavailable".into());
        let status = status(hub.pass(MINUTE, silent).pass(HOUR, |_| vec![Value::Battery(50)]));
        assert_eq!((status.in_bed, minute(status.sensors[0].lost_since)), (None, Some(60)));
    }
}

#[test]
fn tonights_exits_and_the_time_of_falling_asleep_outlast_a_restart() {
    let mut hub = Hub::new(&[sensor(Placement::Bed)], EVENING_S);
    hub.pass(HOUR, asleep).pass(10 * MINUTE, empty).pass(HOUR, asleep).restart_after(0);
    let status = status(hub.pass(MINUTE, asleep));
    assert_eq!((status.bed_exits, minute(status.asleep_since)), (Some(1), Some(70)));
}

#[test]
fn epochs_wait_for_a_live_watch_whose_posts_are_a_little_behind() {
    for (every, behind_s) in [(30, 2.0), (10, 30.0), (60, 5.0)] {
        let mut hub = Hub::new(&[posting(Placement::WornInBed)], EVENING_S + 1.0);
        for count in 0..20 * MINUTE / every {
            let sample = |second: u32| Reading {
                stamp: Stamp::Utc(hub.now_s - behind_s - f64::from(second)),
                value: pulse(55.0, count * every + second),
            };
            let post = (0..every).step_by(5).map(sample).collect();
            hub.take(0, post).pass(every, silent);
        }
        let last = hub.store.epochs.values().rev().take(20);
        assert!(last.into_iter().all(|epoch| epoch.live_stage == Stage::Light), "{every}");
        assert!(status(&hub).sight.sees_vitals, "{every}");
    }
}

#[test]
fn a_live_watch_whose_phone_repeats_one_post_is_lost() {
    let mut hub = Hub::new(&[posting(Placement::Worn)], EVENING_S);
    let post =
        |at_s: f64| vec![Reading { stamp: Stamp::Utc(at_s), value: pulse(55.0, at_s as u32) }];
    for count in 0..36 {
        let at_s = EVENING_S + 30.0 * f64::from(count.min(20));
        hub.take(0, post(at_s)).pass(30, silent);
    }
    let status = status(&hub);
    assert!(!status.sight.sees_vitals && minute(status.sensors[0].lost_since) <= Some(12));
    assert!(status.sensors[0].lost_since.is_some());
}
