//! A chest strap, through btleplug and a stand-in BlueZ.

use hypnod_drivers::sim::Second;

use super::bluez::{ADDRESS, Bluez, Bus, MEASUREMENT, PMD_DATA};
use super::{AFTER_BPM, BEFORE_BPM, Bedroom, Playing, SPEED, play};
use crate::support::{Daemon, hypnod, stdout, wait_for};

/// A strap's packet for this second.
pub fn measurement(second: &Second) -> Vec<u8> {
    let ticks = second.beats.iter().map(|beat| (beat.interval_ms * 1.024).round() as u16);
    let mut packet = vec![0x10, second.heart_rate.unwrap_or(0.0).round() as u8];
    packet.extend(ticks.flat_map(u16::to_le_bytes));
    packet
}

/// An H10 on a sleeper: a measurement a second, and acceleration while that stream is on.
fn wear(bluez: &Bluez, bpm: f64) -> Playing {
    let radio = bluez.radio.clone();
    let mut nanoseconds = 599_618_164_814_402_794_u64;
    play(bpm, move |second| {
        let mut radio = radio.lock().unwrap();
        radio.notify(MEASUREMENT, measurement(second));
        nanoseconds += 1_000_000_000;
        if radio.streaming {
            let samples = (0..25).flat_map(|sample| [-187_i16, -28, 949 + sample % 3]);
            let samples: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
            radio.notify(PMD_DATA, [&[2], &nanoseconds.to_le_bytes()[..], &[1], &samples].concat());
        }
    })
}

#[test]
fn a_strap_gives_epochs_across_leaving_and_a_restart_of_bluetoothd() {
    let bus = Bus::run();
    let bluez = Bluez::start(&bus);
    let mut bedroom = Bedroom::configure(&format!(
        "kind = 'ble'\naddress = '{ADDRESS}'\nplacement = 'worn-in-bed'"
    ));
    let mut run = bedroom.daemon.command("run");
    bedroom.daemon.spawn(bus.serve(&mut run).args(["--speed", &SPEED.to_string()]));

    let strap = wear(&bluez, BEFORE_BPM);
    bedroom.epoch_at(BEFORE_BPM);
    bedroom.epoch(|epoch| epoch["rmssd_ms"].is_number() && epoch["movement"].is_number());
    assert!(!bluez.radio().discovering, "scanning stops once the strap is found");
    assert_eq!(bedroom.daemon.status()["sleepers"][0]["sensors"][0]["battery_pct"], 83);

    drop(strap);
    bluez.radio().in_range = false;
    bluez.radio().disconnect();
    bedroom.epoch_without_a_heart();
    wait_for("a scan for the strap", || bluez.radio().discovering.then_some(()));
    bluez.radio().in_range = true;
    let strap = wear(&bluez, AFTER_BPM);
    bedroom.epoch_at(AFTER_BPM);
    assert_eq!(bluez.radio().blind_attempts, 0, "it connects only after an advertisement");

    drop((strap, bluez));
    let bluez = Bluez::start(&bus);
    let _strap = wear(&bluez, 66.0);
    wait_for("the stream to start again", || bluez.radio().streaming.then_some(()));
    let seen = bedroom.listener.json_on("/a/epoch").len();
    wait_for("an epoch after the restart", || {
        let epochs = bedroom.listener.json_on("/a/epoch");
        epochs[seen..]
            .iter()
            .filter_map(|epoch| epoch["hr_bpm"].as_f64())
            .find(|bpm| (bpm - 66.0).abs() < 2.0)
    });

    bedroom.daemon.stop();
    let radio = bluez.radio();
    assert!(!radio.streaming && !radio.connected, "stopping spares the strap's battery");
}

#[test]
fn a_strap_that_drops_the_link_over_polars_streams_still_gives_its_heart_rate() {
    let bus = Bus::run();
    let bluez = Bluez::start(&bus);
    bluez.radio().needs_pairing = true;
    let mut bedroom = Bedroom::configure(&format!(
        "kind = 'ble'\naddress = '{ADDRESS}'\nplacement = 'worn-in-bed'"
    ));
    let mut run = bedroom.daemon.command("run");
    bedroom.daemon.spawn(bus.serve(&mut run).args(["--speed", &SPEED.to_string()]));
    let _strap = wear(&bluez, BEFORE_BPM);
    bedroom.epoch_at(BEFORE_BPM);
    assert_eq!(bluez.radio().drops, 2);
    assert!(bedroom.daemon.log().contains(&format!("bluetoothctl pair {ADDRESS}")));
}

#[test]
fn scan_lists_a_strap_and_check_hears_it_by_name() {
    let bus = Bus::run();
    let bluez = Bluez::start(&bus);
    let found = stdout(bus.serve(hypnod().args(["scan", "--only", "ble", "--seconds", "1"])));
    assert!(found.contains(&format!("kind = \"ble\"\naddress = \"{ADDRESS}\"")), "{found}");

    let _strap = wear(&bluez, BEFORE_BPM);
    let said = check(&bus, "device_name = 'Polar H10'");
    assert!(said.contains("beat intervals") && said.contains("battery at 83 %"), "{said}");
}

#[test]
fn check_tells_bluetooth_that_is_off_from_bluetoothd_that_is_not_running() {
    let (bus, sensor) = (Bus::run(), format!("address = '{ADDRESS}'"));
    assert!(check(&bus, &sensor).contains("systemctl enable --now bluetooth"));
    let bluez = Bluez::start(&bus);
    bluez.radio().off = true;
    assert!(check(&bus, &sensor).contains("Bluetooth is off"));
}

fn check(bus: &Bus, sensor: &str) -> String {
    let daemon = Daemon::configure(&format!(
        "[[sleeper]]\nid = 'a'\n[[sleeper.sensor]]\nkind = 'ble'\n{sensor}"
    ));
    let output = bus.serve(&mut daemon.command("check")).output().unwrap();
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}
