//! Several sources of one real night, on one clock.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::recordings::recording;
use crate::support::{
    Daemon, Node, epochs, first_column, hypnod, stdout, steady_sleeper, wait_for, write_beats,
};

fn sources(files: &[PathBuf]) -> Value {
    let json = stdout(hypnod().args(["analyze", "--format", "json"]).args(files));
    serde_json::from_str::<Value>(&json).unwrap()["sources"].take()
}

fn kappa(folder: &Path) -> f64 {
    let json = stdout(hypnod().args(["evaluate", "--format", "json"]).arg(folder));
    serde_json::from_str::<Value>(&json).unwrap()["final"]["kappa_4"].as_f64().unwrap()
}

#[test]
fn a_source_that_is_late_and_fast_is_aligned_within_a_second() {
    let Some(file) = recording("labelled/slpdb/slp60.beats.csv.gz") else { return };
    let (beats, folder) = (first_column(&file), TempDir::new().unwrap());
    let late = write_beats(&folder, "late", beats.iter().map(|t| 90.0 + t * 1.002));
    let found = &sources(&[file, late])[1];
    let (lag_s, drift) =
        (found["lag_s"].as_f64().unwrap(), found["drift_ppm"].as_f64().unwrap() / 1e6);
    let errors = [0.0, *beats.last().unwrap()].map(|t| lag_s + drift * t - (90.0 + 0.002 * t));
    println!("alignment errors at both ends: {errors:?} s");
    assert!(errors.iter().all(|error| error.abs() < 1.0), "{found}");
}

#[test]
fn unrelated_nights_are_left_unshifted() {
    let Some(folder) = recording("labelled/slpdb") else { return };
    for pair in [["slp60", "slp61"], ["slp01a", "slp01b"], ["slp37", "slp45"]] {
        let found = sources(&pair.map(|id| folder.join(format!("{id}.beats.csv.gz"))));
        assert!(found[1]["lag_s"].is_null(), "{found}");
    }
}

#[test]
fn a_night_split_between_two_sources_stages_as_the_whole_night_does() {
    let Some(data) = recording("labelled/slpdb") else { return };
    let (whole, split) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    for id in ["slp04", "slp14", "slp61"] {
        let beats = first_column(&data.join(format!("{id}.beats.csv.gz")));
        let third_s = beats.last().unwrap() / 3.0;
        write_beats(&whole, &format!("{id}.beats"), beats.iter().copied());
        write_beats(&split, &format!("{id}.a"), beats.iter().copied().filter(|&t| t > third_s));
        write_beats(
            &split,
            &format!("{id}.b"),
            beats.iter().filter(|&&t| t < 2.0 * third_s).map(|t| t + 90.0),
        );
        for folder in [&whole, &split] {
            let scoring = format!("{id}.stages.csv");
            std::fs::copy(data.join(&scoring), folder.path().join(&scoring)).unwrap();
        }
    }
    let (whole, split) = (kappa(whole.path()), kappa(split.path()));
    println!("kappa whole {whole}, split {split}");
    assert!((whole - split).abs() <= 0.03);
}

#[test]
fn a_morning_export_rescores_its_night_and_a_repeat_changes_nothing() {
    // A mat that knows presence and nothing else.
    let node = Node::play(vec!["0,0,0,0,1500,1,0,0,0".into(); 200 * 60], 2000.0);
    let watch = "[[sleeper.sensor]]\nkind = \"push\"\ntoken = \"a-long-enough-token\"\n";
    let flags = ["--speed", "2000", "--start", "2026-01-05T23:00:00Z"];
    let mut daemon = Daemon::run(&(node.sleeper("ann") + watch), &flags);
    let night = |daemon: &Daemon| {
        daemon.get("/api/v1/sleepers/ann/nights")["nights"].as_array().unwrap().clone()
    };
    let before = wait_for("the night", || night(&daemon).pop());
    assert!(before["summary"]["hr_bpm"].is_null());
    daemon.stop();
    daemon.start(&["--speed", "60", "--start", "2026-01-06T07:00:00Z"]);

    let start: jiff::Timestamp = before["start"].as_str().unwrap().parse().unwrap();
    let point = |minute: i64| {
        let date =
            (start + jiff::SignedDuration::from_mins(minute)).strftime("%F %T +0000").to_string();
        // It settles after lying down, and then rises and falls with the sleep cycles.
        let time = minute as f64;
        let rate = 54.0 + 12.0 * (-time / 10.0).exp() + 3.0 * (time / 14.0).cos();
        json!({"date": date, "Avg": rate + (minute % 3) as f64 / 2.0, "Min": 50, "Max": 70})
    };
    let points: Vec<_> = (0..200).rev().map(point).collect();
    let body = json!({"data": {"metrics": [{"name": "heart_rate", "units": "count/min", "data": points}]}});
    let post = || {
        let request = ureq::post(daemon.url("/api/v1/push"))
            .header("Authorization", "Bearer a-long-enough-token");
        request.send(body.to_string()).unwrap();
    };
    post();
    let after = wait_for("the rescoring", || {
        Some(night(&daemon)).filter(|nights| epochs(&nights[0])[20]["hr_bpm"].is_number())
    });
    assert_eq!((after.len(), &after[0]["start"]), (1, &before["start"]));
    assert!(
        after[0]["summary"]["total_sleep_min"].as_f64().unwrap() > 100.0,
        "{}",
        after[0]["summary"]
    );
    assert!(
        epochs(&after[0])
            .iter()
            .zip(epochs(&before))
            .all(|(new, old)| new["live_stage"] == old["live_stage"])
    );
    assert_eq!(epochs(&after[0])[20]["sources"]["heart"], "push");

    post();
    let posted = daemon.status()["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let later = (posted + jiff::SignedDuration::from_mins(2)).to_string();
    wait_for("two minutes", || {
        (daemon.status()["time"].as_str().unwrap() > later.as_str()).then_some(())
    });
    assert_eq!(night(&daemon), after);
}

#[test]
fn the_status_shows_the_drift_of_a_fast_device() {
    let node = Node::play(steady_sleeper(600), 1010.0);
    let daemon = Daemon::run(&node.sleeper("ann"), &["--speed", "1000"]);
    let drift_ppm = || daemon.status()["sleepers"][0]["sensors"][0]["clock"]["drift_ppm"].as_f64();
    wait_for("the drift", || drift_ppm().filter(|drift| (drift - 10_000.0).abs() < 2500.0));
}
