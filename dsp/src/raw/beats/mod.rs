//! Finds heartbeats, and decides which intervals are sure enough to give out.

mod hum;
mod lanes;
mod path;
mod search;
mod shape;
mod tracker;
mod train;
mod verdict;
mod wavelet;

pub(super) use tracker::{Bed, Tracker};

pub(super) use train::Heard;
pub(super) use verdict::Verdict;
pub(super) use wavelet::Wavelet;

/// From 150 down to 35 beats a minute, with room for a beat to come early or late.
const INTERVALS_S: std::ops::RangeInclusive<f32> = 0.34..=2.0;

/// A heartbeat as a detector saw it.
#[derive(Clone, Copy, Debug)]
struct Beat {
    t: f64,
    /// The time since the beat before, if the detector holds that none was missed.
    interval_s: Option<f32>,
    /// The log-likelihood ratio for a beat here, against noise alone.
    score: f32,
    /// What its timing counts against it: an odd interval, or a rhythm so loose that any would do.
    oddness: f32,
    /// By how much the score beats the best other place for this beat.
    margin: f32,
    /// The standard error of `t`.
    blur_s: f32,
}
