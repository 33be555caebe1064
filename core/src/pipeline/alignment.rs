//! The lag that is left between sources once their clocks are mapped.

use std::collections::VecDeque;

use crate::Value;
use hypnod_dsp::EpochSignals;
use hypnod_dsp::lag::{self, Seen};

use super::source::Source;
use super::{Setup, SourceSetup};
use crate::record::EPOCH_S;
use crate::time::epoch_start;

/// A heart rate is drawn as a line between values up to this far apart.
const MAX_LINE_S: f64 = 15.0;
/// The most of a recording that is compared.
const MAX_RECORDING_S: usize = 36 * 3600;
const LIVE_MEMORY_S: usize = 2 * 3600;

/// A correction of a source's times: they are `lag_s` late at `at_s`, and ever more by `drift`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shift {
    at_s: f64,
    pub lag_s: f64,
    pub drift: f64,
}

impl Shift {
    pub fn apply(&self, t: f64) -> f64 {
        self.at_s + (t - self.at_s - self.lag_s) / (1.0 + self.drift)
    }

    /// The lag at `t`, held from then on: live, a drift is not trusted beyond what was seen.
    pub(super) fn held_at(&self, t: f64) -> Self {
        Self { at_s: t, lag_s: self.lag_s + self.drift * (t - self.at_s), drift: 0.0 }
    }
}

/// What one source saw lately, second by second, on its own uncorrected time.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    first_s: Option<i64>,
    heart_rate: VecDeque<f32>,
    movement: VecDeque<f32>,
    last_heart: Option<(f64, f32)>,
}

impl Evidence {
    /// Adds an epoch's measurements, `lag_s` being what was taken off their times.
    pub(super) fn add(
        &mut self,
        start_s: i64,
        lag_s: f64,
        signals: &EpochSignals,
        movement: &[(f64, f32)],
    ) {
        let own_time = |t: f32| start_s as f64 + lag_s + f64::from(t);
        self.first_s.get_or_insert(start_s);
        if signals.beats.is_empty() {
            signals.heart_rate.iter().for_each(|rate| self.add_heart(own_time(rate.t), rate.value));
        }
        for beat in &signals.beats {
            self.add_heart(own_time(beat.t), 60_000.0 / beat.interval_ms);
        }
        for &(t, level) in movement {
            if let Some(index) = self.index((t + lag_s).floor() as i64) {
                set(&mut self.movement, index, level);
            }
        }
    }

    /// Forgets all but the last hours before `now_s`.
    pub(super) fn trim(&mut self, now_s: i64) {
        let Some(first_s) = &mut self.first_s else { return };
        let excess = (now_s - *first_s - LIVE_MEMORY_S as i64).max(0);
        for series in [&mut self.heart_rate, &mut self.movement] {
            series.drain(..series.len().min(excess as usize));
        }
        *first_s += excess;
    }

    pub(super) fn shift_from(&self, leader: &Self) -> Option<Shift> {
        let at_s = leader.first_s?;
        let lag = lag::estimate(&leader.seen_from(at_s)?, &self.seen_from(at_s)?)?;
        Some(Shift { at_s: at_s as f64, lag_s: lag.at_start_s, drift: lag.drift })
    }

    fn add_heart(&mut self, t: f64, rate: f32) {
        let before = self.last_heart.replace((t, rate));
        let Some((from, old)) = before.filter(|&(from, _)| from < t && t - from <= MAX_LINE_S)
        else {
            return;
        };
        for second in from.ceil() as i64..=t.floor() as i64 {
            let share = ((second as f64 - from) / (t - from)) as f32;
            if let Some(index) = self.index(second) {
                set(&mut self.heart_rate, index, old + (rate - old) * share);
            }
        }
    }

    fn index(&self, second: i64) -> Option<usize> {
        usize::try_from(second - self.first_s?).ok().filter(|&index| index < MAX_RECORDING_S)
    }

    fn seen_from(&self, start_s: i64) -> Option<Seen> {
        let later_s = self.first_s? - start_s;
        let placed = |series: &VecDeque<f32>| {
            let missing =
                std::iter::repeat_n(f32::NAN, (later_s.max(0) as usize).min(MAX_RECORDING_S));
            missing.chain(series.iter().copied().skip((-later_s).max(0) as usize)).collect()
        };
        Some(Seen { heart_rate: placed(&self.heart_rate), movement: placed(&self.movement) })
    }
}

fn set(series: &mut VecDeque<f32>, index: usize, value: f32) {
    if series.len() <= index {
        series.resize(index + 1, f32::NAN);
    }
    series[index] = value;
}

/// Reads a recording ahead of staging, so that its lag is known from its first second.
pub struct Witness {
    source: Source,
    next_s: Option<i64>,
}

impl Witness {
    /// Longer than any delay in a source.
    const DELAY_S: f64 = 60.0;

    pub fn new(setup: &Setup, source: SourceSetup) -> Self {
        let mut source = Source::new(setup, source, 0.0);
        source.configure(setup, true);
        Self { source, next_s: None }
    }

    /// Takes the reading stamped `t`, and says whether more would help.
    pub fn take(&mut self, t: f64, value: Value) -> bool {
        let next_s = self.next_s.get_or_insert(epoch_start(t));
        let first_s = self.source.evidence().and_then(|seen| seen.first_s).unwrap_or(*next_s);
        if t > (first_s + MAX_RECORDING_S as i64) as f64 {
            return false;
        }
        self.source.take_at(t, value);
        while ((*next_s + EPOCH_S) as f64) < t - Self::DELAY_S {
            self.source.close(*next_s);
            *next_s += EPOCH_S;
        }
        true
    }

    pub fn shift_from(&self, leader: &Self) -> Option<Shift> {
        self.source.evidence()?.shift_from(leader.source.evidence()?)
    }
}
