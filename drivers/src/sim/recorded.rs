//! A recorded night, cut into the seconds that a stand-in plays.

use super::night::{Beat, Second};
use crate::{Reading, Stamp, Value};

/// A stand-in plays at most this much of a recording: a week.
const MAX_S: f64 = 7.0 * 86_400.0;
/// For how long a recorded rate holds, and a sign of life keeps the bed occupied.
const RATE_HOLDS_S: usize = 15;
const PRESENCE_HOLDS_S: usize = 600;
/// A beat follows on from the last one if that puts it this near to its stamp.
const CHAIN_WITHIN_S: f64 = 1.5;
/// The activity count of a sleeper who turns over.
const TURNING_COUNT: f32 = 100.0;

pub(super) fn seconds(recordings: &[Vec<Reading>]) -> Option<Vec<Second>> {
    let origin = |utc: bool| {
        let stamps = recordings.iter().flatten().filter_map(|reading| time_of(reading.stamp));
        stamps
            .filter(|stamp| stamp.1 == utc)
            .map(|stamp| stamp.0)
            .fold(f64::INFINITY, f64::min)
            .floor()
    };
    let origins = [origin(false), origin(true)];
    let mut night = Night::default();
    for readings in recordings {
        let mut last_beat = 0.0;
        for reading in readings {
            let time = time_of(reading.stamp).map(|(time, utc)| time - origins[usize::from(utc)]);
            if let Value::Interval { ms } = reading.value {
                let chained = last_beat + f64::from(ms) / 1000.0;
                last_beat =
                    time.filter(|time| (time - chained).abs() > CHAIN_WITHIN_S).unwrap_or(chained);
                night.add(last_beat, &reading.value);
            } else {
                night.add(time.unwrap_or(last_beat), &reading.value);
            }
        }
    }
    night.finish()
}

/// The time of a stamp, and whether it is UTC.
fn time_of(stamp: Stamp) -> Option<(f64, bool)> {
    match stamp {
        Stamp::Arrival => None,
        Stamp::Counter(time) => Some((time, false)),
        Stamp::Utc(time) => Some((time, true)),
    }
}

#[derive(Default)]
struct Night {
    seconds: Vec<Second>,
    /// Presence as the recording states it, by second.
    stated: Vec<Option<bool>>,
}

impl Night {
    fn add(&mut self, time: f64, value: &Value) {
        if !(0.0..MAX_S).contains(&time) {
            return;
        }
        let index = time as usize;
        if self.seconds.len() <= index {
            self.seconds.resize(index + 1, Second::default());
            self.stated.resize(index + 1, None);
        }
        let second = &mut self.seconds[index];
        match *value {
            Value::Interval { ms } if ms > 0.0 => {
                second.beats.push(Beat { at: time.fract(), interval_ms: ms })
            }
            Value::HeartRate(rate) => second.heart_rate = Some(rate),
            Value::BreathingRate(rate) => second.breaths_per_min = Some(rate),
            Value::Movement(movement) => second.movement = movement,
            Value::ActivityCount(count) => {
                second.movement = (count / TURNING_COUNT).sqrt().min(1.0)
            }
            Value::Presence(present) => self.stated[index] = Some(present),
            _ => {}
        }
    }

    /// Fills in rates and presence, and makes beats where there is only a rate.
    fn finish(mut self) -> Option<Vec<Second>> {
        let has_beats = self.seconds.iter().any(|second| !second.beats.is_empty());
        let (mut heart, mut breathing, mut stated) = (Held::default(), Held::default(), None);
        let mut next_beat = 0.0;
        for (second, statement) in self.seconds.iter_mut().zip(self.stated) {
            let from_beats = second.beats.last().map(|beat| 60_000.0 / beat.interval_ms);
            second.heart_rate = heart.step(second.heart_rate.or(from_beats));
            second.breaths_per_min = breathing.step(second.breaths_per_min);
            stated = statement.or(stated);
            second.present =
                stated.unwrap_or(heart.value.is_some() && heart.age_s < PRESENCE_HOLDS_S);
            if let Some(rate) =
                second.heart_rate.filter(|rate| !has_beats && (20.0..250.0).contains(rate))
            {
                while next_beat < 1.0 {
                    second.beats.push(Beat { at: next_beat, interval_ms: 60_000.0 / rate });
                    next_beat += 60.0 / f64::from(rate);
                }
                next_beat -= 1.0;
            }
        }
        heart.value.map(|_| self.seconds)
    }
}

#[derive(Default)]
struct Held {
    value: Option<f32>,
    age_s: usize,
}

impl Held {
    fn step(&mut self, fresh: Option<f32>) -> Option<f32> {
        self.age_s = if fresh.is_some() { 0 } else { self.age_s + 1 };
        self.value = fresh.or(self.value);
        self.value.filter(|_| self.age_s < RATE_HOLDS_S)
    }
}
