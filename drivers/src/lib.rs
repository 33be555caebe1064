//! Bytes to [`Reading`]s: devices, files, and simulators that stand in for both.
//!
//! This crate is a part of the `hypnod` program and is not published on its own.

pub mod files;
pub mod live;
mod reading;
pub mod sim;

pub use reading::{Placement, Reading, Stamp, Value, Wave, WaveKind};
