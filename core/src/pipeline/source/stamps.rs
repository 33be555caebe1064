//! The three kinds of stamp, each turned into the hub's time.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Reading, Stamp, Value};

use super::measured_at;
use crate::pipeline::Timing;
use crate::pipeline::counter::CounterClock;
use crate::time::epoch_start;

/// How long an epoch waits for a source beyond its usual batch: the signal processing's delay.
const TIMEOUT_S: f64 = 15.0;
const MAX_BATCH_S: f64 = 120.0;
/// Dated readings are let go this far past an epoch's end, so that what ends it is analysed.
const OVERLAP_S: f64 = 5.0;
/// A dated reading further ahead than this has a wrong date.
const MAX_AHEAD_S: f64 = 900.0;
const MAX_HELD: usize = 100_000;

pub(super) struct Placed {
    pub timed: Vec<(f64, Value)>,
    pub late: Vec<Reading>,
    /// Some of it was sent as it was measured.
    pub is_fresh: bool,
}

pub(super) struct Stamps {
    timing: Timing,
    counter: Option<CounterClock>,
    /// Dated readings wait here for their epoch, so that their order and repeats do not matter.
    held: BTreeMap<(i64, u8), Value>,
    /// The end of the last closed epoch.
    closed_s: f64,
    /// The readings past it that were let go with it.
    released: BTreeSet<(i64, u8)>,
    /// Arrival less stamp of the newest dated reading.
    dated_delay_s: Option<f64>,
    /// How much time the readings of one arrival cover.
    batch_s: f64,
}

impl Stamps {
    pub(super) fn new(timing: Timing, now_s: f64) -> Self {
        Self {
            timing,
            counter: None,
            held: BTreeMap::new(),
            closed_s: epoch_start(now_s) as f64,
            released: BTreeSet::new(),
            dated_delay_s: None,
            batch_s: 0.0,
        }
    }

    pub(super) fn slack_s(&self) -> f64 {
        match self.timing {
            Timing::Live { slack_s } => slack_s,
            Timing::Recorded => 0.0,
        }
    }

    pub(super) fn is_live(&self) -> bool {
        matches!(self.timing, Timing::Live { .. })
    }

    pub(super) fn timeout_s(&self) -> f64 {
        TIMEOUT_S + self.slack_s() + self.batch_s
    }

    /// Whether all that the source has measured has arrived.
    pub(super) fn is_prompt(&self) -> bool {
        self.counter.is_none() && self.dated_delay_s.is_none()
    }

    /// Hub seconds per second of the source.
    pub(super) fn pace(&self) -> f64 {
        self.counter.as_ref().map_or(1.0, CounterClock::rate)
    }

    pub(super) fn offset_s(&self) -> Option<f64> {
        self.counter.as_ref().and_then(CounterClock::offset_s).or(self.dated_delay_s)
    }

    pub(super) fn drift_ppm(&self) -> Option<f64> {
        self.counter.as_ref()?.drift_ppm()
    }

    pub(super) fn interrupt(&mut self) {
        self.counter.iter_mut().for_each(CounterClock::interrupt);
    }

    pub(super) fn place(&mut self, arrival_s: f64, readings: Vec<Reading>) -> Placed {
        let ages = self.ages(arrival_s, &readings);
        let is_fresh = self.learn_delay(arrival_s, &readings);
        let mut placed =
            Placed { timed: Vec::with_capacity(readings.len()), late: Vec::new(), is_fresh };
        for (reading, age_s) in readings.into_iter().zip(ages) {
            match reading.stamp {
                Stamp::Utc(t) if measured_at(t, &reading.value) < self.closed_s => {
                    placed.late.push(reading)
                }
                Stamp::Utc(t)
                    if t < arrival_s + MAX_AHEAD_S + self.slack_s()
                        && self.held.len() < MAX_HELD =>
                {
                    let key = ((t * 1e3).round() as i64, kind(&reading.value));
                    if !self.released.contains(&key) {
                        self.held.insert(key, reading.value);
                    }
                }
                Stamp::Utc(_) => {}
                _ if age_s.is_finite() => placed.timed.push((arrival_s - age_s, reading.value)),
                _ => {}
            }
        }
        placed
    }

    /// Learns how long epochs should wait for dated readings, and says whether any reading is fresh.
    fn learn_delay(&mut self, arrival_s: f64, readings: &[Reading]) -> bool {
        let ages = readings.iter().filter_map(|reading| match reading.stamp {
            Stamp::Utc(t) => {
                Some(arrival_s - t).filter(|age_s| *age_s > -MAX_AHEAD_S - self.slack_s())
            }
            _ => None,
        });
        let Some((youngest_s, oldest_s)) = ages.clone().reduce(f64::min).zip(ages.reduce(f64::max))
        else {
            return true;
        };
        let is_fresh = |age_s: f64| age_s < MAX_BATCH_S + self.slack_s();
        let (is_any_fresh, is_all_fresh) = (is_fresh(youngest_s), is_fresh(oldest_s));
        if is_any_fresh {
            self.dated_delay_s = Some(youngest_s);
        }
        if is_all_fresh {
            self.batch_s = self.batch_s.max(oldest_s);
        }
        is_any_fresh
    }

    /// How far the dated readings that wait for their epochs are complete.
    pub(super) fn held_until_s(&self) -> f64 {
        self.held
            .keys()
            .next_back()
            .map_or(f64::NEG_INFINITY, |(ms, _)| *ms as f64 / 1e3 - OVERLAP_S)
    }

    /// The dated readings that an epoch ending at `end_s` needs, in order.
    pub(super) fn release(&mut self, end_s: f64) -> Vec<(f64, Value)> {
        self.closed_s = end_s;
        let later = self.held.split_off(&(((end_s + OVERLAP_S) * 1e3) as i64, 0));
        let due = std::mem::replace(&mut self.held, later);
        self.released = due.keys().copied().collect();
        due.into_iter().map(|((ms, _), value)| (ms as f64 / 1e3, value)).collect()
    }

    /// How long before their arrival the undated readings were measured.
    fn ages(&mut self, arrival_s: f64, readings: &[Reading]) -> Vec<f64> {
        let slack_s = self.slack_s();
        let mut ages = vec![0.0; readings.len()];
        // Going back from the newest: intervals that come together ended one after the other,
        // and so did the readings on both sides of a restart of the counter.
        let mut later_intervals_s = 0.0;
        let mut later: Option<(f64, f64)> = None;
        let mut restart_s = 0.0;
        let newest_s = readings.iter().rev().find_map(counter_end_s);
        for (reading, age_s) in readings.iter().zip(&mut ages).rev() {
            match (reading.stamp, &reading.value) {
                (Stamp::Counter(counter_s), _) if counter_s.is_finite() => {
                    let clock = self.counter.get_or_insert_with(|| CounterClock::new(slack_s));
                    if let (None, Some(newest_s)) = (later, newest_s) {
                        clock.observe(newest_s, arrival_s);
                    }
                    *age_s = arrival_s - clock.time_s(counter_s) + restart_s;
                    if let Some((_, later_age_s)) = later.filter(|later| counter_s > later.0 + 2.0)
                    {
                        let length_s =
                            counter_end_s(reading).map_or(0.0, |end_s| end_s - counter_s);
                        restart_s += later_age_s + length_s.max(1.0) - *age_s;
                        *age_s = later_age_s + length_s.max(1.0);
                    }
                    later = Some((counter_s, *age_s));
                }
                (Stamp::Counter(_), _) => *age_s = f64::NAN,
                (_, Value::Interval { ms }) => {
                    *age_s = later_intervals_s;
                    later_intervals_s += f64::from(*ms) / 1e3;
                }
                (_, Value::Wave(wave)) => *age_s = wave.seconds(),
                _ => {}
            }
        }
        let oldest_s = ages.iter().copied().fold(0.0, f64::max).min(MAX_BATCH_S);
        self.batch_s = oldest_s.max(self.batch_s * 0.99);
        ages
    }
}

/// Where the counter stood when the reading was complete.
fn counter_end_s(reading: &Reading) -> Option<f64> {
    let Stamp::Counter(start_s) = reading.stamp else { return None };
    let length_s = if let Value::Wave(wave) = &reading.value { wave.seconds() } else { 0.0 };
    Some(start_s + length_s).filter(|end_s| end_s.is_finite())
}

/// Two dated values of one kind at one instant are one reading, posted twice.
fn kind(value: &Value) -> u8 {
    match value {
        Value::Interval { .. } => 0,
        Value::HeartRate(_) => 1,
        Value::BreathingRate(_) => 2,
        Value::Movement(_) => 3,
        Value::ActivityCount(_) => 4,
        Value::Presence(_) => 5,
        Value::Wave(_) => 6,
        Value::Battery(_) => 7,
    }
}
