//! Return maps: each interval, or each step, plotted against the next.

use std::f32::consts::{FRAC_PI_4, PI, SQRT_2};

use super::intervals::{Interval, pairs};
use super::row::{Group, ratio};
use super::time_domain::{interquartile, sample_deviation};
use crate::stats::{mean, median};

/// The ellipse around the Poincaré plot, with Toichi's and Jeppesen's indices of it.
pub(super) fn ellipse(intervals: &[Interval]) -> Group {
    let points = pairs(intervals);
    let spread = |sign: f32| {
        let along: Vec<_> = points.iter().map(|(x, y)| (x + sign * y) / SQRT_2).collect();
        sample_deviation(&along)
    };
    let (sd1, sd2) = (spread(-1.0), spread(1.0));
    let of_both = |index: fn(f32, f32) -> f32| Some(index(sd1?, sd2?));
    vec![
        ("sd1", sd1),
        ("sd2", sd2),
        ("sd1sd2", ratio(sd1, sd2)),
        ("s", of_both(|sd1, sd2| PI * sd1 * sd2)),
        ("cvi", of_both(|sd1, sd2| (4.0 * sd1 * 4.0 * sd2).log10())),
        ("csi", ratio(sd2, sd1)),
        ("csi_modified", of_both(|sd1, sd2| (4.0 * sd2).powi(2) / (4.0 * sd1))),
    ]
}

/// Porta's, Guzik's and Ehlers' indices of asymmetry, and the slope and area indices.
pub(super) fn asymmetry(intervals: &[Interval]) -> Group {
    let mut points = pairs(intervals);
    points.retain(|(x, y)| x != y);
    let total =
        |size: &dyn Fn(f32, f32) -> f32| points.iter().map(|&(x, y)| size(x, y)).sum::<f32>();
    let percent_above = |size: &dyn Fn(f32, f32) -> f32| {
        let above = total(&|x, y| if y > x { size(x, y) } else { 0.0 });
        ratio(Some(100.0 * above), Some(total(size)))
    };
    let angle = |x: f32, y: f32| (FRAC_PI_4 - y.atan2(x)).abs();
    let (cubes, squares) = (total(&|x, y| (x - y).powi(3)), total(&|x, y| (x - y).powi(2)));
    vec![
        ("pi", percent_above(&|_, _| 1.0).map(|above| 100.0 - above)),
        ("gi", percent_above(&|x, y| (y - x).abs())),
        ("ei", ratio(Some(cubes), Some(squares.powf(1.5)))),
        ("si", percent_above(&angle)),
        ("ai", percent_above(&|x, y| angle(x, y) * (x * x + y * y))),
    ]
}

/// Piskorski and Guzik's split of the variance between decelerations and accelerations.
pub(super) fn variance_split(intervals: &[Interval]) -> Group {
    let points = pairs(intervals);
    let centre = mean(points.iter().map(|(x, y)| x + y)).filter(|_| points.len() > 1);
    let variances = |direction: f32| {
        let centre = centre?;
        let (mut short, mut long) = (0.0, 0.0);
        for &(x, y) in &points {
            // A point on the line of identity belongs half to each side.
            let share = if x == y { 0.5 } else { f32::from(direction * (y - x) > 0.0) };
            short += share * (y - x).powi(2) / 2.0;
            long += share * (x + y - centre).powi(2) / 2.0;
        }
        let freedom = (points.len() - 1) as f32;
        Some([short / freedom, long / freedom, (short + long) / 2.0 / freedom])
    };
    let (slowing, quickening) = (variances(1.0), variances(-1.0));
    let (short, long, total) = (0, 1, 2);
    let both = |term: usize| Some(slowing?[term] + quickening?[term]);
    let share = |side: Option<[f32; 3]>, term: usize| ratio(Some(side?[term]), both(term));
    let size = |side: Option<[f32; 3]>, term: usize| Some(side?[term].sqrt());
    vec![
        ("c1d", share(slowing, short)),
        ("c1a", share(quickening, short)),
        ("sd1d", size(slowing, short)),
        ("sd1a", size(quickening, short)),
        ("c2d", share(slowing, long)),
        ("c2a", share(quickening, long)),
        ("sd2d", size(slowing, long)),
        ("sd2a", size(quickening, long)),
        ("sd2i", both(long).map(f32::sqrt)),
        ("cd", share(slowing, total)),
        ("ca", share(quickening, total)),
        ("sdnnd", size(slowing, total)),
        ("sdnna", size(quickening, total)),
    ]
}

/// Each step with the next, where `step` measures one from its two intervals.
fn step_map(intervals: &[Interval], step: fn(f32, f32) -> f32) -> Vec<(f32, f32)> {
    let unbroken = intervals.windows(3).filter(|three| three[1].follows && three[2].follows);
    unbroken.map(|three| (step(three[0].ms, three[1].ms), step(three[1].ms, three[2].ms))).collect()
}

/// Vollmer's measure: how far the return map of relative steps lies from its centre.
pub(super) fn relative_steps(intervals: &[Interval]) -> Group {
    let points = step_map(intervals, |from, to| 2.0 * (to - from) / (to + from));
    let centre_x = mean(points.iter().map(|point| point.0)).unwrap_or_default();
    let centre_y = mean(points.iter().map(|point| point.1)).unwrap_or_default();
    let distances: Vec<_> =
        points.iter().map(|(x, y)| (x - centre_x).hypot(y - centre_y)).collect();
    vec![("rr_median", median(distances.iter().copied())), ("rr_iqr", interquartile(&distances))]
}

/// Sequential trend analysis: the mean distance from the origin in each quadrant of the steps'
/// return map, and the shares of the two quadrants in which a trend goes on.
pub(super) fn trends(intervals: &[Interval]) -> Group {
    let points = step_map(intervals, |from, to| to - from);
    let quadrant = |first: f32, second: f32| {
        let inside = points.iter().filter(move |(x, y)| x * first > 0.0 && y * second > 0.0);
        inside.map(|(x, y)| x.hypot(*y))
    };
    let share = |sign| ratio(Some(quadrant(sign, sign).count() as f32), Some(points.len() as f32));
    vec![
        ("sta_up_up", mean(quadrant(1.0, 1.0))),
        ("sta_up_down", mean(quadrant(1.0, -1.0))),
        ("sta_down_up", mean(quadrant(-1.0, 1.0))),
        ("sta_down_down", mean(quadrant(-1.0, -1.0))),
        ("sta_rising", share(1.0)),
        ("sta_falling", share(-1.0)),
    ]
}
