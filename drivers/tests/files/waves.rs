//! Tables with a row for each sample.

use hypnod_drivers::files::Options;
use hypnod_drivers::{Placement, WaveKind};

use crate::{assert_refused, instant, read, read_as, table, utc};

fn three_channels() -> String {
    table("left,right,foot", 250, |n| format!("{},{},{}", n % 7, 10 + n % 5, 20 + n % 3))
}

#[test]
fn the_rate_comes_from_the_flag_or_else_the_name() {
    let rate = |name, options: &Options| {
        read_as(name, three_channels(), options).unwrap().waves()[0].1.rate_hz
    };
    assert_eq!(rate("bed.100hz.csv", &utc()), 100.0);
    assert_eq!(rate("bed.100hz.csv", &Options { rate_hz: Some(50.0), ..utc() }), 50.0);
    assert_refused(three_channels(), "--rate");
}

#[test]
fn every_sample_comes_once_in_chunks_of_a_second() {
    let read = read_as("bed.100hz.csv", three_channels(), &utc()).unwrap();
    assert_eq!((read.placement, read.times()), (Placement::Bed, vec![0.0, 1.0, 2.0]));
    let expected = (0..250).flat_map(|n| [n % 7, 10 + n % 5, 20 + n % 3]).map(|n| n as f32);
    assert_eq!(read.samples(), expected.collect::<Vec<_>>());
}

#[test]
fn plain_rows_give_what_quoted_ones_do_with_the_same_warnings() {
    let text = |quote: &str, line_break: &str| {
        let row = |n: usize| match n % 9000 {
            7000 => "sensor ready".to_owned(),
            7100 => "1,ok,nan".to_owned(),
            7200 => "1,\"two,\nlines\",2".to_owned(),
            7300 => "1,ok,1e99".to_owned(),
            _ => format!("{quote}-{}.5e-2{quote},ok,{}", n % 977, 1000 + n % 13),
        };
        (table("left,status,right", 30_000, row) + "3,ok,10").replace('\n', line_break)
    };
    let read = |text| read_as("bed.100hz.csv", text, &utc()).unwrap();
    let quoted = read(text("\"", "\n"));
    assert_eq!(quoted.samples().len(), 2 * (30_000 - 9));
    assert!(quoted.warnings[0].ends_with("line 7002"), "{:?}", quoted.warnings);
    assert!(read(text("", "\n")) == quoted && read(text("", "\r\n")) == read(text("\"", "\r\n")));
}

#[test]
fn columns_are_chosen_by_name_number_or_list() {
    let first_frame = |column: &str| {
        let options = Options { column: Some(column.to_owned()), ..utc() };
        let read = read_as("bed.100hz.csv", three_channels(), &options)?;
        Ok::<_, String>(read.samples()[..read.waves()[0].1.channels].to_vec())
    };
    assert_eq!(first_frame("Right").unwrap(), [10.0]);
    assert_eq!(first_frame("3").unwrap(), [20.0]);
    assert_eq!(first_frame("1,foot").unwrap(), [0.0, 20.0]);
    assert!(first_frame("head").unwrap_err().contains("--column one of left, right, foot"));
}

#[test]
fn a_time_column_gives_the_rate_and_keeps_a_gap() {
    let millis = |n: usize| n * 20 + if n < 125 { 0 } else { 60_000 };
    let read = read(table("millis,value", 250, |n| format!("{},{}", millis(n), n % 9)));
    assert_eq!(read.waves()[0].1.rate_hz, 50.0);
    assert_eq!(read.times(), [0.0, 1.0, 2.0, 62.5, 63.5, 64.5]);
}

#[test]
fn stamps_to_the_second_give_an_unbroken_wave() {
    let read =
        read(table("time,bcg", 500, |n| format!("2024-01-31 23:00:{:02},{}", n / 50, n % 9)));
    let start = instant("2024-01-31T23:00:00Z");
    assert!(read.times().into_iter().eq((0..10).map(|n| start + f64::from(n))));
    assert_eq!(read.samples().len(), 500);
}

#[test]
fn a_wild_stamp_costs_one_sample() {
    for place in [0, 130, 249] {
        let time = |n: usize| if n == place { 3e8 } else { n as f64 / 50.0 };
        let read = read(table("t_s,bcg", 250, |n| format!("{},{}", time(n), n % 9)));
        assert!(read.span_s() < 5.0 && read.samples().len() == 249, "at {place}");
    }
}

#[test]
fn a_missing_sample_keeps_its_time_and_a_line_of_text_takes_none() {
    let text =
        |odd: &str| table("bcg", 30, |n| if n == 5 { odd.into() } else { (n % 9).to_string() });
    let second_chunk = |odd| read_as("bed.10hz", text(odd), &utc()).unwrap().times()[1];
    assert_eq!(second_chunk("nan"), 0.6);
    assert_eq!(second_chunk("sensor ready"), 1.0);
}

#[test]
fn a_belt_may_give_its_start_and_rate_on_the_first_row_only() {
    let row = |n: usize| if n == 0 { "7,1700061224500,20".to_owned() } else { (n % 9).to_string() };
    let read = read(table("Resp,Timestamp,fs\n-,ms,Hz", 40, row));
    assert_eq!(read.times(), [1_700_061_224.5, 1_700_061_225.5]);
    assert_eq!(
        (read.waves()[0].1.kind, read.placement),
        (WaveKind::Breathing, Placement::WornInBed)
    );
}

#[test]
fn of_polars_three_axes_only_acceleration_is_taken() {
    let log = |unit: &str| {
        let header = format!("Phone timestamp;Z [{unit}];X [{unit}];Y [{unit}]");
        table(&header, 40, |n| format!("2022-04-25T11:39:36.{:03};1000;-250;500", n * 20))
    };
    let read = read(log("mg"));
    assert_eq!(read.waves()[0].1.kind, WaveKind::Acceleration);
    assert_eq!(read.samples()[..3], [-0.25, 0.5, 1.0]);
    assert_refused(log("dps"), "no column");
}

/// A made-up ECG with a tall T wave, drift and mains hum.
pub fn ecg(beats: &[f64], time: f64) -> f64 {
    let bump = |at: f64, width: f64| (-((time - at) / width).powi(2)).exp();
    let beat =
        |&at: &f64| bump(at, 0.012) - 0.3 * bump(at + 0.03, 0.012) + 0.6 * bump(at + 0.28, 0.06);
    let near = beats.iter().filter(|at| (*at - time).abs() < 1.0);
    near.map(beat).sum::<f64>() + 2.0 * (0.9 * time).sin() + 0.05 * (314.16 * time).sin()
}

pub fn beats(seconds: f64) -> Vec<f64> {
    let beat = |n: i32| 0.7 + 0.9 * f64::from(n) + 0.1 * f64::from(n).sin();
    (0..).map(beat).take_while(|at| *at < seconds - 0.5).collect()
}

#[track_caller]
pub fn assert_intervals_match(found: &[(f64, f32)], beats: &[f64]) {
    assert_eq!(found.len(), beats.len() - 1);
    for ((_, ms), pair) in found.iter().zip(beats.windows(2)) {
        assert!((f64::from(*ms) - 1e3 * (pair[1] - pair[0])).abs() < 3.0, "{ms} at {pair:?}");
    }
}

#[test]
fn an_ecg_gives_its_intervals_either_way_up() {
    let beats = beats(45.0);
    for gain in [900.0, -0.5] {
        let text =
            table("ecg", 45 * 130, |n| format!("{:.5}", gain * ecg(&beats, n as f64 / 130.0)));
        assert_intervals_match(&read_as("strap.130hz", text, &utc()).unwrap().intervals(), &beats);
    }
}

#[test]
fn an_ecg_of_noise_gives_no_beats() {
    let noise = |n: usize| fastrand::Rng::with_seed(n as u64).f64().to_string();
    let message = read_as("strap.130hz", table("ecg", 300 * 130, noise), &utc()).unwrap_err();
    assert!(message.contains("holds no night"), "{message}");
}

/// A made-up pulse wave with a second hump, and the drift of breathing.
pub fn pulse_wave(beats: &[f64], time: f64) -> f64 {
    let bump = |at: f64, width: f64| (-((time - at) / width).powi(2)).exp();
    let beat =
        |&at: &f64| bump(at, if time < at { 0.07 } else { 0.13 }) + 0.3 * bump(at + 0.33, 0.1);
    beats.iter().filter(|at| (*at - time).abs() < 1.0).map(beat).sum::<f64>()
        + 0.3 * (1.4 * time).sin()
}

#[test]
fn a_pulse_wave_gives_its_intervals_either_way_up_and_noise_gives_none() {
    let beats = beats(45.0);
    for gain in [900.0, -0.5] {
        let sample = |n| format!("{:.5}", gain * pulse_wave(&beats, n as f64 / 64.0));
        let read = read_as("finger.64hz", table("ppg", 45 * 64, sample), &utc()).unwrap();
        assert_intervals_match(&read.intervals(), &beats);
    }
    let noise = |n: usize| fastrand::Rng::with_seed(n as u64).f64().to_string();
    assert!(read_as("finger.64hz", table("ppg", 300 * 64, noise), &utc()).is_err());
}

#[test]
fn a_flat_first_lead_of_a_table_gives_way_to_the_second() {
    let beats = beats(45.0);
    let text = table("ecg1,ecg2", 45 * 130, |n| format!("0,{:.5}", ecg(&beats, n as f64 / 130.0)));
    assert_intervals_match(&read_as("holter.130hz", text, &utc()).unwrap().intervals(), &beats);
}
