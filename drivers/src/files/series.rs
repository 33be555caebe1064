//! Single readings, gathered compactly so that they can be checked and put in order.

use super::date::DAY_S;
use super::{Contents, Fault, Notes, Source};
use crate::{Placement, Reading, Stamp, Value};

/// 320 MB, and more than a year of every heartbeat.
const MAX_READINGS: usize = 20_000_000;
const MAX_YEARS: f64 = 30.0;
/// Unix seconds from 1980 to 2100. Outside them a clock was never set.
pub(super) const REAL_DATES: std::ops::Range<f64> = 315_532_800.0..4_102_444_800.0;

/// One wild number in a list of intervals must not stretch the night.
pub(super) const MAX_INTERVAL_S: f64 = 3.0 * 3600.0;
pub(super) const WAVE_RATES_HZ: std::ops::RangeInclusive<f64> = 1.0..=20_000.0;

/// What a single number measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Measure {
    Presence,
    /// The time of a heartbeat, with no value.
    Beat,
    IntervalMs,
    HeartRate,
    BreathingRate,
    Movement,
    ActivityCount,
}

impl Measure {
    /// `None` for what cannot be, such as the 0 and 255 that stand for no heart rate.
    pub fn value(self, number: f32) -> Option<Value> {
        let (possible, value) = match self {
            Self::Presence => (true, Value::Presence(number > 0.0)),
            Self::Beat | Self::IntervalMs => (number > 0.0, Value::Interval { ms: number }),
            Self::HeartRate => ((15.0..255.0).contains(&number), Value::HeartRate(number)),
            Self::BreathingRate => ((1.0..100.0).contains(&number), Value::BreathingRate(number)),
            Self::Movement => (number >= 0.0, Value::Movement(number)),
            Self::ActivityCount => (number >= 0.0, Value::ActivityCount(number)),
        };
        (possible && number.is_finite()).then_some(value)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    time: f64,
    measure: Measure,
    number: f32,
}

/// Readings in the order of their file.
#[derive(Default)]
pub(super) struct Series {
    points: Vec<Point>,
    dated: bool,
    pub notes: Notes,
}

impl Series {
    pub fn new(dated: bool) -> Self {
        Self { dated, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.points.is_empty()
    }

    /// Adds a reading, unless its number says that there was none.
    pub fn push(&mut self, time: f64, measure: Measure, number: f64) -> Result<(), Fault> {
        if self.points.len() >= MAX_READINGS {
            return Err(Fault::TooLarge(format!("holds over {MAX_READINGS} readings")));
        }
        let number = number as f32;
        if !is_possible(time, self.dated) {
            self.notes.wild_stamps += 1;
        } else if measure == Measure::Beat || measure.value(number).is_some() {
            self.points.push(Point { time, measure, number });
        }
        Ok(())
    }

    /// Puts the readings in order. With no `placement`, their length decides it.
    pub fn finish(
        mut self,
        format: &'static str,
        placement: Option<Placement>,
    ) -> Result<Contents, Fault> {
        self.straighten();
        let gathered = self.points.len();
        // All-day exports come in no order, and a lone reading is usual in them.
        if placement != Some(Placement::Worn) {
            self.drop_spikes();
        }
        self.points.sort_by(|a, b| a.time.total_cmp(&b.time));
        if placement != Some(Placement::Worn) {
            self.drop_strays();
        }
        self.notes.wild_stamps += gathered - self.points.len();
        self.beats_to_intervals();

        let (Some(first), Some(last)) = (self.points.first(), self.points.last()) else {
            let cause = if self.notes.wild_stamps > 0 {
                "its dates are not between 1980 and 2100; set the recorder's clock"
            } else {
                "no row has a possible reading; check the units and the column names"
            };
            return Err(Fault::NoNight(cause.to_owned()));
        };
        check_span(last.time - first.time)?;
        let placement = placement.unwrap_or_else(|| self.placement());
        let dated = self.dated;
        Ok(Contents {
            format,
            dated,
            placement,
            source: Box::new(Sorted { series: self, next: 0 }),
        })
    }

    /// Turns a file that has the newest first, and keeps intervals in their order where stamps,
    /// being times of arrival, step back a little.
    fn straighten(&mut self) {
        const STEP_BACK_S: f64 = 30.0;
        /// With a step back in fewer rows than this, the rows themselves are out of order.
        const ROWS_PER_STEP_BACK: usize = 4;
        let Some(measure) = self.points.first().map(|point| point.measure) else { return };
        let times = || self.points.iter().filter(|p| p.measure == measure).map(|p| p.time);
        let steps = || times().zip(times().skip(1)).map(|(time, next)| next - time);
        let (back, on) =
            (steps().filter(|s| *s < 0.0).count(), steps().filter(|s| *s > 0.0).count());
        if back > on {
            self.points.reverse();
        }
        if ROWS_PER_STEP_BACK * back.min(on) < back + on {
            let mut previous = f64::MIN;
            for point in self.points.iter_mut().filter(|point| point.measure == Measure::IntervalMs)
            {
                if (0.0..STEP_BACK_S).contains(&(previous - point.time)) {
                    point.time = previous;
                }
                previous = point.time;
            }
        }
    }

    /// Drops rows whose stamp leaps away from neighbours that agree with each other.
    fn drop_spikes(&mut self) {
        const LEAP_S: f64 = 600.0;
        const LEAP_OVER_STEP: f64 = 10.0;
        /// With more than one spike in so many rows, the file is merely unsorted.
        const ROWS_PER_SPIKE: usize = 100;
        let mut rows = self.points.chunk_by(|a, b| a.time == b.time).map(|row| row[0].time);
        let (Some(mut before), Some(mut time)) = (rows.next(), rows.next()) else { return };
        let mut spikes = Vec::new();
        let mut start = self.points.iter().take_while(|point| point.time == before).count();
        for after in rows {
            let length = self.points[start..].iter().take_while(|point| point.time == time).count();
            let leap = (time - before).abs().min((time - after).abs());
            if leap > LEAP_S && leap > LEAP_OVER_STEP * (after - before).abs() {
                spikes.push(start..start + length);
            }
            (before, time, start) = (time, after, start + length);
        }
        if spikes.len() <= 1 + self.points.len() / ROWS_PER_SPIKE {
            for index in spikes.into_iter().filter(|row| row.len() <= MAX_IN_A_ROW).flatten() {
                self.points[index].time = f64::NAN;
            }
            self.points.retain(|point| !point.time.is_nan());
        }
    }

    /// Drops a row or two that lie hours from all the rest.
    fn drop_strays(&mut self) {
        const APART_S: f64 = 3.0 * 3600.0;
        let together = |a: &Point, b: &Point| b.time - a.time < APART_S;
        if self.points.chunk_by(together).all(|group| group.len() <= MAX_IN_A_ROW) {
            return;
        }
        for group in self.points.chunk_by_mut(together).filter(|g| g.len() <= MAX_IN_A_ROW) {
            group.iter_mut().for_each(|point| point.time = f64::NAN);
        }
        self.points.retain(|point| !point.time.is_nan());
    }

    fn beats_to_intervals(&mut self) {
        let mut previous = None;
        self.points.retain_mut(|point| {
            if point.measure != Measure::Beat {
                return true;
            }
            let since = previous.replace(point.time).map_or(0.0, |before| point.time - before);
            point.number = (since * 1e3) as f32;
            point.number > 0.0
        });
    }

    fn placement(&self) -> Placement {
        const BREAK_S: f64 = 3600.0;
        let mut stretches = self.points.chunk_by(|a, b| b.time - a.time < BREAK_S);
        if self.points.iter().any(|point| point.measure == Measure::Presence) {
            Placement::Bed
        } else if stretches.any(|run| run[run.len() - 1].time - run[0].time > LONGER_THAN_A_NIGHT_S)
        {
            Placement::Worn
        } else {
            Placement::WornInBed
        }
    }
}

/// The readings that one or two rows of a table can give.
const MAX_IN_A_ROW: usize = 6;
pub(super) const LONGER_THAN_A_NIGHT_S: f64 = 20.0 * 3600.0;

/// Whether a clock that works can show `time`.
pub(super) fn is_possible(time: f64, dated: bool) -> bool {
    if dated { REAL_DATES.contains(&time) } else { time.abs() < REAL_DATES.end }
}

pub(super) fn check_span(seconds: f64) -> Result<(), Fault> {
    if seconds > MAX_YEARS * 365.25 * DAY_S {
        return Err(Fault::TooLarge(format!("spans over {MAX_YEARS} years")));
    }
    Ok(())
}

pub(super) fn stamp(time: f64, dated: bool) -> Stamp {
    if dated { Stamp::Utc(time) } else { Stamp::Counter(time) }
}

struct Sorted {
    series: Series,
    next: usize,
}

impl Source for Sorted {
    fn read(&mut self) -> Result<Option<Reading>, Fault> {
        let Some(point) = self.series.points.get(self.next) else { return Ok(None) };
        self.next += 1;
        let stamp = stamp(point.time, self.series.dated);
        Ok(point.measure.value(point.number).map(|value| Reading { stamp, value }))
    }

    fn progress(&self) -> Option<f32> {
        Some(self.next as f32 / self.series.points.len() as f32)
    }

    fn notes(&self) -> &Notes {
        &self.series.notes
    }
}
