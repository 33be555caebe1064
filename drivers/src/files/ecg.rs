//! Beat intervals from a recorded ECG, which no later stage takes as a waveform.
//!
//! As in Pan and Tompkins (1985), a beat is a burst of energy in the band of the QRS complex. The
//! threshold comes from each ten seconds themselves, so one artefact does not blind the search.

use hypnod_dsp::Biquad;

use super::number::median;
use crate::Value;

pub(super) const SLOWEST_HZ: f64 = 90.0;
/// How long after a beat it is found, at most.
pub(super) const LAG_S: f64 = BLOCK_S + 3.0 * MARGIN_S;
const BLOCK_S: f64 = 10.0;
const MARGIN_S: f64 = 1.0;
const BAND_HZ: (f64, f64) = (8.0, 25.0);
const QRS_S: f64 = 0.1;
const REFRACTORY_S: f64 = 0.25;
/// Any heart beats once in this time.
const SLICE_S: f64 = 2.0;
/// The least energy of a beat, as a share of the usual.
const MIN_BEAT: f64 = 0.15;
/// How far the usual beat must stand above the quiet between beats. Noise reaches about ten.
const MIN_CONTRAST: f64 = 20.0;

pub(super) const MAX_LEADS: usize = 12;

/// The leads of one ECG. One is searched at a time, and the next once it shows no beats.
pub(super) struct Leads {
    rates_hz: Vec<f64>,
    current: usize,
    ecg: Ecg,
    /// How much of the current lead has been read since its last beat.
    quiet_s: f64,
}

impl Leads {
    /// `rates_hz` has a rate for each lead, the most promising first.
    pub fn new(rates_hz: Vec<f64>) -> Self {
        Self { ecg: Ecg::new(rates_hz[0]), rates_hz, current: 0, quiet_s: 0.0 }
    }

    /// The lead whose samples `push` takes next.
    pub fn current(&self) -> usize {
        self.current
    }

    /// See [`Ecg::push`].
    pub fn push(&mut self, time: f64, samples: &[f32]) -> Vec<(f64, Value)> {
        const MAX_QUIET_S: f64 = 2.5 * BLOCK_S;
        let mut intervals = self.ecg.push(time, samples);
        let length_s = samples.len() as f64 / self.ecg.rate_hz;
        self.quiet_s = if intervals.is_empty() { self.quiet_s + length_s } else { 0.0 };
        if self.quiet_s > MAX_QUIET_S && self.rates_hz.len() > 1 {
            intervals = self.finish();
            self.current = (self.current + 1) % self.rates_hz.len();
            (self.ecg, self.quiet_s) = (Ecg::new(self.rates_hz[self.current]), 0.0);
        }
        intervals
    }

    /// See [`Ecg::finish`].
    pub fn finish(&mut self) -> Vec<(f64, Value)> {
        self.ecg.finish()
    }
}

struct Ecg {
    rate_hz: f64,
    filters: [Biquad; 2],
    /// The first sample, taken off all so that the filters do not ring.
    level: Option<f32>,
    filtered: Vec<f64>,
    /// The time of `filtered[0]`, and how many samples from there were searched before.
    start: f64,
    searched: usize,
    last_beat: Option<f64>,
}

impl Ecg {
    fn new(rate_hz: f64) -> Self {
        let filters = [Biquad::high_pass(BAND_HZ.0, rate_hz), Biquad::low_pass(BAND_HZ.1, rate_hz)];
        let filtered = Vec::new();
        Self { rate_hz, filters, level: None, filtered, start: 0.0, searched: 0, last_beat: None }
    }

    /// Takes samples from `time` on, with no gap since the last, and gives intervals with their ends.
    fn push(&mut self, time: f64, samples: &[f32]) -> Vec<(f64, Value)> {
        self.start = time - self.filtered.len() as f64 / self.rate_hz;
        let (block, margin) = (self.samples(BLOCK_S), self.samples(MARGIN_S));
        let mut intervals = Vec::new();
        for &sample in samples {
            let centred = f64::from(sample - *self.level.get_or_insert(sample));
            let filtered = self.filters.iter_mut().fold(centred, |x, filter| filter.step(x));
            self.filtered.push(filtered);
            if self.filtered.len() == block + 2 * margin {
                self.search(block + margin, &mut intervals);
                self.filtered.drain(..block);
                self.start += block as f64 / self.rate_hz;
                self.searched = margin;
            }
        }
        intervals
    }

    /// Gives the last intervals before a gap or the end.
    fn finish(&mut self) -> Vec<(f64, Value)> {
        let mut intervals = Vec::new();
        self.search(self.filtered.len(), &mut intervals);
        *self = Self::new(self.rate_hz);
        intervals
    }

    fn samples(&self, seconds: f64) -> usize {
        (seconds * self.rate_hz) as usize
    }

    fn search(&mut self, end: usize, intervals: &mut Vec<(f64, Value)>) {
        let signal = &self.filtered;
        let around =
            |at: usize, reach: usize| at.saturating_sub(reach)..signal.len().min(at + reach + 1);
        let half_qrs = self.samples(QRS_S / 2.0);
        let mut sums = vec![0.0];
        signal.iter().for_each(|x| sums.push(sums[sums.len() - 1] + x * x));
        let windows = (0..signal.len()).map(|at| around(at, half_qrs));
        let energy: Vec<f64> =
            windows.map(|window| sums[window.end] - sums[window.start]).collect();

        let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        let usual = median(energy.chunks(self.samples(SLICE_S)).map(largest)).unwrap_or(0.0);
        let middle = median(energy.iter().copied().step_by(half_qrs)).unwrap_or(0.0);
        let lower = energy.iter().copied().step_by(half_qrs).filter(|energy| *energy <= middle);
        if usual <= MIN_CONTRAST * median(lower).unwrap_or(0.0) {
            self.last_beat = None;
            return;
        }
        let refractory = self.samples(REFRACTORY_S);
        let is_beat = |&at: &usize| {
            let stands_out = |reach| energy[around(at, reach)].iter().all(|e| *e <= energy[at]);
            energy[at] > MIN_BEAT * usual && stands_out(1) && stands_out(refractory)
        };
        for at in (self.searched..end).filter(is_beat) {
            // The centre of the energy is finer than a sample, and the same in either polarity.
            let window = around(at, 2 * half_qrs);
            let weight = |index: usize| signal[index].powi(4);
            let moment: f64 = window.clone().map(|index| index as f64 * weight(index)).sum();
            let time = self.start + moment / window.map(weight).sum::<f64>() / self.rate_hz;
            match self.last_beat.map(|last| time - last) {
                Some(since_s) if since_s < REFRACTORY_S / 2.0 => continue,
                Some(since_s) if since_s.is_finite() => {
                    intervals.push((time, Value::Interval { ms: (since_s * 1e3) as f32 }));
                }
                _ => {}
            }
            self.last_beat = Some(time);
        }
    }
}
