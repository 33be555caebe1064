//! Raw captures, written and replayed.

use hypnod_drivers::files::capture::Writer;
use hypnod_drivers::{Placement, Reading, Stamp, Value, Wave, WaveKind};

use crate::read;

const START: f64 = 1_700_000_000.0;

fn capture(batches: impl IntoIterator<Item = (f64, Stamp, Value)>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = Writer::new(&mut bytes, Placement::Room);
    for (arrived_s, stamp, value) in batches {
        writer.append(START + arrived_s, &[Reading { stamp, value }]).unwrap();
    }
    bytes
}

fn rates(seconds: std::ops::Range<u32>) -> Vec<u8> {
    capture(seconds.map(|n| (f64::from(n), Stamp::Arrival, Value::HeartRate(60.0))))
}

#[test]
fn every_kind_of_reading_comes_back() {
    let wave = |kind, samples| Value::Wave(Wave { kind, rate_hz: 50.0, channels: 2, samples });
    let values = [
        Value::Interval { ms: 987.5 },
        Value::HeartRate(61.0),
        Value::BreathingRate(14.0),
        Value::Movement(0.3),
        Value::ActivityCount(30.7),
        Value::Presence(true),
        Value::Battery(80),
        wave(WaveKind::Bed, vec![-32_768.0, 512.0]),
        wave(WaveKind::Breathing, vec![0.25, 70_000.0]),
    ];
    let read = read(capture(values.clone().map(|value| (5.0, Stamp::Utc(START), value))));
    assert_eq!((read.dated, read.placement), (true, Placement::Room));
    assert_eq!(read.readings, values.map(|value| (START, value)));
}

#[test]
fn the_layout_of_the_first_version_stays_readable() {
    let frame = b"\x89hy\x01\x0f\0\0\0\x4e\x17\x87\xbb\x01\0\0\0\x40\xfc\x54\xd9\x41ah\0\0\x70\x42";
    assert_eq!(read(frame).readings, [(START, Value::HeartRate(60.0))]);
}

#[test]
fn a_counter_is_dated_by_arrival_through_delays_and_a_restart() {
    let batch = |n: u32| {
        let delay_s = if n == 20 { 0.9 } else { 0.0 };
        (f64::from(n) + delay_s, Stamp::Counter(f64::from(n % 50)), Value::HeartRate(60.0))
    };
    let read = read(capture((0..100).map(batch)));
    assert_eq!(read.readings.len(), 100);
    for (n, time) in (0..).zip(read.times()) {
        assert!((time - START - f64::from(n)).abs() < 0.05, "{n}: {time}");
    }
}

#[test]
fn a_torn_frame_costs_only_itself_wherever_it_tore() {
    let (before, torn, after) = (rates(0..5), rates(5..6), rates(6..10));
    for length in 1..torn.len() {
        assert_eq!(read([&before, &torn[..length]].concat()).readings.len(), 5);
        let carried_on = read([&before, &torn[..length], &after].concat());
        assert_eq!((carried_on.readings.len(), carried_on.warnings.len()), (9, 1));
    }
}

#[test]
fn a_changed_byte_never_becomes_another_reading() {
    let whole = read(rates(0..3)).readings;
    for at in 0..rates(0..3).len() {
        let mut bytes = rates(0..3);
        bytes[at] ^= 0x10;
        let readings = read(bytes).readings;
        assert!(readings.len() == 2 && readings.iter().all(|r| whole.contains(r)), "byte {at}");
    }
}
