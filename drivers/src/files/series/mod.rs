//! Single readings, gathered compactly so that they can be checked and put in order.

mod runs;
mod scale;
mod sorted;
mod tidy;

use super::date::DAY_S;
use super::wear::{BREAK_S, Coverage, Wear};
use super::{Contents, Fault, Notes};
use crate::{Placement, Stamp, Value};
use runs::Runs;
pub(super) use scale::{Scale, Sizes};
use sorted::Sorted;

/// Half a year of every heartbeat.
const MAX_READINGS: usize = 20_000_000;
/// 16 MB. More readings than this are sorted through temporary files.
const MAX_IN_MEMORY: usize = 1 << 20;
const MAX_YEARS: f64 = 30.0;
/// Unix seconds from 1980 to 2100. Outside them a clock was never set.
pub(super) const REAL_DATES: std::ops::Range<f64> = 315_532_800.0..4_102_444_800.0;

/// One wild number in a list of intervals must not stretch the night.
pub(super) const MAX_INTERVAL_S: f64 = 3.0 * 3600.0;
pub(super) const WAVE_RATES_HZ: std::ops::RangeInclusive<f64> = 1.0..=20_000.0;
/// Of all channels of a waveform together. Some seconds of them are in memory at a time.
const MAX_SAMPLES_PER_S: f64 = 400_000.0;

/// What a single number measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Measure {
    Presence,
    /// The presence sensor went offline, so its last word holds no longer. It has no value.
    PresenceLost,
    /// The time of a heartbeat, with no value.
    Beat,
    IntervalMs,
    HeartRate,
    BreathingRate,
    Movement,
    ActivityCount,
    /// Movement in a device's own unit: see [`Scale`].
    Activity,
}

impl Measure {
    /// `None` for what cannot be, such as the 0 and 255 that stand for no heart rate.
    pub fn value(self, number: f32) -> Option<Value> {
        let (possible, value) = match self {
            Self::Presence => (true, Value::Presence(number > 0.0)),
            Self::PresenceLost => return None,
            Self::Beat | Self::IntervalMs => (number > 0.0, Value::Interval { ms: number }),
            Self::HeartRate => ((15.0..255.0).contains(&number), Value::HeartRate(number)),
            Self::BreathingRate => ((1.0..100.0).contains(&number), Value::BreathingRate(number)),
            Self::Movement | Self::Activity => (number >= 0.0, Value::Movement(number)),
            Self::ActivityCount => (number >= 0.0, Value::ActivityCount(number)),
        };
        (possible && number.is_finite()).then_some(value)
    }

    pub fn is_presence(self) -> bool {
        matches!(self, Self::Presence | Self::PresenceLost)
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
    runs: Runs,
    count: usize,
    dated: bool,
    placement: Option<Placement>,
    coverage: Coverage,
    had_means: bool,
    presence_hold_s: f64,
    /// How to read [`Measure::Activity`].
    pub scale: Scale,
    pub notes: Notes,
}

impl Series {
    /// `placement` is the sensor's, if the kind of file tells it.
    pub fn new(dated: bool, placement: Option<Placement>) -> Self {
        Self { dated, placement, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Says that presence is listed only when it changes, which few rows cannot show.
    pub fn hold_presence(&mut self) {
        self.presence_hold_s = tidy::MAX_HOLD_S;
    }

    /// Adds a reading, unless its number says that there was none.
    pub fn push(&mut self, time: f64, measure: Measure, number: f64) -> Result<(), Fault> {
        let number = number as f32;
        let has_no_value = matches!(measure, Measure::Beat | Measure::PresenceLost);
        if !is_possible(time, self.dated) {
            self.notes.wild_stamps += 1;
        } else if has_no_value || measure.value(number).is_some() {
            if self.count == MAX_READINGS {
                let millions = MAX_READINGS / 1_000_000;
                return Err(Fault::TooLarge(format!("it has over {millions} million readings")));
            } else if self.points.len() == MAX_IN_MEMORY {
                self.sort_run();
                self.runs.write(&self.points)?;
                self.points.clear();
            }
            self.points.push(Point { time, measure, number });
            self.count += 1;
        }
        Ok(())
    }

    /// Puts the readings in order.
    pub fn finish(mut self, format: &'static str) -> Result<Contents, Fault> {
        self.sort_run();
        let Self { points, mut runs, dated, coverage, had_means, mut notes, .. } = self;
        runs.keep(points);
        check_span(coverage.span.as_ref().map_or(0.0, |span| span.end - span.start))?;
        if had_means {
            notes.remark(
                "rates that are half an hour or more apart were left out, because they cannot \
                 show sleep; export by minutes",
            );
        }
        let nothing = if had_means {
            Fault::Means
        } else if notes.wild_stamps > 0 {
            Fault::NoNight("its dates are not between 1980 and 2100; set the device's clock".into())
        } else {
            Fault::NoNight("no row has a possible reading; check the columns and units".into())
        };
        let sorted = Sorted::new(runs, dated, self.presence_hold_s, self.scale, notes)?;
        let wear = self.placement.map_or(Wear::Unknown(coverage), Wear::Known);
        Ok(Contents { format, dated, wear, source: Box::new(sorted.ok_or(nothing)?) })
    }

    fn sort_run(&mut self) {
        let points = &mut self.points;
        tidy::straighten(points);
        self.presence_hold_s = self.presence_hold_s.max(tidy::presence_hold_s(points));
        // All-day exports come in no order, and a lone reading is usual in them. So it is in a
        // list of changes.
        let (all_day, held) = (self.placement == Some(Placement::Worn), self.presence_hold_s > 0.0);
        let is_spared = |point: &Point| held && point.measure.is_presence();
        let mut drop_wild = |points: &mut Vec<Point>, drop: &dyn Fn(&mut Vec<Point>)| {
            let before = points.len();
            if !all_day {
                drop(points);
            }
            self.notes.wild_stamps += before - points.len();
        };
        drop_wild(points, &|points| tidy::drop_spikes(points, is_spared));
        points.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.had_means |= tidy::drop_means(points);
        drop_wild(points, &|points| tidy::drop_strays(points, is_spared));

        for stretch in points.chunk_by(|a, b| b.time - a.time < BREAK_S) {
            self.coverage.add(stretch[0].time..stretch[stretch.len() - 1].time);
        }
        if points.iter().any(|point| point.measure == Measure::Presence) {
            self.placement.get_or_insert(Placement::Bed);
        }
    }
}

/// Whether a clock that works can show `time`.
pub(super) fn is_possible(time: f64, dated: bool) -> bool {
    if dated { REAL_DATES.contains(&time) } else { time.abs() < REAL_DATES.end }
}

pub(super) fn check_span(seconds: f64) -> Result<(), Fault> {
    if seconds > MAX_YEARS * 365.25 * DAY_S {
        return Err(Fault::TooLarge(format!("it spans over {MAX_YEARS} years")));
    }
    Ok(())
}

pub(super) fn check_throughput(channels: usize, rate_hz: f64) -> Result<(), Fault> {
    if channels as f64 * rate_hz > MAX_SAMPLES_PER_S {
        return Err(Fault::TooWide { channels, rate_hz, max: MAX_SAMPLES_PER_S });
    }
    Ok(())
}

pub(super) fn stamp(time: f64, dated: bool) -> Stamp {
    if dated { Stamp::Utc(time) } else { Stamp::Counter(time) }
}
