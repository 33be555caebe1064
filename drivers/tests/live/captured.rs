//! Frames that were logged from real devices or printed by their makers, and what they mean.

use hypnod_drivers::Value::{BreathingRate, HeartRate, Movement, Presence};
use hypnod_drivers::{Stamp, Value};

use crate::{decode, decoder, hex, intervals, samples, values, waves};

/// The values in one frame, which has to pass as exactly one.
fn meaning(name: &str, frame: &str) -> Vec<Value> {
    assert_eq!(decoder(name).decode(&hex(frame), &mut Vec::new()), 1, "{frame}");
    values(&decode(name, [hex(frame)]))
}

#[track_caller]
fn assert_near(found: &[f32], expected: &[f32], within: f32) {
    let near = found.iter().zip(expected).all(|(one, other)| (one - other).abs() <= within);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[test]
fn mr60bha2_frames_have_their_stated_meaning() {
    let radar = |frame| meaning("mr60bha2", frame);
    assert_eq!(radar("01 42 80 00 04 0A 15 27 00 00 98 42 25"), [HeartRate(76.0)]);
    assert_eq!(radar("01 1E F1 00 04 0A 14 0B 00 00 C0 41 7E"), [BreathingRate(24.0)]);
    assert_eq!(radar("01 1E EE 00 02 0F 09 0A 01 00 FE"), [Presence(true)]);
    let phases = hex("01 42 89 00 0C 0A 13 20 65 62 5A 40 42 FB 63 3F 04 89 1F 3F AA");
    assert_near(&samples(&decode("mr60bha2", [phases])), &[0.8906], 1e-4);
    // No breathing value; distance, long and short; an undocumented type; a target; debug text.
    for sound_but_no_reading in [
        "01 3A 33 00 04 0A 14 ED 00 00 00 00 FF",
        "01 42 7F 00 08 0A 16 D7 01 00 00 00 AE 47 85 42 D0",
        "01 3A 1D 00 04 0A 16 C1 00 00 00 00 FF",
        "01 1E EA 00 01 0A 38 39 01 FE",
        "01 1E EB 00 14 0A 04 11 01 00 00 00 36 25 21 3D BE A5 A7 3E 00 00 00 00 00 00 00 00 73",
        "01 1F 15 00 17 01 00 E2 68 65 61 72 74 20 72 61 74 65 20 3D 20 36 38 2E 30 30 30 30 30 30 20 8A",
    ] {
        assert_eq!(radar(sound_but_no_reading), []);
    }
}

#[test]
fn r60abd1_and_c1001_frames_have_their_stated_meaning() {
    let radar = |frame| meaning("r60abd1", frame);
    assert_eq!(radar("53 59 85 02 00 01 47 7B 54 43"), [HeartRate(71.0)]);
    assert_eq!(radar("53 59 81 02 00 01 10 40 54 43"), [BreathingRate(16.0)]);
    assert_eq!(radar("53 59 80 03 00 01 50 80 54 43"), [Movement(1.0)]);
    assert_eq!(radar("53 59 80 04 00 02 00 2A 5C 54 43"), []);
    let wave = |frame| samples(&decode("r60abd1", [hex(frame)]));
    assert_eq!(
        wave("53 59 81 05 00 05 63 4B 42 8F E2 98 54 43"),
        [-29.0, -53.0, -62.0, 15.0, 98.0]
    );
    assert_eq!(wave("53 59 81 05 00 05 54 43 53 59 80 FA 54 43").len(), 5, "marks inside data");
}

#[test]
fn the_old_mr60bha1_dialect_is_not_read_as_the_current_one() {
    let radar = |frame| meaning("r60abd1", frame);
    let heart = "53 59 81 02 00 01 3C 6C 54 43";
    assert_eq!(radar(heart), [HeartRate(60.0)]);
    assert_eq!(radar("53 59 81 05 00 01 0D 40 54 43"), [BreathingRate(13.0)]);
    assert_eq!(radar("53 59 81 03 00 05 0A 7E 33 1F 63 72 54 43"), []);
    assert_eq!(radar("53 59 81 08 00 02 00 42 79 54 43"), []);
    let wave = hex("53 59 81 06 00 05 5C 64 6D 75 7F 59 54 43");
    assert_eq!(samples(&decode("r60abd1", [wave])), [-36.0, -28.0, -19.0, -11.0, -1.0]);
    let current = hex("53 59 85 02 00 01 47 7B 54 43");
    assert_eq!(values(&decode("r60abd1", [current, hex(heart)])), [HeartRate(71.0)]);
}

#[test]
fn a_radar_that_sees_nobody_gives_no_vitals() {
    let nobody = hex("53 59 80 01 00 01 00 2E 54 43");
    let heart = hex("53 59 85 02 00 01 47 7B 54 43");
    assert_eq!(values(&decode("r60abd1", [nobody, heart])), [Presence(false)]);
    let nobody = hex("01 1E EE 00 02 0F 09 0A 00 00 FF");
    let heart = hex("01 42 80 00 04 0A 15 27 00 00 98 42 25");
    assert_eq!(values(&decode("mr60bha2", [nobody, heart])), [Presence(false)]);
}

#[test]
fn a_silent_r60abd1_is_sent_the_makers_queries_and_nothing_else() {
    let mut radar = decoder("r60abd1");
    let mut sent: Vec<Vec<u8>> = (0..120).filter_map(|_| radar.request()).collect();
    assert_eq!(sent[0], hex("53 59 80 81 00 01 0F BD 54 43"), "presence comes first");
    sent.sort();
    sent.dedup();
    let queries = [
        "02 A8 00 01 0F 66",
        "80 81 00 01 0F BD",
        "80 83 00 01 0F BF",
        "81 82 00 01 0F BF",
        "84 81 00 01 0F C1",
        "85 82 00 01 0F C3",
    ];
    assert_eq!(sent, queries.map(|query| hex(&format!("53 59 {query} 54 43"))));
}

#[test]
fn lsm800t_results_have_their_stated_meaning() {
    let found = meaning("lsm800t", "42 64 61 74 61 07 02 44 8F");
    assert_eq!(found, [Presence(true), Movement(0.7), HeartRate(68.0), BreathingRate(14.3)]);
    assert_eq!(meaning("lsm800t", "42 64 61 74 61 07 01 44 8F"), [Presence(false)]);
}

#[test]
fn the_lsm800t_sequence_is_unwrapped_and_shows_a_lost_frame() {
    let frames =
        [58, 59, 1].map(|number| [b"Odata", &[0; 52][..], b"Bdata", &[number, 1, 0, 0]].concat());
    let readings = decode("lsm800t", frames);
    let of_waves = readings.iter().filter(|reading| matches!(reading.value, Value::Wave(_)));
    let stamps: Vec<Stamp> = of_waves.map(|reading| reading.stamp).collect();
    assert_eq!(stamps, [57.0, 58.0, 60.0].map(Stamp::Counter));
}

#[test]
fn heart_rate_measurements_give_every_interval() {
    for (packet, rate, expected) in [
        ("16 4D 16 03", 77.0, &[771.0][..]),
        ("16 4E 1B 03 12 03", 78.0, &[776.0, 768.0]),
        ("10 3B 53 04", 59.0, &[1081.0]),
        ("10 49 5E 03 96 03", 73.0, &[842.0, 896.0]),
        // Made up: a wide rate with energy before the interval, a rate above 127, and a filler.
        ("19 3C 00 FF 00 00 04", 60.0, &[1000.0]),
        ("00 96", 150.0, &[]),
        ("10 3C 00 02", 60.0, &[]),
    ] {
        let readings = decode("ble-heart-rate", [hex(packet)]);
        assert_eq!(readings[0].value, HeartRate(rate));
        assert_near(&intervals(&readings), expected, 0.51);
    }
    assert_eq!(meaning("ble-heart-rate", "14 4D 16 03"), [], "no contact with the skin");
}

#[test]
fn polar_acceleration_frames_have_their_stated_meaning() {
    let check = |frame: &str, g_per_count: f32, counts: &[i16]| {
        let expected: Vec<f32> =
            counts.iter().map(|count| f32::from(*count) * g_per_count).collect();
        assert_near(&samples(&decode("ble-pmd", [hex(frame)])), &expected, 1e-5);
    };
    let h10 = "02 EA 54 A2 42 8B 45 52 08 01 45 FF E4 FF B5 03 45 FF E4 FF B8 03";
    check(h10, 0.001, &[-187, -28, 949, -187, -28, 952]);
    let verity = "02 64 6C 76 C4 3C C6 7F 07 80 D0 FF 65 01 E4 0F 08 1D FC 07 FF 0C 13 F2";
    check(verity, 1.0 / 4096.0, &[-48, 357, 4068, -52, 364, 4067, -40, 383, 4053]);
    let head = "02 00 41 6F C4 12 45 93 0A 81";
    check(
        &format!("{head} EE 02 1F FE 82 FF 08 0A 10 DA 20"),
        0.001,
        &[750, -481, -126, 766, -519, -94],
    );
    // Polar's test of six-bit differences, followed by a made-up block of another width.
    let blocks = format!("{head} F1 FF 14 00 F0 03 06 01 7B 0F 08 08 01 01 02 FD");
    check(&blocks, 0.001, &[-15, 20, 1008, -20, 17, 1008, -19, 19, 1005]);
    assert_eq!(waves(&decode("ble-pmd", [hex(h10)]))[0].channels, 3);
}

#[test]
fn polar_intervals_leave_out_spoilt_beats_and_keep_their_times() {
    let frame =
        "03 00 CA 9A 3B 00 00 00 00 00  3C E8 03 0A 00 06  3C F4 01 0A 00 07  3C D0 07 0A 00 06";
    let readings = decode("ble-pmd", [hex(frame)]);
    assert_eq!(intervals(&readings), [1000.0, 2000.0]);
    assert_eq!([readings[0].stamp, readings[1].stamp], [-2.5, 0.0].map(Stamp::Counter));
}

/// From issue 311 of `polar-ble-sdk`.
#[test]
fn a_captured_frame_of_polar_intervals_gives_its_five_beats() {
    let frame = "03 00 00 00 00 00 00 00 00 00 3C 2C 04 06 00 06 3C 09 04 06 00 06
                 3C A2 03 07 00 06 3C 82 03 09 00 06 3C 23 04 0A 00 06";
    assert_eq!(intervals(&decode("ble-pmd", [hex(frame)])), [1068.0, 1033.0, 930.0, 898.0, 1059.0]);
}
