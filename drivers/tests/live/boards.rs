//! Lines as home-made boards print them, at 100 a second.

use std::ops::Range;

use hypnod_drivers::{Reading, Stamp, Value};

use crate::{decode, samples, waves};

const BOOT: &str = "ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nconfigsip: 0\r\nI (312) heap: 81234\r\n";

fn signal(sample: u64) -> f32 {
    (sample * 37 % 101) as f32
}

fn lines(range: Range<u64>, line: impl Fn(u64, f32) -> String) -> String {
    range.map(|sample| line(sample, signal(sample)) + "\r\n").collect()
}

fn timed(range: Range<u64>) -> String {
    lines(range, |sample, value| format!("{},{value}", 50_000 + sample * 10))
}

/// Each sample with the number that its stamp gives it.
fn numbered(readings: &[Reading]) -> Vec<(u64, f32)> {
    let mut numbered = Vec::new();
    for reading in readings {
        let (Stamp::Counter(start), Value::Wave(wave)) = (reading.stamp, &reading.value) else {
            panic!()
        };
        numbered.extend(((start * 100.0).round() as u64..).zip(wave.samples.clone()));
    }
    numbered
}

fn expected(samples: impl Iterator<Item = u64>) -> Vec<(u64, f32)> {
    samples.map(|sample| (sample, signal(sample))).collect()
}

#[test]
fn a_cut_first_line_boot_text_and_a_reset_cost_no_sample() {
    let plain = |range| lines(range, |_, value| value.to_string());
    let readings = decode("serial-bcg", ["12\r\n", BOOT, &plain(0..120), BOOT, &plain(120..200)]);
    assert_eq!(numbered(&readings), expected(0..200));
}

#[test]
fn labelled_columns_are_channels() {
    let text = lines(0..600, |_, value| format!("AccelX:{value},AccelY:-1.5, GyroX:2"));
    let readings = decode("serial-bcg", ["\n", &text]);
    assert_eq!(waves(&readings)[0].channels, 3);
    assert_eq!(samples(&readings)[3..6], [37.0, -1.5, 2.0]);
    assert_eq!(samples(&readings).len(), 1800);
}

#[test]
fn a_slowly_rising_first_channel_is_not_taken_for_a_clock() {
    let breath = |sample: u64| (1e4 * -(sample as f32 / 100.0).cos()).round();
    let text = lines(0..900, |sample, value| format!("{},{value}", breath(sample)));
    assert_eq!(waves(&decode("serial-bcg", ["\n", &text]))[0].channels, 2);
}

#[test]
fn a_time_column_is_no_signal_and_keeps_the_place_of_lost_samples() {
    let readings = decode("serial-bcg", ["\n", &timed(0..500), &timed(502..600), &timed(900..950)]);
    assert_eq!(numbered(&readings), expected((0..500).chain(502..600).chain(900..950)));
}

#[test]
fn a_torn_time_costs_its_own_line() {
    let readings = decode("serial-bcg", ["\n", &timed(0..500), &timed(500..600)[2..]]);
    assert_eq!(numbered(&readings), expected((0..500).chain(501..600)));
}

#[test]
fn a_clock_that_wraps_or_restarts_costs_nothing() {
    let micros = |sample: u64, value| {
        format!("{}\t{value}", (u64::from(u32::MAX) - 5_000_000 + sample * 10_000) as u32)
    };
    assert_eq!(numbered(&decode("serial-bcg", ["\n", &lines(0..700, micros)])), expected(0..700));
    let restarted = lines(500..600, |sample, value| format!("{},{value}", (sample - 500) * 10));
    let readings = decode("serial-bcg", ["\n", &timed(0..500), BOOT, &restarted]);
    assert_eq!(numbered(&readings), expected(0..600));
}
