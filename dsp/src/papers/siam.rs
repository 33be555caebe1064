//! Siam, Siddiqui, Abedin and Bhuiyan: 25 features of a breathing waveform.

use std::ops::Range;

use super::complexity::{katz_dimension, sample_entropy, svd_entropy, warping_distance};
use super::row::{Group, around, difference, tabulate};
use super::spectrum::Spectrum;
use super::time_domain::{highest, interquartile, lowest};
use super::wave::{Band, Cycle, cycles};
use crate::features::Table;
use crate::stats::{deviation, mean, median};
use crate::{EPOCH_S, EpochSignals, Trace};

const RATE_HZ: f32 = Trace::BREATHING_HZ as f32;
const SAMPLES: usize = (EPOCH_S * Trace::BREATHING_HZ) as usize;
/// The paper's low-pass, above a high-pass that takes off the baseline.
const BREATHING: Band = Band { from_hz: 0.03, to_hz: 0.6, order: 10 };
/// An epoch is compared with this many on either side.
const NEIGHBOURS: usize = 2;
/// Warping reads every fourth sample, and may shift by 4 s or by 0.06 Hz.
const WARP_STRIDE: usize = 4;
const WARP_SAMPLES: usize = 10;
const WARP_BINS: usize = 3;
/// An epoch that is this many times as unlike its neighbours as the night's median is movement.
const ARTEFACT: f32 = 3.0;
/// The depth features span this many epochs on either side: 15 in all.
const DEPTH_REACH: usize = 7;
/// The least swing of a breath, as a share of the wave's usual size.
const MIN_SWING: f32 = 0.5;
/// Half a second between the coordinates of the embedding.
const SVD_DELAY: usize = 5;

pub fn table(night: &[EpochSignals]) -> Table {
    let wave = strongest_channel(night);
    let whole =
        |epoch: &&[f32]| epoch.iter().all(|x| x.is_finite()) && epoch.iter().any(|x| *x != 0.0);
    let epochs: Vec<Option<&[f32]>> = wave.chunks(SAMPLES).map(|x| Some(x).filter(whole)).collect();
    let spectra: Vec<_> = epochs.iter().map(|&epoch| Spectrum::of(epoch?, RATE_HZ)).collect();
    let thinned = |epoch: &[f32]| epoch.iter().copied().step_by(WARP_STRIDE).collect();
    let dtw = unlikeness(epochs.iter().map(|epoch| epoch.map(thinned)).collect(), WARP_SAMPLES);
    let dfw = unlikeness(spectra.iter().map(|each| each.as_ref().map(shape)).collect(), WARP_BINS);
    let still = without_artefacts(&wave, &dtw);
    let breaths = cycles(&still, MIN_SWING);

    tabulate(night.len(), |epoch, row| {
        row.has("forest", epochs[epoch].is_some());
        row.put("wave", "dtw", dtw[epoch]);
        row.put("wave", "dfw", dfw[epoch]);
        row.put_all("wave", &of_samples(epochs[epoch].unwrap_or_default()));
        for (name, band) in [("lf", 0.05..0.15), ("hf", 0.15..0.5), ("vhf", 0.5..RATE_HZ)] {
            row.put("wave", name, spectra[epoch].as_ref().map(|spectrum| spectrum.power(band)));
        }
        let window = around(epoch, DEPTH_REACH, DEPTH_REACH, night.len());
        row.put_all("breath", &of_breaths(&still, during(&breaths, window)));
        row.put("night", "position", Some(epoch as f32 / night.len() as f32));
    })
}

/// The filtered channel with the largest mean amplitude, in units of its median amplitude.
fn strongest_channel(night: &[EpochSignals]) -> Vec<f32> {
    let traces = || night.iter().map(|epoch| epoch.breathing_wave.as_ref());
    let filtered = |channel: usize| {
        let mut wave = Vec::with_capacity(night.len() * SAMPLES);
        for trace in traces() {
            let samples = trace.and_then(|trace| trace.channels.get(channel));
            // A sensor that is stuck on one value measures nothing.
            let alive = |samples: &&Vec<f32>| lowest(samples) < highest(samples);
            let samples = samples.filter(|samples| samples.len() == SAMPLES).filter(alive);
            wave.extend(samples.map_or(&[f32::NAN; SAMPLES][..], Vec::as_slice));
        }
        BREATHING.filter(&mut wave, Trace::BREATHING_HZ);
        (amplitudes(&wave).map(f64::from).sum::<f64>(), wave)
    };
    let channels = traces().flatten().map(|trace| trace.channels.len()).max().unwrap_or(0);
    let strongest = (0..channels).map(filtered).max_by(|a, b| a.0.total_cmp(&b.0));
    let mut wave =
        strongest.map_or_else(|| vec![f32::NAN; night.len() * SAMPLES], |(_, wave)| wave);
    let unit = median(amplitudes(&wave)).unwrap_or(f32::NAN);
    wave.iter_mut().for_each(|sample| *sample /= unit);
    wave
}

fn amplitudes(wave: &[f32]) -> impl Iterator<Item = f32> {
    wave.iter().map(|sample| sample.abs()).filter(|amplitude| amplitude.is_finite())
}

/// The breathing band's share of the power in each bin.
fn shape(spectrum: &Spectrum) -> Vec<f32> {
    let band = 0.0..BREATHING.to_hz as f32;
    let total = spectrum.power(band.clone());
    spectrum.bins(band).map(|(_, power)| power / total).collect()
}

/// Each epoch's warping distance to the most similar of its neighbours.
fn unlikeness(series: Vec<Option<Vec<f32>>>, band: usize) -> Vec<Option<f32>> {
    let nearest = |epoch: usize| {
        let own = series[epoch].as_ref()?;
        let others = around(epoch, NEIGHBOURS, NEIGHBOURS, series.len()).filter(|&at| at != epoch);
        others.filter_map(|at| warping_distance(own, series[at].as_ref()?, band)).reduce(f32::min)
    };
    (0..series.len()).map(nearest).collect()
}

fn without_artefacts(wave: &[f32], dtw: &[Option<f32>]) -> Vec<f32> {
    let limit = median(dtw.iter().flatten().copied()).map(|usual| ARTEFACT * usual);
    let mut still = wave.to_vec();
    for (samples, _) in still.chunks_mut(SAMPLES).zip(dtw).filter(|(_, dtw)| **dtw > limit) {
        samples.fill(f32::NAN);
    }
    still
}

fn of_samples(samples: &[f32]) -> Group {
    vec![
        ("mean", mean(samples.iter().copied())),
        ("median", median(samples.iter().copied())),
        ("std", deviation(samples)),
        ("range", difference(highest(samples), lowest(samples))),
        ("svd", svd_entropy(samples, SVD_DELAY)),
        ("katz", katz_dimension(samples)),
    ]
}

fn during(breaths: &[Cycle], epochs: Range<usize>) -> &[Cycle] {
    let start = |epoch: usize| breaths.partition_point(|breath| breath.peak < epoch * SAMPLES);
    &breaths[start(epochs.start)..start(epochs.end)]
}

fn of_breaths(wave: &[f32], breaths: &[Cycle]) -> Group {
    let each = |measure: &dyn Fn(&Cycle) -> f32| breaths.iter().map(measure).collect::<Vec<_>>();
    let area = |span: Range<usize>, trough: usize| {
        wave[span].iter().map(|sample| sample - wave[trough]).sum::<f32>() / RATE_HZ
    };
    let peaks = each(&|breath| wave[breath.peak]);
    let troughs = each(&|breath| wave[breath.start]);
    let widths = each(&|breath| (breath.end - breath.start) as f32 / RATE_HZ);
    let inhaled = each(&|breath| area(breath.start..breath.peak, breath.start));
    let exhaled = each(&|breath| area(breath.peak..breath.end, breath.end));
    let middle = |values: &[f32]| median(values.iter().copied());
    vec![
        ("peak_sampen", sample_entropy(&peaks)),
        ("trough_sampen", sample_entropy(&troughs)),
        ("peak_median", middle(&peaks)),
        ("peak_iqr", interquartile(&peaks)),
        ("trough_median", middle(&troughs)),
        ("trough_iqr", interquartile(&troughs)),
        ("depth_median", middle(&each(&|breath| wave[breath.peak] - wave[breath.start]))),
        ("width_median", middle(&widths)),
        ("width_iqr", interquartile(&widths)),
        ("inhale_median", middle(&inhaled)),
        ("inhale_iqr", interquartile(&inhaled)),
        ("exhale_median", middle(&exhaled)),
        ("exhale_iqr", interquartile(&exhaled)),
    ]
}
