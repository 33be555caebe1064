//! The result record, ten integers a second, which is the same on every transport.

use super::beats::Beats;
use crate::live::movement::QuietLevel;
use crate::sim::{Second, StandIn, whole};
use crate::{Reading, Stamp, Value};

const EMPTY: i32 = 0;
const STILL: i32 = 1;
/// The sensor repeats its last values when it finds no beat. After this many they are stale.
const STALE_AFTER: u32 = 9;
/// What the sensor itself calls movement is at least this much.
const MIN_FLAGGED_MOVEMENT: f32 = 0.6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    pub counter: i64,
    pub heart_rate: i32,
    pub breathing_rate: i32,
    pub stroke_volume: i32,
    pub variability: i32,
    pub signal_strength: i32,
    pub status: i32,
    /// Milliseconds between beats, the newest first; 0 is none.
    pub intervals: [i32; 3],
}

impl Record {
    /// `None` unless the line is exactly ten integers between commas.
    pub fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split(',').map(str::trim);
        let counter = fields.next()?.parse().ok()?;
        let mut values = [0; 9];
        for value in &mut values {
            *value = fields.next()?.parse().ok()?;
        }
        fields.next().is_none().then(|| Self::new(counter, values))
    }

    /// From the counter and the nine fields after it.
    pub fn new(counter: i64, values: [i32; 9]) -> Self {
        let [
            heart_rate,
            breathing_rate,
            stroke_volume,
            variability,
            signal_strength,
            status,
            intervals @ ..,
        ] = values;
        Self {
            counter,
            heart_rate,
            breathing_rate,
            stroke_volume,
            variability,
            signal_strength,
            status,
            intervals,
        }
    }

    fn vitals(&self) -> ([i32; 4], [i32; 3]) {
        (
            [self.heart_rate, self.breathing_rate, self.stroke_volume, self.variability],
            self.intervals,
        )
    }
}

/// Turns the records of one sensor, in their order, into readings.
#[derive(Default)]
pub(crate) struct Records {
    previous: Option<Record>,
    second: f64,
    /// Whether the counter counts milliseconds. Unknown until it has made a step.
    in_ms: Option<bool>,
    present: bool,
    repeats: u32,
    quiet: QuietLevel,
    beats: Beats,
}

impl Records {
    /// Readings are stamped with the record's counter, in seconds.
    pub fn push(&mut self, record: Record, readings: &mut Vec<Reading>) {
        self.second = self.second_of(&record);
        let stamp = Stamp::Counter(self.second);
        let previous = self.previous.replace(record);
        let mut add = |value| readings.push(Reading { stamp, value });

        // One odd record is no bed exit: a change is believed when it comes twice.
        let occupied = record.status > EMPTY;
        if previous.is_none_or(|previous| (previous.status > EMPTY) == occupied) {
            self.present = occupied;
        }
        add(Value::Presence(self.present));

        if occupied {
            let level = self.quiet.movement(record.signal_strength as f32);
            if record.status > STILL {
                add(Value::Movement(level.unwrap_or_default().max(MIN_FLAGGED_MOVEMENT)));
            } else if let Some(level) = level {
                add(Value::Movement(level));
            }
        }

        let repeated = previous.is_some_and(|previous| previous.vitals() == record.vitals());
        self.repeats = if repeated { self.repeats.saturating_add(1) } else { 0 };
        if record.status != STILL || self.repeats > STALE_AFTER {
            self.beats.lose_track();
            return;
        }
        if record.heart_rate > 0 {
            add(Value::HeartRate(record.heart_rate as f32));
        }
        if record.breathing_rate > 0 {
            add(Value::BreathingRate(record.breathing_rate as f32));
        }
        self.beats.push(self.second, &record, &previous.unwrap_or_default(), readings);
    }

    fn second_of(&mut self, record: &Record) -> f64 {
        let Some(previous) = self.previous else { return record.counter as f64 };
        let step = record.counter.saturating_sub(previous.counter);
        match step {
            0 => return self.second + 1.0,
            1 => self.in_ms = Some(false),
            900..=1100 if self.in_ms.is_none() => self.in_ms = Some(true),
            _ => {}
        }
        self.second + step as f64 / if self.in_ms == Some(true) { 1000.0 } else { 1.0 }
    }
}

/// The ten fields that a sensor would send about this second.
pub(super) fn simulated_fields(device: &mut StandIn, second: &Second) -> [i32; 10] {
    let counter = device.count as i32;
    if !second.present {
        return [counter, 0, 0, 0, 0, device.rng.i32(80..110), EMPTY, 0, 0, 0];
    }
    // Such a movement hides the heartbeat, and the values of the last beat are repeated.
    let moving = second.movement >= MIN_FLAGGED_MOVEMENT;
    if !moving && !second.beats.is_empty() {
        let mut newest_first =
            second.beats.iter().rev().map(|beat| beat.interval_ms.round() as i32);
        let [b2b, b2b1, b2b2] = [(); 3].map(|()| newest_first.next().unwrap_or(0));
        let [.., volume, variability, before, _, _] = device.memory;
        // Always another stroke volume than the last, from 40 to 55.
        let volume = 40 + (volume + 8 + device.rng.i32(1..16)) % 16;
        let variability = (7 * variability + (b2b - before).abs().min(140)) / 8;
        let (heart, breathing) = (whole(second.heart_rate), whole(second.breaths_per_min));
        device.memory = [heart.into(), breathing.into(), volume, variability, b2b, b2b1, b2b2];
    }
    let gain = if second.movement > 0.0 { 1.8 * 4.0_f32.powf(second.movement) } else { 1.0 };
    let strength = device.rng.f32().mul_add(300.0, 1350.0) * gain;
    let [heart, breathing, volume, variability, b2b, b2b1, b2b2] = device.memory;
    let status = STILL + i32::from(moving);
    [counter, heart, breathing, volume, variability, strength as i32, status, b2b, b2b1, b2b2]
}
