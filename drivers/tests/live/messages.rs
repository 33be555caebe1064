//! Settings, and the messages of phone apps and MQTT topics.

use hypnod_drivers::Value::{BreathingRate, HeartRate, Interval, Movement, Presence};
use hypnod_drivers::live::{Device, Feed};
use hypnod_drivers::{Stamp, Value};
use serde_json::json;

use crate::{decode, device, values, waves};

const NIGHT_NS: i64 = 1_707_215_400_000_000_000;

#[test]
fn a_faulty_setting_is_named_first() {
    for (config, key) in [
        ("kind = 'sca11h'", "address"),
        ("kind = 'sca11h'\naddress = 'http://bed/'", "address"),
        ("kind = 'sca11h'\nlisten = 'bed'", "listen"),
        ("kind = 'sca11h'\naddress = 'bed'\nport = 1", "port"),
        ("kind = 'serial-bcg'\nport = 'p'", "rate_hz"),
        ("kind = 'serial-bcg'\nport = 'p'\nrate_hz = nan", "rate_hz"),
        ("kind = 'serial-bcg'\nport = 'p'\nrate_hz = 100\ncolumns = [0]", "columns"),
        ("kind = 'lsm800t'\nport = 'p'\nbaud = 0", "baud"),
        ("kind = 'ble'\naddress = 'A0:9E'", "address"),
        ("kind = 'mqtt'\npresence = 'bed/#'", "presence"),
        ("kind = 'mqtt'\npresence = { topic = 'bed', feild = 'on' }", "feild"),
        ("kind = 'replay'\nfiles = []", "files"),
        ("kind = 'replay'\nfiles = ['a']\nspeed = 2", "speed"),
    ] {
        let parsed = toml::from_str::<Device>(config).map_err(|error| error.message().to_owned());
        let fault = parsed.and_then(|device| device.validate()).unwrap_err();
        assert_eq!(fault.split('`').nth(1), Some(key), "{fault}");
    }
}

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
