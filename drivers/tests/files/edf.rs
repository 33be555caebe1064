//! EDF, EDF+ and BDF.

use hypnod_drivers::files::Options;
use hypnod_drivers::{Placement, Value, WaveKind};

use crate::waves::{assert_intervals_match, beats, ecg, pulse_wave};
use crate::{assert_refused, instant, read, read_as, read_with, utc};

const START: &str = "31.01.2423.00.00";

/// A header for records of 2 s, from labels and samples per record. A digital step is 0.1.
fn header(start: &str, variant: &str, signals: &[(&str, usize)]) -> Vec<u8> {
    let count = signals.len();
    let size = 256 * (count + 1);
    let mut text = format!("{:168}{start}{size:<8}{variant:44}{:<8}{:<8}{count:<4}", "0", -1, 2);
    text.extend(signals.iter().map(|(label, _)| format!("{label:16}")));
    for (field, width) in [("", 88), ("-100", 8), ("100", 8), ("-1000", 8), ("1000", 8), ("", 80)] {
        text += &format!("{field:width$}").repeat(count);
    }
    text.extend(signals.iter().map(|(_, samples)| format!("{samples:<8}")));
    (text + &" ".repeat(32 * count)).into()
}

fn words(samples: impl IntoIterator<Item = i16>) -> Vec<u8> {
    samples.into_iter().flat_map(i16::to_le_bytes).collect()
}

#[test]
fn usable_signals_come_in_physical_units_at_their_own_rates() {
    let header = header(START, "", &[("EEG C3", 6), ("Unused", 0), ("Thorax", 5), ("Pulse", 8)]);
    let record = words([0; 6].into_iter().chain([10, 20, -30, 40, 50]).chain([615; 8]));
    let read = read([header, record.repeat(2)].concat());
    let start = instant("2024-01-31T23:00:00Z");
    let (time, wave) = read.waves()[0];
    assert_eq!((time, wave.kind, wave.rate_hz), (start, WaveKind::Breathing, 2.5));
    assert_eq!(read.samples(), [1.0, 2.0, -3.0, 4.0, 5.0].repeat(2));
    let pulse = read.readings.iter().filter(|(_, value)| *value == Value::HeartRate(61.5));
    assert!(pulse.map(|(time, _)| time - start).eq([0.0, 1.0, 2.0, 3.0]));
}

#[test]
fn a_gap_between_records_stays_a_gap() {
    let record = |onset: &str| {
        [words([1; 4]), format!("{:\0<16}", format!("{onset}\x14\x14")).into()].concat()
    };
    let header = header(START, "EDF+D", &[("Resp", 4), ("EDF Annotations", 8)]);
    let read = read([header, record("+0.5"), record("+600")].concat());
    let start = instant("2024-01-31T23:00:00Z");
    assert_eq!(read.times(), [0.5, 1.5, 600.0, 601.0].map(|seconds| start + seconds));
}

#[test]
fn an_impossible_date_and_a_cut_record_cost_only_themselves() {
    let read = read([header("42.00.0026.00.99", "", &[("Resp", 4)]), words([1; 7])].concat());
    assert_eq!((read.dated, read.times(), read.warnings.len()), (false, vec![0.0, 1.0], 2));
}

#[test]
fn bdf_has_three_bytes_to_a_sample() {
    let mut file = header(START, "24BIT", &[("Resp", 2)]);
    file[..8].copy_from_slice(b"\xffBIOSEMI");
    file.extend([0xf6, 0xff, 0xff, 0xa0, 0x86, 0x01]);
    assert_eq!(read(file).samples(), [-1.0, 10_000.0]);
}

#[test]
fn a_signal_of_unknown_use_is_taken_only_when_chosen() {
    let file = [header(START, "", &[("EEG C3", 50), ("Aux 1", 50)]), words([5; 100])].concat();
    assert_refused(&file, "among EEG C3, Aux 1");
    let chosen =
        read_as("night", file, &Options { column: Some("aux 1".into()), ..utc() }).unwrap();
    assert_eq!((chosen.placement, chosen.samples().len()), (Placement::Bed, 50));
}

#[test]
fn an_ecg_gives_intervals_in_time_with_the_other_signals() {
    let beats = beats(40.0);
    let mut file = header(START, "", &[("ECG II", 400), ("Resp", 4)]);
    for record in 0..20 {
        let samples = (0..400).map(|n| ecg(&beats, f64::from(record * 400 + n) / 200.0));
        file.extend(words(samples.map(|sample| (sample * 300.0) as i16).chain([1; 4])));
    }
    let read = read(file);
    assert_intervals_match(&read.intervals(), &beats);
    assert!((read.intervals()[0].0 - instant("2024-01-31T23:00:00Z") - beats[1]).abs() < 0.05);
    assert_eq!((read.waves().len(), read.warnings.len()), (40, 0));
}

#[test]
fn a_pulse_is_known_by_the_names_that_recorders_give_it() {
    for label in ["Pulse.1s", "HRate", "PulseRate", "PR", "ECG HR", "Pulse Rate bpm"] {
        let header = header(START, "", &[("SpO2.1s", 2), (label, 2)]);
        let read = read([header, words([960, 960, 610, 620]).repeat(3)].concat());
        assert!(read.heart_rates().iter().map(|rate| rate.1).eq([61.0, 62.0].repeat(3)), "{label}");
    }
}

#[test]
fn a_pulse_that_is_a_waveform_asks_what_it_is() {
    let beats = beats(40.0);
    let wave = (0..2000).map(|n| (600.0 + 300.0 * pulse_wave(&beats, f64::from(n) / 50.0)) as i16);
    let file = [header(START, "", &[("Pulse", 100)]), words(wave)].concat();
    assert_refused(&file, "--holds Pulse=pulse-wave");
    let read = read_with("a", file, &[("--holds", "Pulse=pulse-wave")]).unwrap();
    assert_eq!(read.intervals().len(), beats.len() - 1);
}

/// Two leads of 200 Hz. `first` makes the first from the second, and from the sample's number.
fn two_leads(labels: [&str; 2], beats: &[f64], first: impl Fn(i16, i32) -> i16) -> Vec<u8> {
    let mut file = header(START, "", &labels.map(|label| (label, 400)));
    for record in 0..60 {
        let numbers = record * 400..(record + 1) * 400;
        let good = |n: i32| (300.0 * ecg(beats, f64::from(n) / 200.0)) as i16;
        file.extend(words(numbers.clone().map(|n| first(good(n), n)).chain(numbers.map(good))));
    }
    file
}

#[test]
fn a_flat_lead_gives_way_to_a_good_one_under_any_usual_name() {
    let beats = beats(120.0);
    for labels in [["ECG1", "ECG2"], ["V5", "MLII"], ["ECGR", "ECGL"], ["EKG", "II"]] {
        assert_intervals_match(&read(two_leads(labels, &beats, |_, _| 7)).intervals(), &beats);
    }
}

#[test]
fn a_lead_that_falls_off_costs_half_a_minute() {
    let beats = beats(120.0);
    let read = read(two_leads(["ECG1", "ECG2"], &beats, |good, n| if n < 8000 { good } else { 0 }));
    assert!(read.intervals().len() > beats.len() - 45 && read.span_s() > 115.0);
}

#[test]
fn a_long_record_gives_every_sample_once_and_on_time() {
    let mut file = header(START, "", &[("Resp", 950)]);
    file[244..252].copy_from_slice(b"95      ");
    let read = read([file, words(0..950).repeat(2)].concat());
    assert!(
        read.samples().iter().map(|s| (s * 10.0).round() as usize).eq((0..1900).map(|n| n % 950))
    );
    assert!(read.times().iter().map(|t| t - read.times()[0]).eq((0..190).map(f64::from)));
}

#[test]
fn a_header_cannot_ask_for_more_than_there_is_room_for() {
    assert_refused(header(START, "", &[("Resp", 99_999_999)]), "records over 32 MB");
    assert_refused(&header(START, "", &[("Resp", 4)])[..300], "cut short");
}
