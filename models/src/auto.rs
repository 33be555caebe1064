//! Runs `auto`, `classic` and the models that users train like them. Each is two graphs: `live`
//! takes epochs and a state, `final` a night. They differ only in the features that they read.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::network::{self, LiveInputs};
use hypnod_dsp::features::{self, Form, LiveFeatures};

use crate::folder::Folder;
use crate::graph::Graph;
use crate::model::WholeNight;
use crate::{Baseline, Manifest, ModelError, Scored};

pub(crate) const DEFAULT_MODEL: &str = "auto";

/// Which features a model reads.
#[derive(Clone, Copy)]
pub(crate) enum System {
    Classic,
    Network,
}

impl System {
    pub fn of(manifest: &Manifest) -> Option<Self> {
        match manifest.system.as_str() {
            // Users' folders name it so, since `classic` was the default when they trained them.
            "auto" => Some(Self::Classic),
            "network" => Some(Self::Network),
            _ => None,
        }
    }

    fn names(self, form: Form) -> Vec<String> {
        match self {
            Self::Classic => features::names(form),
            Self::Network => network::names(form),
        }
    }

    fn whole_night(self, night: &[EpochSignals]) -> Vec<Vec<f32>> {
        match self {
            Self::Classic => features::whole_night(night),
            Self::Network => network::whole_night(night),
        }
    }
}

enum LiveRows {
    Classic(LiveFeatures),
    Network(LiveInputs),
}

impl LiveRows {
    fn new(system: System, baseline: &Baseline) -> Self {
        match system {
            System::Classic => Self::Classic(LiveFeatures::new(baseline)),
            System::Network => Self::Network(LiveInputs::new(baseline)),
        }
    }

    fn push(&mut self, epoch: &EpochSignals) -> Vec<f32> {
        match self {
            Self::Classic(features) => features.push(epoch),
            Self::Network(inputs) => inputs.push(epoch),
        }
    }
}

pub(crate) struct Auto {
    system: System,
    manifest: Arc<Manifest>,
    live: Graph,
    whole: Graph,
    state_shape: Vec<usize>,
}

impl Auto {
    pub fn load(
        folder: &Folder,
        manifest: &Arc<Manifest>,
        system: System,
    ) -> Result<Self, ModelError> {
        let live = Graph::load(folder, manifest, "live", &system.names(Form::Live))?;
        let whole = Graph::load(folder, manifest, "final", &system.names(Form::Final))?;
        for entry in manifest.graphs.values() {
            let known = &entry.known_answer;
            let epochs = known.inputs.first().and_then(|input| input.shape.first());
            if epochs.map(|epochs| epochs * manifest.classes.len()) != Some(known.output.len()) {
                return Err(folder.refuse(format!("{} does not give its classes", entry.file)));
            }
        }
        let state = manifest.graphs.get("live").and_then(|entry| entry.known_answer.inputs.get(1));
        let state = state.ok_or_else(|| folder.refuse("its live graph takes no state"))?;
        Ok(Self {
            system,
            manifest: manifest.clone(),
            live,
            whole,
            state_shape: state.shape.clone(),
        })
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
        let rows = self.system.whole_night(night);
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
    features: LiveRows,
    state: Vec<f32>,
}

impl Live {
    pub(crate) fn new(model: Arc<Auto>, baseline: &Baseline) -> Self {
        let state = vec![0.0; model.state_shape.iter().product()];
        Self { features: LiveRows::new(model.system, baseline), model, state }
    }

    /// Takes the night's next epochs, each empty if the bed was or the sensors gave nothing.
    /// Many at once cost less than one at a time, and get the same stages.
    pub fn push(&mut self, epochs: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        if epochs.is_empty() {
            return Ok(Vec::new());
        }
        let rows: Vec<_> = epochs.iter().map(|epoch| self.features.push(epoch)).collect();
        let graph = &self.model.live;
        let outputs = graph.run_rows(&rows, &[(&self.model.state_shape, &self.state)])?;
        let [probabilities, state] = <[Vec<f32>; 2]>::try_from(outputs)
            .map_err(|_| graph.failure("it gave no probabilities and state"))?;
        self.state = state;
        self.model.answers(graph, &rows, &probabilities)
    }
}
