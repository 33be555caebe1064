//! Files as people have them, through `hypnod analyze`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::recordings::recording;
use crate::support::{Daemon, analyze, hypnod, refusal, text_of};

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

fn fixture(name: &str) -> String {
    format!("{}/../tests/fixtures/files/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn one_of_two_sleepers_is_chosen_with_the_flag_that_the_refusal_names() {
    let path = fixture("two-sleepers.csv.gz");
    let message = refusal(hypnod().args(["analyze", &path]));
    assert!(message.ends_with("--where side=left"), "{message}");
    let pulse = |side| analyze([&path, "--where", side])[0]["summary"]["hr_bpm"].as_f64().unwrap();
    assert!(pulse("side=left") > pulse("side=right") + 15.0);
}

#[test]
fn a_clock_that_ignores_summer_time_gives_the_whole_night() {
    let nights = analyze([&fixture("clock-runs-on.csv.gz"), "--timezone", "Europe/Berlin"]);
    assert_eq!((nights.len(), minutes_in_bed(&nights[0])), (1, 480.0));
}

#[test]
fn a_mats_changes_of_state_give_a_night_with_its_exit() {
    let nights = analyze([fixture("mat-only.csv")]);
    assert!(nights.len() == 1 && (476.0..478.0).contains(&minutes_in_bed(&nights[0])));
    assert_eq!(nights[0]["summary"]["bed_exits"], 1);
}

#[test]
fn a_guess_that_an_afternoon_was_spent_in_bed_is_said_until_the_user_settles_it() {
    let folder = tempfile::tempdir().unwrap();
    let rates = hour_of_rates(|minute, second| format!("2024-03-04 15:{minute:02}:{second:02}"));
    let path = write(folder.path(), "nap.csv", rates);
    let is_warned = |flags: &[&str]| {
        let nights = analyze([path.to_str().unwrap()].iter().chain(flags));
        nights[0]["warnings"].as_array().unwrap().iter().any(|w| w["kind"] == "taken_as_in_bed")
    };
    assert!(is_warned(&[]) && !is_warned(&["--placement", "worn-in-bed"]));
}

/// `command` with no more than 256 MB to allocate.
fn capped(command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", "ulimit -d 262144 && exec \"$@\"", "sh"]);
    shell.arg(command.get_program()).args(command.get_args());
    shell.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell
}

const WATCH: &str =
    "[[sleeper]]\nid = 'ada'\n[[sleeper.sensor]]\nkind = 'push'\ntoken = 'a-token-for-ada'\n";

#[test]
fn json_of_millions_of_small_values_is_read_within_256_mb() {
    let daemon = Daemon::configure(WATCH);
    let points =
        format!(r#"{{"data":{{"metrics":[{{"data":[{}{{}}]}}]}}}}"#, "{},".repeat(3 << 20));
    let export = write(&daemon.path(""), "export.json", points);
    assert!(refusal(&mut capped(hypnod().arg("analyze").arg(export))).contains("no heart rate"));

    let epoch = r#"{"stage":"rem","live_stage":"rem"},"#;
    let nights = [
        (format!(r#"{{"later":[{}0]}}"#, "0,".repeat(5 << 20)), "missing field"),
        (format!(r#"{{"epochs":[{}]}}"#, epoch.repeat(1 << 20)), "more epochs than a month"),
        (format!(r#"{{"note":"{}"}}"#, "x".repeat(1 << 20)), "longer than 64 kB"),
    ];
    for (night, cause) in nights {
        let path = write(&daemon.path(""), "nights.json", format!(r#"{{"nights":[{night}]}}"#));
        let message = refusal(&mut capped(daemon.command("import").arg(path)));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_largest_post_is_read_within_256_mb() {
    let mut daemon = Daemon::configure(WATCH);
    daemon.spawn(&mut capped(&daemon.command("run")));
    let zeros = "0,".repeat((8 << 20) - 100);
    let body = format!(r#"{{"payload":[{{"name":"audio","time":1,"values":[{zeros}0]}}]}}"#);
    let answer = ureq::post(daemon.url("/api/v1/push?token=a-token-for-ada")).send(body);
    assert_eq!(answer.unwrap().body_mut().read_to_string().unwrap(), r#"{"readings":0}"#);
}
