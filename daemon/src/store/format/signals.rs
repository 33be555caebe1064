//! Working signals. They come back exactly, but for the waveforms, which get 16 bits a sample.

use hypnod_dsp::{Beat, Breath, EpochSignals, Sample, Trace, View};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{instant, pack, unpack};
use crate::store::error::Result;

/// The level of a missing sample. The others lie evenly around 0.
const MISSING: i16 = i16::MIN;

#[derive(Serialize, Deserialize)]
enum Block {
    V1(Vec<Row>),
}

#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Row {
    /// Of two rows for one time, the one with the higher id counts.
    pub id: u64,
    unix_ms: i64,
    /// Time, interval, and whether it follows the one before.
    beats: Vec<(f32, f32, bool)>,
    odd_beats: u16,
    heart_rate: Vec<(f32, f32)>,
    /// Time, period and depth.
    breaths: Vec<(f32, f32, f32)>,
    breathing_rate: Vec<(f32, f32)>,
    movement: [Option<f32>; 2],
    /// Heart rate, variability, breathing and movement.
    bed: [Option<f32>; 4],
    worn: [Option<f32>; 4],
    breathing_wave: Option<Vec<Channel>>,
    bed_wave: Option<Vec<Channel>>,
}

#[derive(Serialize, Deserialize)]
struct Channel {
    middle: f32,
    per_level: f32,
    /// Each sample's level less the one before.
    steps: Vec<i16>,
}

impl Channel {
    fn of(samples: &[f32]) -> Self {
        let known = || samples.iter().copied().filter(|sample| sample.is_finite());
        let low = known().reduce(f32::min).unwrap_or_default();
        let high = known().reduce(f32::max).unwrap_or_default();
        let middle = low.midpoint(high);
        let per_level = (high - middle) / f32::from(i16::MAX);
        let level = |sample: f32| match sample.is_finite() {
            true => (((sample - middle) / per_level).round() as i16).max(MISSING + 1),
            false => MISSING,
        };
        let step = |before: &mut i16, level: i16| {
            Some(level.wrapping_sub(std::mem::replace(before, level)))
        };
        let steps = samples.iter().copied().map(level).scan(0, step).collect();
        Self { middle, per_level, steps }
    }

    fn samples(&self) -> Vec<f32> {
        let sample = |level: &mut i16, step: &i16| {
            *level = level.wrapping_add(*step);
            let value = self.middle + f32::from(*level) * self.per_level;
            Some(if *level == MISSING { f32::NAN } else { value })
        };
        self.steps.iter().scan(0, sample).collect()
    }
}

impl Row {
    pub(in crate::store) fn new(id: u64, time: Timestamp, signals: &EpochSignals) -> Self {
        let samples = |all: &[Sample]| all.iter().map(|sample| (sample.t, sample.value)).collect();
        let view = |view: View| [view.hr_bpm, view.rmssd_ms, view.breaths_per_min, view.movement];
        let wave = |trace: &Trace| trace.channels.iter().map(|all| Channel::of(all)).collect();
        let beat = |beat: &Beat| (beat.t, beat.interval_ms, beat.follows);
        let breath = |breath: &Breath| (breath.t, breath.period_s, breath.depth);
        Self {
            id,
            unix_ms: time.as_millisecond(),
            beats: signals.beats.iter().map(beat).collect(),
            odd_beats: signals.odd_beats,
            heart_rate: samples(&signals.heart_rate),
            breaths: signals.breaths.iter().map(breath).collect(),
            breathing_rate: samples(&signals.breathing_rate),
            movement: signals.movement,
            bed: view(signals.bed),
            worn: view(signals.worn),
            breathing_wave: signals.breathing_wave.as_ref().map(wave),
            bed_wave: signals.bed_wave.as_ref().map(wave),
        }
    }

    pub(in crate::store) fn time(&self) -> Result<Timestamp> {
        instant(self.unix_ms)
    }

    pub(in crate::store) fn signals(&self) -> EpochSignals {
        let samples =
            |all: &[(f32, f32)]| all.iter().map(|&(t, value)| Sample { t, value }).collect();
        let view = |[hr_bpm, rmssd_ms, breaths_per_min, movement]: [Option<f32>; 4]| View {
            hr_bpm,
            rmssd_ms,
            breaths_per_min,
            movement,
        };
        let wave = |all: &[Channel]| Trace { channels: all.iter().map(Channel::samples).collect() };
        let beat = |&(t, interval_ms, follows): &_| Beat { t, interval_ms, follows };
        let breath = |&(t, period_s, depth): &_| Breath { t, period_s, depth };
        EpochSignals {
            beats: self.beats.iter().map(beat).collect(),
            odd_beats: self.odd_beats,
            heart_rate: samples(&self.heart_rate),
            breaths: self.breaths.iter().map(breath).collect(),
            breathing_rate: samples(&self.breathing_rate),
            movement: self.movement,
            bed: view(self.bed),
            worn: view(self.worn),
            breathing_wave: self.breathing_wave.as_deref().map(wave),
            bed_wave: self.bed_wave.as_deref().map(wave),
        }
    }
}

pub(in crate::store) fn encode(rows: Vec<Row>) -> Vec<u8> {
    pack(&Block::V1(rows))
}

pub(in crate::store) fn decode(value: &[u8]) -> Result<Vec<Row>> {
    let Block::V1(rows) = unpack(value)?;
    Ok(rows)
}
