//! The store when the clock is set, and the times by which it splits and expires things.

use hypnod_drivers::{Stamp, Value, files};

use super::*;

fn seconds(from: i64, to: i64) -> Seconds {
    at(from).as_second()..at(to).as_second()
}

/// Epochs as they are listed after a move of `by` epochs.
fn moved(indices: std::ops::Range<i64>, by: i64) -> Vec<Epoch> {
    indices.map(|index| Epoch { time: Some(at(index + by)), ..epoch(index) }).collect()
}

fn capturing() -> Rig {
    Rig::open(TempDir::new().unwrap(), &Settings { capture_mb: Some(1), ..Settings::default() })
}

fn capture(rig: &Rig, indices: std::ops::Range<i64>, pulse: f32) {
    for index in indices {
        let readings = [Reading { stamp: Stamp::Arrival, value: Value::HeartRate(pulse) }];
        rig.store.capture("a", "bed", Placement::Bed, at(index).as_second() as f64, &readings);
    }
    rig.store.flush_captures();
}

fn captured(rig: &Rig) -> Vec<Value> {
    let folder = rig.path("captures/a");
    let read = |name| files::open(&folder.join(name), &files::Options::default()).unwrap();
    let readings = disk::names_in(&folder).unwrap().into_iter().flat_map(read);
    readings.map(|reading| reading.unwrap().value).collect()
}

#[test]
fn epochs_published_under_wrong_clocks_are_listed_once_under_their_true_time() {
    let rig = Rig::new();
    rig.publish("a", 0..30);
    let mut rig = rig.crash(|_| {});
    rig.publish("a", 20..40);
    rig.maintain(600);
    rig.store.move_epochs("a", seconds(20, 40), 30 * 480);
    rig.publish("a", 520..530);
    rig.store.move_epochs("a", seconds(500, 530), -30 * 10);
    assert_eq!(rig.store.last_epoch("a").unwrap().unwrap().time, Some(at(519)));

    let mut rig = rig.crash(|_| {});
    rig.maintain(900);
    assert_eq!(rig.epochs("a"), [epochs(0..30), moved(20..40, 470), moved(520..530, -10)].concat());
    let kept = rig.store.signals("a", at(30), ALL.end).unwrap();
    assert_eq!((kept.len(), &kept[0]), (30, &(at(490), signals(20))));

    rig.store.forget_span("a", &(at(495)..at(520)), &TimeZone::UTC).unwrap();
    assert_eq!(rig.epochs("a"), [epochs(0..30), moved(20..25, 470)].concat());
    assert_eq!(rig.store.signals("a", ALL.start, ALL.end).unwrap().len(), 35);
}

#[test]
fn a_step_that_the_first_release_only_noted_is_carried_out_at_the_next_start() {
    let rig = Rig::new();
    rig.publish("a", 0..20);
    let ids = rig.store.state().recent.ids_of_this_run();
    let note = serde_json::json!([{ "ids": ids, "published": seconds(0, 20), "by_s": 30 * 480 }]);
    rig.store.set_note("a", "misdated", &note);
    assert_eq!(rig.crash(|_| {}).crash(|_| {}).epochs("a"), moved(0..20, 480));
}

#[test]
fn forgetting_a_misdated_night_leaves_the_captures_of_another_under_the_same_times() {
    let rig = capturing();
    rig.publish("a", 0..30);
    capture(&rig, 0..30, 50.0);
    let rig = rig.crash(|_| {});
    rig.publish("a", 10..30);
    capture(&rig, 10..30, 70.0);
    rig.store.move_epochs("a", seconds(10, 30), DAY_S);
    assert_eq!(captured(&rig).len(), 50);

    rig.store.forget_span("a", &(at(day(1))..at(day(2))), &TimeZone::UTC).unwrap();
    assert_eq!(captured(&rig), vec![Value::HeartRate(50.0); 30]);
    assert_eq!(rig.epochs("a"), epochs(0..30));
}

#[test]
fn a_capture_begins_at_the_noon_of_the_configured_zone() {
    let rig = capturing();
    rig.store.reconfigure(&rig.store.settings(), &TimeZone::get("Pacific/Auckland").unwrap());
    // Epoch 0 is noon there.
    capture(&rig, -2..0, 50.0);
    capture(&rig, 0..2, 50.0);
    let names = disk::names_in(&rig.path("captures/a")).unwrap();
    assert_eq!(names, ["2026-01-31.bed.001.capture", "2026-02-01.bed.001.capture"]);
}

#[test]
fn the_signals_of_late_data_wait_for_the_rest_of_it_and_then_expire() {
    let mut rig = Rig::new();
    rig.store.put_signals("a", &[(at(0).as_second(), signals(0))]);
    rig.store.keep_signals("a", at(0).as_second(), at(day(6)).as_second());
    let mut kept_on = |days| {
        rig.maintain(day(days));
        rig.store.signals("a", ALL.start, ALL.end).unwrap().len()
    };
    assert_eq!([6, 8, 10].map(&mut kept_on), [1, 1, 0]);
}
