//! Runs `auto` and the models that users train like it. The experts, their combination and the
//! calibration are all inside two graphs: `live` takes an epoch and a state, `final` a night.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::{self, Form, LiveFeatures};

use crate::folder::Folder;
use crate::graph::Graph;
use crate::model::WholeNight;
use crate::{Baseline, Manifest, ModelError, Scored};

/// The name of the system, of its feature set and of the default model.
pub(crate) const SYSTEM: &str = "auto";

pub(crate) struct Auto {
    manifest: Arc<Manifest>,
    live: Graph,
    whole: Graph,
    state_shape: Vec<usize>,
}

impl Auto {
    pub fn load(folder: &Folder, manifest: &Arc<Manifest>) -> Result<Self, ModelError> {
        let live = Graph::load(folder, manifest, "live", &features::names(Form::Live))?;
        let whole = Graph::load(folder, manifest, "final", &features::names(Form::Final))?;
        for entry in manifest.graphs.values() {
            let known = &entry.known_answer;
            let epochs = known.inputs.first().and_then(|input| input.shape.first());
            if epochs.map(|epochs| epochs * manifest.classes.len()) != Some(known.output.len()) {
                return Err(folder.refuse(format!("{} does not give its classes", entry.file)));
            }
        }
        let state = manifest.graphs.get("live").and_then(|entry| entry.known_answer.inputs.get(1));
        let state = state.ok_or_else(|| folder.refuse("its live graph takes no state"))?;
        Ok(Self { manifest: manifest.clone(), live, whole, state_shape: state.shape.clone() })
    }

    fn answers(
        &self,
        graph: &Graph,
        rows: &[Vec<f32>],
        probabilities: &[f32],
    ) -> Result<Vec<Option<Scored>>, ModelError> {
        let classes = self.manifest.classes.len();
        if probabilities.len() != rows.len() * classes {
            return Err(graph.failure("it gave no answer for each epoch"));
        }
        let answer = |(row, epoch): (&Vec<f32>, &[f32])| {
            self.manifest.choose(epoch).filter(|_| features::has_data(row))
        };
        Ok(rows.iter().zip(probabilities.chunks(classes)).map(answer).collect())
    }
}

impl WholeNight for Auto {
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        let rows = features::whole_night(night);
        if !rows.iter().any(|row| features::has_data(row)) {
            return Ok(vec![None; night.len()]);
        }
        let outputs = self.whole.run_rows(&rows, &[])?;
        self.answers(&self.whole, &rows, outputs.first().map_or(&[], Vec::as_slice))
    }
}

/// Stages one night as it happens, from the past alone, at a bounded cost per epoch.
pub struct Live {
    model: Arc<Auto>,
    features: LiveFeatures,
    state: Vec<f32>,
}

impl Live {
    pub(crate) fn new(model: Arc<Auto>, baseline: &Baseline) -> Self {
        let state = vec![0.0; model.state_shape.iter().product()];
        Self { model, features: LiveFeatures::new(baseline), state }
    }

    /// Takes the night's next epochs, each empty if the bed was or the sensors gave nothing.
    /// Many at once cost less than one at a time, and get the same stages.
    pub fn push(&mut self, epochs: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        let rows: Vec<_> = epochs.iter().map(|epoch| self.features.push(epoch)).collect();
        let graph = &self.model.live;
        let outputs = graph.run_rows(&rows, &[(&self.model.state_shape, &self.state)])?;
        let [probabilities, state] = <[Vec<f32>; 2]>::try_from(outputs)
            .map_err(|_| graph.failure("it gave no probabilities and state"))?;
        self.state = state;
        self.model.answers(graph, &rows, &probabilities)
    }
}
