//! Files that are missing, foreign, damaged or out of all proportion.

use std::path::Path;

use crate::{assert_refused, gzip, read, read_path, table, utc, zip};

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
    assert_refused("<!DOCTYPE html><html></html>", "no Apple Health export");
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
fn a_cut_gzip_is_read_as_far_as_it_goes_and_says_so() {
    let packed = gzip(table("t_s,hr", 5000, |n| format!("{n},{}", 50 + n * n % 37)).as_bytes());
    let read = read(&packed[..packed.len() / 2]);
    assert!((1000..4000).contains(&read.readings.len()));
    assert_eq!(read.warnings, ["the packed file is cut short; read as far as it goes"]);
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
}

#[test]
fn deep_nesting_is_refused() {
    assert_refused(format!("<HealthData>{}", "<a>".repeat(100)), "nested");
    let start = r#"{"data":{"metrics":[{"data":[{"qty":"#;
    assert_refused(format!("{start}{}", "[".repeat(100_000)), "broken JSON");
}

#[test]
fn too_long_a_span_and_too_many_columns_are_refused() {
    let year = |n: usize| if n < 20 { 1985 } else { 2024 };
    assert_refused(table("time,hr", 40, |n| format!("{}-01-31 23:{n:02},60", year(n))), "30 years");
    assert_refused(table("", 5, |_| "1,".repeat(600)), "512 columns");
}

#[test]
fn a_message_cannot_carry_a_files_control_codes_to_the_terminal() {
    let text = table("time,wei\x1b[2Jght", 20, |n| format!("2024-01-{:02} 07:00,70", n + 1));
    assert_refused(text, "wei [2Jght");
}
