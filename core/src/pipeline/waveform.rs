//! A source's raw signal on its way through the signal processing, kept on the hub's time.

use std::collections::VecDeque;

use crate::{Wave, WaveKind};
use hypnod_dsp::raw::{Analyser, Fault, Finding, Method, Resampler, Signal};
use hypnod_dsp::{EPOCH_S, Trace};

/// A shorter hole is taken for an error in the stamps.
const MIN_HOLE_S: f64 = 0.3;
/// A real rate this far from the one in use makes the analysis start again at the real one.
const WRONG_RATE: f64 = 0.15;
const SCOPE_S: f32 = 10.0;

pub(super) struct Waveform {
    pub kind: WaveKind,
    nominal_hz: f32,
    channels: usize,
    /// The rate that the analyser was told, and so the pace of its own time.
    assumed_hz: f64,
    analyser: Analyser,
    /// The end of the samples so far, on the analyser's time and on the hub's.
    end: Option<(f64, f64)>,
    /// Hub seconds per second of the analyser.
    pace: f64,
    findings: Vec<Finding>,
    scope: VecDeque<f32>,
    kept: Option<Kept>,
}

impl Waveform {
    /// `keep_hz` is the rate at which the samples themselves are wanted, if they are.
    pub(super) fn new(wave: &Wave, real_hz: f64, keep_hz: Option<f64>) -> Result<Self, String> {
        let signal = match wave.kind {
            WaveKind::Bed => Signal::Bed,
            WaveKind::Breathing => Signal::Breathing,
            WaveKind::Acceleration => Signal::Acceleration,
        };
        let nominal_hz = f64::from(wave.rate_hz);
        let assumed_hz = if is_far(real_hz, nominal_hz) { real_hz } else { nominal_hz };
        let analyser = Analyser::new(signal, assumed_hz, wave.channels, Method::Auto);
        Ok(Self {
            kind: wave.kind,
            nominal_hz: wave.rate_hz,
            channels: wave.channels,
            assumed_hz,
            analyser: analyser.map_err(|error| error.to_string())?,
            end: None,
            pace: 1.0,
            findings: Vec::new(),
            scope: VecDeque::new(),
            kept: keep_hz.map(|hz| Kept::new(assumed_hz, hz, wave.channels)),
        })
    }

    pub(super) fn fits(&self, wave: &Wave, real_hz: f64) -> bool {
        wave.channels == self.channels && !is_far(real_hz, self.assumed_hz)
    }

    /// Takes samples that start at `t`, and gives what was found, on the hub's time.
    pub(super) fn push(&mut self, t: f64, wave: &Wave, real_hz: f64) -> Vec<(f64, Finding)> {
        let (mut own_s, hub_s) = self.end.unwrap_or((0.0, t));
        (self.pace, self.nominal_hz) = (self.assumed_hz / real_hz, wave.rate_hz);
        let hole_s = (t - hub_s) / self.pace;
        if hole_s > MIN_HOLE_S.max(2.0 / self.assumed_hz) {
            self.analyser.skip(hole_s, &mut self.findings);
            own_s += hole_s;
        }
        self.analyser.push(&wave.samples, &mut self.findings);
        let length_s = (wave.samples.len() / self.channels) as f64 / self.assumed_hz;
        self.end = Some((own_s + length_s, t + length_s * self.pace));

        if let Some(kept) = &mut self.kept {
            kept.push(t, &wave.samples);
        }
        self.scope.extend(wave.samples.iter().step_by(self.channels));
        self.scope.drain(..self.scope.len().saturating_sub((SCOPE_S * wave.rate_hz) as usize));
        self.on_hub_time()
    }

    pub(super) fn finish(&mut self) -> Vec<(f64, Finding)> {
        self.analyser.finish(&mut self.findings);
        self.on_hub_time()
    }

    /// Nothing more will be found before this time.
    pub(super) fn settled_s(&self) -> f64 {
        self.hub_time(self.analyser.settled_s())
    }

    pub(super) fn real_hz(&self) -> f64 {
        self.assumed_hz / self.pace
    }

    pub(super) fn quality(&self) -> Option<f32> {
        self.analyser.quality()
    }

    /// A dead sensor says nothing about the bed.
    pub(super) fn is_dead(&self) -> bool {
        matches!(self.analyser.fault(), Some(Fault::Flat | Fault::Frozen))
    }

    pub(super) fn fault(&self, is_rate_configured: bool) -> Option<String> {
        /// More than the error of a measured rate, or of a board's crystal.
        const WORTH_TELLING: f64 = 0.03;
        let (real, nominal) = (self.real_hz(), f64::from(self.nominal_hz));
        let wrong_rate =
            (is_rate_configured && (real / nominal - 1.0).abs() > WORTH_TELLING).then(|| {
                format!(
                    "the real rate is {real:.0} Hz, not the configured {nominal:.0} Hz; \
                 correct `rate_hz`, or raise the baud rate"
                )
            });
        let faults: Vec<_> = self
            .analyser
            .fault()
            .map(|fault| fault.to_string())
            .into_iter()
            .chain(wrong_rate)
            .collect();
        (!faults.is_empty()).then(|| faults.join("; also "))
    }

    pub(super) fn scope(&self) -> Vec<f32> {
        self.scope.iter().copied().collect()
    }

    pub(super) fn close(&mut self, start_s: f64) -> Option<Trace> {
        self.kept.as_mut()?.close(start_s)
    }

    fn hub_time(&self, own_s: f64) -> f64 {
        self.end.map_or(own_s, |(own_end_s, hub_end_s)| hub_end_s - (own_end_s - own_s) * self.pace)
    }

    fn on_hub_time(&mut self) -> Vec<(f64, Finding)> {
        let findings = std::mem::take(&mut self.findings);
        let timed = findings.into_iter().map(|mut finding| {
            let (Finding::Interval { t, .. }
            | Finding::Breath { t, .. }
            | Finding::Movement { t, .. }
            | Finding::Presence { t, .. }
            | Finding::Pulse { t, .. }) = &mut finding;
            *t = self.hub_time(*t);
            let t = *t;
            if let Finding::Interval { ms: length, .. } | Finding::Breath { period_s: length, .. } =
                &mut finding
            {
                *length *= self.pace as f32;
            }
            (t, finding)
        });
        timed.collect()
    }
}

fn is_far(rate_hz: f64, from_hz: f64) -> bool {
    (rate_hz / from_hz - 1.0).abs() > WRONG_RATE
}

/// The samples themselves at a fixed rate, for the models that read waveforms.
struct Kept {
    rate_hz: f64,
    channels: Vec<(Resampler, Vec<f32>)>,
    /// The number, on the hub's time, of the first sample held.
    first: Option<i64>,
}

impl Kept {
    /// Epochs close within this, so a longer hole has nothing before it that is still wanted.
    const MAX_HOLE_S: f64 = 600.0;

    fn new(from_hz: f64, rate_hz: f64, channels: usize) -> Self {
        let channels = (0..channels).map(|_| (Resampler::new(from_hz, rate_hz), Vec::new()));
        Self { rate_hz, channels: channels.collect(), first: None }
    }

    fn push(&mut self, t: f64, samples: &[f32]) {
        let number = (t * self.rate_hz).round() as i64;
        let longest = (Self::MAX_HOLE_S * self.rate_hz) as i64;
        if self.first.is_none_or(|first| !(0..longest).contains(&(number - first))) {
            self.first = Some(number);
            self.channels.iter_mut().for_each(|(_, held)| held.clear());
        }
        let place = (number - self.first.unwrap_or(number)) as usize;
        let count = self.channels.len();
        for (channel, (resampler, held)) in self.channels.iter_mut().enumerate() {
            // The resampler's own delay is no hole.
            if held.len().abs_diff(place) as f64 > 3.0 * self.rate_hz {
                held.resize(place, f32::NAN);
            }
            samples
                .iter()
                .skip(channel)
                .step_by(count)
                .for_each(|&sample| resampler.push(sample, held));
        }
    }

    fn close(&mut self, start_s: f64) -> Option<Trace> {
        let length = (EPOCH_S * self.rate_hz) as i64;
        let from = (start_s * self.rate_hz).round() as i64 - self.first?;
        let used = (from + length).max(0);
        let cut = |(_, held): &mut (Resampler, Vec<f32>)| {
            let sample = |at: i64| usize::try_from(at).ok().and_then(|at| held.get(at).copied());
            let epoch: Vec<_> =
                (from..from + length).map(|at| sample(at).unwrap_or(f32::NAN)).collect();
            held.drain(..held.len().min(used as usize));
            epoch
        };
        let channels: Vec<_> = self.channels.iter_mut().map(cut).collect();
        self.first = self.first.map(|first| first + used);
        channels.iter().flatten().any(|sample| !sample.is_nan()).then_some(Trace { channels })
    }
}
