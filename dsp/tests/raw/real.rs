//! Floors on the real recordings.

use hypnod_dsp::raw::{Method, Resampler, Signal};
use hypnod_dsp::stats::{deviation, mean, median};

use crate::recordings::recording;
use crate::scene::{add, analyse, noise, on_bed, tone};

/// The main wave follows the ECG's by about this.
const LAG_S: f64 = 0.3;

fn table(name: &str) -> Option<Vec<Vec<f32>>> {
    let file = std::fs::File::open(recording(name)?).unwrap();
    let text = match name.ends_with(".gz") {
        true => std::io::read_to_string(flate2::read::GzDecoder::new(file)),
        false => std::io::read_to_string(file),
    };
    let row = |row: &str| row.split(',').map(|cell| cell.parse().unwrap()).collect();
    Some(text.unwrap().lines().skip(1).map(row).collect())
}

fn column(rows: &[Vec<f32>], index: usize) -> Vec<f32> {
    rows.iter().map(|row| row[index]).collect()
}

fn ecg(name: &str) -> Vec<f64> {
    let rows = table(&format!("bcg/{name}.ecg-beats.csv")).unwrap();
    rows.iter().map(|row| f64::from(row[0])).collect()
}

/// The values of each 30 s epoch.
fn epochs(series: &[(f64, f32)], seconds: usize) -> Vec<Vec<f32>> {
    let mut epochs = vec![Vec::new(); seconds / 30 + 1];
    series.iter().for_each(|&(t, value)| epochs[t as usize / 30].push(value));
    epochs.truncate(seconds / 30);
    epochs
}

fn require(what: &str, (coverage, error_ms): (f64, f64), least: f64, most_ms: f64) {
    println!("{what}: {:.1} % of intervals, {error_ms:.1} ms", 100.0 * coverage);
    assert!(coverage >= least && error_ms <= most_ms, "{what}");
}

#[test]
fn each_load_cell_alone_and_all_together_follow_the_ecg() {
    let Some(rows) = table("bcg/load-cells.250hz.csv.gz") else { return };
    let beats = ecg("load-cells");
    for cell in 0..4 {
        let found = on_bed(&column(&rows, cell), 250.0);
        require(&format!("cell {cell}"), found.agreement(&beats, LAG_S), 0.97, 5.0);
        assert_eq!(found.breaths(), [], "the breathing was filtered out of this recording");
    }
    let found = analyse(Signal::Bed, &rows.concat(), 250.0, 4, Method::Auto);
    require("all cells", found.agreement(&beats, LAG_S), 0.97, 3.0);
}

#[test]
fn the_wavelet_method_follows_the_ecg_where_one_wave_stands_out() {
    let Some(rows) = table("bcg/load-cells.250hz.csv.gz") else { return };
    let beats = ecg("load-cells");
    // Cell 3 has three waves of one height.
    for (cell, least, most_ms) in [(0, 0.97, 5.0), (1, 0.97, 5.0), (2, 0.97, 5.0), (3, 0.5, 20.0)] {
        let found = analyse(Signal::Bed, &column(&rows, cell), 250.0, 1, Method::Cwt);
        require(&format!("cwt, cell {cell}"), found.agreement(&beats, LAG_S), least, most_ms);
    }
    let found = analyse(Signal::Bed, &rows.concat(), 250.0, 4, Method::Cwt);
    require("cwt, all cells", found.agreement(&beats, LAG_S), 0.97, 5.0);
}

#[test]
fn spoiled_load_cells_still_follow_the_ecg() {
    let Some(rows) = table("bcg/load-cells.250hz.csv.gz") else { return };
    let beats = ecg("load-cells");
    let faster: Vec<f64> = beats.iter().map(|t| t * 250.0 / 400.0).collect();
    for cell in 0..4 {
        let mut samples = column(&rows, cell);
        let (size, peak) =
            (deviation(&samples).unwrap(), samples.iter().copied().fold(0.0, f32::max));
        add(&mut samples, size, noise(cell as u64));
        add(&mut samples, 10.0 * peak, tone(0.25, 250.0));
        samples.iter_mut().for_each(|sample| *sample = 30_000.0 - 20_000.0 * *sample);
        let (mut resampler, mut slow) = (Resampler::new(250.0, 100.0), Vec::new());
        samples.iter().for_each(|&sample| resampler.push(sample, &mut slow));
        for (how, found, beats) in [
            ("spoiled", on_bed(&samples, 250.0), &beats),
            ("spoiled, at 100 Hz", on_bed(&slow, 100.0), &beats),
            ("spoiled, read as 400 Hz", on_bed(&samples, 400.0), &faster),
        ] {
            require(&format!("{how}, cell {cell}"), found.agreement(beats, LAG_S), 0.95, 8.0);
        }
    }
}

#[test]
fn the_fibre_mat_gives_the_oximeters_rate() {
    let Some(rows) = table("bcg/fibre-mat.50hz.csv.gz") else { return };
    let oximeter = table("bcg/fibre-mat.oximeter.csv").unwrap();
    let oximeter: Vec<_> = oximeter.iter().map(|row| (f64::from(row[0]), row[1])).collect();
    let seconds = rows.len() / 50;
    for method in [Method::Auto, Method::Cwt] {
        let found = analyse(Signal::Bed, &rows.concat(), 50.0, 1, method);
        let pairs = epochs(&found.intervals(), seconds).into_iter().zip(epochs(&oximeter, seconds));
        let errors: Vec<f32> = pairs
            .filter(|(intervals, _)| intervals.len() >= 5)
            .map(|(intervals, rates)| {
                (60_000.0 / mean(intervals).unwrap() - mean(rates).unwrap()).abs()
            })
            .collect();
        let (count, error) = (errors.len(), median(errors).unwrap());
        println!("fibre mat, {method:?}: {count} of {} epochs, {error:.2} a minute", seconds / 30);
        assert!(count * 10 >= 9 * (seconds / 30) && error <= 2.0);
    }
}

#[test]
fn signals_too_weak_to_read_give_nothing_wrong() {
    let Some(chair) = table("bcg/chair.250hz.csv.gz") else { return };
    require("chair", on_bed(&chair.concat(), 250.0).agreement(&ecg("chair"), LAG_S), 0.0, 25.0);
    let imu = table("bcg/mattress-imu.100hz.csv.gz").unwrap();
    assert_eq!(analyse(Signal::Bed, &imu.concat(), 100.0, 6, Method::Auto).intervals(), []);
    for axis in 0..6 {
        assert_eq!(on_bed(&column(&imu, axis), 100.0).intervals(), [], "axis {axis}");
    }
}

#[test]
fn fifteen_clear_seconds_are_enough() {
    let Some(rows) = table("bcg/short.250hz.csv.gz") else { return };
    let intervals = on_bed(&rows.concat(), 250.0).intervals();
    assert!(intervals.len() >= 15, "{intervals:?}");
    assert!(intervals.iter().all(|(_, ms)| (680.0..950.0).contains(ms)), "{intervals:?}");
}

#[test]
fn a_pulse_without_breathing_is_presence() {
    let Some(rows) = table("bcg/load-cells.250hz.csv.gz") else { return };
    for cell in 0..4 {
        let empty = [0.0; 60 * 250];
        let mut samples = [&empty, &column(&rows, cell)[..120 * 250], &empty].concat();
        add(&mut samples, 2e-4, noise(1));
        crate::presence::require_stays(&on_bed(&samples, 250.0), &[60.0..180.0]);
    }
}

#[test]
fn breaths_are_counted_between_apneas() {
    let Some(rows) = table("labelled/slpdb/slp60.resp.csv.gz") else { return };
    let found = analyse(Signal::Breathing, &column(&rows, 1), 2.0, 1, Method::Auto);
    let epochs = epochs(&found.breaths(), rows.len() / 2);
    let rated = epochs.iter().filter(|periods| periods.len() >= 2).count();
    println!("apnea: {rated} of {} epochs", epochs.len());
    assert!(2 * rated >= epochs.len());
}

#[test]
fn a_belt_gives_neurokits_breathing_rate() {
    // The median over a night's epochs of 60 / median period, from NeuroKit2's `rsp_peaks`.
    for (night, neurokit) in [
        ("07_20231116", 15.89),
        ("12_20231119", 13.64),
        ("13_20231119", 13.64),
        ("14_20231119", 14.91),
        ("15_20231119", 23.53),
    ] {
        let Some(rows) = table(&format!("home/breathing/{night}_resp.csv.gz")) else { return };
        let found = analyse(Signal::Breathing, &column(&rows, 0), 20.0, 1, Method::Auto);
        let epochs = epochs(&found.breaths(), rows.len() / 20);
        let rated = epochs.iter().filter(|periods| periods.len() >= 2);
        let rates: Vec<f32> =
            rated.map(|periods| 60.0 / median(periods.clone()).unwrap()).collect();
        let (coverage, rate) = (rates.len() as f32 / epochs.len() as f32, median(rates).unwrap());
        println!("belt {night}: {:.0} % of epochs, {rate:.2} against {neurokit}", 100.0 * coverage);
        assert!(coverage >= 0.9 && (rate - neurokit).abs() <= 0.5, "{night}");
    }
}
