//! Raw bed waveforms through the real program.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use hypnod_drivers::sim::bed_wave::{BedWave, Body};
use tempfile::TempDir;

use crate::recordings::recording;
use crate::support::{analyze, first_column, hypnod, refusal, stdout, text_of};

const RATE_HZ: f64 = 50.0;
const RATE: &str = "50";

fn write_wave(folder: &TempDir, samples: impl IntoIterator<Item = f32>) -> PathBuf {
    let path = folder.path().join("wave.csv");
    let mut file = BufWriter::new(std::fs::File::create(&path).unwrap());
    writeln!(file, "bcg").unwrap();
    for sample in samples {
        writeln!(file, "{}", (2000.0 + 200.0 * sample) as i32).unwrap();
    }
    path
}

/// The rows of `hypnod beats`.
fn beats(file: &Path, flags: &[&str]) -> Vec<Vec<f64>> {
    let text = stdout(hypnod().arg("beats").arg(file).args(flags));
    let mut lines = text.lines();
    assert_eq!(lines.next(), Some("t_s,interval_ms,quality"));
    lines.map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
}

#[test]
fn beats_prints_each_interval_at_the_beat_that_ends_it() {
    let Some(file) = recording("bcg/load-cells.250hz.csv.gz") else { return };
    let ecg = first_column(&recording("bcg/load-cells.ecg-beats.csv").unwrap());
    for method in ["auto", "cwt"] {
        let rows = beats(&file, &["--rate", "250", "--column", "LC_BCG1", "--method", method]);
        assert!(rows.len() as f64 >= 0.97 * (ecg.len() - 1) as f64, "{method}: {}", rows.len());
        let mut error_ms = 0.0;
        for row in &rows {
            let end = ecg.partition_point(|&t| t < row[0]) - 1;
            assert!(row[0] - ecg[end] < 0.6 && (0.0..=1.0).contains(&row[2]), "{method}: {row:?}");
            error_ms += (row[1] - 1000.0 * (ecg[end] - ecg[end - 1])).abs() / rows.len() as f64;
        }
        assert!(error_ms <= 5.0, "{method}: {error_ms}");
    }
}

#[test]
fn beats_says_why_it_has_nothing_to_list() {
    let folder = TempDir::new().unwrap();
    let flat = write_wave(&folder, [0.0; 3000]);
    let output = hypnod().arg("beats").arg(&flat).args(["--rate", RATE]).output().unwrap();
    assert_eq!(output.stdout, b"t_s,interval_ms,quality\n");
    assert!(String::from_utf8_lossy(&output.stderr).contains("the signal is flat"));

    let line = refusal(hypnod().arg("beats").arg(&flat).args(["--rate", "100000"]));
    assert!(line.contains("wave.csv") && line.contains("rate"), "{line}");
    let intervals = folder.path().join("rr.csv");
    std::fs::write(&intervals, format!("rr_ms\n{}", "812\n840\n".repeat(50))).unwrap();
    assert!(refusal(hypnod().arg("beats").arg(&intervals)).contains("no waveform"));
}

#[test]
fn an_hour_beside_a_machine_gives_no_beats_and_no_sleep() {
    let (mut rng, mut drift) = (fastrand::Rng::with_seed(1), 0.0);
    let sample = |index: u32| {
        drift += 0.02 * (rng.f64() - 0.5);
        ((TAU * 1.2 * f64::from(index) / RATE_HZ).sin() + 0.5 * rng.f64() + drift) as f32
    };
    let folder = TempDir::new().unwrap();
    let file = write_wave(&folder, (0..3600 * RATE_HZ as u32).map(sample));
    assert_eq!(beats(&file, &["--rate", RATE]).len(), 0);
    let line = refusal(hypnod().args(["analyze", "--rate", RATE]).arg(&file));
    assert!(line.contains("nobody lies in bed"), "{line}");
}

/// A still sleeper with these beats. Movement and breathing that knew the stages would flatter.
fn simulated(beats: &[f64]) -> Vec<f32> {
    let (mut wave, mut samples) = (BedWave::new(RATE_HZ, beats.len() as u64), Vec::new());
    for second in 0..beats[beats.len() - 1].ceil() as usize {
        let before = |second: usize| beats.partition_point(|&t| t < second as f64);
        let now: Vec<f64> =
            beats[before(second)..before(second + 1)].iter().map(|t| t.fract()).collect();
        let body = Body { present: true, beats: &now, breaths_per_min: 14.0, movement: 0.0 };
        wave.second(&body, &mut samples);
    }
    samples
}

/// Each scored epoch's true and found stage. An epoch without an answer counts as wrong.
fn staged(file: &Path, flags: &[&str], labels: &Path) -> Vec<(&'static str, String)> {
    let nights = analyze([file.to_str().unwrap()].iter().chain(flags));
    let epochs = nights.iter().flat_map(|night| night["epochs"].as_array().unwrap());
    let found: HashMap<i64, &str> = epochs
        .map(|epoch| (epoch["t_s"].as_f64().unwrap() as i64, epoch["stage"].as_str().unwrap()))
        .collect();
    let pair = |row: &str| {
        let (t_s, label) = row.split_once(',')?;
        let truth = match label {
            "W" => "wake",
            "N1" | "N2" => "light",
            "N3" => "deep",
            "R" => "rem",
            _ => return None,
        };
        let stage = found.get(&(t_s.parse::<f64>().ok()? as i64)).unwrap_or(&"unknown");
        Some((truth, (*stage).to_owned()))
    };
    text_of(labels).lines().filter_map(pair).collect()
}

fn kappa(pairs: &[(&str, String)]) -> f64 {
    let share = |holds: &dyn Fn(&(&str, String)) -> bool| {
        pairs.iter().filter(|pair| holds(pair)).count() as f64 / pairs.len() as f64
    };
    let by_chance = |stage: &str| share(&|pair| pair.0 == stage) * share(&|pair| pair.1 == stage);
    let chance: f64 = ["wake", "light", "deep", "rem"].into_iter().map(by_chance).sum();
    (share(&|pair| pair.0 == pair.1) - chance) / (1.0 - chance)
}

fn require_the_kappa_of_the_true_beats(nights: &[&str]) {
    let Some(slpdb) = recording("labelled/slpdb") else { return };
    let folder = TempDir::new().unwrap();
    let (mut from_beats, mut from_wave) = (Vec::new(), Vec::new());
    for night in nights {
        let [beats, labels] =
            ["beats.csv.gz", "stages.csv"].map(|end| slpdb.join(format!("{night}.{end}")));
        from_beats.extend(staged(&beats, &[], &labels));
        let wave = write_wave(&folder, simulated(&first_column(&beats)));
        from_wave.extend(staged(&wave, &["--rate", RATE], &labels));
    }
    let (from_beats, from_wave) = (kappa(&from_beats), kappa(&from_wave));
    println!("kappa {from_beats:.3} from the beats, {from_wave:.3} from simulated waveforms");
    assert!(from_beats > 0.1 && from_wave >= from_beats - 0.05);
}

#[test]
fn simulated_waveforms_stage_as_well_as_their_beats() {
    require_the_kappa_of_the_true_beats(&["slp01a", "slp01b", "slp02a", "slp59"]);
}

#[test]
#[ignore = "gives the manual's figure, and takes minutes"]
fn all_simulated_waveforms_stage_as_well_as_their_beats() {
    let nights = [
        "slp01a", "slp01b", "slp02a", "slp02b", "slp03", "slp04", "slp14", "slp16", "slp32",
        "slp37", "slp41", "slp45", "slp48", "slp59", "slp60", "slp61", "slp66", "slp67x",
    ];
    require_the_kappa_of_the_true_beats(&nights);
}
