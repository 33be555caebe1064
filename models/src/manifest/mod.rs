//! `manifest.json`: what a model needs, what it learnt from and how well it did.

mod rough;

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{Class, Scored};

/// The layout of the manifest that this version reads.
pub(crate) const FORMAT: u32 = 1;

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    pub(crate) format: u32,
    pub name: String,
    /// One line for `hypnod models`.
    pub description: String,
    /// Which code runs the model: `network`, `auto` (for `classic`), or a published system.
    pub(crate) system: String,
    /// Trained on a stand-in for the signals that it is meant for.
    #[serde(default)]
    pub experimental: bool,
    /// The signals that it needs, in words.
    pub inputs: String,
    #[serde(default)]
    pub needs_breathing_wave: bool,
    #[serde(default)]
    pub needs_bed_wave: bool,
    /// In the order of the probabilities.
    pub classes: Vec<Class>,
    /// Each class's probability counts this many times when the stage is chosen, so that rare
    /// stages are not always outvoted. Empty means equally.
    #[serde(default)]
    pub(crate) class_weights: Vec<f32>,
    #[serde(default)]
    pub trained_on: Vec<TrainingSet>,
    #[serde(default)]
    pub scores: Vec<Score>,
    #[serde(default)]
    pub(crate) graphs: BTreeMap<String, GraphEntry>,
    /// Whatever else the model's system needs.
    #[serde(default)]
    pub settings: serde_json::Value,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct TrainingSet {
    pub name: String,
    pub credit: String,
    /// Its stages are another model's, not a technician's.
    #[serde(default)]
    pub model_labelled: bool,
    /// The `<id>` of each `<id>.stages.csv`.
    pub recordings: Vec<String>,
}

/// Agreement with the scoring of people outside the training folds.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Score {
    pub test: String,
    pub kappa: f32,
    #[serde(default)]
    pub live_kappa: Option<f32>,
    #[serde(default)]
    pub(crate) people: Option<f32>,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct GraphEntry {
    /// An ONNX file in the model's folder, gzipped if its name ends in `.gz`.
    pub file: String,
    /// The columns of its first input, in order.
    #[serde(default)]
    pub features: Vec<String>,
    pub known_answer: KnownAnswer,
}

/// Inputs in the graph's order, and the first output that the trainer got from them.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct KnownAnswer {
    pub inputs: Vec<KnownInput>,
    pub output: Vec<f32>,
}

#[derive(Clone, Debug, Deserialize)]
pub(crate) struct KnownInput {
    pub shape: Vec<usize>,
    /// `null` is a missing value.
    pub values: Vec<Option<f32>>,
}

impl Manifest {
    /// Whether the recording with this id was among those that the model learnt from.
    pub fn saw(&self, recording: &str) -> bool {
        self.trained_on.iter().flat_map(|set| &set.recordings).any(|id| id == recording)
    }

    /// Whether the model gives a stage during the night too.
    pub fn stages_live(&self) -> bool {
        crate::auto::System::of(self).is_some()
    }

    /// The stage that one epoch's probabilities speak for; `None` if they are not probabilities.
    pub(crate) fn choose(&self, probabilities: &[f32]) -> Option<Scored> {
        if probabilities.len() != self.classes.len() || probabilities.iter().any(|p| !p.is_finite())
        {
            return None;
        }
        let vote = |&index: &usize| {
            probabilities[index] * self.class_weights.get(index).copied().unwrap_or(1.0)
        };
        let best = (0..probabilities.len()).max_by(|a, b| vote(a).total_cmp(&vote(b)))?;
        Some(Scored { class: self.classes[best], confidence: probabilities[best] })
    }
}
