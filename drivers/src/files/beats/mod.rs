//! Beat intervals from a recorded ECG or pulse wave, which no later stage takes as a waveform.

mod ecg;
mod pulse;

use std::ops::Range;

use hypnod_dsp::Biquad;

use super::number::median;
use crate::Value;

/// How long after a beat it is found, at most.
pub(super) const LAG_S: f64 = BLOCK_S + 3.0 * MARGIN_S;
const BLOCK_S: f64 = 10.0;
const MARGIN_S: f64 = 1.0;
/// A beat that two blocks both find is closer to itself than this.
const SAME_BEAT_S: f64 = 0.125;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trace {
    Ecg,
    Pulse,
}

impl Trace {
    /// The lowest rate at which beats can be timed.
    pub fn min_hz(self) -> f64 {
        match self {
            Self::Ecg => 90.0,
            Self::Pulse => 20.0,
        }
    }
}

pub(super) const MAX_LEADS: usize = 12;

/// The leads of one ECG or pulse wave. One is searched at a time, and the next once it shows no beats.
pub(super) struct Leads {
    rates_hz: Vec<f64>,
    current: usize,
    detector: Detector,
    /// How much of the current lead has been read since its last beat.
    quiet_s: f64,
}

impl Leads {
    /// `rates_hz` has a rate for each lead, the most promising first.
    pub fn new(trace: Trace, rates_hz: Vec<f64>) -> Self {
        Self { detector: Detector::new(trace, rates_hz[0]), rates_hz, current: 0, quiet_s: 0.0 }
    }

    /// The lead whose samples `push` takes next.
    pub fn current(&self) -> usize {
        self.current
    }

    /// See [`Detector::push`].
    pub fn push(&mut self, time: f64, samples: &[f32]) -> Vec<(f64, Value)> {
        const MAX_QUIET_S: f64 = 2.5 * BLOCK_S;
        let mut intervals = self.detector.push(time, samples);
        let length_s = samples.len() as f64 / self.detector.rate_hz;
        self.quiet_s = if intervals.is_empty() { self.quiet_s + length_s } else { 0.0 };
        if self.quiet_s > MAX_QUIET_S && self.rates_hz.len() > 1 {
            intervals = self.finish();
            self.current = (self.current + 1) % self.rates_hz.len();
            (self.detector, self.quiet_s) =
                (Detector::new(self.detector.trace, self.rates_hz[self.current]), 0.0);
        }
        intervals
    }

    /// See [`Detector::finish`].
    pub fn finish(&mut self) -> Vec<(f64, Value)> {
        self.detector.finish()
    }
}

struct Detector {
    trace: Trace,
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

impl Detector {
    fn new(trace: Trace, rate_hz: f64) -> Self {
        let (low_hz, high_hz) = if trace == Trace::Ecg { ecg::BAND_HZ } else { pulse::BAND_HZ };
        let filters = [Biquad::high_pass(low_hz, rate_hz), Biquad::low_pass(high_hz, rate_hz)];
        let (level, filtered, last_beat) = (None, Vec::new(), None);
        Self { trace, rate_hz, filters, level, filtered, start: 0.0, searched: 0, last_beat }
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
        *self = Self::new(self.trace, self.rate_hz);
        intervals
    }

    fn samples(&self, seconds: f64) -> usize {
        (seconds * self.rate_hz) as usize
    }

    fn search(&mut self, end: usize, intervals: &mut Vec<(f64, Value)>) {
        let beats = match self.trace {
            Trace::Ecg => ecg::find(&self.filtered, self.rate_hz),
            Trace::Pulse => pulse::find(&self.filtered, self.rate_hz),
        };
        let Some(beats) = beats else {
            self.last_beat = None;
            return;
        };
        for (_, place) in beats.into_iter().filter(|(at, _)| (self.searched..end).contains(at)) {
            let time = self.start + place / self.rate_hz;
            match self.last_beat.map(|last| time - last) {
                Some(since_s) if since_s < SAME_BEAT_S => continue,
                Some(since_s) if since_s.is_finite() => {
                    intervals.push((time, Value::Interval { ms: (since_s * 1e3) as f32 }));
                }
                _ => {}
            }
            self.last_beat = Some(time);
        }
    }
}

fn around(values: &[f64], at: usize, reach: usize) -> Range<usize> {
    at.saturating_sub(reach)..values.len().min(at + reach + 1)
}

/// The height of a usual beat.
fn usual_peak(values: &[f64], rate_hz: f64) -> f64 {
    /// Any heart beats once in this time.
    const SLICE_S: f64 = 2.0;
    let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    median(values.chunks((SLICE_S * rate_hz) as usize).map(largest)).unwrap_or(0.0)
}

/// The places of the values above `floor` that are the largest within `reach`.
fn peaks(values: &[f64], floor: f64, reach: usize) -> impl Iterator<Item = usize> {
    (0..values.len()).filter(move |&at| {
        let stands_out = |reach| values[around(values, at, reach)].iter().all(|v| *v <= values[at]);
        values[at] > floor && stands_out(1) && stands_out(reach)
    })
}
