//! The published systems, through the program.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::recordings::recording;
use crate::support::{analyze, hypnod, refusal};

const BEATS: &str = "labelled/slpdb/slp60.beats.csv.gz";
const CHEST: &str = "labelled/slpdb/slp60.resp.csv.gz";
const WATCH: &str = "labelled/walch/1066528.hr.csv.gz";

/// The one night in the recordings, unless they are not there.
fn night(model: &str, names: &[&str]) -> Option<Value> {
    let mut arguments = vec!["--model".into(), model.into()];
    for name in names {
        arguments.push(recording(name)?);
    }
    let mut nights = analyze(arguments);
    assert_eq!((nights.len(), &nights[0]["model"]), (1, &Value::from(model)));
    nights.pop()
}

/// The stages that occur, of a night in which at least `share` of the epochs have one.
fn stages(night: &Value, key: &str, share: f64) -> BTreeSet<String> {
    let epochs = night["epochs"].as_array().unwrap();
    let known = epochs.iter().filter_map(|epoch| epoch[key].as_str());
    let known: Vec<_> = known.filter(|stage| !["unknown", "away"].contains(stage)).collect();
    assert!(known.len() as f64 >= share * epochs.len() as f64, "{} have a {key}", known.len());
    known.into_iter().map(str::to_owned).collect()
}

#[test]
fn the_three_class_systems_stage_a_real_night_while_auto_stages_it_live() {
    for model in ["fusion-lstm", "rules", "svm"] {
        let Some(night) = night(model, &[BEATS, CHEST]) else { return };
        assert_eq!(
            Vec::from_iter(stages(&night, "stage", 0.95)),
            ["nrem", "rem", "wake"],
            "{model}"
        );
        assert!(stages(&night, "live_stage", 0.9).contains("light"), "{model}");
        assert_eq!(night["experimental"], true, "{model}");
    }
}

#[test]
fn the_five_class_systems_stage_a_real_night_in_detail() {
    // The chest signal ends after four fifths of the night.
    for (model, share) in [("abc-boost", 0.95), ("radar-forest", 0.75)] {
        let Some(night) = night(model, &[BEATS, CHEST]) else { return };
        assert!(stages(&night, "stage", share).len() >= 3, "{model}");
        assert!(stages(&night, "detail", 0.1).contains("N2"), "{model}");
        assert_eq!(night["experimental"], true, "{model}");
    }
}

#[test]
fn the_recurrence_plot_stages_a_real_bed_waveform() {
    let Some(night) = night("recurrence-cnn", &["bcg/fibre-mat.50hz.csv.gz"]) else { return };
    let stages = stages(&night, "stage", 0.8);
    assert!(stages.iter().all(|stage| ["wake", "nrem", "rem"].contains(&stage.as_str())));
    assert_eq!(night["experimental"], true);
}

#[test]
fn the_lstm_stages_a_watch_alone() {
    let Some(night) = night("fusion-lstm", &[WATCH]) else { return };
    assert_eq!(stages(&night, "stage", 0.9).len(), 3);
}

#[test]
fn a_system_says_which_input_it_lacks() {
    for (model, name, lacks) in [
        ("abc-boost", WATCH, "needs beat intervals"),
        ("fusion-lstm", CHEST, "needs beat intervals or a heart rate"),
        ("radar-forest", BEATS, "needs a breathing waveform"),
        ("recurrence-cnn", BEATS, "needs a raw bed waveform"),
        ("rules", WATCH, "needs breathing"),
        ("svm", CHEST, "needs a heart rate"),
    ] {
        let Some(file) = recording(name) else { return };
        let line = refusal(hypnod().args(["analyze", "--model", model]).arg(file));
        assert!(line.contains(model) && line.contains(lacks), "{line}");
    }
}
