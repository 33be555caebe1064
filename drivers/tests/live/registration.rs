//! What holds for every registered kind, and the errors in its settings.

use hypnod_drivers::Value;
use hypnod_drivers::live::{Device, DeviceConfig, Input, KINDS, Need};
use tokio::runtime::Runtime;

use crate::links::{start, wait_until};
use crate::{device, parse, values};

#[test]
fn a_faulty_setting_is_named_with_what_to_write() {
    for (config, key, advice) in [
        ("port = 'p'", "kind", "\"esphome\""),
        ("kind = 7", "kind", "quotes"),
        ("kind = 'MR60BHA2'", "kind", "write \"mr60bha2\""),
        ("kind = 'serial_bcg'", "kind", "write \"serial-bcg\""),
        ("kind = 'C1001'", "kind", "write \"r60abd1\""),
        ("kind = 'polar h10'", "kind", "write \"ble\""),
        ("kind = 'toaster'", "kind", "one of \"esphome\", "),
        ("kind = 'sca11h'", "address", "hypnod scan"),
        ("kind = 'sca11h'\naddress = 'http://bed/'", "address", "HOST:PORT"),
        ("kind = 'sca11h'\nlisten = 'bed'", "listen", "0.0.0.0:80"),
        ("kind = 'sca11h'\naddress = 'bed'\nport = 1", "port", "takes address, listen"),
        ("kind = 'serial-bcg'\nport = 'p'", "rate_hz", "rate_hz = 100"),
        ("kind = 'serial-bcg'\nport = 'p'\nrate_hz = nan", "rate_hz", "5 to 1000"),
        ("kind = 'serial-bcg'\nport = 'p'\nrate_hz = 100\ncolumns = [0]", "columns", "is 1"),
        ("kind = 'lsm800t'\nport = 'p'\nbaud = 0", "baud", "115200"),
        ("kind = 'lsm800t'\nport = 'p'\nbaud = 'fast'", "baud", "baud = 115200"),
        ("kind = 'ble'\naddress = 'A0:9E'", "address", "A0:9E:1A"),
        ("kind = 'mqtt'\npresence = 'bed/#'", "presence", "without + or #"),
        ("kind = 'mqtt'\npresence = { topic = 'bed', feild = 'on' }", "presence", "`field`"),
        ("kind = 'mqtt'\npresence = 'bed'\navailability = 1", "availability", "topic"),
        ("kind = 'esphome'\naddress = 'radar'\nkey = 'c2hvcnQ='", "key", "44 characters"),
        ("kind = 'esphome'\naddress = 'radar'\nsimulated = true", "simulated", "remove"),
        ("kind = 'replay'\nfiles = []", "files", "list"),
        ("kind = 'replay'\nfiles = 'a'", "files", "files = [\"night.csv\"]"),
    ] {
        let error = parse(config).unwrap_err();
        assert!(error.key == key && error.problem.contains(advice), "{config}: {error}");
    }
}

#[test]
fn the_fields_of_each_kind_are_its_settings_and_their_examples_are_valid() {
    for kind in KINDS {
        // The daemon takes the token of a push sensor, and a secret's example only describes it.
        let fields = || kind.fields.iter().filter(|field| field.input != Input::Secret);
        for field in fields() {
            let mut table = toml::Table::from_iter([("kind".into(), kind.name.into())]);
            for typed in fields().filter(|other| other.need == Need::Required).chain([field]) {
                table.insert(typed.key.into(), typed.value(typed.example).unwrap().unwrap());
            }
            if let Err(error) = DeviceConfig::from_table(table) {
                let needs_another =
                    error.problem.starts_with("is missing") && error.key != field.key;
                assert!(needs_another, "{}, {}: {error}", kind.name, field.key);
            }
        }
    }
}

#[test]
fn the_manual_has_a_row_for_each_kind() {
    let manual = include_str!("../../../docs/devices.md");
    for kind in KINDS {
        assert!(manual.contains(&format!("| [`{}`](", kind.name)), "{}", kind.name);
    }
}

#[test]
fn a_simulated_sensor_of_each_kind_measures_and_says_that_it_is_simulated() {
    let runtime = Runtime::new().unwrap();
    for kind in KINDS.iter().filter(|kind| kind.can_be_simulated()) {
        let config = format!("kind = '{}'\nsimulated = true", kind.name);
        assert!(device(&config).profile().blind_spot.unwrap().contains("simulated"));
        let heard = start(&runtime, &config);
        let is_vital = |value: &Value| matches!(value, Value::HeartRate(_) | Value::Wave(_));
        wait_until(|| values(&heard.readings()).iter().any(is_vital));
        assert_eq!(*heard.profile.lock().unwrap(), None, "nothing replaces the warning");
    }
}

#[test]
fn a_secret_that_cannot_be_read_is_a_fault_of_the_sensor_alone() {
    let table = "kind = 'esphome'\naddress = 'radar'\nkey = { file = 'k' }".parse().unwrap();
    let device = DeviceConfig::with_secrets(table, |_| Err("cannot read k".into())).unwrap();
    let fault = Runtime::new().unwrap().block_on(device.probe()).unwrap_err();
    assert_eq!(fault, "`key`: cannot read k");
}

#[test]
fn the_enum_of_the_first_release_still_reads_settings() {
    let radar: Device = toml::from_str("kind = 'mr60bha2'\nport = 'p'\nbaud = 0").unwrap();
    assert!(matches!(radar, Device::Mr60bha2(_)));
    assert_eq!((radar.kind(), radar.silence_s()), ("mr60bha2", 20.0));
    assert!(radar.validate().unwrap_err().starts_with("`baud` is 0"));
}
