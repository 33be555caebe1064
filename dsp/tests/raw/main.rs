//! The raw-signal analyser on real recordings and on simulated beds.
//! `--nocapture` prints the figures of `docs/signals.md`.
#![allow(clippy::unwrap_used, clippy::panic, clippy::single_range_in_vec_init)]

mod beats;
#[path = "../../../drivers/src/sim/bed_wave.rs"]
mod bed_wave;
mod breaths;
mod presence;
mod real;
#[path = "../../../tests/support/recordings.rs"]
mod recordings;
mod scene;
mod sides;
mod stream;
