//! Whether a table's numbers are heartbeats or their intervals, and in which unit.

use super::Table;
use super::clock::{Clock, Pace};
use crate::files::heading::{Heading, Role};
use crate::files::number::median;
use crate::files::series::Measure;
use crate::files::{Fault, text};

/// The usual interval of anyone's heart, from 200 down to 25 beats a minute.
const USUAL_INTERVAL_S: std::ops::Range<f64> = 0.3..2.4;

/// The same in bed. The middle of a converter's range (512, 2048, 1.65 V) lies outside it.
const RESTING_INTERVAL_S: std::ops::Range<f64> = 0.55..1.6;

pub(super) fn interval_unit_s(table: &Table, column: usize) -> Result<f64, Fault> {
    let named = table.headings[column].unit_s;
    let told = table.flags.unit.map(|unit| unit.seconds());
    let Some(typical) = table.shape.typical(column) else {
        return Ok(named.or(told).unwrap_or(1e-3));
    };
    // The numbers outweigh the name: `1,012` may have lost its thousands to a decimal comma.
    let likely = unit_that_fits(typical);
    let doubt = || Fault::Unit(format!("an interval of {typical}"));
    told.filter(|_| named.is_none()).or(likely).or(told).or(named).ok_or_else(doubt)
}

fn unit_that_fits(typical: f64) -> Option<f64> {
    [1.0, 1e-3].into_iter().find(|unit_s| USUAL_INTERVAL_S.contains(&(typical * unit_s)))
}

/// The seconds from each row of the sample to the next.
fn steps(table: &Table) -> Result<Vec<f64>, Fault> {
    let times = Clock::of(table, Pace::Beats)?.map(|clock| table.times(clock)).unwrap_or_default();
    Ok(times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect())
}

/// Whether a table has times and nothing else, at the pace of a heart.
pub(super) fn are_beats(table: &Table) -> Result<bool, Fault> {
    const EVEN_S: f64 = 1e-4;
    let steps = steps(table)?;
    let Some(usual_s) = median(steps.iter().copied()) else { return Ok(false) };
    // Beside a column that is empty or of no use, an even pace is a recorder's and not a heart's.
    let even = steps.iter().filter(|step_s| (*step_s - usual_s).abs() < EVEN_S).count();
    let alone = table.shape.names.len() == 1;
    Ok(USUAL_INTERVAL_S.contains(&usual_s) && (alone || 10 * even < 9 * steps.len()))
}

/// Whether the only unnamed column holds beat intervals and not samples.
pub(super) fn are_intervals(table: &Table, open: &[usize]) -> Result<bool, Fault> {
    let &[column] = open else { return Ok(false) };
    let typical = table.shape.typical(column).unwrap_or(0.0);
    let unit_s = unit_that_fits(typical);
    if table.is_timed() {
        let step_s = median(steps(table)?.into_iter()).unwrap_or(0.0);
        let keeps_pace = |unit_s: f64| (0.6..1.6).contains(&(step_s / (typical * unit_s)));
        return Ok(unit_s.is_some_and(keeps_pace));
    }
    if table.flags.unit.is_some() {
        return Ok(true);
    }
    let numbers: Vec<f64> = table.shape.numbers(column).collect();
    let near = numbers.iter().filter(|number| (0.4..2.5).contains(&(*number / typical))).count();
    if unit_s.is_none() || 10 * near < 8 * numbers.len() {
        return Ok(false);
    }
    let smooth = is_smooth(&numbers);
    let resting = unit_s.is_some_and(|unit_s| RESTING_INTERVAL_S.contains(&(typical * unit_s)));
    let name = &table.shape.names[column];
    let named = name.starts_with(char::is_alphabetic) && name.chars().all(char::is_alphanumeric);
    let says_so = |word: &String| {
        matches!(Heading::parse(word).role, Role::Rr | Role::Single(Measure::IntervalMs))
    };
    let vouched = text::words(&table.name).iter().any(says_so);
    if !vouched && (smooth || named || !resting) { Err(Fault::WaveOrIntervals) } else { Ok(true) }
}

/// Whether each step is much like the last. A sampled wave is smoother than any heart rhythm.
pub(super) fn is_smooth(numbers: &[f64]) -> bool {
    const SMOOTH: f64 = 0.75;
    let steps: Vec<f64> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let alike: f64 = steps.windows(2).map(|pair| pair[0] * pair[1]).sum();
    alike > SMOOTH * steps.iter().map(|step| step * step).sum::<f64>()
}
