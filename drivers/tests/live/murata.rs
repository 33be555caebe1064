//! Murata's records. No capture of them is public, so these are made to the published layout.

use hypnod_drivers::Value::{BreathingRate, HeartRate, Interval, Movement, Presence};
use hypnod_drivers::sim::{SimulatedNight, StandIn};
use hypnod_drivers::{Reading, Stamp, files};

use crate::recordings::recording;
use crate::{decode, hex, intervals, samples, values};

const LINE: &str = "1234,62,14,45,38,1510,1,968,0,0\r\n";
const FRAME: &str =
    "FE 28 00 00 00 D2 04 00 00 3E 00 00 00 0E 00 00 00 2D 00 00 00 26 00 00 00 E6 05 00 00
                     01 00 00 00 C8 03 00 00 00 00 00 00 00 00 00 00 12";

fn lines(records: &[&str]) -> Vec<Reading> {
    decode(
        "sca11h",
        records.iter().enumerate().map(|(second, record)| format!("{second},{record}\n")),
    )
}

#[test]
fn a_record_means_the_same_as_a_line_a_frame_and_a_post() {
    let readings = decode("sca11h", [LINE]);
    let expected = [
        Presence(true),
        Movement(0.0),
        HeartRate(62.0),
        BreathingRate(14.0),
        Interval { ms: 968.0 },
    ];
    assert_eq!(values(&readings), expected);
    assert_eq!(readings[0].stamp, Stamp::Counter(1234.0));
    assert_eq!(decode("sca10h", [hex(FRAME)]), readings);
    let post = format!(
        "<Data><Node id='a'><Measurement><Values x='1'>\n{LINE} 5,,,\n</Values></Measurement></Node></Data>"
    );
    assert_eq!(decode("sca11h-cloud", [&post, &post]), readings, "a repeated post adds nothing");
}

#[test]
fn a_cloud_counter_that_restarts_goes_on_by_the_measurements_time() {
    let post = |time: &str, counter: u32| {
        format!(
            "<m:Measurement time='2024-01-05T23:{time}'><m:Values>{counter},0,0,0,0,95,0,0,0,0</m:Values></m:Measurement>"
        )
    };
    let readings = decode("sca11h-cloud", [post("10:00+00:00", 59), post("11:00", 0)]);
    let stamps: Vec<Stamp> = readings.iter().map(|reading| reading.stamp).collect();
    assert_eq!(stamps, [1_704_496_259.0, 1_704_496_260.0].map(Stamp::Counter));
}

#[test]
fn the_sca10h_is_read_whatever_its_check_byte_turns_out_to_be() {
    for check in [0x12, 0x12 ^ 0xFE, 0x55] {
        let mut frame = hex(FRAME);
        frame[45] = check;
        let readings = decode("sca10h", [frame.repeat(4), vec![0xFE]]);
        assert_eq!(values(&readings).iter().filter(|value| **value == HeartRate(62.0)).count(), 4);
    }
    let mut spoilt = hex(FRAME);
    spoilt[9] = 99;
    let readings = decode("sca10h", [hex(FRAME).repeat(2), spoilt, hex(FRAME)]);
    assert!(!values(&readings).contains(&HeartRate(99.0)), "a rule that held is enforced");
    assert_eq!(samples(&decode("sca10h", [hex("FE 02 00 01 00 FE FF FC")])), [-2.0]);
}

#[test]
fn repeated_values_are_one_beat_and_go_stale() {
    let readings = lines(&["62,14,45,38,1510,1,968,0,0"; 60]);
    assert_eq!(intervals(&readings), [968.0]);
    assert_eq!(values(&readings).iter().filter(|value| **value == HeartRate(62.0)).count(), 10);
}

#[test]
fn movement_and_an_empty_bed_give_no_vitals_and_one_odd_record_is_no_exit() {
    let (moving, empty) = ("62,14,45,38,15000,2,968,0,0", "62,14,45,38,95,0,968,0,0");
    let found = values(&lines(&[moving, empty, moving, empty, empty]));
    let (there, moved) = (Presence(true), Movement(0.6));
    assert_eq!(
        found,
        [there.clone(), moved.clone(), there.clone(), there.clone(), moved, there, Presence(false)]
    );
}

#[test]
fn further_intervals_may_be_beats_of_the_same_second_or_history() {
    let same_second = ["80,14,45,38,1500,1,750,0,0", "80,14,46,38,1500,1,740,760,0"];
    assert_eq!(intervals(&lines(&same_second)), [750.0, 760.0, 740.0]);
    let history = [
        "80,14,45,38,1500,1,750,730,720",
        "80,14,46,38,1500,1,770,750,730",
        "80,14,47,38,1500,1,740,760,770",
    ];
    assert_eq!(intervals(&lines(&history)), [750.0, 770.0, 760.0, 740.0]);
}

#[test]
fn equal_intervals_that_time_bears_out_are_beats_and_keep_the_stamps_in_order() {
    let mut records = vec!["60,0,0,0,1500,1,1000,0,0"; 6];
    records.push("60,0,0,0,1500,1,900,0,0");
    let readings = lines(&records);
    assert_eq!(intervals(&readings).len(), 7);
    let second = |reading: &Reading| {
        if let Stamp::Counter(second) = reading.stamp { second } else { f64::NAN }
    };
    assert!(readings.is_sorted_by_key(second));
}

#[test]
fn a_counter_in_milliseconds_is_put_in_seconds() {
    let readings = decode("sca11h", [0, 1000, 3000].map(|ms| format!("{ms},0,0,0,0,95,0,0,0,0\n")));
    assert_eq!(readings[2].stamp, Stamp::Counter(3.0));
}

/// The share of a night's intervals that came out, and the share that came out too many.
fn found_and_invented(night: SimulatedNight, constant_volume: bool) -> (f64, f64) {
    let mut node = StandIn::new("sca11h").unwrap();
    let length = night.length_s() as usize;
    let (mut truth, mut text) = (Vec::new(), Vec::new());
    for second in night.take(length) {
        let line = String::from_utf8(node.bytes(&second)).unwrap();
        let mut fields: Vec<&str> = line.split(',').collect();
        truth.push(if fields[6] == "1" { second.beats.len() } else { 0 });
        if constant_volume {
            (fields[3], fields[4]) = ("45", "38");
        }
        text.push(fields.join(","));
    }
    let mut found = vec![0_usize; length];
    for reading in decode("sca11h", text) {
        if let (Stamp::Counter(second), Interval { .. }) = (reading.stamp, reading.value) {
            found[second as usize - 1] += 1;
        }
    }
    let beats = truth.iter().sum::<usize>() as f64;
    let right: usize = truth.iter().zip(&found).map(|(truth, found)| *truth.min(found)).sum();
    (right as f64 / beats, (found.iter().sum::<usize>() - right) as f64 / beats)
}

#[test]
fn each_beat_of_real_nights_comes_out_once() {
    for name in ["slp01a", "slp04", "slp41", "slp45", "slp67x"] {
        let Some(path) = recording(&format!("labelled/slpdb/{name}.beats.csv.gz")) else { return };
        let readings = files::open(&path, &files::Options::default()).unwrap().map(Result::unwrap);
        let recordings = [readings.collect()];
        let night = || SimulatedNight::from_readings(&recordings).unwrap();
        for (constant_volume, most_wrong) in [(false, 0.001), (true, 0.005)] {
            let (found, invented) = found_and_invented(night(), constant_volume);
            println!(
                "{name}, constant volume {constant_volume}: {found:.4} found, {invented:.4} invented"
            );
            assert!(
                found > 1.0 - most_wrong && invented < most_wrong,
                "{name}: {found}, {invented}"
            );
        }
    }
}
