//! One sensor of one sleeper: its readings put on the hub's time and sorted by kind.

mod stamps;

use hypnod_drivers::{Placement, Reading, Value, Wave, WaveKind};
use hypnod_dsp::raw::Finding;
use hypnod_dsp::{EPOCH_S, EpochSignals, Trace, activity};

use super::alignment::{Evidence, Shift};
use super::presence::{Debounced, Edge};
use super::track::Track;
use super::waveform::Waveform;
use super::{Setup, SourceSetup};
use crate::clock::timestamp;
use crate::record::{ClockEstimate, Scope, SensorState, SensorStatus, rounded};
use stamps::Stamps;

/// The middle of the quarter minute that an activity count covers.
const COUNT_MIDDLE_S: f64 = 7.5;

/// What one source measured in one epoch.
#[derive(Default)]
pub(super) struct Slice {
    pub signals: EpochSignals,
    pub present: Option<bool>,
    /// The movement was read from a breathing waveform, where a gasp looks like a turn.
    pub movement_is_breathing: bool,
}

pub(super) struct Source {
    pub setup: SourceSetup,
    keep_breathing_wave: bool,
    keep_bed_wave: bool,
    stamps: Stamps,
    shift: Option<Shift>,
    track: Track,
    presence: Debounced,
    /// The waveform's verdict comes only when it changes, and outlasts a silence.
    wave_presence: Option<bool>,
    waveforms: Vec<Waveform>,
    evidence: Option<Evidence>,
    /// Findings for the arbiter of a shared bed, while one collects them.
    pub overheard: Option<Vec<(f64, Finding)>>,
    /// This side of a shared bed hears only the other side's sleeper.
    pub is_echo: bool,
    started_s: f64,
    last_arrival_s: Option<f64>,
    /// The time of the newest measurement.
    newest_s: f64,
    link_fault: Option<String>,
    wave_fault: Option<String>,
    battery_pct: Option<u8>,
}

impl Source {
    pub(super) fn new(pipeline: &Setup, setup: SourceSetup, now_s: f64) -> Self {
        Self {
            setup,
            keep_breathing_wave: pipeline.keep_breathing_wave,
            keep_bed_wave: pipeline.keep_bed_wave,
            stamps: Stamps::new(pipeline.timing),
            shift: None,
            track: Track::default(),
            presence: Debounced::default(),
            wave_presence: None,
            waveforms: Vec::new(),
            evidence: None,
            overheard: None,
            is_echo: false,
            started_s: now_s,
            last_arrival_s: None,
            newest_s: f64::NEG_INFINITY,
            link_fault: None,
            wave_fault: None,
            battery_pct: None,
        }
    }

    /// Keeps what is needed to compare this source's clock with another's.
    pub(super) fn keeping_evidence(self) -> Self {
        Self { evidence: Some(Evidence::default()), ..self }
    }

    pub(super) fn evidence(&self) -> Option<&Evidence> {
        self.evidence.as_ref()
    }

    pub(super) fn trim_evidence(&mut self, now_s: i64) {
        self.evidence.iter_mut().for_each(|evidence| evidence.trim(now_s));
    }

    pub(super) fn set_shift(&mut self, shift: Shift) {
        self.shift = Some(shift);
    }

    pub(super) fn set_link(&mut self, state: Result<(), String>) {
        self.link_fault = state.err();
        if self.link_fault.is_some() {
            self.stamps.interrupt();
        }
    }

    /// Takes readings that arrived together, and gives back those too old for any open epoch.
    pub(super) fn take(&mut self, arrival_s: f64, readings: Vec<Reading>) -> Vec<Reading> {
        if readings.is_empty() {
            return readings;
        }
        self.heard_at(arrival_s);
        let placed = self.stamps.place(arrival_s, readings);
        placed.timed.into_iter().for_each(|(t, value)| self.measure(t, value));
        placed.late
    }

    /// Takes a value of a recording, whose time needs no mapping.
    pub(super) fn take_at(&mut self, t: f64, value: Value) {
        self.heard_at(t);
        self.measure(t, value);
    }

    pub(super) fn advance(&mut self, now_s: f64) {
        if self.is_silent(now_s) {
            return;
        }
        // Readings that are merely held up must not make a flicker look like an absence.
        let known_until_s = if self.stamps.is_prompt() { now_s } else { self.newest_s };
        self.presence.advance(known_until_s);
    }

    /// Whether an epoch that ends at `end_s` should wait for this source.
    pub(super) fn is_awaited(&self, end_s: f64, now_s: f64) -> bool {
        let lag_s = self.lag_s().max(0.0);
        let patience_s = self.stamps.patience_s() + lag_s;
        let was_heard = self.last_arrival_s.is_some_and(|last_s| now_s - last_s < patience_s);
        let reached_s = if self.stamps.is_prompt() { now_s - lag_s } else { self.newest_s };
        let is_behind = reached_s < end_s
            || self.track.awaits_beats_before(end_s)
            || self.waveforms.iter().any(|waveform| waveform.settled_s() < end_s);
        was_heard && is_behind && now_s < end_s + patience_s
    }

    pub(super) fn close(&mut self, start_s: i64) -> Slice {
        let (start, end) = (start_s as f64, start_s as f64 + EPOCH_S);
        self.stamps.release(end).into_iter().for_each(|(t, value)| self.measure(t, value));
        let (mut signals, movement) = self.track.close(start);
        for waveform in &mut self.waveforms {
            match waveform.kind {
                WaveKind::Bed => signals.bed_wave = waveform.close(start),
                WaveKind::Breathing => signals.breathing_wave = waveform.close(start),
                WaveKind::Acceleration => {}
            }
        }
        let present = self.presence.close(start, end);
        if !self.is_believed() {
            return Slice::default();
        }
        let lag_s = self.lag_s();
        if let Some(evidence) = &mut self.evidence {
            evidence.add(start_s, lag_s, &signals, &movement);
        }
        let was_heard = self.newest_s + self.setup.silence_s > end;
        let present = present.filter(|_| was_heard);
        let is_breathing = |waveform: &Waveform| waveform.kind == WaveKind::Breathing;
        Slice {
            signals,
            present: present.map(|present| present && !self.is_echo),
            movement_is_breathing: !self.waveforms.is_empty()
                && self.waveforms.iter().all(is_breathing),
        }
    }

    /// No more readings will come.
    pub(super) fn finish(&mut self) {
        let findings: Vec<_> = self.waveforms.iter_mut().flat_map(Waveform::finish).collect();
        findings.into_iter().for_each(|(_, finding)| self.found(finding));
        self.track.flush();
        self.presence.advance(f64::INFINITY);
    }

    pub(super) fn newest_s(&self) -> f64 {
        self.newest_s
    }

    pub(super) fn presence(&self, now_s: f64) -> Option<Edge> {
        let edge =
            self.presence.state().filter(|_| !self.is_silent(now_s) && self.is_believed())?;
        Some(if self.is_echo { Edge { at_s: now_s, present: false } } else { edge })
    }

    pub(super) fn has_bed_wave(&self) -> bool {
        self.waveforms.iter().any(|waveform| waveform.kind == WaveKind::Bed)
    }

    pub(super) fn fault(&self) -> Option<String> {
        let frozen = self.is_frozen().then(|| {
            "its rates are frozen at one value and are not used; power it off and on".to_owned()
        });
        let of_signal = || self.waveforms.iter().find_map(Waveform::fault);
        self.link_fault.clone().or(self.wave_fault.clone()).or_else(of_signal).or(frozen)
    }

    pub(super) fn status(&self, now_s: f64) -> SensorStatus {
        let mut fault = self.fault();
        let state = if self.is_silent(now_s) {
            let unheard = "it sends nothing; check its power and its cable or network";
            fault = Some(self.link_fault.clone().unwrap_or_else(|| unheard.into()));
            SensorState::Silent
        } else if self.last_arrival_s.is_none() {
            SensorState::Waiting
        } else if fault.is_some() {
            SensorState::Faulty
        } else {
            SensorState::Ok
        };
        let waveforms = || self.waveforms.iter().filter(|_| state != SensorState::Silent);
        let to_hundredths = |seconds: f64| (seconds * 100.0).round() / 100.0;
        SensorStatus {
            name: self.setup.name.clone(),
            kind: self.setup.kind,
            placement: self.setup.placement,
            state,
            fault,
            last_reading: self.last_arrival_s.map(timestamp),
            quality: waveforms().find_map(Waveform::quality).map(|quality| rounded(quality, 2)),
            battery_pct: self.battery_pct,
            rate_hz: waveforms().next().map(|waveform| rounded(waveform.real_hz() as f32, 1)),
            clock: ClockEstimate {
                offset_s: self.stamps.offset_s().map(to_hundredths),
                drift_ppm: self.stamps.drift_ppm().map(f64::round),
                lag_s: self.shift.map(|shift| to_hundredths(shift.lag_s)),
            },
        }
    }

    pub(super) fn scope(&self, now_s: f64) -> Option<Scope> {
        let waveform = self.waveforms.first().filter(|_| !self.is_silent(now_s))?;
        let (sensor, rate_hz) = (self.setup.name.clone(), waveform.real_hz() as f32);
        Some(Scope { sensor, rate_hz, samples: waveform.scope() })
    }

    fn lag_s(&self) -> f64 {
        self.shift.map_or(0.0, |shift| shift.lag_s)
    }

    fn is_silent(&self, now_s: f64) -> bool {
        let quiet_s = now_s - self.last_arrival_s.unwrap_or(self.started_s);
        quiet_s > self.setup.silence_s + self.stamps.slack_s()
    }

    fn is_frozen(&self) -> bool {
        self.track.heart_rate.is_frozen() || self.track.breathing_rate.is_frozen()
    }

    /// A dead bed sensor tells nothing of the bed, nor does a radar that is stuck on a ghost.
    fn is_believed(&self) -> bool {
        let sees_ghost = self.setup.placement == Placement::Room
            && self.track.heart_rate.is_frozen()
            && self.presence.state().is_some_and(|edge| edge.present);
        let is_dead = |waveform: &Waveform| waveform.kind == WaveKind::Bed && waveform.is_dead();
        !sees_ghost && !self.waveforms.iter().any(is_dead)
    }

    fn heard_at(&mut self, now_s: f64) {
        if self.last_arrival_s.is_some() && self.is_silent(now_s) {
            self.presence = Debounced::default();
            self.wave_presence.inspect(|&present| self.presence.observe(now_s, present));
        }
        self.last_arrival_s = Some(now_s);
    }

    fn measure(&mut self, own_s: f64, value: Value) {
        let t = self.shift.map_or(own_s, |shift| shift.apply(own_s));
        self.newest_s = self.newest_s.max(t);
        match value {
            Value::Interval { ms } => self.track.add_interval(t, ms),
            Value::HeartRate(rate) => self.track.heart_rate.add(t, rate),
            Value::BreathingRate(rate) => self.track.breathing_rate.add(t, rate),
            Value::Movement(level) => self.track.add_movement(t, level),
            Value::ActivityCount(count) => {
                self.track.add_movement(t + COUNT_MIDDLE_S, activity::level(count))
            }
            Value::Presence(present) => self.presence.observe(t, present),
            Value::Battery(percent) => self.battery_pct = Some(percent),
            Value::Wave(wave) => self.measure_wave(t, &wave),
        }
    }

    fn measure_wave(&mut self, t: f64, wave: &Wave) {
        let pace = self.stamps.pace();
        let real_hz = f64::from(wave.rate_hz) / pace;
        self.newest_s = self.newest_s.max(t + wave.seconds() * pace);
        self.waveforms
            .retain(|waveform| waveform.kind != wave.kind || waveform.fits(wave, real_hz));
        if !self.waveforms.iter().any(|waveform| waveform.kind == wave.kind) {
            let keep_hz = match wave.kind {
                WaveKind::Bed => self.keep_bed_wave.then_some(Trace::BED_HZ),
                WaveKind::Breathing => self.keep_breathing_wave.then_some(Trace::BREATHING_HZ),
                WaveKind::Acceleration => None,
            };
            let waveform = Waveform::new(wave, real_hz, keep_hz);
            self.wave_fault = waveform.map(|waveform| self.waveforms.push(waveform)).err();
        }
        let waveform = self.waveforms.iter_mut().find(|waveform| waveform.kind == wave.kind);
        let findings = waveform.map(|waveform| waveform.push(t, wave, real_hz));
        for (t, finding) in findings.into_iter().flatten() {
            if let Some(overheard) = self.overheard.as_mut().filter(|_| wave.kind == WaveKind::Bed)
            {
                overheard.push((t, finding));
            }
            self.found(finding);
        }
    }

    fn found(&mut self, finding: Finding) {
        match finding {
            Finding::Interval { t, ms, .. } => self.track.add_beat(t, ms),
            Finding::Breath { t, period_s, depth } => self.track.add_breath(t, period_s, depth),
            Finding::Movement { t, level } => self.track.add_movement(t, level),
            Finding::Presence { t, present } => {
                self.wave_presence = Some(present);
                self.presence.observe(t, present);
            }
            Finding::Pulse { .. } => {}
        }
    }
}
