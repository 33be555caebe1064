//! Gives sorted points out as readings.

use super::runs::Runs;
use super::{Measure, Scale, stamp};
use crate::files::{Fault, Notes, Source};
use crate::{Reading, Value};

/// How often a presence that holds is given again. Silence would mean that the sensor is gone.
const REPEAT_S: f64 = 60.0;

pub(super) struct Sorted {
    runs: Runs,
    dated: bool,
    scale: Scale,
    notes: Notes,
    hold_s: f64,
    held: Option<Held>,
    last_beat: Option<f64>,
    next: Option<Reading>,
}

/// The file's last word on presence.
struct Held {
    value: Value,
    repeat_at: f64,
    until: f64,
}

impl Sorted {
    /// `None` if the points give no reading.
    pub fn new(
        runs: Runs,
        dated: bool,
        hold_s: f64,
        scale: Scale,
        notes: Notes,
    ) -> Result<Option<Self>, Fault> {
        let mut sorted =
            Self { runs, dated, scale, notes, hold_s, held: None, last_beat: None, next: None };
        sorted.read()?;
        Ok(sorted.next.is_some().then_some(sorted))
    }

    fn make_next(&mut self) -> Result<Option<(f64, Value)>, Fault> {
        while let Some(time) = self.runs.next_time() {
            if let Some(held) = self.held.as_mut().filter(|h| h.repeat_at < time.min(h.until)) {
                let repeated = (held.repeat_at, held.value.clone());
                held.repeat_at += REPEAT_S;
                return Ok(Some(repeated));
            }
            let Some(point) = self.runs.pop()? else { break };
            let value = match point.measure {
                Measure::Beat => {
                    let since_s = self.last_beat.replace(time).map_or(0.0, |last| time - last);
                    point.measure.value((since_s * 1e3) as f32)
                }
                Measure::Activity => self.scale.value(point.number),
                measure => measure.value(point.number),
            };
            if point.measure.is_presence() {
                let (repeat_at, until) = (time + REPEAT_S, time + self.hold_s);
                self.held = value.clone().map(|value| Held { value, repeat_at, until });
            }
            if let Some(value) = value {
                return Ok(Some((time, value)));
            }
        }
        Ok(None)
    }
}

impl Source for Sorted {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        let dated = self.dated;
        let next =
            self.make_next()?.map(|(time, value)| Reading { stamp: stamp(time, dated), value });
        Ok(std::mem::replace(&mut self.next, next))
    }

    fn progress(&self) -> Option<f32> {
        Some(self.runs.progress())
    }

    fn notes(&self) -> &Notes {
        &self.notes
    }
}
