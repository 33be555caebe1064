//! What the retained topics say.

use hypnod_drivers::Placement;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::*;
use hypnod_core::record::{ClockEstimate, SensorStatus};

const START: Timestamp = Timestamp::UNIX_EPOCH;

fn retained() -> Retained {
    let sleeper = |id: &str| Sleeper {
        id: id.into(),
        name: id.into(),
        bed: Some("bed".into()),
        model: "auto".into(),
        care: None,
        sensors: Vec::new(),
    };
    let topics = Topics { hub: "hub".into(), discovery_prefix: "homeassistant".into() };
    Retained::new(topics, &["left", "right"].map(sleeper))
}

fn status(id: &str, state: SensorState, asleep: Option<bool>) -> SleeperStatus {
    let sensor = SensorStatus {
        name: "mat".into(),
        kind: "serial-bcg",
        placement: Placement::Bed,
        state,
        fault: None,
        lost_since: (state != SensorState::Ok).then_some(START),
        blind_spot: None,
        last_reading: None,
        quality: None,
        battery_pct: None,
        rate_hz: None,
        clock: ClockEstimate::default(),
    };
    let sees = state == SensorState::Ok;
    let sight = Sight { sees_bed: sees, sees_vitals: sees, ..Sight::default() };
    SleeperStatus {
        id: id.into(),
        asleep,
        sight,
        sensors: vec![sensor],
        ..SleeperStatus::default()
    }
}

fn shown(retained: &Retained, topic: &str) -> Value {
    serde_json::from_str(retained.get(&format!("hypnod/hub/{topic}")).unwrap()).unwrap()
}

fn hours(count: i64) -> Timestamp {
    START + SignedDuration::from_hours(count)
}

#[test]
fn only_a_new_or_changed_main_night_reaches_the_night_topic() {
    let (mut retained, left) = (retained(), status("left", SensorState::Ok, None));
    let mut is_published = |start_h, stage, kind| {
        let epochs = (0..900).map(|index| Epoch::plain(hours(start_h), index, stage)).collect();
        let night = Arc::new(Night::new(epochs, kind, "test", &TimeZone::UTC));
        let messages = retained.hear(&left, &News::Night(night), hours(100));
        messages.iter().any(|message| message.topic.ends_with("/night"))
    };
    assert!(is_published(24, Stage::Light, Kind::Main));
    assert!(!is_published(24, Stage::Light, Kind::Main), "the same again");
    assert!(!is_published(38, Stage::Light, Kind::Nap), "a nap");
    assert!(!is_published(0, Stage::Deep, Kind::Main), "an older night");
    assert!(is_published(24, Stage::Deep, Kind::Main), "scored again");
}

#[test]
fn a_silent_sensor_leaves_no_last_value_behind() {
    let (mut retained, sending) = (retained(), status("left", SensorState::Ok, Some(true)));
    let epoch = Epoch { hr_bpm: Some(57.6), ..Epoch::plain(START, 0, Stage::Deep) };
    retained.hear(&sending, &News::Presence(Some(true)), START);
    retained.hear(&sending, &News::Epoch(Arc::new(epoch)), START);
    assert_eq!(shown(&retained, "left/state")["hr_bpm"], 58);

    let silent = status("left", SensorState::Silent, None);
    let messages = retained.hear(&silent, &News::Presence(None), START);
    assert_eq!(messages[0], Message::retained("hypnod/hub/left/presence", ""));
    let state = shown(&retained, "left/state");
    assert!(state["sensing"] == false && state["hr_bpm"].is_null() && state["stage"].is_null());
}

#[test]
fn a_sensor_that_sends_but_is_not_believed_is_a_problem_and_gives_no_vitals() {
    let (mut retained, working) = (retained(), status("left", SensorState::Ok, Some(true)));
    let epoch = Epoch { hr_bpm: Some(63.0), ..Epoch::plain(START, 0, Stage::Light) };
    retained.hear(&working, &News::Epoch(Arc::new(epoch)), START);
    retained.set_health(&working, &BTreeMap::new(), START);
    assert_eq!(shown(&retained, "left/health")["problems"], json!({}));

    let mut frozen = status("left", SensorState::Faulty, Some(true));
    retained.set_state(&frozen, START);
    retained.set_health(&frozen, &BTreeMap::new(), START);
    let state = shown(&retained, "left/state");
    assert!(
        state["sensing"] == false && state["hr_bpm"].is_null() && state["state"] == "no_signal"
    );
    assert!(shown(&retained, "left/health")["problems"]["sensor mat"].is_string());

    frozen.sensors[0].placement = Placement::Worn;
    retained.set_health(&frozen, &BTreeMap::new(), START);
    assert_eq!(shown(&retained, "left/health")["problems"], json!({}), "a watch off by day");
}

#[test]
fn a_shared_bed_claims_only_what_is_known() {
    let mut retained = retained();
    let mut set = |id, in_bed, asleep| {
        retained.hear(&status(id, SensorState::Ok, asleep), &News::Presence(in_bed), START);
        let bed = shown(&retained, "bed/bed");
        json!([bed["anyone_in_bed"], bed["everyone_asleep"]])
    };
    assert_eq!(set("left", Some(false), None), json!([null, false]));
    assert_eq!(set("left", Some(true), Some(true)), json!([true, null]));
    assert_eq!(set("right", Some(false), None), json!([true, false]));
    assert_eq!(set("right", Some(true), Some(true)), json!([true, true]));
}

#[test]
fn a_day_in_which_everything_always_changes_stays_within_the_budget() {
    let (mut retained, mut left) = (retained(), status("left", SensorState::Ok, Some(true)));
    let (mut changes, mut before) = (0, Value::Null);
    for second in 0..86_400_usize {
        let now = START + SignedDuration::from_secs(second as i64);
        left.sensors[0].quality = Some((second % 97) as f32 / 100.0);
        changes += retained.set_health(&left, &BTreeMap::new(), now).iter().count();
        if second % 30 == 0 {
            let (index, value) = (second / 30, Some((second % 60) as f32));
            let plain = Epoch::plain(START, index, [Stage::Light, Stage::Rem][index % 2]);
            let epoch = Epoch { hr_bpm: value, rmssd_ms: value, breaths_per_min: value, ..plain };
            retained.hear(&left, &News::Epoch(Arc::new(epoch)), now);
            let state = shown(&retained, "left/state");
            let fields = state.as_object().unwrap().iter().filter(|(key, _)| *key != "time");
            changes += fields.filter(|(key, value)| before[key] != **value).count();
            before = state;
        }
    }
    assert!((4 * 2880..12_000).contains(&changes), "{changes}");
}
