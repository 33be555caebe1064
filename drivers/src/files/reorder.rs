//! Puts a stream of readings that is nearly in order into order.

use std::collections::VecDeque;

use super::series::{check_span, is_possible, stamp};
use super::{Fault, Notes};
use crate::{Reading, Value};

/// These bound the memory when time stands still.
const MAX_HELD: usize = 20_000;
const MAX_HELD_SAMPLES: usize = 4 << 20;

pub(super) struct Reorder {
    dated: bool,
    /// How far a reading may lag behind the newest.
    lag_s: f64,
    held: VecDeque<(f64, Value)>,
    held_samples: usize,
    /// The times of the first and the latest reading given out.
    given: Option<(f64, f64)>,
    pub notes: Notes,
}

impl Reorder {
    pub fn new(dated: bool, lag_s: f64) -> Self {
        Self {
            dated,
            lag_s,
            held: VecDeque::new(),
            held_samples: 0,
            given: None,
            notes: Notes::default(),
        }
    }

    pub fn push(&mut self, time: f64, value: Value) {
        if !is_possible(time, self.dated) || self.given.is_some_and(|(_, latest)| time < latest) {
            self.notes.wild_stamps += 1;
        } else {
            self.held_samples += samples(&value);
            self.held.insert(self.held.partition_point(|held| held.0 <= time), (time, value));
        }
    }

    /// Whether the oldest reading can no longer be overtaken.
    pub fn is_ready(&self) -> bool {
        let ends = self.held.front().zip(self.held.back());
        self.held.len() > MAX_HELD
            || self.held_samples > MAX_HELD_SAMPLES
            || ends.is_some_and(|(old, new)| new.0 - old.0 > self.lag_s)
    }

    /// The oldest reading. It is an error if there never was one.
    pub fn pop(&mut self) -> Result<Option<Reading>, Fault> {
        let Some((time, value)) = self.held.pop_front() else {
            let nothing = || {
                Fault::NoNight(
                    "it has no possible reading; check that the sensor was attached".to_owned(),
                )
            };
            return self.given.map(|_| None).ok_or_else(nothing);
        };
        self.held_samples -= samples(&value);
        let first = self.given.map_or(time, |(first, _)| first);
        check_span(time - first)?;
        self.given = Some((first, time));
        Ok(Some(Reading { stamp: stamp(time, self.dated), value }))
    }
}

fn samples(value: &Value) -> usize {
    if let Value::Wave(wave) = value { wave.samples.len() } else { 0 }
}
