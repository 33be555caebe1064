//! `analyze`, `features` and `evaluate` on real nights.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::Value;
use tempfile::TempDir;

use crate::recordings::recording;
use crate::support::{
    analyze, epochs, first_column, hypnod, refusal, stdout, text_of, write_beats,
};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// The model learnt from these nights, so their kappa is no measure of accuracy. It only shows that
/// the program still gives the model what the trainer gave it.
#[test]
fn regression_on_the_training_nights_which_evaluate_says_are_not_new() {
    let Some(folder) = recording("labelled") else { return };
    let json = stdout(hypnod().args(["evaluate", "--format", "json"]).arg(&folder));
    let result: Value = serde_json::from_str(&json).unwrap();
    assert_eq!((&result["nights"], &result["nights_not_staged"]), (&51.into(), &0.into()));
    assert!(result["nights_seen_in_training"].as_u64().unwrap() >= 48);
    for form in ["final", "live"] {
        let figure = |name: &str| result[form][name].as_f64().unwrap();
        assert!(figure("kappa_4") > 0.4, "{result}");
        assert!(figure("unknown_epochs") < 0.03 * figure("epochs"), "{result}");
    }
    let text = stdout(hypnod().arg("evaluate").arg(folder.join("slpdb")));
    assert!(text.contains("was trained on") && text.contains("kappa, 3 classes"), "{text}");
}

#[test]
fn home_nights_last_as_long_as_their_clock_says_and_hold_every_stage() {
    let Some(folder) = recording("home/rr") else { return };
    let files = files_in(&folder);
    assert_eq!(files.len(), 28);
    for file in files {
        let text = text_of(&file);
        let stamp = |row: &str| {
            jiff::civil::DateTime::strptime("%Y/%m/%d %H:%M:%S", row.split(',').next().unwrap())
                .unwrap()
        };
        let (first, last) =
            (stamp(text.lines().nth(1).unwrap()), stamp(text.lines().last().unwrap()));
        let nights = analyze([file.to_str().unwrap(), "--timezone", "Asia/Shanghai"]);
        let [night] = &nights[..] else { panic!("{file:?} gave {} nights", nights.len()) };
        let minutes = |name: &str| night["summary"][name].as_f64().unwrap();
        let by_clock = last.duration_since(first).as_secs_f64() / 60.0;
        assert!(
            (minutes("time_in_bed_min") - by_clock).abs() <= 1.5,
            "{file:?}: {}",
            night["summary"]
        );
        assert!(
            ["light_min", "deep_min", "rem_min"].iter().all(|stage| minutes(stage) > 0.0),
            "{file:?}"
        );
        assert!(night["start"].as_str().unwrap().ends_with("+08:00"));
    }
}

#[test]
fn cutting_a_night_short_changes_no_earlier_live_stage() {
    let Some(file) = recording("labelled/slpdb/slp14.beats.csv.gz") else { return };
    let (beats, folder) = (first_column(&file), TempDir::new().unwrap());
    let live = |night: &Value| -> Vec<_> {
        epochs(night).iter().map(|epoch| epoch["live_stage"].clone()).collect()
    };
    let whole = live(&analyze([&file])[0]);
    for cut_s in [1815.0, 7215.0, 15_015.0] {
        let short = write_beats(&folder, "short", beats.iter().copied().filter(|&t| t < cut_s));
        let short = live(&analyze([short])[0]);
        let complete = (cut_s / 30.0) as usize;
        assert_eq!(short[..complete], whole[..complete]);
    }
}

#[test]
fn a_gap_in_the_beats_stays_a_gap() {
    let Some(file) = recording("labelled/slpdb/slp14.beats.csv.gz") else { return };
    let (gap, folder) = (6000.0..7200.0, TempDir::new().unwrap());
    let holed =
        write_beats(&folder, "holed", first_column(&file).into_iter().filter(|t| !gap.contains(t)));
    let night = &analyze([holed])[0];
    for epoch in &epochs(night)[200..240] {
        assert!(epoch["stage"] == "unknown" && epoch["live_stage"] == "unknown", "{epoch}");
        assert!(epoch["hr_bpm"].is_null() && epoch["confidence"].is_null(), "{epoch}");
    }
    assert!(night["start"].is_null() && night["summary"]["bed_exits"].is_null());
}

#[test]
fn text_csv_and_features_cover_the_same_night() {
    let Some(folder) = recording("labelled/walch") else { return };
    let files = ["hr", "motion"].map(|kind| folder.join(format!("46343.{kind}.csv.gz")));
    let night = analyze(&files).remove(0);
    let (count, text) = (epochs(&night).len(), stdout(hypnod().arg("analyze").args(&files)));
    let efficiency = night["summary"]["efficiency_pct"].as_f64().unwrap();
    assert!(text.contains(&format!("{efficiency:.1} %")), "{efficiency}: {text}");
    assert!(
        text.contains("deep │") && text.contains('█') && text.contains("Total sleep"),
        "{text}"
    );
    for command in [&["analyze", "--format", "csv"][..], &["features"]] {
        let table = stdout(hypnod().args(command).args(&files));
        assert_eq!(table.lines().count(), count + 1);
        assert!(table.starts_with("t_s,") && table.lines().nth(1).unwrap().starts_with("-210,"));
    }
}

#[test]
fn a_reader_that_leaves_after_the_first_night_stops_the_staging_without_an_error() {
    let folder = TempDir::new().unwrap();
    let night = |day: u32| (0..7200).map(move |beat| f64::from(day * 86_400 + beat));
    let file = write_beats(&folder, "week", (0..7).flat_map(night).map(|t| t + 0.05 * t.sin()));
    let mut command = hypnod();
    command.args(["analyze", "--format", "json"]).arg(file).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_missing_empty_or_wrong_file_is_named() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("empty.csv"), "").unwrap();
    std::fs::write(folder.path().join("wrong.csv"), "fruit,colour\napple,red\n").unwrap();
    write_beats(&folder, "brief", (0..60).map(f64::from));
    for name in ["missing.csv", "empty.csv", "wrong.csv", "brief.csv"] {
        let line = refusal(hypnod().arg("analyze").arg(folder.path().join(name)));
        assert!(line.contains(name) && line.contains("; "), "{line}");
    }
    assert!(refusal(hypnod().arg("evaluate").arg(folder.path())).contains("stages.csv"));
    assert_eq!(hypnod().arg("analyze").output().unwrap().status.code(), Some(2));
}

#[test]
fn a_missing_runtime_is_reported_once_in_every_format() {
    let folder = TempDir::new().unwrap();
    let file = write_beats(&folder, "night", (0..900).map(f64::from));
    for format in ["text", "json", "csv"] {
        let mut command = hypnod();
        command.args(["analyze", "--format", format]).arg(&file);
        let line = refusal(command.env("ORT_DYLIB_PATH", folder.path().join("none.so")));
        assert!(line.contains("hypnod setup"), "{line}");
        let output = command.output().unwrap();
        let errors = String::from_utf8(output.stderr).unwrap();
        assert!(errors.lines().count() == 1 && output.stdout.is_empty(), "{errors}");
    }
}
