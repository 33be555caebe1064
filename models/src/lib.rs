//! Features to stage probabilities.
//!
//! This crate is a part of the `hypnod` program and is not published on its own.

mod auto;
mod error;
mod folder;
mod graph;
mod manifest;
mod model;
mod papers;
pub mod runtime;
mod sets;

pub use auto::Live;
pub use error::ModelError;
pub use hypnod_core::{Class, Scored};
pub use hypnod_dsp::features::{Baseline, Form, Table};
pub use manifest::{Manifest, Score, TrainingSet};
pub use model::{Draft, Model, catalog};
pub use sets::{features, needs_waves};
