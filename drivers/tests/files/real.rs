//! The real recordings.

use std::path::{Path, PathBuf};

use hypnod_drivers::files::{self, Label};
use hypnod_drivers::{Value, WaveKind};

use crate::recordings::recording;
use crate::resaved::{as_table, as_text, assert_all_agree};
use crate::{instant, read_path, utc};

/// A format and a number of readings, or the reason for a refusal.
type Outcome = Result<(&'static str, usize), &'static str>;

const SAMPLES: &[(&str, Outcome)] = &[
    ("2019_en_US_hr.xml", Ok(("Apple Health", 1))),
    ("ios17_en_NL_hr_sleep.xml", Ok(("Apple Health", 2))),
    ("v3_2016_en_GB_dtd.xml", Err("no heart rate")),
    ("SC4001EC-Hypnogram.edf", Err("stages but no signal")),
    ("short_psg.edf", Ok(("EDF", 150))),
    ("test_subsecond.edf", Err("bed signal among Fp1")),
    ("test_uneven_samp.edf", Err("bed signal among 3Hz")),
    ("test_utf8.edf", Err("bed signal among Fp1")),
    ("metrics_2021.json", Err("no heart rate")),
    ("sleep_aggregated_2021.json", Err("stages but no signal")),
    ("sleep_aggregated_6.6.2.json", Err("stages but no signal")),
    ("sleep_segments.json", Err("stages but no signal")),
    ("Polar_Sense_ACC.txt", Ok(("Polar Sensor Logger", 58))),
    ("Polar_Sense_HR.txt", Ok(("Polar Sensor Logger", 548 - 73))),
    ("Polar_Sense_PPI.txt", Ok(("Polar Sensor Logger", 828))),
    ("SYNTHETIC_H10_RR.txt", Ok(("Polar Sensor Logger", 300))),
    ("kubios_type1.txt", Ok(("RR list", 423))),
    ("noisy_rri.hrm", Ok(("Polar HRM", 3581))),
    ("rest_rri.txt", Ok(("RR list", 910))),
];

fn files_under(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_under(&entry.unwrap().path())).collect(),
        Err(_) if name(path).starts_with("LICENSE") => Vec::new(),
        Err(_) => vec![path.to_owned()],
    }
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn unpacked(path: &Path) -> String {
    std::io::read_to_string(flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap()))
        .unwrap()
}

#[test]
fn every_sample_is_read_or_refused_for_a_true_reason_however_it_is_saved() {
    let Some(folder) = recording("formats") else { return };
    for path in files_under(&folder) {
        let (_, expected) = SAMPLES.iter().find(|(known, _)| *known == name(&path)).unwrap();
        let text = std::fs::read_to_string(&path).ok().filter(|_| !name(&path).ends_with(".edf"));
        match (read_path(&path, &utc()), expected) {
            (Ok(read), Ok(expected)) => {
                assert_eq!((read.format, read.readings.len()), *expected, "{path:?}");
                let Some(text) = text else { continue };
                assert_all_agree(&text, as_text(&text));
                if read.format == "Polar Sensor Logger" {
                    let commas = text.replace(';', ",").replace("\r\n", "\n");
                    assert_all_agree(&text, as_table(&(commas.trim_end().to_owned() + "\n")));
                }
            }
            (Err(message), Err(reason)) => {
                assert!(message.contains(reason), "{message}");
                for (_, bytes) in text.as_deref().map(as_text).unwrap_or_default() {
                    crate::assert_refused(bytes, reason);
                }
            }
            (found, _) => panic!("{path:?}: {:?}", found.map(|read| read.format)),
        }
    }
}

#[test]
fn every_labelled_file_gives_a_reading_for_each_row() {
    let Some(folder) = recording("labelled") else { return };
    for path in files_under(&folder) {
        if name(&path).ends_with(".stages.csv") {
            let rows = std::fs::read_to_string(&path).unwrap().lines().count() - 1;
            assert_eq!(files::stages(&path).unwrap().len(), rows, "{path:?}");
            continue;
        }
        let read = read_path(&path, &utc()).unwrap();
        let count = match (name(&path).split('.').nth(1).unwrap(), &read.readings[0].1) {
            ("beats", Value::Interval { .. }) => read.readings.len() + 1,
            ("hr", Value::HeartRate(_)) | ("motion", Value::ActivityCount(_)) => {
                read.readings.len()
            }
            ("resp", Value::Wave(wave)) if wave.kind == WaveKind::Breathing => read.samples().len(),
            other => panic!("{path:?}: {other:?}"),
        };
        assert_eq!(count, unpacked(&path).lines().count() - 1, "{path:?}");
        assert!(!read.dated && read.warnings.is_empty(), "{path:?}: {:?}", read.warnings);
    }
}

#[test]
fn a_home_night_keeps_its_own_clock_and_every_interval() {
    let Some(path) = recording("home/rr/02_20231103_RR.csv.gz") else { return };
    let read = read_path(&path, &utc()).unwrap();
    assert_eq!(read.intervals().len(), unpacked(&path).lines().count() - 1);
    assert_eq!(read.intervals()[0], (instant("2023-11-02T23:13:17Z"), 982.0));
    assert_eq!(read.span_s(), 32_286.0);
}

#[test]
fn every_raw_recording_gives_all_its_samples_at_the_rate_in_its_name() {
    let Some(folder) = recording("bcg") else { return };
    let packed: Vec<_> =
        files_under(&folder).into_iter().filter(|p| name(p).ends_with(".gz")).collect();
    assert_eq!(packed.len(), 5);
    for path in packed {
        let read = read_path(&path, &utc()).unwrap();
        let wave = read.waves()[0].1;
        assert!(
            wave.kind == WaveKind::Bed && name(&path).contains(&format!(".{}hz.", wave.rate_hz))
        );
        assert_eq!(read.samples().len(), (unpacked(&path).lines().count() - 1) * wave.channels);
    }
}

#[test]
fn an_edf_hypnogram_is_spread_into_epochs() {
    let Some(path) = recording("formats/edf/SC4001EC-Hypnogram.edf") else { return };
    let epochs = files::stages(&path).unwrap();
    assert_eq!(epochs.len(), 2880);
    assert_eq!(epochs[1020..1022], [(30_600.0, Some(Label::W)), (30_630.0, Some(Label::N1))]);
}
