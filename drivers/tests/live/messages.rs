//! The messages of phone apps and MQTT topics.

use hypnod_drivers::Value::{BreathingRate, HeartRate, Interval, Movement, Presence};
use hypnod_drivers::live::{Feed, Messages, Received, topic_matches};
use hypnod_drivers::{Stamp, Value};
use serde_json::json;

use crate::{decode, device, values, waves};

const NIGHT_NS: i64 = 1_707_215_400_000_000_000;

fn heard(settings: &str, payload: &str) -> Result<Vec<Value>, String> {
    let Feed::Topics(topics, mut messages) = device(&format!("kind = 'mqtt'\n{settings}")).feed()
    else {
        panic!()
    };
    assert_eq!(topics, ["t"]);
    messages.decode("t", payload.as_bytes()).map(|readings| values(&readings))
}

#[test]
fn topics_are_read_as_esphome_and_zigbee2mqtt_write_them() {
    assert_eq!(heard("presence = 't'", "ON").unwrap(), [Presence(true)]);
    assert_eq!(heard("heart_rate = 't'", "61.5").unwrap(), [HeartRate(61.5)]);
    let contact = "presence = { topic = 't', field = 'contact', invert = true }";
    assert_eq!(heard(contact, r#"{"contact": true}"#).unwrap(), [Presence(false)]);
    let weight = "presence = { topic = 't', above = 30 }";
    assert_eq!(heard(weight, "12").unwrap(), [Presence(false)]);
    assert_eq!(heard(weight, "80").unwrap(), [Presence(true)]);
    let nested = "breathing_rate = { topic = 't', field = 'a.0.rr' }\nmovement = { topic = 't', field = 'm', scale = 0.5 }";
    assert_eq!(
        heard(nested, r#"{"a": [{"rr": "14"}], "m": 1}"#).unwrap(),
        [BreathingRate(14.0), Movement(0.5)]
    );
    assert_eq!(
        heard("interval = 't'", "[900, 910]").unwrap(),
        [Interval { ms: 900.0 }, Interval { ms: 910.0 }]
    );
}

#[test]
fn a_missing_value_is_no_reading_and_a_strange_one_names_its_key() {
    for payload in ["nan", "unavailable", "", "null", "0"] {
        assert_eq!(heard("heart_rate = 't'", payload).unwrap(), []);
    }
    assert_eq!(heard("presence = 't'", "unavailable").unwrap(), []);
    assert!(heard("presence = 't'", "maybe").unwrap_err().contains("`presence`"));
    assert!(heard("presence = 't'", r#"{"on": 1}"#).unwrap_err().contains("`field`"));
}

const RADAR: &str = "presence = 'p'\nheart_rate = 'h'\navailability = ['a', 'bridge']";

fn subscriber(settings: &str) -> Box<dyn Messages> {
    let Feed::Topics(_, messages) = device(&format!("kind = 'mqtt'\n{settings}")).feed() else {
        panic!()
    };
    messages
}

/// What a message says, as `live`, `retained` or `unavailable` and the values.
fn says(sensor: &mut Box<dyn Messages>, topic: &str, payload: &str, retained: bool) -> String {
    match sensor.receive(topic, payload.as_bytes(), retained).unwrap() {
        Received::Live(readings) => format!("live {:?}", values(&readings)),
        Received::Retained(readings) => format!("retained {:?}", values(&readings)),
        _ => "unavailable".into(),
    }
}

#[test]
fn a_retained_rate_is_no_reading_and_a_retained_presence_is_marked() {
    let radar = &mut subscriber(RADAR);
    assert_eq!(says(radar, "h", "63", true), "retained []");
    assert_eq!(says(radar, "p", "ON", true), "retained [Presence(true)]");
    assert_eq!(says(radar, "h", "63", false), "live [HeartRate(63.0)]");
}

#[test]
fn a_presence_without_a_value_clears_the_sensor_and_a_rate_without_one_does_not() {
    let (radar, mat) =
        (&mut subscriber(RADAR), &mut subscriber("presence = { topic = 'p', field = 'on' }"));
    for payload in ["unavailable", "unknown", "offline", "Unavailable", "null", ""] {
        assert_eq!(says(radar, "p", payload, false), "unavailable", "{payload}");
        assert_eq!(says(mat, "p", payload, true), "unavailable", "{payload}");
        assert_eq!(says(radar, "h", payload, false), "live []", "{payload}");
    }
    assert_eq!(says(mat, "p", r#"{"on": null}"#, false), "unavailable");
    assert_eq!(says(mat, "p", r#"{"on": true}"#, false), "live [Presence(true)]");
    assert_eq!(says(&mut subscriber("heart_rate = 'h'"), "h", "unavailable", false), "unavailable");
}

#[test]
fn an_unreadable_presence_clears_the_sensor_and_a_message_without_it_does_not() {
    let mat = &mut subscriber("presence = { topic = 'p', field = 'on' }");
    assert_eq!(says(mat, "p", r#"{"on": "maybe"}"#, false), "unavailable");
    assert_eq!(says(mat, "p", "%&!", false), "unavailable");
    assert!(mat.receive("p", br#"{"battery": 80}"#, false).unwrap_err().contains("no field"));
}

#[test]
fn nothing_counts_between_offline_and_online() {
    for [offline, online] in
        [["offline", "online"], [r#"{"state":"offline"}"#, r#"{"state":"online"}"#]]
    {
        let radar = &mut subscriber(RADAR);
        assert_eq!(says(radar, "a", offline, true), "unavailable");
        assert_eq!(says(radar, "p", "ON", true), "unavailable");
        assert_eq!(says(radar, "bridge", online, true), "unavailable");
        assert_eq!(says(radar, "a", online, false), "live []");
        assert_eq!(says(radar, "p", "OFF", false), "live [Presence(false)]");
    }
    assert!(
        subscriber(RADAR).receive("a", b"maybe", false).unwrap_err().contains("`availability`")
    );
}

#[test]
fn a_state_that_comes_just_before_online_is_kept_and_a_lost_broker_forgets_offline() {
    let radar = &mut subscriber(RADAR);
    says(radar, "a", "offline", false);
    assert_eq!(says(radar, "p", "ON", false), "unavailable");
    assert_eq!(says(radar, "a", "online", false), "retained [Presence(true)]");
    says(radar, "a", "offline", false);
    radar.disconnected();
    assert_eq!(says(radar, "h", "60", false), "live [HeartRate(60.0)]");
}

#[test]
fn a_sensor_whose_death_would_go_unnoticed_has_a_blind_spot() {
    let has_one = |settings: &str| device(settings).profile().blind_spot.is_some();
    assert!(has_one("kind = 'mqtt'\npresence = 'p'") && has_one("kind = 'push'"));
    for more in ["availability = 'a'", "silence_s = 120"] {
        assert!(!has_one(&format!("kind = 'mqtt'\npresence = 'p'\n{more}")));
    }
    assert!(!has_one("kind = 'mqtt'\nheart_rate = 'h'"));
}

#[test]
fn topics_match_by_level_whatever_their_letters() {
    for (filter, topic, matches) in [
        ("étage/lit", "étage/lit", true),
        ("+/lit", "étage/lit", true),
        ("寝室/#", "寝室", true),
        ("a/+", "a/", true),
        ("étage/lit", "étage/lit/x", false),
        ("étage/+", "étage", false),
        ("#", "$SYS/x", false),
        ("$SYS/x", "$SYS/x", true),
        ("a", "", false),
    ] {
        assert_eq!(topic_matches(filter, topic), matches, "{filter} and {topic}");
    }
}

fn wrist(ms: i64, gravity: f32) -> serde_json::Value {
    let values = json!({"accelerationX": gravity / 2.0, "accelerationY": 0, "accelerationZ": 0,
                        "gravityX": 0, "gravityY": 0, "gravityZ": -gravity});
    json!({"name": "wrist motion", "time": NIGHT_NS + ms * 1_000_000, "values": values})
}

#[test]
fn sensor_logger_gives_the_watchs_motion_in_g_in_order_and_split_at_gaps() {
    for gravity in [1.0, 9.80665] {
        let mut entries = [40, 0, 21, 60, 60, 500, 520].map(|ms| wrist(ms, gravity)).to_vec();
        entries.push(
            json!({"name": "accelerometer", "time": NIGHT_NS, "values": {"x": 1, "y": 2, "z": 3}}),
        );
        entries.push(json!({"name": "heartRate", "time": NIGHT_NS, "values": {"bpm": 58}}));
        let readings = decode("push", [json!({"payload": entries}).to_string()]);
        assert_eq!(
            (readings[0].stamp, &readings[0].value),
            (Stamp::Utc(1_707_215_400.0), &HeartRate(58.0))
        );
        let waves = waves(&readings);
        assert_eq!(waves.iter().map(|wave| wave.samples.len() / 3).collect::<Vec<_>>(), [4, 2]);
        assert_eq!((waves[0].rate_hz, &waves[0].samples[..3]), (50.0, &[0.5, 0.0, -1.0][..]));
    }
}

#[test]
fn health_auto_export_is_told_from_its_content_and_anything_else_is_refused() {
    let Feed::Posts(mut posts) = device("kind = 'push'").feed() else { panic!() };
    let point = json!({"date": "2024-02-06 02:30:00 -0800", "Min": 52, "Avg": 54.5, "Max": 58});
    let export = json!({"data": {"metrics": [{"name": "heart_rate", "units": "count/min", "data": [point]}]}});
    assert_eq!(
        values(&posts.decode("", export.to_string().as_bytes()).unwrap()),
        [HeartRate(54.5)]
    );
    assert!(posts.decode("", b"{}").unwrap_err().contains("Sensor Logger"));
    assert!(posts.decode("", b"<xml/>").is_err());
}
