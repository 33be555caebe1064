//! The rhythm monitor on real hearts. `--nocapture` prints the figures of `docs/signals.md`.
#![allow(clippy::unwrap_used, clippy::panic)]

#[path = "../../tests/support/recordings.rs"]
mod recordings;

use std::io::Read;
use std::path::{Path, PathBuf};

use hypnod_dsp::rhythm::{Cleaned, Cleaner, Heart, Monitor, Rhythm};
use hypnod_dsp::stats::mean;
use hypnod_dsp::{Beat, EpochSignals, Sample};
use recordings::recording;

fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let all = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = all.filter(|path| path.to_str().unwrap().ends_with(ending)).collect();
    files.sort();
    assert!(!files.is_empty());
    files
}

fn beside(beats: &Path, ending: &str) -> PathBuf {
    beats.to_str().unwrap().replace("beats.csv.gz", ending).into()
}

fn text(path: &Path) -> String {
    let (bytes, mut text) = (std::fs::read(path).unwrap(), String::new());
    match flate2::read::GzDecoder::new(&bytes[..]).read_to_string(&mut text) {
        Ok(_) => text,
        Err(_) => String::from_utf8(bytes).unwrap(),
    }
}

fn beat_times(path: &Path) -> Vec<f64> {
    text(path).lines().skip(1).map(|row| row.parse().unwrap()).collect()
}

fn labels(path: &Path) -> Vec<(f64, String)> {
    let label = |(t, name): (&str, &str)| (t.parse().unwrap(), name.to_owned());
    text(path).lines().skip(1).map(|row| label(row.split_once(',').unwrap())).collect()
}

fn epochs_of(times: &[f64]) -> Vec<EpochSignals> {
    let (mut cleaner, mut cleaned) = (Cleaner::default(), Vec::new());
    for pair in times.windows(2) {
        cleaner.push(pair[1], ((pair[1] - pair[0]) * 1e3) as f32, true, &mut cleaned);
    }
    let mut epochs = vec![EpochSignals::default(); (times.last().unwrap() / 30.0) as usize + 1];
    for verdict in cleaned {
        match verdict {
            Cleaned::Odd { t } => epochs[(t / 30.0) as usize].odd_beats += 1,
            Cleaned::Beat { t, ms, follows } => {
                let beat = Beat { t: (t % 30.0) as f32, interval_ms: ms, follows };
                epochs[(t / 30.0) as usize].beats.push(beat);
            }
        }
    }
    epochs
}

fn added_up(intervals_s: impl Iterator<Item = f64>) -> Vec<f64> {
    let add = |t: &mut f64, interval_s| {
        *t += interval_s;
        Some(*t)
    };
    intervals_s.scan(0.0, add).collect()
}

/// Live, and with hindsight.
fn judged(epochs: &[EpochSignals]) -> [Vec<Heart>; 2] {
    let mut monitor = Monitor::default();
    [epochs.iter().map(|epoch| monitor.push(epoch)).collect(), Monitor::whole_night(epochs)]
}

fn percent(flags: impl Iterator<Item = bool>) -> f32 {
    100.0 * mean(flags.map(f32::from)).unwrap_or(f32::NAN)
}

#[test]
fn fibrillation_is_found_live_and_when_it_is_slow() {
    let Some(folder) = recording("rhythms/afdb") else { return };
    for (slower, floor) in [(1.0, 93.0), (1.6, 90.0)] {
        let mut found = [Vec::new(), Vec::new()];
        for file in files(&folder, "beats.csv.gz") {
            let times: Vec<_> = beat_times(&file).iter().map(|t| t * slower).collect();
            let rhythms = labels(&beside(&file, "rhythm.csv"));
            let fibrillates = |(index, _): &(usize, &Heart)| {
                let middle_s = (*index as f64 + 0.5) * 30.0 / slower;
                rhythms.iter().rfind(|(t, _)| *t <= middle_s).is_some_and(|(_, it)| it == "AFIB")
            };
            for (hearts, found) in judged(&epochs_of(&times)).iter().zip(&mut found) {
                let hearts = hearts.iter().enumerate().filter(fibrillates);
                let flags: Vec<_> = hearts.map(|(_, it)| it.rhythm == Rhythm::Irregular).collect();
                print!("{:.0} % of {}, ", percent(flags.iter().copied()), flags.len());
                found.extend(flags);
            }
            println!("{}", file.file_name().unwrap().display());
        }
        let [live, whole] = found.map(|flags| percent(flags.into_iter()));
        println!("{slower} times as slow: {live:.1} % found live, {whole:.1} % with hindsight");
        assert!(live >= floor && whole >= floor);
    }
}

#[test]
fn regular_hearts_are_left_alone() {
    let strap = |path: &Path| {
        let interval = |row: &str| row.rsplit(',').next().unwrap().trim().parse::<f64>().unwrap();
        added_up(text(path).lines().skip(1).map(interval))
    };
    type Reader<'a> = &'a dyn Fn(&Path) -> Vec<f64>;
    let sets: [(_, _, Reader); 2] =
        [("home/rr", "RR.csv.gz", &strap), ("days/nsrdb", "beats.csv.gz", &beat_times)];
    for (set, ending, read) in sets {
        let Some(folder) = recording(set) else { return };
        let mut records = [Vec::new(), Vec::new()];
        for file in files(&folder, ending) {
            let epochs = epochs_of(&read(&file));
            for (hearts, records) in judged(&epochs).iter().zip(&mut records) {
                let heard = || hearts.iter().zip(&epochs).filter(|(_, it)| it.rmssd_ms().is_some());
                let flagged = percent(heard().map(|(heart, _)| heart.rhythm != Rhythm::Regular));
                records
                    .push((flagged, percent(heard().map(|(heart, _)| heart.rmssd_ms.is_none()))));
            }
        }
        for (form, records) in ["live", "with hindsight"].into_iter().zip(records) {
            let flagged = mean(records.iter().map(|record| record.0)).unwrap();
            let worst = records.iter().map(|record| record.0).fold(0.0, f32::max);
            let withheld = mean(records.iter().map(|record| record.1)).unwrap();
            println!(
                "{set} {form}: {flagged:.2} % flagged, at worst {worst:.1}; {withheld:.2} % without RMSSD"
            );
            assert!(flagged < 1.0 && withheld < 2.0);
        }
    }
}

#[test]
fn variability_is_that_of_the_annotated_normal_beats_or_is_withheld() {
    let Some(folder) = recording("rhythms/mitdb") else { return };
    let is_near = |(ours, truth): (f32, f32)| (ours - truth).abs() <= (0.2 * truth).max(10.0);
    let (mut all, mut records) = (Vec::new(), Vec::new());
    for file in files(&folder, "beats.csv.gz") {
        let times = beat_times(&file);
        let mut normal = vec![true; times.len()];
        for (at_s, _) in labels(&beside(&file, "types.csv.gz")) {
            normal[times.partition_point(|t| *t < at_s - 0.002)] = false;
        }
        let hearts = Monitor::whole_night(&epochs_of(&times));
        let mut squares = vec![Vec::new(); hearts.len()];
        for (t, _) in times.windows(3).zip(normal.windows(3)).filter(|(_, it)| *it == [true; 3]) {
            squares[(t[2] / 30.0) as usize].push((1e3 * (t[2] - 2.0 * t[1] + t[0])).powi(2) as f32);
        }
        let truth = |squares: Vec<f32>| (squares.len() >= 8).then(|| mean(squares).unwrap().sqrt());
        let truths: Vec<_> = squares.into_iter().map(truth).collect();
        let ours = || hearts.iter().map(|heart| heart.rmssd_ms);
        all.extend(ours().zip(&truths).filter_map(|(ours, truth)| ours.zip(*truth)));
        // As a night's summary does.
        let unusual = percent(hearts.iter().map(|heart| heart.rhythm != Rhythm::Regular));
        let given = mean(ours().flatten()).filter(|_| unusual <= 15.0);
        let both = given.zip(mean(truths.into_iter().flatten()));
        if both.is_some_and(|both| !is_near(both)) {
            println!("{}: {both:?}", file.display());
        }
        records.extend(both);
    }
    let near = percent(all.iter().copied().map(is_near));
    let high = percent(all.iter().map(|&both| !is_near(both) && both.0 > both.1));
    let wrong = records.iter().filter(|both| !is_near(**both)).count();
    println!(
        "{near:.1} % of {} epochs, {high:.1} % too high; {wrong} of {} records are off",
        all.len(),
        records.len()
    );
    assert!(near > 92.0 && all.len() > 1200 && wrong == 0 && records.len() >= 20);
}

/// A heart that sways with the breath and drifts over minutes, in seconds.
fn natural(beat: u32) -> f64 {
    0.9 + 0.02 * (f64::from(beat) * 1.3).sin() + 0.04 * (f64::from(beat) / 23.0).sin()
}

#[test]
fn early_beats_in_any_pattern_never_raise_the_variability() {
    let clean = Monitor::whole_night(&epochs_of(&added_up((0..3000).map(natural))));
    let truth = mean(clean.iter().filter_map(|heart| heart.rmssd_ms)).unwrap();
    for every in [2, 3, 4, 5, 7, 12, 40] {
        for early_by in [0.15, 0.25, 0.4] {
            let shift = |beat: u32| [-early_by, early_by].get((beat % every) as usize).copied();
            let times = added_up((0..3000).map(|beat| natural(beat) + shift(beat).unwrap_or(0.0)));
            for hearts in judged(&epochs_of(&times)) {
                let highest = hearts.iter().filter_map(|it| it.rmssd_ms).fold(0.0, f32::max);
                assert!(highest < truth + 10.0, "every {every}, by {early_by}: {highest}");
                assert!(every < 40 || highest > 0.0);
            }
        }
    }
}

fn reported(rates: impl Iterator<Item = Option<f32>>) -> Vec<EpochSignals> {
    let sample = |value| Sample { t: 3.0, value };
    let epoch = |rate: Option<f32>| EpochSignals {
        heart_rate: rate.map(sample).into_iter().collect(),
        ..EpochSignals::default()
    };
    rates.map(epoch).collect()
}

/// The share of the epochs with a rate that a model would still get one for, live and final.
fn usable(epochs: &[EpochSignals]) -> [f32; 2] {
    judged(epochs).map(|hearts| {
        let heard = hearts.iter().zip(epochs.to_vec()).filter(|(_, it)| it.hr_bpm().is_some());
        percent(heard.map(|(heart, mut epoch)| {
            heart.mask(&mut epoch);
            epoch.hr_bpm().is_some()
        }))
    })
}

#[test]
fn a_paced_heart_gives_a_model_nothing_however_it_is_measured() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut beats = |noise_s: f64| {
        let times: Vec<_> = (1..28_800).map(|t| f64::from(t) + noise_s * random.f64()).collect();
        epochs_of(&times)
    };
    let (exact, noisy) = (beats(0.004), beats(0.04));
    let constant = reported((0..960).map(|_| Some(70.0)));
    let wobbling = reported((0..960).map(|_| Some(69.5 + random.f32())));
    let sparse = reported((0..960).map(|at| (at % 10 == 0).then(|| f32::from(random.u8(69..=71)))));
    for epochs in [exact, noisy, constant, wobbling, sparse] {
        let [live, whole] = usable(&epochs);
        assert!(live < 15.0 && whole < 1.0, "{live} {whole}");
    }
}

#[test]
fn a_pulse_on_a_floor_still_counts_but_one_that_is_stuck_higher_does_not() {
    let free = |at: u16| 62.0 + 6.0 * (f32::from(at) / 29.0).cos() + f32::from(at % 3) / 2.0;
    let floored = reported((0..960).map(|at| Some(free(at).max(62.0))));
    assert_eq!(usable(&floored), [100.0; 2]);
    let stuck = reported((0..960).map(|at| Some(if at / 120 == 3 { 66.0 } else { free(at) })));
    assert!(usable(&stuck).iter().all(|share| (87.0..90.0).contains(share)));
}

#[test]
fn a_real_sleepers_reported_rate_is_not_taken_for_a_pacemakers() {
    let Some(folder) = recording("labelled") else { return };
    for file in ["walch", "ucddb"].iter().flat_map(|set| files(&folder.join(set), "hr.csv.gz")) {
        let (rows, mut epochs) = (labels(&file), Vec::new());
        for (t, rate) in &rows {
            let index = ((t - rows[0].0) / 30.0) as usize;
            epochs.resize(epochs.len().max(index + 1), EpochSignals::default());
            epochs[index].heart_rate.push(Sample { t: 0.0, value: rate.parse().unwrap() });
        }
        assert!(usable(&epochs).iter().all(|share| *share > 99.0), "{}", file.display());
    }
}

#[test]
fn hindsight_is_the_same_with_the_live_answers_wherever_the_night_is_cut() {
    let mut random = fastrand::Rng::with_seed(5);
    let interval_s = |beat: u32| 0.8 + random.f64() * if beat / 300 == 1 { 0.5 } else { 0.04 };
    let mut epochs = epochs_of(&added_up((0..1200).map(interval_s)));
    let [mut live, _] = judged(&epochs);
    // A gap that the live monitor was never shown.
    epochs.insert(12, EpochSignals::default());
    live.insert(12, Heart::default());
    for first in [0, 3, 11] {
        let hindsight = Monitor::look_back(epochs.iter().zip(live.iter().copied()).skip(first));
        assert_eq!(hindsight, Monitor::whole_night(&epochs[first..]), "{first}");
    }
}
