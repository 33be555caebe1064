//! End-to-end tests: the store, and the commands on it.

mod disk;
mod exchange;
mod folder;
mod forget;
mod import;
mod kills;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use crate::support::{Daemon, Listener, stdout, wait_for};

const EVERY_EPOCH: &str =
    "/api/v1/sleepers/left/epochs?from=2026-01-01T00:00:00Z&to=2026-12-01T00:00:00Z";

/// Sleepers whose sensors never post, for tests of what is stored already.
fn quiet(ids: &[&str]) -> String {
    let sleeper = |id: &&str| {
        format!(
            "[[sleeper]]\nid = \"{id}\"\n[[sleeper.sensor]]\nkind = \"push\"\ntoken = \"a-token-for-{id}\"\n"
        )
    };
    format!("timezone = \"UTC\"\n{}", ids.iter().map(sleeper).collect::<String>())
}

fn epoch(time: Timestamp, t_s: Option<i64>, stage: &str) -> Value {
    json!({
        "t_s": t_s, "time": time, "stage": stage, "live_stage": "light", "confidence": 0.81,
        "hr_bpm": 57.1, "rmssd_ms": 38.0, "breaths_per_min": null, "movement": 0.04, "in_bed": true,
        "sources": {"heart": "bed", "breathing": null, "movement": "bed", "presence": "bed"},
    })
}

/// An hour from 22:00 UTC on a day of March 2026: ten minutes awake, 30 light and 20 deep.
fn night(sleeper: &str, day: u8) -> Value {
    let local = |clock: &str| format!("2026-03-{day:02}T{clock}:00+00:00");
    let start: Timestamp = local("22:00").parse().unwrap();
    let stages = [["wake"; 20].as_slice(), &["light"; 60], &["deep"; 40]].concat();
    let epochs = stages
        .into_iter()
        .zip((0..).step_by(30))
        .map(|(stage, t_s)| epoch(start + SignedDuration::from_secs(t_s), Some(t_s), stage));
    json!({
        "sleeper": sleeper, "start": local("22:00"), "end": local("23:00"),
        "fell_asleep": local("22:10"), "woke_up": local("23:00"),
        "kind": "main", "model": "made-up", "experimental": false, "warnings": [],
        "summary": {
            "time_in_bed_min": 60.0, "total_sleep_min": 50.0, "wake_min": 10.0, "light_min": 30.0,
            "deep_min": 20.0, "rem_min": 0.0, "nrem_min": 50.0, "unknown_min": 0.0, "away_min": 0.0,
            "coverage_pct": 100.0, "efficiency_pct": 83.3, "onset_latency_min": 10.0,
            "bed_coverage_pct": 100.0, "persistent_sleep_latency_min": 10.0,
            "rem_latency_min": null, "waso_min": 0.0, "awakenings": 0, "bed_exits": 0,
            "hr_bpm": 57.1, "rmssd_ms": 38.0, "breaths_per_min": null,
        },
        "epochs": epochs.collect::<Vec<_>>(),
    })
}

fn import(daemon: &Daemon, export: &Value) -> String {
    std::fs::write(daemon.path("export.json"), export.to_string()).unwrap();
    stdout(daemon.command("import").arg(daemon.path("export.json")))
}

fn export(daemon: &Daemon, flags: &[&str]) -> Value {
    serde_json::from_str(&stdout(daemon.command("export").args(flags))).unwrap()
}

/// The content of every file under a folder.
fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let content = |path: PathBuf| match path.is_dir() {
        true => files_in(&path),
        false => std::fs::read(&path).ok().map(|bytes| (path, bytes)).into_iter().collect(),
    };
    let entries = std::fs::read_dir(folder).into_iter().flatten();
    entries.flat_map(|entry| content(entry.unwrap().path())).collect()
}

fn store_fault(daemon: &Daemon) -> Option<String> {
    daemon.status()["faults"]["store"].as_str().map(String::from)
}

fn wait_for_epochs(listener: &Listener, more: usize) {
    let enough = listener.on("/epoch").len() + more;
    wait_for("epochs on MQTT", || (listener.on("/epoch").len() >= enough).then_some(()));
}

/// Every epoch that was published is among the stored ones, unchanged, and none is there twice.
fn assert_stored_once(published: &[Value], daemon: &Daemon) {
    let stored = daemon.get(EVERY_EPOCH);
    let stored = stored["epochs"].as_array().unwrap();
    let by_time: BTreeMap<_, _> =
        stored.iter().map(|epoch| (epoch["time"].as_str(), epoch)).collect();
    assert_eq!(by_time.len(), stored.len(), "an epoch is stored twice");
    assert!(!published.is_empty());
    for epoch in published {
        let kept = by_time.get(&epoch["time"].as_str()).unwrap_or_else(|| panic!("lost {epoch}"));
        for key in ["live_stage", "hr_bpm", "rmssd_ms", "movement"] {
            assert_eq!(kept[key], epoch[key], "{key} of {epoch}");
        }
    }
}
