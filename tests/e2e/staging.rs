//! The default model on real nights and on the ways people live, and the refusal of bad models.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use hypnod_dsp::{Beat, EpochSignals, Sample};
use hypnod_models::{Baseline, Model};
use serde_json::Value;
use tempfile::TempDir;

use crate::recordings::recording;
use crate::support::{analyze, first_column, hypnod, refusal, stdout, text_of};

/// A night with 25 minutes of wake at its start.
const WATCH_NIGHT: &str = "labelled/walch/1066528";
const HOME_NIGHT: &str = "home/rr/03_20231105_RR.csv.gz";
const HOUR_S: f64 = 3600.0;

/// A table of times and one value.
struct Series {
    header: String,
    rows: Vec<(f64, String)>,
}

impl Series {
    fn read(kind: &str) -> Option<Self> {
        let text = text_of(&recording(&format!("{WATCH_NIGHT}.{kind}"))?);
        let row = |line: &str| {
            let (t, value) = line.split_once(',').unwrap();
            (t.parse().unwrap(), value.to_owned())
        };
        let header = text.lines().next().unwrap().to_owned();
        Some(Self { header, rows: text.lines().skip(1).map(row).collect() })
    }

    /// Writes the given spans of the night one after another.
    fn splice(&self, spans: &[(f64, f64)], path: PathBuf) -> PathBuf {
        let (mut text, mut clock) = (format!("{}\n", self.header), 0.0);
        for &(from, to) in spans {
            for (t, value) in self.rows.iter().filter(|(t, _)| (from..to).contains(t)) {
                writeln!(text, "{:.2},{value}", t - from + clock).unwrap();
            }
            clock += to - from;
        }
        fs::write(&path, text).unwrap();
        path
    }
}

/// The watch night, spliced from spans of seconds.
fn spliced_night(spans: &[(f64, f64)]) -> Option<Value> {
    let folder = TempDir::new().unwrap();
    let rate = Series::read("hr.csv.gz")?.splice(spans, folder.path().join("hr.csv"));
    let motion = Series::read("motion.csv.gz")?.splice(spans, folder.path().join("motion.csv"));
    Some(analyze([rate, motion]).remove(0))
}

fn night_of(text: &str) -> Value {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("night.csv");
    fs::write(&path, text).unwrap();
    analyze([path]).remove(0)
}

fn night_of_beats(times: impl IntoIterator<Item = f64>) -> Value {
    let rows: String = times.into_iter().map(|t| format!("{t:.3}\n")).collect();
    night_of(&format!("t_s\n{rows}"))
}

fn epochs(night: &Value) -> &[Value] {
    night["epochs"].as_array().unwrap()
}

/// The share of the epochs in which `key` is `stage`.
fn share(epochs: &[Value], key: &str, stage: &str) -> f64 {
    epochs.iter().filter(|epoch| epoch[key] == stage).count() as f64 / epochs.len() as f64
}

fn agreement(some: &[Value], others: &[Value], key: &str) -> f64 {
    let same = some.iter().zip(others).filter(|(one, other)| one[key] == other[key]);
    same.count() as f64 / some.len().min(others.len()) as f64
}

fn mean_confidence(night: &Value) -> f64 {
    let all: Vec<f64> = epochs(night).iter().filter_map(|e| e["confidence"].as_f64()).collect();
    all.iter().sum::<f64>() / all.len() as f64
}

#[test]
fn the_home_nights_have_the_medians_of_healthy_sleepers() {
    let Some(folder) = recording("home/rr") else { return };
    let summary = |entry: std::io::Result<fs::DirEntry>| {
        analyze([entry.unwrap().path()]).remove(0)["summary"].take()
    };
    let summaries: Vec<Value> = fs::read_dir(folder).unwrap().map(summary).collect();
    assert_eq!(summaries.len(), 28);
    for (part, whole, healthy) in [
        ("total_sleep_min", "time_in_bed_min", 80.0..=97.0),
        ("deep_min", "total_sleep_min", 10.0..=25.0),
        ("rem_min", "total_sleep_min", 18.0..=26.0),
    ] {
        let percent = |s: &Value| 100.0 * s[part].as_f64().unwrap() / s[whole].as_f64().unwrap();
        let median = hypnod_dsp::stats::median(summaries.iter().map(|s| percent(s) as f32));
        assert!(healthy.contains(&median.unwrap()), "{part}: {median:?} %");
    }
    let latencies = summaries.iter().map(|s| s["rem_latency_min"].as_f64().unwrap() as f32);
    let latency = hypnod_dsp::stats::median(latencies).unwrap();
    assert!((70.0..=120.0).contains(&latency), "the first REM comes after {latency} min");
}

#[test]
fn an_hour_awake_in_bed_is_not_sleep() {
    let awake = (0.0, 900.0);
    let spans = [awake, awake, awake, awake, (0.0, 8.0 * HOUR_S)];
    let Some(night) = spliced_night(&spans) else { return };
    let (reading, rest) = epochs(&night).split_at(120);
    for key in ["stage", "live_stage"] {
        assert!(share(reading, key, "wake") > 0.8, "{key}: {}", share(reading, key, "wake"));
        assert!(share(rest, key, "wake") < 0.3, "{key}");
    }
}

#[test]
fn a_start_in_mid_night_finds_the_sleeper_asleep() {
    let Some(whole) = spliced_night(&[(0.0, 8.0 * HOUR_S)]) else { return };
    let late = spliced_night(&[(3.0 * HOUR_S, 8.0 * HOUR_S)]).unwrap();
    assert!(share(&epochs(&late)[..60], "stage", "wake") < 0.25);
    assert!(share(&epochs(&late)[..60], "live_stage", "wake") < 0.35);
    assert!(agreement(epochs(&late), &epochs(&whole)[360..], "stage") > 0.7);
}

#[test]
fn twelve_hours_in_bed_still_have_every_stage_at_their_end() {
    let Some(night) = spliced_night(&[(0.0, 7.5 * HOUR_S), (0.5 * HOUR_S, 5.0 * HOUR_S)]) else {
        return;
    };
    let late = &epochs(&night)[900..];
    assert!(share(late, "stage", "light") > 0.3 && share(late, "stage", "wake") < 0.25);
    assert!(share(late, "stage", "deep") > 0.01 && share(late, "stage", "rem") > 0.05);
}

#[test]
fn a_nap_has_sleep_and_next_to_no_rem() {
    let Some(nap) = spliced_night(&[(0.0, 1.25 * HOUR_S)]) else { return };
    assert!((0.1..0.7).contains(&share(epochs(&nap), "stage", "wake")));
    assert!(share(epochs(&nap), "stage", "rem") < 0.1);
}

#[test]
fn a_day_sleeper_gets_the_stages_of_a_night_sleeper() {
    let Some(path) = recording(HOME_NIGHT) else { return };
    let text = text_of(&path);
    let (header, rows) = text.split_once('\n').unwrap();
    let ten_hours_later = |row: &str| {
        let (date, time) = row.split_once(' ').unwrap();
        let (hour, rest) = time.split_once(':').unwrap();
        format!("{date} {}:{rest}\n", hour.parse::<u8>().unwrap() + 10)
    };
    let rows: String = rows.lines().map(ten_hours_later).collect();
    let (day, night) = (night_of(&format!("{header}\n{rows}")), night_of(&text));
    assert_ne!(day["start"], night["start"]);
    assert_eq!(agreement(epochs(&day), epochs(&night), "stage"), 1.0);
}

#[test]
fn an_irregular_rhythm_lowers_the_confidence_and_a_paced_one_gives_no_stage() {
    let Some(path) = recording("labelled/slpdb/slp01a.beats.csv.gz") else { return };
    let beats = first_column(&path);
    let natural = mean_confidence(&night_of_beats(beats.iter().copied()));
    let mut random = fastrand::Rng::with_seed(5);
    let mut clock = 0.0;
    let irregular = night_of_beats(beats.windows(2).map(|pair| {
        clock += (pair[1] - pair[0]) * (0.65 + 0.7 * random.f64());
        clock
    }));
    let paced = night_of_beats((0..7200).map(f64::from));
    assert_eq!(share(epochs(&paced), "stage", "unknown"), 1.0);
    assert!(share(epochs(&irregular), "stage", "unknown") < 0.05);
    assert!(mean_confidence(&irregular) < natural - 0.15, "{}", mean_confidence(&irregular));
}

#[test]
fn a_sparse_watch_is_staged_less_surely_and_its_gap_not_at_all() {
    let Some(rate) = Series::read("hr.csv.gz") else { return };
    let night_with = |keep: &dyn Fn(usize, f64) -> bool| {
        let kept = rate.rows.iter().enumerate().filter(|(index, (t, _))| keep(*index, *t));
        let rows: String = kept.map(|(_, (t, bpm))| format!("{t},{bpm}\n")).collect();
        night_of(&format!("{}\n{rows}", rate.header))
    };
    let gap = 3.0 * HOUR_S..4.0 * HOUR_S;
    let sparse = night_with(&|index, t| index % 50 == 0 && !gap.contains(&t));
    let between = |from: f64, to: f64| -> Vec<Value> {
        let inside =
            |e: &&Value| (from * HOUR_S..to * HOUR_S).contains(&e["t_s"].as_f64().unwrap());
        epochs(&sparse).iter().filter(inside).cloned().collect()
    };
    assert_eq!(share(&between(0.5, 3.0), "stage", "unknown"), 0.0);
    assert_eq!(share(&between(3.25, 4.0), "stage", "unknown"), 1.0);
    assert!(mean_confidence(&sparse) < mean_confidence(&night_with(&|_, _| true)) - 0.03);
}

#[test]
fn breathing_alone_and_movement_alone_each_give_a_night() {
    for name in ["home/breathing/07_20231116_resp.csv.gz", "labelled/walch/46343.motion.csv.gz"] {
        let Some(path) = recording(name) else { return };
        let night = analyze([path]).remove(0);
        assert!(share(epochs(&night), "stage", "wake") < 0.4, "{name}");
        assert!(share(epochs(&night), "stage", "light") > 0.3, "{name}");
        assert!(mean_confidence(&night) < 0.65, "{name}");
    }
}

/// Beats that slow down and grow calm, with a time out of bed and then only a rate.
fn made_up_night() -> Vec<EpochSignals> {
    let mut random = fastrand::Rng::with_seed(8);
    let epoch = |index: u16| {
        let mut epoch = EpochSignals::default();
        let usual_ms = 850.0 + f32::from(index);
        if index > 100 {
            epoch.heart_rate.push(Sample { t: 3.0, value: 60.0 + 5.0 * random.f32() });
        } else if !(60..70).contains(&index) {
            let beat = |count: u8| Beat {
                t: f32::from(count),
                interval_ms: usual_ms + 40.0 * (1.5 * f32::from(count)).sin() + 20.0 * random.f32(),
                follows: true,
            };
            epoch.beats = (0..30).map(beat).collect();
            epoch.movement = [Some(random.f32().powi(8)); 2];
        }
        epoch
    };
    (0..140).map(epoch).collect()
}

#[test]
fn live_stages_are_the_same_however_the_epochs_are_batched() {
    let (model, night) = (Model::load("auto").unwrap(), made_up_night());
    let in_batches_of = |size: usize| -> Vec<_> {
        let mut live = model.live(&Baseline::default()).unwrap();
        assert_eq!(live.push(&[]).unwrap(), []);
        night.chunks(size).flat_map(|epochs| live.push(epochs).unwrap()).collect()
    };
    let at_once = in_batches_of(night.len());
    assert!(at_once[..60].iter().all(Option::is_some) && at_once[65].is_none());
    for size in [1, 2, 7, 64] {
        assert_eq!(in_batches_of(size), at_once, "{size}");
    }
}

#[test]
fn a_draft_gives_the_final_stages_whatever_the_live_run_has_seen() {
    let (model, night) = (Model::load("auto").unwrap(), made_up_night());
    let expected = model.stage_night(&night[..120]).unwrap();
    for batches in
        [&[(0, 140)][..], &[(0, 120)], &[(0, 100)], &[(5, 140)], &[(0, 1), (0, 120)], &[]]
    {
        let mut live = model.live(&Baseline::default()).unwrap();
        batches.iter().for_each(|&(from, to)| drop(live.push(&night[from..to]).unwrap()));
        let draft = model.draft(&night[..120], Some(live));
        assert_eq!(draft.stage(&night[..120]).unwrap(), expected, "{batches:?}");
    }
}

/// A copy of the default model with its manifest changed.
fn altered_model(alter: impl FnOnce(&mut Value)) -> TempDir {
    let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("../models/shipped/auto");
    let folder = TempDir::new().unwrap();
    for entry in fs::read_dir(shipped).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    let path = folder.path().join("manifest.json");
    let mut manifest = serde_json::from_str(&text_of(&path)).unwrap();
    alter(&mut manifest);
    fs::write(path, manifest.to_string()).unwrap();
    folder
}

fn analyze_short_night(folder: &Path) -> std::process::Command {
    let rows: String = (0..400).map(|row| format!("{},{}\n", row * 5, 60 + row % 7)).collect();
    fs::write(folder.join("hr.csv"), format!("t_s,hr_bpm\n{rows}")).unwrap();
    let mut command = hypnod();
    command.arg("analyze").arg(folder.join("hr.csv"));
    command
}

#[test]
fn a_model_folder_is_accepted_and_a_wrong_one_is_refused_by_name() {
    let mine = altered_model(|manifest| manifest["name"] = "mine".into());
    let text = stdout(analyze_short_night(mine.path()).arg("--model").arg(mine.path()));
    assert!(text.contains("model mine"), "{text}");

    for (pointer, value, cause) in [
        ("/graphs/live/features/5", Value::from("live.aura"), "`live.aura`"),
        ("/graphs/final/known_answer/output/0", Value::from(2.0), "known answer"),
        ("/graphs/final/file", Value::from("manifest.json"), "manifest.json"),
        ("/classes", Value::from(["wake", "rem"]), "classes"),
        ("/format", Value::from(99), "format 99"),
    ] {
        let model = altered_model(|manifest| *manifest.pointer_mut(pointer).unwrap() = value);
        let line = refusal(analyze_short_night(model.path()).arg("--model").arg(model.path()));
        assert!(line.contains(model.path().to_str().unwrap()) && line.contains(cause), "{line}");
    }
}

#[test]
fn the_model_of_technicians_labels_stages_as_before_by_name_and_from_a_folder() {
    let Some(rate) = recording("labelled/walch/46343.hr.csv.gz") else { return };
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../models/shipped/classic");
    for model in [Path::new("classic"), &folder] {
        let night = analyze([Path::new("--model"), model, &rate]).remove(0);
        assert_eq!(night["model"], "classic");
        let count = |key, stage| epochs(&night).iter().filter(|e| e[key] == stage).count();
        // As the first release gave them, with this model as its default.
        for (key, stage, before) in
            [("stage", "wake", 69), ("stage", "rem", 77), ("live_stage", "deep", 141)]
        {
            assert!(
                count(key, stage).abs_diff(before) <= 2,
                "{key} {stage}: {}",
                count(key, stage)
            );
        }
    }
}

#[test]
fn a_missing_or_broken_runtime_names_setup() {
    let folder = TempDir::new().unwrap();
    for library in ["absent.so", "hr.csv"] {
        let mut command = analyze_short_night(folder.path());
        let line = refusal(command.env("ORT_DYLIB_PATH", folder.path().join(library)));
        assert!(line.contains("hypnod setup") && line.contains(library), "{line}");
    }
}

#[test]
fn the_models_are_listed_without_a_runtime() {
    let list = stdout(hypnod().arg("models").env("ORT_DYLIB_PATH", "/nowhere"));
    assert!(list.starts_with("auto (default)") && list.contains("walch"), "{list}");
    assert!(list.contains("(model-labelled)") && list.contains("\nclassic\n"), "{list}");
}
