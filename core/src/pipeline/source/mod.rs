//! One sensor of one sleeper: its readings put on the hub's time and sorted by kind.

mod health;
mod life;
mod stamps;

use crate::{Reading, Value, Wave, WaveKind};
use hypnod_dsp::raw::Finding;
use hypnod_dsp::{EPOCH_S, EpochSignals, Trace, activity};

use super::alignment::{Evidence, Shift};
use super::presence::{Debounced, Edge};
use super::track::Track;
use super::waveform::Waveform;
use super::{Setup, SourceSetup};
use crate::record::Scope;
use health::Contact;
pub use health::SensorMemory;
use life::{Life, Sign};
use stamps::Stamps;

/// The middle of the quarter minute that an activity count covers.
const COUNT_MIDDLE_S: f64 = 7.5;
const POSSIBLE_INTERVALS_MS: std::ops::RangeInclusive<f32> = 250.0..=2500.0;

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
    contact: Contact,
    life: Life,
    /// The time of the newest measurement.
    newest_s: f64,
    wave_fault: Option<String>,
    battery_pct: Option<u8>,
}

impl Source {
    pub(super) fn new(pipeline: &Setup, setup: SourceSetup, now_s: f64) -> Self {
        Self {
            setup,
            keep_breathing_wave: pipeline.keep_breathing_wave,
            keep_bed_wave: pipeline.keep_bed_wave,
            stamps: Stamps::new(pipeline.timing, now_s),
            shift: None,
            track: Track::default(),
            presence: Debounced::default(),
            wave_presence: None,
            waveforms: Vec::new(),
            evidence: None,
            overheard: None,
            is_echo: false,
            started_s: now_s,
            contact: Contact::default(),
            life: Life::default(),
            newest_s: f64::NEG_INFINITY,
            wave_fault: None,
            battery_pct: None,
        }
    }

    /// Takes up new settings. Evidence is what is needed to compare its clock with another's.
    pub(super) fn configure(&mut self, pipeline: &Setup, keeps_evidence: bool) {
        let keeps = (pipeline.keep_breathing_wave, pipeline.keep_bed_wave);
        if keeps != (self.keep_breathing_wave, self.keep_bed_wave) {
            (self.keep_breathing_wave, self.keep_bed_wave) = keeps;
            self.waveforms.clear();
        }
        self.evidence = keeps_evidence.then(|| self.evidence.take().unwrap_or_default());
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
        self.contact.link_fault = state.err();
        if self.contact.link_fault.is_some() {
            self.stamps.interrupt();
        }
    }

    /// Takes readings that arrived together, and gives back those too old for any open epoch.
    pub(super) fn take(&mut self, arrival_s: f64, readings: Vec<Reading>) -> Vec<Reading> {
        if readings.is_empty() {
            return readings;
        }
        let placed = self.stamps.place(arrival_s, readings);
        self.count_post(arrival_s, placed.is_fresh);
        self.heard_at(arrival_s);
        placed.timed.into_iter().for_each(|(t, value)| self.measure(t, value));
        placed.late
    }

    /// Takes states that a broker had kept, which may be years old.
    pub(super) fn recall(&mut self, arrival_s: f64, readings: Vec<Reading>) {
        for reading in readings {
            match reading.value {
                Value::Presence(present) => {
                    self.heard_at(arrival_s);
                    self.presence.recall(arrival_s, present);
                }
                Value::Battery(percent) => self.battery_pct = Some(percent),
                _ => {}
            }
        }
    }

    /// Takes a value of a recording, whose time needs no mapping.
    pub(super) fn take_at(&mut self, t: f64, value: Value) {
        self.heard_at(t);
        self.measure(t, value);
    }

    pub(super) fn advance(&mut self, now_s: f64) {
        let dead_wave_s = self.contact.dead_wave_s.unwrap_or(now_s);
        self.contact.dead_wave_s = self.has_dead_wave().then_some(dead_wave_s);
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
        let timeout_s = self.stamps.timeout_s() + lag_s;
        let was_heard =
            self.contact.last_arrival_s.is_some_and(|last_s| now_s - last_s < timeout_s);
        let reached_s = if self.stamps.is_prompt() {
            now_s - lag_s
        } else {
            self.newest_s.max(self.stamps.held_until_s())
        };
        let is_behind = reached_s < end_s
            || self.track.awaits_beats_before(end_s)
            || self.waveforms.iter().any(|waveform| waveform.settled_s() < end_s);
        was_heard && is_behind && now_s < end_s + timeout_s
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
        if !self.is_believed(end) {
            return Slice::default();
        }
        if self.is_off_the_body(end) {
            signals.movement = [None; 2];
        }
        let lag_s = self.lag_s();
        if let Some(evidence) = &mut self.evidence {
            evidence.add(start_s, lag_s, &signals, &movement);
        }
        let was_heard = self.heard_s() + self.setup.silence_s > end;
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
            self.presence.state().filter(|_| !self.is_silent(now_s) && self.is_believed(now_s))?;
        Some(if self.is_echo { Edge::new(now_s, false) } else { edge })
    }

    pub(super) fn has_bed_wave(&self) -> bool {
        self.waveforms.iter().any(|waveform| waveform.kind == WaveKind::Bed)
    }

    pub(super) fn scope(&self, now_s: f64) -> Option<Scope> {
        let waveform = self.waveforms.first().filter(|_| !self.is_silent(now_s))?;
        let (sensor, rate_hz) = (self.setup.name.clone(), waveform.real_hz() as f32);
        Some(Scope { sensor, rate_hz, samples: waveform.scope() })
    }

    /// A word that was recalled has no reading of its own.
    fn heard_s(&self) -> f64 {
        let arrival_s = self.contact.last_arrival_s.filter(|_| self.setup.traits.speaks_on_change);
        arrival_s.unwrap_or(self.newest_s)
    }

    fn lag_s(&self) -> f64 {
        self.shift.map_or(0.0, |shift| shift.lag_s)
    }

    fn measure(&mut self, own_s: f64, value: Value) {
        let t = self.shift.map_or(own_s, |shift| shift.apply(own_s));
        self.newest_s = self.newest_s.max(t);
        match value {
            Value::Interval { ms } => {
                self.track.add_interval(t, ms);
                if POSSIBLE_INTERVALS_MS.contains(&ms) {
                    self.life.see(t, Sign::Interval, ms);
                }
            }
            Value::HeartRate(rate) if self.track.heart_rate.add(t, rate) => {
                self.life.see(t, Sign::HeartRate, rate)
            }
            Value::BreathingRate(rate) if self.track.breathing_rate.add(t, rate) => {
                self.life.see(t, Sign::Breathing, rate)
            }
            Value::HeartRate(_) | Value::BreathingRate(_) => {}
            Value::Movement(level) => self.moved(t, level),
            Value::ActivityCount(count) => self.moved(t + COUNT_MIDDLE_S, activity::level(count)),
            Value::Presence(present) => {
                if present && self.presence.last_word() != Some(true) {
                    self.life.renew(t);
                }
                self.presence.observe(t, present);
            }
            Value::Battery(percent) => self.battery_pct = Some(percent),
            Value::Wave(wave) => self.measure_wave(t, &wave),
        }
    }

    fn moved(&mut self, t: f64, level: f32) {
        if level.is_finite() {
            self.track.add_movement(t, level);
            self.life.see(t, Sign::Movement, level);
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
            Finding::Interval { t, ms, .. } => {
                self.track.add_beat(t, ms);
                self.life.see(t, Sign::Interval, ms);
            }
            Finding::Breath { t, period_s, depth } => {
                self.track.add_breath(t, period_s, depth);
                self.life.see(t, Sign::Breathing, period_s);
                self.life.renew(t);
            }
            Finding::Movement { t, level } => {
                self.track.add_movement(t, level);
                self.life.see_wave_movement(t, level);
            }
            Finding::Presence { t, present } => {
                self.wave_presence = Some(present);
                self.presence.observe(t, present);
            }
            Finding::Pulse { .. } => {}
        }
    }
}

/// The time by which a value stamped `t` is put into an epoch.
pub(super) fn measured_at(t: f64, value: &Value) -> f64 {
    if matches!(value, Value::ActivityCount(_)) { t + COUNT_MIDDLE_S } else { t }
}
