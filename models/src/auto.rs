//! Runs `auto`, `classic` and the models that users train like them. Each is two graphs: `live`
//! takes epochs and a state, `final` a night. They differ only in the features that they read.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::network::{self, LiveInputs, Measured};
use hypnod_dsp::features::{self, Form, LiveFeatures, Rows};

use crate::folder::Folder;
use crate::graph::Graph;
use crate::model::WholeNight;
use crate::{Baseline, Manifest, ModelError, Scored};

pub(crate) const DEFAULT_MODEL: &str = "auto";
/// The live graph takes no more epochs at once, so that its work stays in the cache.
const LIVE_BATCH: usize = 120;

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
}

/// One of a model's two graphs.
pub(crate) struct Auto {
    pub system: System,
    manifest: Arc<Manifest>,
    pub graph: Graph,
    /// Empty for the final graph.
    state_shape: Vec<usize>,
}

impl Auto {
    /// The graph is not loaded yet.
    pub fn find(
        folder: &Folder,
        manifest: &Arc<Manifest>,
        system: System,
        form: Form,
    ) -> Result<Self, ModelError> {
        let key = if form == Form::Live { "live" } else { "final" };
        let graph = Graph::find(folder, manifest, key, &system.names(form))?;
        let entry = &manifest.graphs[key];
        let known = &entry.known_answer;
        let epochs = known.inputs.first().and_then(|input| input.shape.first());
        if epochs.map(|epochs| epochs * manifest.classes.len()) != Some(known.output.len()) {
            return Err(folder.refuse(format!("{} does not give its classes", entry.file)));
        }
        let state_shape = match (form, known.inputs.get(1)) {
            (Form::Live, None) => return Err(folder.refuse("its live graph takes no state")),
            (_, state) => state.map_or(Vec::new(), |state| state.shape.clone()),
        };
        Ok(Self { system, manifest: manifest.clone(), graph, state_shape })
    }

    fn answers(&self, rows: &Rows, chances: &[f32]) -> Result<Vec<Option<Scored>>, ModelError> {
        let classes = self.manifest.classes.len();
        if chances.len() != rows.iter().len() * classes {
            return Err(self.graph.failure("it gave no answer for each epoch"));
        }
        let answer = |(row, epoch)| self.manifest.choose(epoch).filter(|_| features::has_data(row));
        Ok(rows.iter().zip(chances.chunks(classes)).map(answer).collect())
    }

    pub fn stage_rows(&self, rows: &Rows) -> Result<Vec<Option<Scored>>, ModelError> {
        if !rows.iter().any(features::has_data) {
            return Ok(vec![None; rows.iter().len()]);
        }
        let outputs = self.graph.run_rows(rows.iter(), &[])?;
        self.answers(rows, outputs.first().map_or(&[], Vec::as_slice))
    }
}

impl WholeNight for Auto {
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        self.stage_rows(&match self.system {
            System::Classic => features::final_rows(night),
            System::Network => Measured::of(night).whole_night(None),
        })
    }
}

enum LiveRows {
    Classic(LiveFeatures),
    Network(LiveInputs),
}

/// Epochs from a night's start, and what the network's live form made of them.
pub(crate) struct Seen {
    pub epochs: Vec<EpochSignals>,
    pub measured: Measured,
    pub rows: Rows,
}

/// Stages one night as it happens, from the past alone, at a bounded cost per epoch.
pub struct Live {
    model: Arc<Auto>,
    features: LiveRows,
    state: Vec<f32>,
    has_begun: bool,
    /// Kept while all epochs have come at once, as those of a recording do.
    pub(crate) seen: Option<Seen>,
}

impl Live {
    pub(crate) fn new(model: Arc<Auto>, baseline: &Baseline) -> Self {
        let features = match model.system {
            System::Classic => LiveRows::Classic(LiveFeatures::new(baseline)),
            System::Network => LiveRows::Network(LiveInputs::new(baseline)),
        };
        let state = vec![0.0; model.state_shape.iter().product()];
        Self { model, features, state, has_begun: false, seen: None }
    }

    /// Takes the night's next epochs, each empty if the bed was or the sensors gave nothing.
    /// Many at once cost less than one at a time, and get the same stages.
    pub fn push(&mut self, epochs: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        if epochs.is_empty() {
            return Ok(Vec::new());
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let (measured, rows) = match &mut self.features {
            LiveRows::Classic(features) => (None, features.extend(epochs)),
            LiveRows::Network(inputs) => {
                let (measured, rows) = inputs.extend(epochs);
                (Some(measured).filter(|_| is_first), rows)
            }
        };
        let answers = self.stage(&rows);
        self.seen = measured.map(|measured| Seen { epochs: epochs.to_vec(), measured, rows });
        answers
    }

    fn stage(&mut self, rows: &Rows) -> Result<Vec<Option<Scored>>, ModelError> {
        let graph = &self.model.graph;
        let mut probabilities = Vec::new();
        for batch in rows.iter().collect::<Vec<_>>().chunks(LIVE_BATCH) {
            let outputs = graph.run_rows(batch, &[(&self.model.state_shape, &self.state)])?;
            let [more, state] = <[Vec<f32>; 2]>::try_from(outputs)
                .map_err(|_| graph.failure("it gave no probabilities and state"))?;
            probabilities.extend(more);
            self.state = state;
        }
        self.model.answers(rows, &probabilities)
    }
}
