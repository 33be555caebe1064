//! Numbers in, numbers out: no I/O and no clock.
//!
//! This crate is a part of the `hypnod` program and is not published on its own.

pub mod activity;
mod biquad;
pub mod features;
pub mod lag;
pub mod papers;
pub mod raw;
pub mod rhythm;
mod signals;
pub mod stats;

pub use biquad::Biquad;
pub use signals::{Beat, Breath, EPOCH_S, EpochSignals, Sample, Trace, View};
