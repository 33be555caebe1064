//! ESPHome's native API: against the simulator, and against devices with other entities.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use hypnod_drivers::Placement;
use hypnod_drivers::Value::{BreathingRate, HeartRate, Presence};
use hypnod_drivers::live::{Kind, ScanOptions, scan};
use hypnod_drivers::sim::{SimulatedNight, Simulator, SimulatorOptions};
use simple_dns::rdata::{A, RData, SRV, TXT};
use simple_dns::{CLASS, Name, Packet, ResourceRecord};
use tokio::runtime::Runtime;

use crate::links::{start, wait_until};
use crate::{decode, device, values};

const KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const OTHER_KEY: &str = "BBECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const LIST_DONE: [u8; 3] = [0, 0, 19];

/// Plays a simulated radar in the background, and gives its address.
fn radar(key: Option<&str>) -> String {
    let mut options = SimulatorOptions::default();
    (options.listen, options.key) = ("127.0.0.1:0".parse().ok(), key.map(str::to_owned));
    let mut simulator = Simulator::open(Kind::named("esphome").unwrap(), &options).unwrap();
    let address = simulator.settings()["address"].as_str().unwrap().to_owned();
    std::thread::spawn(move || simulator.run(SimulatedNight::new(1, 1.0).skip(600), 5.0, || true));
    address
}

fn probe(address: &str, more: &str) -> Result<String, String> {
    let device = device(&format!("kind = 'esphome'\naddress = '{address}'\n{more}"));
    Runtime::new().unwrap().block_on(device.probe())
}

#[test]
fn a_radar_is_read_with_and_without_a_key() {
    let runtime = Runtime::new().unwrap();
    for key in [None, Some(KEY)] {
        let line = key.map(|key| format!("key = '{key}'")).unwrap_or_default();
        let heard =
            start(&runtime, &format!("kind = 'esphome'\naddress = '{}'\n{line}", radar(key)));
        wait_until(|| {
            let values = values(&heard.readings());
            values.contains(&Presence(true))
                && values.iter().any(|value| matches!(value, HeartRate(45.0..100.0)))
                && values.iter().any(|value| matches!(value, BreathingRate(8.0..25.0)))
        });
        assert_eq!(heard.profile.lock().unwrap().unwrap().placement, Placement::Room);
    }
}

#[test]
fn each_mistake_about_the_key_or_an_entity_says_what_to_change() {
    let (open, locked) = (radar(None), radar(Some(KEY)));
    for (address, more, advice) in [
        (&locked, String::new(), "encrypts its connection; set `key`"),
        (&locked, format!("key = '{OTHER_KEY}'"), "refused the key"),
        (&open, format!("key = '{KEY}'"), "remove `key`"),
        (
            &open,
            "heart_rate = 'Puls'".into(),
            "set `heart_rate` to one of [\"Real-time heart rate\"",
        ),
    ] {
        let fault = probe(address, &more).unwrap_err();
        assert!(fault.contains(advice), "{fault}");
    }
}

fn frame(id: u8, key: u8, key_field: u8, rest: &[u8]) -> Vec<u8> {
    [&[0, rest.len() as u8 + 5, id, key_field << 3 | 5, key, 0, 0, 0], rest].concat()
}

fn text(field: u8, text: &str) -> Vec<u8> {
    [&[field << 3 | 2, text.len() as u8], text.as_bytes()].concat()
}

fn binary_sensor(key: u8, name: &str, class: &str) -> Vec<u8> {
    frame(12, key, 2, &[text(3, name), text(5, class)].concat())
}

fn sensor(key: u8, name: &str) -> Vec<u8> {
    frame(16, key, 2, &text(3, name))
}

fn binary_state(key: u8, is_on: bool) -> Vec<u8> {
    frame(21, key, 1, &[2 << 3, is_on.into()])
}

fn state(key: u8, number: f32) -> Vec<u8> {
    frame(25, key, 1, &[&[2 << 3 | 5], &number.to_le_bytes()[..]].concat())
}

#[test]
fn stored_and_missing_rates_and_those_of_an_empty_room_are_no_readings() {
    let frames = [
        binary_sensor(1, "Presence", "occupancy"),
        binary_sensor(2, "Still Target", "occupancy"),
        binary_sensor(5, "Status", "connectivity"),
        sensor(3, "Heart rate"),
        sensor(4, "Heart rate phase"),
        sensor(6, "Heartbeat"),
        sensor(7, "Breath VOC"),
        LIST_DONE.into(),
        binary_state(1, true),
        state(3, 99.0),
        state(3, 61.0),
        state(3, f32::NAN),
        state(3, 0.0),
        state(4, 2.0),
        state(7, 12.0),
        state(7, 13.0),
        binary_state(1, false),
        state(3, 70.0),
    ];
    assert_eq!(
        values(&decode("esphome", frames)),
        [Presence(true), HeartRate(61.0), Presence(false)]
    );
}

/// A device that sends `greeting` to each client, and then answers pings.
fn serve(greeting: Vec<u8>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut client in listener.incoming().map_while(Result::ok) {
            let _ = client.write_all(&greeting);
            let mut request = [0; 256];
            while let Ok(count @ 1..) = client.read(&mut request) {
                if request[..count].ends_with(&[0, 0, 7]) {
                    let _ = client.write_all(&[0, 0, 8]);
                }
            }
        }
    });
    address
}

/// A double bed with someone on its right side.
fn mat() -> SocketAddr {
    let left = binary_sensor(1, "Bed Occupied Left", "occupancy");
    let right = binary_sensor(2, "Bed Occupied Right", "occupancy");
    let states = [binary_state(1, false), binary_state(2, true)].concat();
    serve([left, right, sensor(3, "Pressure Left"), LIST_DONE.into(), states].concat())
}

#[test]
fn a_mats_side_is_never_guessed_and_its_state_holds_while_it_answers() {
    let address = mat();
    let fault = probe(&address.to_string(), "").unwrap_err();
    assert!(
        fault.contains(r#"`presence` to one of ["Bed Occupied Left", "Bed Occupied Right"]"#),
        "{fault}"
    );

    let runtime = Runtime::new().unwrap();
    let config =
        format!("kind = 'esphome'\naddress = '{address}'\npresence = 'bed_occupied_right'");
    let heard = start(&runtime, &config);
    wait_until(|| heard.readings().len() >= 3);
    assert_eq!(values(&heard.readings())[..3], vec![Presence(true); 3]);
    let profile = heard.profile.lock().unwrap().unwrap();
    assert_eq!((profile.placement, profile.has_vitals), (Placement::Bed, false));
}

fn announcement(name: &str, port: u16, attribute: &str) -> Vec<u8> {
    let [instance, host] =
        ["_esphomelib._tcp.local", "local"].map(|domain| format!("{name}.{domain}"));
    let record = |name, data| ResourceRecord::new(Name::new_unchecked(name), CLASS::IN, 10, data);
    let service = SRV { priority: 0, weight: 0, port, target: Name::new_unchecked(&host) };
    let mut packet = Packet::new_reply(0);
    packet
        .answers
        .push(record("_esphomelib._tcp.local", RData::PTR(Name::new_unchecked(&instance).into())));
    packet.additional_records.extend([
        record(&instance, RData::SRV(service)),
        record(&instance, RData::TXT(TXT::new().with_string(attribute).unwrap())),
        record(&host, RData::A(A { address: 0x7F00_0001 })),
    ]);
    packet.build_bytes_vec_compressed().unwrap()
}

#[test]
fn scan_lists_radars_and_each_side_of_a_mat_but_no_lamp() {
    let port = |address: String| address.parse::<SocketAddr>().unwrap().port();
    let lamp = serve([sensor(1, "Power"), LIST_DONE.into()].concat());
    let answers = [
        announcement("kit", port(radar(None)), "friendly_name=Radar\nkind = 1"),
        announcement("locked", port(radar(Some(KEY))), "api_encryption=Noise"),
        announcement("mat", mat().port(), "version=1"),
        announcement("lamp", lamp.port(), "version=1"),
    ];
    let responder = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut options = ScanOptions::default();
    options.mdns = responder.local_addr().unwrap().to_string().parse().unwrap();
    (options.only, options.time) = (vec!["esphome".into()], Duration::from_secs(3));
    std::thread::spawn(move || {
        while let Ok((_, from)) = responder.recv_from(&mut [0; 512]) {
            answers.iter().for_each(|answer| drop(responder.send_to(answer, from)));
        }
    });
    let report = scan(&options);
    let mut found: Vec<_> =
        report.found.iter().map(|found| (found.label.as_str(), found.missing)).collect();
    found.sort();
    let expected = [
        ("Radarkind = 1", None),
        ("locked", Some("key")),
        ("mat: Bed Occupied Left", None),
        ("mat: Bed Occupied Right", None),
    ];
    assert_eq!(found, expected, "{:?}", report.notes);
    assert!(report.notes[0].contains("lamp"));
    for found in &report.found {
        let pasted: toml::Table = found.to_toml().parse().unwrap();
        assert_eq!(pasted["sleeper"]["sensor"][0].as_table(), Some(&found.settings));
    }
}
