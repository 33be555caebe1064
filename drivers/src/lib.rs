//! Bytes to [`Reading`]s: devices, files, and simulators that stand in for both.
//!
//! This crate is a part of the `hypnod` program and is not published on its own.

pub mod files;
pub mod live;
pub mod sim;

pub use hypnod_core::{Placement, Reading, Stamp, Value, Wave, WaveKind};
