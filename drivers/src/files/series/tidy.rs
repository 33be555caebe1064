//! Repairs the order of readings, and drops those that would give a wrong night.

use super::{Measure, Point};
use crate::files::number::median;

/// The readings that one or two rows of a table can give.
const MAX_IN_A_ROW: usize = 6;

/// Turns a file that has the newest first, and keeps intervals in their order where stamps,
/// being times of arrival, step back a little.
pub(super) fn straighten(points: &mut [Point]) {
    const STEP_BACK_S: f64 = 30.0;
    /// With a step back in fewer rows than this, the rows themselves are out of order.
    const ROWS_PER_STEP_BACK: usize = 4;
    let Some(measure) = points.first().map(|point| point.measure) else { return };
    let times = || points.iter().filter(|p| p.measure == measure).map(|p| p.time);
    let steps = || times().zip(times().skip(1)).map(|(time, next)| next - time);
    let (back, on) = (steps().filter(|s| *s < 0.0).count(), steps().filter(|s| *s > 0.0).count());
    if back > on {
        points.reverse();
    }
    if ROWS_PER_STEP_BACK * back.min(on) < back + on {
        let mut previous = f64::MIN;
        for point in points.iter_mut().filter(|point| point.measure == Measure::IntervalMs) {
            if (0.0..STEP_BACK_S).contains(&(previous - point.time)) {
                point.time = previous;
            }
            previous = point.time;
        }
    }
}

/// Drops rows whose stamp leaps away from neighbours that agree with each other.
pub(super) fn drop_spikes(points: &mut Vec<Point>, is_spared: impl Fn(&Point) -> bool) {
    const LEAP_S: f64 = 600.0;
    const LEAP_OVER_STEP: f64 = 10.0;
    /// With more than one spike in so many rows, the file is merely unsorted.
    const ROWS_PER_SPIKE: usize = 100;
    let mut rows = points.chunk_by(|a, b| a.time == b.time).map(|row| row[0].time);
    let (Some(mut before), Some(mut time)) = (rows.next(), rows.next()) else { return };
    let mut spikes = Vec::new();
    let mut start = points.iter().take_while(|point| point.time == before).count();
    for after in rows {
        let length = points[start..].iter().take_while(|point| point.time == time).count();
        let leap = (time - before).abs().min((time - after).abs());
        if leap > LEAP_S && leap > LEAP_OVER_STEP * (after - before).abs() {
            spikes.push(start..start + length);
        }
        (before, time, start) = (time, after, start + length);
    }
    if spikes.len() <= 1 + points.len() / ROWS_PER_SPIKE {
        for index in spikes.into_iter().filter(|row| row.len() <= MAX_IN_A_ROW).flatten() {
            if !is_spared(&points[index]) {
                points[index].time = f64::NAN;
            }
        }
        points.retain(|point| !point.time.is_nan());
    }
}

/// Drops a row or two that lie hours from all the rest. The points are sorted.
pub(super) fn drop_strays(points: &mut Vec<Point>, is_spared: impl Fn(&Point) -> bool) {
    const APART_S: f64 = 3.0 * 3600.0;
    let together = |a: &Point, b: &Point| b.time - a.time < APART_S;
    if points.chunk_by(together).all(|group| group.len() <= MAX_IN_A_ROW) {
        return;
    }
    let strays = points.chunk_by_mut(together).filter(|group| group.len() <= MAX_IN_A_ROW);
    strays.flatten().filter(|point| !is_spared(point)).for_each(|point| point.time = f64::NAN);
    points.retain(|point| !point.time.is_nan());
}

/// Drops means of half an hour or more, which are not the rate at their time, and says whether
/// there were any. An export may have them for its older days only. The points are sorted.
pub(super) fn drop_means(points: &mut Vec<Point>) -> bool {
    const HALF_HOUR_S: f64 = 1800.0;
    /// So many readings do not fall on the same second of the half hour by chance.
    const MIN_RUN: usize = 4;
    /// Rates this far apart are of no more use, even if each is a single measurement.
    const SPARSE_S: f64 = 1500.0;
    const MIN_SPARSE: usize = 8;
    let before = points.len();
    for measure in [Measure::HeartRate, Measure::BreathingRate] {
        let mut own: Vec<_> = points.iter_mut().filter(|p| p.measure == measure).collect();
        let steps = |run: &[&mut Point], min_s: f64| {
            run.windows(2).filter(|pair| pair[1].time - pair[0].time >= min_s).count()
        };
        let (count, apart) = (own.len(), steps(&own, SPARSE_S));
        let is_sparse = measure == Measure::HeartRate
            && apart >= MIN_SPARSE
            && 10 * apart >= 9 * steps(&own, 1.0);
        for run in own.chunk_by_mut(|a, b| (b.time - a.time) % HALF_HOUR_S == 0.0) {
            let distinct = 1 + steps(run, HALF_HOUR_S);
            if is_sparse || distinct >= MIN_RUN || (distinct > 1 && run.len() == count) {
                run.iter_mut().for_each(|point| point.time = f64::NAN);
            }
        }
    }
    points.retain(|point| !point.time.is_nan());
    points.len() < before
}

/// How long a word on presence holds at most, in a file that lists only the changes.
pub(super) const MAX_HOLD_S: f64 = 7.0 * 86_400.0;

/// How long each word on presence has to be repeated for, since the file does not repeat it.
pub(super) fn presence_hold_s(points: &[Point]) -> f64 {
    const OFTEN_S: f64 = 120.0;
    const MISSED_ROWS: f64 = 3.0;
    let states = || points.iter().filter(|point| point.measure.is_presence());
    let pairs = || states().zip(states().skip(1));
    let changes = pairs().filter(|(a, b)| (a.measure, a.number) != (b.measure, b.number)).count();
    match median(pairs().map(|(a, b)| (b.time - a.time).abs())) {
        Some(_) if 2 * changes >= pairs().count() => MAX_HOLD_S,
        Some(step_s) if step_s > OFTEN_S => (MISSED_ROWS * step_s).min(MAX_HOLD_S),
        _ => 0.0,
    }
}
