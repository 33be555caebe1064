//! Files as people have them, through `hypnod analyze`.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::recordings::recording;
use crate::support::{analyze, hypnod, refusal, text_of};

fn write(folder: &Path, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

fn minutes_in_bed(night: &Value) -> f64 {
    night["summary"]["time_in_bed_min"].as_f64().unwrap()
}

/// An hour of heart rates, each after the stamp that `stamp` makes of its minute and second.
fn hour_of_rates(stamp: impl Fn(usize, usize) -> String) -> String {
    let row = |n: usize| format!("{},{}\n", stamp(n / 12, n % 12 * 5), 55 + n * 7 % 5);
    "time,hr\n".to_owned() + &(0..720).map(row).collect::<String>()
}

#[test]
fn a_night_that_a_german_spreadsheet_saved_gives_the_same_stages() {
    let Some(path) = recording("home/rr/13_20231121_RR.csv.gz") else { return };
    let clean: String = text_of(&path).lines().take(6000).map(|row| format!("{row}\n")).collect();
    let rows = clean.replace(',', ";").replace('.', ",").replace("2023/11/21", "21.11.2023");
    let saved = format!("\u{feff}Nacht von Zoë;;\n;;\n{rows}21.1").replace('\n', "\r\n");
    let saved: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();

    let folder = tempfile::tempdir().unwrap();
    let nights = analyze([write(folder.path(), "night.csv", clean)]);
    assert!(minutes_in_bed(&nights[0]) > 60.0);
    assert_eq!(analyze([write(folder.path(), "night.txt", saved)]), nights);
}

#[test]
fn an_apple_export_of_three_days_gives_three_nights() {
    let mut export = "<HealthData locale=\"en_GB\">\n".to_owned();
    for minute in 12 * 60..(3 * 24 + 12) * 60 {
        let (day, hour) = (1 + minute / (24 * 60), minute / 60 % 24);
        let rate = if (7..23).contains(&hour) { 75 + minute * 7 % 23 } else { 54 + minute * 7 % 3 };
        export += &format!(
            "<Record type=\"HKQuantityTypeIdentifierHeartRate\" value=\"{rate}\" \
             startDate=\"2024-03-0{day} {hour:02}:{:02}:00 +0000\"/>\n",
            minute % 60
        );
    }
    let folder = tempfile::tempdir().unwrap();
    let nights = analyze([write(folder.path(), "Export.xml", export + "</HealthData>")]);
    assert_eq!(nights.len(), 3);
    for night in &nights {
        assert!((420.0..540.0).contains(&minutes_in_bed(night)), "{}", night["summary"]);
    }
}

#[test]
fn a_doubtful_date_names_the_flag_that_then_settles_it() {
    let folder = tempfile::tempdir().unwrap();
    let rates = hour_of_rates(|minute, second| format!("03/04/2024 01:{minute:02}:{second:02}"));
    let path = write(folder.path(), "night.csv", rates);
    let message = refusal(hypnod().arg("analyze").arg(&path));
    assert!(message.contains("night.csv: line 2") && message.contains("--date-order"), "{message}");

    let flags = ["--date-order", "dmy", "--timezone", "Asia/Shanghai"];
    let nights = analyze([path.to_str().unwrap()].into_iter().chain(flags));
    assert_eq!(nights[0]["start"], "2024-04-03T01:00:00+08:00");
}

#[test]
fn a_wild_stamp_is_reported_and_leaves_the_night_its_length() {
    let folder = tempfile::tempdir().unwrap();
    let rates = hour_of_rates(|minute, second| {
        let year = if (minute, second) == (30, 0) { 2034 } else { 2024 };
        format!("{year}-03-04 01:{minute:02}:{second:02}")
    });
    let path = write(folder.path(), "night.csv", rates);
    let nights = analyze([&path]);
    assert!(nights.len() == 1 && (59.0..=61.0).contains(&minutes_in_bed(&nights[0])));
    let warnings = hypnod().arg("analyze").arg(&path).output().unwrap().stderr;
    assert!(String::from_utf8(warnings).unwrap().contains("night.csv: dropped a reading"));
}

#[test]
fn a_sample_gives_a_night_or_says_why_not() {
    let Some(folder) = recording("formats") else { return };
    let refusals = [
        ("apple-health/ios17_en_NL_hr_sleep.xml", "holds no night"),
        ("edf/SC4001EC-Hypnogram.edf", "stages but no signal"),
        ("edf/test_utf8.edf", "does not stage from EEG"),
        ("health-auto-export/metrics_2021.json", "no heart rate"),
    ];
    for (name, reason) in refusals {
        let message = refusal(hypnod().arg("analyze").arg(folder.join(name)));
        assert!(message.contains(name) && message.contains(reason), "{message}");
    }
    let nights = analyze([folder.join("rr-text/noisy_rri.hrm")]);
    assert!((39.0..=41.0).contains(&minutes_in_bed(&nights[0])));
}
