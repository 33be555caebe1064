//! What only beat intervals show: their fine variability, the breathing that sways them, and
//! whether the heart keeps its natural rhythm at all.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, LazyLock, OnceLock};

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::measures::{Measure, Measures};
use crate::rhythm::keep_last;
use crate::stats::{correlation, deviation, mean, median};
use crate::{Beat, EPOCH_S, EpochSignals};

/// The spectrum is of the last minute, at 2 Hz, padded to bins of 1/128 Hz.
const WINDOW_S: f32 = 60.0;
const GRID_HZ: f32 = 2.0;
const FFT_SIZE: usize = 256;
const BIN_HZ: f32 = GRID_HZ / FFT_SIZE as f32;
/// 0.04 to 0.15 Hz, and from there to 0.45 Hz.
const LOW_BINS: Range<usize> = 5..19;
const HIGH_BINS: Range<usize> = 19..58;
/// The edges of the narrower bands that the network reads.
const BAND_EDGES: [usize; BANDS + 1] = [2, 5, 9, 14, 19, 24, 29, 34, 39, 46, 58];
pub(super) const BANDS: usize = 10;
const BAND_FLOOR: f32 = 0.003;
/// The network reads the last 33 s of intervals, on the same grid.
pub(super) const INTERVAL_STEPS: usize = 66;
/// Steady breathing keeps its power within this many bins of its peak.
const PEAK_BINS: usize = 3;
/// The share of the window that the beats must fill.
const MIN_COVER: f32 = 0.6;
const MIN_STEPS: usize = 8;
/// As a share of the interval: about the timing noise of an ECG.
const FLOOR: f32 = 0.002;
const SHARE_FLOOR: f32 = 0.03;
const CHANGE_FLOOR: f32 = 0.02;

/// The rhythm is judged on this many epochs, by their majority.
const RHYTHM_MEMORY: usize = 10;
/// Fibrillation takes large steps that no earlier beat foretells; breathing's are as large in the
/// young, but repeat.
const IRREGULAR_STEP: f32 = 0.1;
const FORETOLD: f32 = 0.3;
const FORETELLING_LAGS: Range<usize> = 1..7;
/// So many ectopic beats leave no natural variability to measure.
const IRREGULAR_ODD_SHARE: f32 = 0.4;
/// A pacemaker's intervals spread by less than this share.
const PACED_SPREAD: f32 = 0.005;

static FFT: LazyLock<Arc<dyn Fft<f32>>> =
    LazyLock::new(|| FftPlanner::new().plan_fft_forward(FFT_SIZE));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rhythm {
    Natural,
    Irregular,
    Paced,
}

#[derive(Default)]
pub(super) struct Tracker {
    /// The epoch before, on the current epoch's clock.
    earlier: Vec<Beat>,
    rhythms: VecDeque<Rhythm>,
    sinus_rate: Option<f32>,
}

impl Tracker {
    pub fn measure(&mut self, epoch: &EpochSignals, out: &mut Measures) -> Rhythm {
        let usable =
            |beat: &&Beat| beat.interval_ms > 0.0 && (beat.t + beat.interval_ms).is_finite();
        let current: Vec<Beat> = epoch.beats.iter().filter(usable).copied().collect();
        let minute = [&self.earlier[..], &current].concat();
        let shifted = |beat: &Beat| Beat { t: beat.t - EPOCH_S as f32, ..*beat };
        self.earlier = current.iter().map(shifted).collect();

        keep_last(&mut self.rhythms, judge(&minute, epoch), RHYTHM_MEMORY);
        let prevails = |rhythm: &Rhythm| {
            2 * self.rhythms.iter().filter(|&seen| seen == rhythm).count() > self.rhythms.len()
        };
        let earlier_rate = self.sinus_rate.take();
        if let Some(rhythm) = [Rhythm::Irregular, Rhythm::Paced].into_iter().find(prevails) {
            return rhythm;
        }
        if measure_steps(&current, out).is_some() {
            let times = beat_times(&minute);
            out.interval_steps = interval_steps(&minute, &times);
            out.set(Measure::BeatCover, (filled_s(&current) / EPOCH_S as f32).min(1.0));
            out.set(Measure::BeatOdd, f32::from(epoch.odd_beats).ln_1p());
            self.sinus_rate =
                spectrum(&minute, &times).and_then(|power| measure_bands(&power, out));
            let change = self.sinus_rate.zip(earlier_rate).map(|(now, then)| (now - then).abs());
            out.set(Measure::SinusRate, self.sinus_rate);
            out.set(Measure::SinusChange, change.map(|change| (change + CHANGE_FLOOR).ln()));
        }
        Rhythm::Natural
    }
}

/// The steps between neighbouring intervals, as shares of them.
fn steps(beats: &[Beat]) -> Vec<f32> {
    let step = |pair: &[Beat]| {
        let (first, second) = (pair[0].interval_ms, pair[1].interval_ms);
        2.0 * (second - first).abs() / (first + second)
    };
    let mut steps = Vec::with_capacity(beats.len());
    steps.extend(beats.windows(2).filter(|pair| pair[1].follows).map(step));
    steps
}

fn spread(beats: &[Beat]) -> Option<f32> {
    let intervals: Vec<f32> = beats.iter().map(|beat| beat.interval_ms).collect();
    Some(deviation(&intervals)? / mean(intervals)?)
}

fn judge(minute: &[Beat], epoch: &EpochSignals) -> Rhythm {
    let odd = usize::from(epoch.odd_beats);
    let odd_share = odd as f32 / (odd + epoch.beats.len()) as f32;
    if odd >= MIN_STEPS && odd_share > IRREGULAR_ODD_SHARE {
        return Rhythm::Irregular;
    }
    let steps = steps(minute);
    if steps.len() < MIN_STEPS {
        return Rhythm::Natural;
    }
    if spread(minute).is_some_and(|spread| spread < PACED_SPREAD) {
        return Rhythm::Paced;
    }
    let likeness = |lag: usize| {
        let pairs = minute.iter().zip(&minute[lag..]);
        correlation(pairs.map(|(a, b)| (a.interval_ms, b.interval_ms))).unwrap_or(0.0)
    };
    // Bigeminy repeats too, but from one beat to the next, which breathing never does.
    let alternates = || likeness(1) < -2.0 * FORETOLD;
    let random = || FORETELLING_LAGS.into_iter().all(|lag| likeness(lag).abs() < FORETOLD);
    let may_be_large =
        2 * steps.iter().filter(|&&step| step > IRREGULAR_STEP).count() >= steps.len();
    let is_large = may_be_large && median(steps).is_some_and(|step| step > IRREGULAR_STEP);
    if is_large && (random() || alternates()) {
        return Rhythm::Irregular;
    }
    Rhythm::Natural
}

fn measure_steps(beats: &[Beat], out: &mut Measures) -> Option<()> {
    let steps = Some(steps(beats)).filter(|steps| steps.len() >= MIN_STEPS)?;
    let step = mean(steps)? + FLOOR;
    out.set(Measure::BeatStep, step.ln());
    out.set(Measure::BeatRoughness, (step / (spread(beats)? + FLOOR)).ln());
    Some(())
}

fn filled_s(beats: &[Beat]) -> f32 {
    beats.iter().map(|beat| beat.interval_ms).sum::<f32>() / 1000.0
}

/// Seconds from the first beat. Intervals time the beats better than stamps do, which many
/// devices round to the second.
fn beat_times(beats: &[Beat]) -> Vec<f32> {
    let mut t = 0.0;
    let later = beats.windows(2).map(|pair| {
        let gap_s = if pair[1].follows { 0.0 } else { pair[1].t - pair[0].t };
        t += (pair[1].interval_ms / 1000.0).max(gap_s);
        t
    });
    std::iter::once(0.0).chain(later).collect()
}

/// Needs two beats or more. Before the first one, nothing changes.
fn interval_steps(beats: &[Beat], times: &[f32]) -> [f32; INTERVAL_STEPS] {
    let mut next = times.len() - 1;
    let (end, mut later) = (times[next], beats[next].interval_ms);
    let mut steps = [0.0; INTERVAL_STEPS];
    for (back, step) in steps.iter_mut().rev().enumerate() {
        let t = (end - (back + 1) as f32 / GRID_HZ).max(0.0);
        while next > 1 && times[next - 1] > t {
            next -= 1;
        }
        let (from, to) = (beats[next - 1].interval_ms, beats[next].interval_ms);
        let interval = from + (to - from) * (t - times[next - 1]) / (times[next] - times[next - 1]);
        *step = 2.0 * (later - interval) / (later + interval);
        later = interval;
    }
    steps
}

/// The power spectrum of the intervals, as shares of their mean.
fn spectrum(beats: &[Beat], times: &[f32]) -> Option<Vec<f32>> {
    if filled_s(beats) < MIN_COVER * WINDOW_S {
        return None;
    }
    let count = ((times.last()? * GRID_HZ) as usize).min(FFT_SIZE);
    let mut next = 1;
    let resample = |index: usize| {
        let t = index as f32 / GRID_HZ;
        while next + 1 < times.len() && times[next] <= t {
            next += 1;
        }
        let (from, to) = (beats[next - 1].interval_ms, beats[next].interval_ms);
        from + (to - from) * (t - times[next - 1]) / (times[next] - times[next - 1])
    };
    let grid: Vec<f32> = (0..count).map(resample).collect();
    let centre = mean(grid.iter().copied())?;
    let mut bins = vec![Complex32::ZERO; FFT_SIZE];
    for ((bin, interval), hann) in bins.iter_mut().zip(&grid).zip(hann(count)) {
        bin.re = hann * (interval / centre - 1.0) * 2.0 / count as f32;
    }
    FFT.process(&mut bins);
    Some(bins[..HIGH_BINS.end + PEAK_BINS].iter().map(Complex32::norm_sqr).collect())
}

fn hann(length: usize) -> &'static [f32] {
    static KNOWN: [OnceLock<Vec<f32>>; FFT_SIZE + 1] = [const { OnceLock::new() }; FFT_SIZE + 1];
    let weight = |index| (std::f32::consts::PI * index as f32 / length as f32).sin().powi(2);
    KNOWN[length].get_or_init(|| (0..length).map(weight).collect())
}

/// Gives the log of the breathing rate.
fn measure_bands(power: &[f32], out: &mut Measures) -> Option<f32> {
    let size = |bins: Range<usize>| (power[bins].iter().sum::<f32>().sqrt() + FLOOR).ln();
    let (low, high) = (size(LOW_BINS), size(HIGH_BINS));
    out.set(Measure::BeatLow, low);
    out.set(Measure::BeatHigh, high);
    out.set(Measure::BeatBalance, low - high);
    let total: f32 = power[BAND_EDGES[0]..BAND_EDGES[BANDS]].iter().sum();
    for (band, edges) in out.bands.iter_mut().zip(BAND_EDGES.windows(2)) {
        *band = (power[edges[0]..edges[1]].iter().sum::<f32>() / total + BAND_FLOOR).ln();
    }

    // Tilted, or the slope from the low band would often pass for the breathing peak.
    let tilted = |bin: usize| power[bin] * (bin * bin) as f32;
    let peak = HIGH_BINS.max_by(|&a, &b| tilted(a).total_cmp(&tilted(b)))?;
    let near = peak - PEAK_BINS..=peak + PEAK_BINS;
    let in_peak: f32 = near.clone().map(tilted).sum();
    let beside: f32 = HIGH_BINS.filter(|bin| !near.contains(bin)).map(tilted).sum();
    out.set(Measure::SinusDisorder, (beside / (beside + in_peak) + SHARE_FLOOR).ln());
    let centre = near.map(|bin| bin as f32 * tilted(bin)).sum::<f32>() / in_peak;
    Some((centre * BIN_HZ * 60.0).ln())
}
