//! Made-up bedrooms, and what an analyser finds in a signal.

use std::f64::consts::TAU;
use std::ops::Range;

use hypnod_dsp::raw::{Analyser, Fault, Finding, Method, Signal};

use crate::bed_wave::{BedWave, Body};

/// One sleeper's stay, to be rendered by the bed simulator.
#[derive(Clone)]
pub struct Scene {
    pub seconds: usize,
    pub beats: Vec<f64>,
    pub breaths_per_min: f32,
    pub away: Vec<Range<usize>>,
    pub turns: Vec<Range<usize>>,
    pub apneas: Vec<Range<usize>>,
}

impl Scene {
    pub fn new(seconds: usize, bpm: f64) -> Self {
        let beats = heart(seconds, bpm, 0.04, 1);
        Self { seconds, beats, breaths_per_min: 14.0, away: vec![], turns: vec![], apneas: vec![] }
    }

    pub fn render(&self, rate_hz: f64, seed: u64) -> Vec<f32> {
        let (mut wave, mut samples) = (BedWave::new(rate_hz, seed), Vec::new());
        for second in 0..self.seconds {
            let during = |spans: &[Range<usize>]| spans.iter().any(|span| span.contains(&second));
            let before = |second: usize| self.beats.partition_point(|&t| t < second as f64);
            let beats = &self.beats[before(second)..before(second + 1)];
            let body = Body {
                present: !during(&self.away),
                beats: &beats.iter().map(|t| t.fract()).collect::<Vec<_>>(),
                breaths_per_min: if during(&self.apneas) { 0.0 } else { self.breaths_per_min },
                movement: if during(&self.turns) { 0.9 } else { 0.0 },
            };
            wave.second(&body, &mut samples);
        }
        samples
    }
}

/// Beat times whose intervals vary by about the share `variation`, with the breath and slowly.
pub fn heart(seconds: usize, bpm: f64, variation: f64, seed: u64) -> Vec<f64> {
    let (mut rng, mut wander) = (fastrand::Rng::with_seed(seed), 0.0);
    let next = |t: &f64| {
        wander = 0.9 * wander + rng.f64() - 0.5;
        Some(t + 60.0 / bpm * (1.0 + variation * ((1.5 * t + seed as f64).sin() + wander)))
    };
    std::iter::successors(Some(0.3), next).take_while(|&t| t < seconds as f64).collect()
}

/// Nearly normal noise of unit size.
pub fn noise(seed: u64) -> impl Iterator<Item = f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(move || (rng.f32() + rng.f32() + rng.f32()) * 2.0 - 3.0)
}

pub fn tone(hz: f64, rate_hz: f64) -> impl Iterator<Item = f32> {
    (0_u32..).map(move |index| (TAU * hz * f64::from(index) / rate_hz).sin() as f32)
}

pub fn add(samples: &mut [f32], gain: f32, other: impl IntoIterator<Item = f32>) {
    samples.iter_mut().zip(other).for_each(|(sample, other)| *sample += gain * other);
}

/// Everything found in a signal, each with the second in which it was given.
pub struct Found {
    pub findings: Vec<(f64, Finding)>,
    pub fault: Option<Fault>,
    pub quality: Option<f32>,
}

pub fn on_bed(samples: &[f32], rate_hz: f64) -> Found {
    analyse(Signal::Bed, samples, rate_hz, 1, Method::Auto)
}

/// Also holds the analyser to its promise about `settled_s`.
pub fn analyse(
    signal: Signal,
    samples: &[f32],
    rate_hz: f64,
    channels: usize,
    method: Method,
) -> Found {
    let mut analyser = Analyser::new(signal, rate_hz, channels, method).unwrap();
    let (mut findings, mut out, mut now_s) = (Vec::new(), Vec::new(), 0.0);
    for chunk in samples.chunks(rate_hz as usize * channels) {
        let settled_s = analyser.settled_s();
        assert!(now_s - settled_s < 12.5, "{settled_s} is settled at {now_s}");
        analyser.push(chunk, &mut out);
        now_s += (chunk.len() / channels) as f64 / rate_hz;
        for finding in out.drain(..) {
            let may_be_late = matches!(finding, Finding::Presence { .. } | Finding::Pulse { .. });
            assert!(may_be_late || finding.t() >= settled_s, "{finding:?} before {settled_s}");
            findings.push((now_s, finding));
        }
    }
    let (fault, quality) = (analyser.fault(), analyser.quality());
    analyser.finish(&mut out);
    findings.extend(out.into_iter().map(|finding| (now_s, finding)));
    Found { findings, fault, quality }
}

impl Found {
    fn pick(&self, value: impl Fn(Finding) -> Option<f32>) -> Vec<(f64, f32)> {
        self.findings
            .iter()
            .filter_map(|&(_, finding)| Some((finding.t(), value(finding)?)))
            .collect()
    }

    pub fn intervals(&self) -> Vec<(f64, f32)> {
        self.pick(|finding| match finding {
            Finding::Interval { ms, .. } => Some(ms),
            _ => None,
        })
    }

    pub fn breaths(&self) -> Vec<(f64, f32)> {
        self.pick(|finding| match finding {
            Finding::Breath { period_s, .. } => Some(period_s),
            _ => None,
        })
    }

    pub fn movement(&self) -> Vec<(f64, f32)> {
        self.pick(|finding| match finding {
            Finding::Movement { level, .. } => Some(level),
            _ => None,
        })
    }

    /// Each verdict with its edge, and the time at which it was given.
    pub fn presence(&self) -> Vec<(bool, f64, f64)> {
        let verdict = |&(given_s, finding)| match finding {
            Finding::Presence { t, present } => Some((present, t, given_s)),
            _ => None,
        };
        self.findings.iter().filter_map(verdict).collect()
    }

    /// The share of the true intervals that were found, and the mean error of all that were
    /// given, in ms. Each is held against the true interval that ends nearest `lag_s` before it.
    pub fn agreement(&self, beats: &[f64], lag_s: f64) -> (f64, f64) {
        let (mut matched, mut error) = (Vec::new(), 0.0);
        let intervals = self.intervals();
        for &(t, ms) in &intervals {
            let distance = |&index: &usize| ((t - lag_s - beats[index]).abs() * 1e6) as u64;
            let index = (1..beats.len()).min_by_key(distance).unwrap();
            error += (f64::from(ms) - 1000.0 * (beats[index] - beats[index - 1])).abs();
            matched.push(index);
        }
        matched.dedup();
        (matched.len() as f64 / (beats.len() - 1) as f64, error / intervals.len().max(1) as f64)
    }
}
