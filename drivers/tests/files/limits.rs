//! Files that are missing, foreign, damaged or out of all proportion.

use std::path::Path;

use crate::{assert_refused, gzip, read, read_as, read_path, table, utc, zip};

#[test]
fn what_is_no_recording_is_named_for_what_it_is() {
    assert!(read_path(Path::new("absent.csv"), &utc()).unwrap_err().contains("no such file"));
    assert!(read_path(Path::new("."), &utc()).unwrap_err().contains("is a folder"));
    assert_refused("", "empty");
    assert_refused("\u{feff}\r\n", "empty");
    assert_refused("t_s,hr_bpm\n", "no rows");
    assert_refused("Dear diary,\nI slept well.\n", "no rows");
    assert_refused("%PDF-1.7\n1 0 obj", "a PDF");
    assert_refused((0..=255).collect::<Vec<u8>>(), "binary");
    assert_refused("<!DOCTYPE html><html></html>", "other than an Apple Health export");
    assert_refused("{\"steps\": 5}", "JSON without");
    assert_refused("time,weight\n2024-01-01 07:00,70\n2024-01-02 07:00,71\n", "among time, weight");
    assert_refused(
        "time,hr\nsoon,60\nlater,61\nlate,62\n",
        "line 2: cannot read \"soon\" as a time",
    );
    assert_refused(zip(&[("[Content_Types].xml", b"<Types/>")]), "a spreadsheet");
    assert_refused(zip(&[("a.csv", b"1"), ("b.csv", b"2")]), "unpack it");
}

#[test]
fn a_valid_file_of_another_kind_is_refused_by_its_name_and_not_called_broken() {
    let fit = [b"\x0e\x10\xd9\x07\x20\0\0\0.FIT\x91\x33", &[0x40, 0][..].repeat(200)[..]].concat();
    let files: [(&[u8], &str); 9] = [
        (&fit, "a FIT file"),
        (&gzip(&fit), "a FIT file"),
        (&zip(&[("123_ACTIVITY.fit", &fit)]), "a FIT file"),
        (b"<?xml version='1.0'?><TrainingCenterDatabase/>", "a TCX file"),
        (b"<gpx version='1.1'/>", "a GPX file"),
        (b"PAR1\x15\x04", "a Parquet file"),
        (b"{\\rtf1\\ansi 60}", "RTF"),
        (b"[812, 790, 805]", "JSON without"),
        (br#"{"type": "FeatureCollection", "features": []}"#, "JSON without"),
    ];
    for (bytes, name) in files {
        let message = read_as("night", bytes, &utc()).unwrap_err();
        assert!(message.contains(name), "{message}");
        assert!(!message.contains("broken") && !message.contains("damaged"), "{message}");
    }
}

#[test]
fn more_readings_than_fit_in_memory_come_in_order() {
    // Two passes over the same days, as two devices in one export give.
    const HALF: usize = 530_000;
    let read = read(table("t_s,hr", 2 * HALF, |n| format!("{},60", n % HALF * 2 + n / HALF)));
    assert!(read.times().into_iter().eq((0..2 * HALF).map(|n| n as f64)));
}

#[test]
fn json_past_its_limit_is_refused_before_it_is_read() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("[{}", "{},".repeat(200_000))).unwrap();
    file.as_file().set_len(257 << 20).unwrap();
    assert!(read_path(file.path(), &utc()).unwrap_err().contains("JSON of over 256 MB"));
}

#[test]
fn a_cut_gzip_is_read_as_far_as_it_goes_and_says_so() {
    let packed = gzip(table("t_s,hr", 5000, |n| format!("{n},{}", 50 + n * n % 37)).as_bytes());
    let read = read(&packed[..packed.len() / 2]);
    assert!((1000..4000).contains(&read.readings.len()));
    assert_eq!(read.warnings, ["the packed file is cut short, and was read as far as it goes"]);
}

#[test]
fn a_damaged_member_of_a_zip_is_not_believed() {
    let mut archive = zip(&[("night.csv", b"t_s,hr\n0,60\n1,61\n")]);
    let directory = archive.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    for checksum_at in [14, directory + 16] {
        archive[checksum_at] ^= 1;
    }
    assert_refused(archive, "checksum");
}

#[test]
fn a_packed_bomb_is_refused() {
    let megabyte = gzip(format!("<a b='{}'/>", " ".repeat(1 << 20)).as_bytes());
    assert_refused([gzip(b"<HealthData>"), megabyte.repeat(200)].concat(), "unpacks to over");
}

#[test]
fn a_line_or_tag_without_end_is_refused() {
    let endless = "x".repeat(5 << 20);
    assert_refused(format!("t_s,hr\n0,60\n1,61\n2,62\n3,\"{endless}"), "over 4 MB");
    assert_refused(format!("<HealthData><Record a=\"{endless}"), "over 4 MB");
    assert_refused(format!("[{{\"a\": \"{endless}"), "over 4 MB");
}

#[test]
fn deep_nesting_is_refused() {
    assert_refused(format!("<HealthData>{}", "<a>".repeat(100)), "nested");
    let start = r#"{"data":{"metrics":[{"data":[{"qty":"#;
    assert_refused(format!("{start}{}", "[".repeat(100_000)), "nested over 100 deep");
}

#[test]
fn too_long_a_span_and_too_many_columns_are_refused() {
    let year = |n: usize| if n < 20 { 1985 } else { 2024 };
    assert_refused(table("time,hr", 40, |n| format!("{}-01-31 23:{n:02},60", year(n))), "30 years");
    assert_refused(table("", 5, |_| "1,".repeat(600)), "512 columns");
    let wide = read_as("bed.20000hz", table("", 20, |n| format!("{},", n % 3).repeat(50)), &utc());
    assert!(wide.unwrap_err().contains("choose fewer with --column"));
}

#[test]
fn a_message_cannot_carry_a_files_control_codes_to_the_terminal() {
    let text = table("time,wei\x1b[2Jght", 20, |n| format!("2024-01-{:02} 07:00,70", n + 1));
    assert_refused(text, "wei [2Jght");
}
