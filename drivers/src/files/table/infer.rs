//! Settles from the numbers what the names of the columns leave open, or says that only the user
//! can know.

use std::ops::Range;

use super::clock::{Clock, Pace};
use super::{Table, beats, labels, waves};
use crate::WaveKind;
use crate::files::beats::Trace;
use crate::files::date::unix_unit_s;
use crate::files::error::excerpt;
use crate::files::heading::{Heading, Role};
use crate::files::names::{self, Subject};
use crate::files::number::{Decimal, bare, is_blank, list, median, presence};
use crate::files::series::Measure;
use crate::files::{Fault, listed};

/// The middle of a night's readings. Beyond 110 lies the middle of an 8-bit converter.
const RESTING_PULSE: Range<f64> = 38.0..110.0;
const BREATHS_A_MINUTE: Range<f64> = 4.0..60.0;
/// Rows that come faster are samples of a waveform.
const MIN_READING_STEP_S: f64 = 0.45;
/// At a row a second or slower, a waveform could not show breathing well.
const SLOW_STEP_S: f64 = 0.9;

impl Table {
    pub(super) fn infer(&mut self) -> Result<(), Fault> {
        self.find_clock();
        self.rank_pulse_waves();
        for column in self.with(Role::Rr).collect::<Vec<_>>() {
            let is_rate = self.is_typically(column, &BREATHS_A_MINUTE) && self.flags.unit.is_none();
            self.set(column, if is_rate { Measure::BreathingRate } else { Measure::IntervalMs });
        }
        let step_s = self.step_s();
        if step_s.is_some_and(|step_s| step_s > SLOW_STEP_S) {
            self.read_slow_waves_as_rates(step_s > Some(1.0 / SLOW_STEP_S));
        }
        let may_be_readings = step_s.is_none_or(|step_s| step_s > MIN_READING_STEP_S);
        if may_be_readings {
            self.read_longer_names()?;
        }
        if self.has_waves() {
            return Ok(());
        }
        self.check_rates(may_be_readings)?;
        if self.has_signal() || self.has(|role| role == Role::Stage) {
            return Ok(());
        }
        let open = self.open_columns();
        if may_be_readings && self.read_unnamed_values(&open)? {
            return Ok(());
        }
        if open.is_empty() {
            if beats::are_beats(self)? {
                self.headings.push(Heading { role: Role::Single(Measure::Beat), unit_s: None });
            }
        } else if waves::stated_rate(self).is_none() && beats::are_intervals(self, &open)? {
            self.set(open[0], Measure::IntervalMs);
        } else if let Some(kind) = waves::unnamed_kind(self, &open) {
            open.into_iter().for_each(|column| self.headings[column].role = Role::Wave(kind));
        }
        Ok(())
    }

    /// A pulse wave is the last resort: a device's own rate, an ECG or a bed's signal is better.
    fn rank_pulse_waves(&mut self) {
        let pulse = Role::Beats(Trace::Pulse);
        let has_better = self.has(|role| {
            role != pulse && (role.is_wave() || matches!(role, Role::Single(_) | Role::Rr))
        });
        if has_better || !self.open_columns().is_empty() {
            for column in
                self.with(pulse).filter(|c| !self.declared.contains(c)).collect::<Vec<_>>()
            {
                self.headings[column].role = Role::Other;
            }
        }
    }

    fn set(&mut self, column: usize, measure: Measure) {
        self.headings[column].role = Role::Single(measure);
    }

    /// The columns of numbers that are of no known use yet.
    pub(super) fn open_columns(&self) -> Vec<usize> {
        let is_number = |cell: &[u8]| Decimal::Either.parse(cell).is_some() || list(cell).is_some();
        self.with(Role::Unknown).filter(|&column| self.shape.mostly(column, is_number)).collect()
    }

    fn find_clock(&mut self) {
        let open = self.open_columns();
        let varies = |column| {
            self.shape.numbers(column).zip(self.shape.numbers(column).skip(1)).any(|(a, b)| a != b)
        };
        let is_unix = |&&column: &&usize| {
            let usual = self.shape.typical(column).unwrap_or(0.0);
            let is_named = self.shape.header.is_some() && names::is_time(&self.shape.names[column]);
            let is_bare = !self.is_timed() && open.len() > 1 && self.rises(column);
            unix_unit_s(usual, None).is_some() && varies(column) && (is_named || is_bare)
        };
        if let Some(&column) = open.iter().find(is_unix) {
            self.headings[column].role = Role::Time;
            return;
        }
        // An unnamed first column that only rises is a clock, or else numbers the rows.
        let rate_given = waves::stated_rate(self).is_some();
        if open.first() == Some(&0) && self.rises(0) && (open.len() > 1 || !rate_given) {
            let steps = self.shape.numbers(0).zip(self.shape.numbers(0).skip(1));
            let counts_rows = steps.take(100).all(|(a, b)| b - a == 1.0);
            let counts_seconds = counts_rows
                && !rate_given
                && self.shape.header.is_none()
                && matches!(open[..], [_, other] if self.is_like_pulse(other));
            let is_clock = !self.is_timed() && (!counts_rows || counts_seconds);
            if is_clock && counts_seconds {
                self.notes.remark("took column 1 for seconds; give --rate HZ if it counts rows");
            }
            self.headings[0].role = if is_clock { Role::Time } else { Role::Other };
        }
    }

    fn rises(&self, column: usize) -> bool {
        const MIN_ROWS: usize = 10;
        let numbers: Vec<f64> = self.shape.numbers(column).collect();
        let rising = numbers.windows(2).filter(|pair| pair[1] > pair[0]).count();
        numbers.len() >= MIN_ROWS && 100 * (rising + 2) >= 99 * numbers.len()
    }

    /// The usual time from one row to the next, with bare numbers taken for seconds.
    fn step_s(&self) -> Option<f64> {
        /// Rows that share a stamp to the second or minute are this many at most, if they are
        /// readings of different kinds or people.
        const MAX_SHARING: f64 = 8.0;
        if let Some(rate_hz) = waves::stated_rate(self).filter(|_| self.app().is_none()) {
            return Some(1.0 / rate_hz);
        }
        let times = self.times(Clock::of(self, Pace::Readings).ok()??);
        let steps = || times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|s| *s > 0.0);
        let sharing = times.len() as f64 / (1 + steps().count()) as f64;
        Some(median(steps())? / if sharing > MAX_SHARING { sharing } else { 1.0 })
    }

    /// `resp` beside a pulse, every few seconds, is a rate and no waveform.
    fn read_slow_waves_as_rates(&mut self, is_too_slow_for_waves: bool) {
        let has_readings = self.has(|role| matches!(role, Role::Single(_)));
        let clock_is_sure = self.has_sure_clock();
        for column in (0..self.headings.len()).filter(|column| !self.declared.contains(column)) {
            let role = self.headings[column].role;
            let is_rate = role == Role::Wave(WaveKind::Breathing)
                && self.is_typically(column, &BREATHS_A_MINUTE)
                && self.shape.values(column).all(|number| number >= 0.0);
            if is_rate && (has_readings || clock_is_sure) {
                self.headings[column].role = Role::Single(Measure::BreathingRate);
            } else if role.is_wave() && has_readings && is_too_slow_for_waves && clock_is_sure {
                self.headings[column].role = Role::Other;
            }
        }
    }

    /// Whether the unit of the times is known, and not only taken for seconds.
    fn has_sure_clock(&self) -> bool {
        let clock = Clock::of(self, Pace::Readings).ok().flatten();
        clock.is_some_and(|clock| clock.has_known_unit) || self.flags.rate_hz.is_some()
    }

    /// Columns such as `watch_heart_rate`, for a measure that no column has the plain name of.
    fn read_longer_names(&mut self) -> Result<(), Fault> {
        for measure in [Measure::HeartRate, Measure::BreathingRate, Measure::Presence] {
            let fits = |&column: &usize| {
                names::subject(&self.shape.names[column]) == Subject::Measure(measure)
                    && self.may_hold(column, measure)
            };
            let columns: Vec<usize> = self.with(Role::Unknown).filter(fits).collect();
            match columns[..] {
                _ if self.has(|role| role == Role::Single(measure)) => {}
                [] => {}
                [column] => self.set(column, measure),
                _ => {
                    let names: Vec<_> =
                        columns.iter().map(|&c| self.shape.names[c].clone()).collect();
                    return Err(Fault::SeveralColumns(listed(&names)));
                }
            }
        }
        Ok(())
    }

    fn may_hold(&self, column: usize, measure: Measure) -> bool {
        match measure {
            Measure::HeartRate => self.is_typically(column, &(25.0..200.0)) && !self.swings(column),
            Measure::BreathingRate => self.is_typically(column, &BREATHS_A_MINUTE),
            _ => self.shape.mostly(column, |cell| presence(cell).is_some()),
        }
    }

    /// Leaves out a column that is named as a rate and holds something else, such as the waveform
    /// that the rate was to be found from.
    fn check_rates(&mut self, may_be_readings: bool) -> Result<(), Fault> {
        let mut first_fault = None;
        for (measure, kind, noun) in [
            (Measure::HeartRate, "pulse-wave", "heart rates"),
            (Measure::BreathingRate, "breathing-wave", "breathing rates"),
        ] {
            let named = self.with(Role::Single(measure));
            for column in named.filter(|c| !self.declared.contains(c)).collect::<Vec<_>>() {
                let may_be_wave = !may_be_readings || !self.has_sure_clock();
                let swings = self.swings(column);
                if !(self.is_out_of_range(column, measure) || (may_be_wave && swings)) {
                    continue;
                }
                self.headings[column].role = Role::Other;
                let name = excerpt(self.shape.names[column].as_bytes());
                let cause = format!("the numbers in the column {name:?} are not {noun}");
                self.notes.remark(format!("{cause}, and were left out; see --holds"));
                let are_intervals = !swings && self.is_typically(column, &(550.0..1600.0));
                let likely = if are_intervals && may_be_readings { "interval" } else { kind };
                first_fault.get_or_insert(Fault::Unclear { cause, column: name, likely });
            }
        }
        first_fault.filter(|_| !self.has_signal()).map_or(Ok(()), Err)
    }

    /// A device has one or two numbers for "no reading". A waveform has many that no rate can be.
    fn is_out_of_range(&self, column: usize, measure: Measure) -> bool {
        const MAX_PLACEHOLDERS: usize = 4;
        let numbers = || self.shape.values(column).filter(|number| *number != 0.0);
        let mut impossible: Vec<_> =
            numbers().filter(|n| measure.value(*n as f32).is_none()).collect();
        impossible.sort_by(f64::total_cmp);
        let mut runs: Vec<_> = impossible.chunk_by(|a, b| a == b).map(<[f64]>::len).collect();
        runs.sort_unstable();
        let varied: usize = runs.iter().rev().skip(MAX_PLACEHOLDERS).sum();
        varied > 0 && 4 * varied > numbers().count() - (impossible.len() - varied)
    }

    /// Whether the numbers swing widely and smoothly, over and over, as no rate does.
    fn swings(&self, column: usize) -> bool {
        const MIN_RATIO: f64 = 1.3;
        const MIN_SWINGS: usize = 16;
        let numbers: Vec<f64> = self.shape.values(column).collect();
        let mut sorted = numbers.clone();
        sorted.sort_by(f64::total_cmp);
        let at = |twentieths: usize| sorted.get(sorted.len() * twentieths / 20).copied();
        let (Some(low), Some(high)) = (at(1), at(19)) else { return false };
        let third = (high - low) / 3.0;
        let outer = numbers.iter().filter(|n| !(low + third..=high - third).contains(n));
        let mut sides: Vec<bool> = outer.map(|number| *number > low + third).collect();
        sides.dedup();
        high > MIN_RATIO * low && sides.len() > MIN_SWINGS && beats::is_smooth(&numbers)
    }

    fn is_typically(&self, column: usize, range: &Range<f64>) -> bool {
        // 255 and 65535 stand for no reading, as 0 does.
        let readings = self.shape.values(column).filter(|n| ![0.0, 255.0, 65_535.0].contains(n));
        median(readings).is_some_and(|typical| range.contains(&typical))
    }

    fn is_like_pulse(&self, column: usize) -> bool {
        self.is_typically(column, &RESTING_PULSE)
            && !self.is_out_of_range(column, Measure::HeartRate)
            && !self.swings(column)
    }

    /// Oxygen saturation stays just under 100, where a pulse is seldom and never so steady.
    fn is_like_saturation(&self, column: usize) -> bool {
        let is_above = |number: f64| (101.0..255.0).contains(&number);
        self.is_typically(column, &(88.0..101.0)) && !self.shape.values(column).any(is_above)
    }

    /// Reads values that the header does not name: by the label in each row, by the file's name,
    /// or as the pulse of a log with no header. Says whether it did.
    fn read_unnamed_values(&mut self, open: &[usize]) -> Result<bool, Fault> {
        let value = self.value_column(open);
        let named = match names::subject(&self.name) {
            Subject::Measure(measure) => {
                value.filter(|&c| self.may_hold(c, measure)).zip(Some(measure))
            }
            _ => None,
        };
        if let Some((label, value)) = self.label_column(named.is_none()).zip(value) {
            (self.headings[label].role, self.headings[value].role) = (Role::Label, Role::Labelled);
            return Ok(true);
        } else if let Some((column, measure)) = named {
            self.set(column, measure);
            return Ok(true);
        }
        // A rate, or a name such as `belt.csv`, says that it is a waveform.
        let is_wave = waves::stated_rate(self).is_some() || waves::is_named(self);
        let pulses: Vec<usize> = open.iter().copied().filter(|&c| self.is_like_pulse(c)).collect();
        let likeliest = pulses.iter().find(|&&column| !self.is_like_saturation(column));
        let Some(&column) = likeliest.or(pulses.first()).filter(|_| self.is_timed() && !is_wave)
        else {
            return Ok(false);
        };
        let is_bare = self.shape.header.is_none() && names::subject(&self.name) != Subject::Other;
        let name = excerpt(self.shape.names[column].as_bytes());
        if is_bare && open.len() == 1 && likeliest.is_some() {
            self.notes
                .remark(format!("took column {name} for a heart rate; see --holds if it is not"));
            self.set(column, Measure::HeartRate);
            Ok(true)
        } else if self.shape.header.is_none() || Some(column) == value {
            let cause = format!("nothing says what the column {name:?} holds");
            Err(Fault::Unclear { cause, column: name, likely: "heart-rate" })
        } else {
            Ok(false)
        }
    }

    /// The column called `value` or the like, or else the only one that has no name.
    pub(super) fn value_column(&self, open: &[usize]) -> Option<usize> {
        let is_generic = |&column: &usize| names::is_generic(&self.shape.names[column]);
        let unnamed = || self.with(Role::Unknown).filter(|_| self.shape.header.is_none());
        let only = || match (open, &unnamed().collect::<Vec<_>>()[..]) {
            (&[only], _) | (_, &[only]) if self.shape.header.is_none() => Some(only),
            _ => None,
        };
        self.with(Role::Unknown).find(is_generic).or_else(only)
    }

    /// The column that says what each row measures. The first rows of a large export may all be
    /// of no use, so with `by_name_alone` its heading is enough.
    fn label_column(&self, by_name_alone: bool) -> Option<usize> {
        let cells = |column| self.shape.sample.iter().filter_map(move |row| row.get(column));
        let is_text = |&column: &usize| {
            self.shape
                .mostly(column, |cell| !is_blank(cell) && Decimal::Either.parse(cell).is_none())
        };
        let names_measures = |&column: &usize| {
            let mut labels: Vec<&[u8]> = cells(column).map(bare).collect();
            labels.dedup();
            labels.into_iter().any(|label| labels::measure(&self.flags, label).is_some())
        };
        let is_named = |&column: &usize| names::is_label(&self.shape.names[column]);
        let is_entity =
            |&column: &usize| self.shape.names[column].eq_ignore_ascii_case("entity_id");
        let mut texts: Vec<usize> = self.with(Role::Unknown).filter(is_text).collect();
        texts.retain(|&column| !names::is_generic(&self.shape.names[column]));
        texts.sort_by_key(|column| !is_named(column));
        let by_name = |column: &usize| is_entity(column) || (by_name_alone && is_named(column));
        texts.iter().copied().find(names_measures).or(texts.iter().copied().find(by_name))
    }
}
