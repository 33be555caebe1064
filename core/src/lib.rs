//! The rules of a night. Readings and the time go in; values and actions come out.
//!
//! Nothing here does I/O or reads a clock. This crate is a part of the `hypnod` program and is
//! not published on its own.

pub mod alerts;
pub mod baseline;
mod class;
pub mod daily;
pub mod night;
pub mod pipeline;
mod reading;
pub mod record;
pub mod recovery;
pub mod time;
pub mod usual;

pub use class::{Class, Scored};
pub use reading::{Placement, Reading, Stamp, Value, Wave, WaveKind};
