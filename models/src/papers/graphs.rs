//! Runs a trained system: each graph takes the rows of the epochs that have its inputs.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;

use super::{MIN_EPOCHS, System, columns, too_few_inputs};
use crate::folder::Folder;
use crate::graph::Graph;
use crate::model::WholeNight;
use crate::{Manifest, ModelError, Scored};

/// Epochs that are staged on their own go this many at a time, which bounds the memory.
const BATCH: usize = 8;

pub(super) struct Graphs {
    manifest: Arc<Manifest>,
    system: &'static System,
    /// Each with the column that says whether an epoch has its inputs.
    graphs: Vec<(Graph, usize)>,
}

impl Graphs {
    /// A model trained on one kind of device has only some of its system's graphs.
    pub fn load(
        folder: &Folder,
        manifest: &Arc<Manifest>,
        system: &'static System,
    ) -> Result<Self, ModelError> {
        let names = columns(&system.set);
        let mut graphs = Vec::new();
        for &key in system.graphs {
            let marker = names.iter().position(|name| name.strip_prefix("has.") == Some(key));
            let Some((entry, marker)) = manifest.graphs.get(key).zip(marker) else { continue };
            let known = &entry.known_answer;
            let epochs = known.inputs.first().and_then(|input| input.shape.first());
            if epochs.map(|epochs| epochs * manifest.classes.len()) != Some(known.output.len()) {
                return Err(folder.refuse(format!("{} does not give its classes", entry.file)));
            }
            graphs.push((Graph::load(folder, manifest, key, &names)?, marker));
        }
        if graphs.is_empty() {
            return Err(
                folder.refuse(format!("it has no `{}` graph", system.graphs.join("` or `")))
            );
        }
        Ok(Self { manifest: manifest.clone(), system, graphs })
    }

    fn stage(
        &self,
        epochs: &[EpochSignals],
        least: usize,
    ) -> Result<Vec<Option<Scored>>, ModelError> {
        let table = (self.system.set.compute)(epochs);
        let mut stages = vec![None; epochs.len()];
        for (graph, marker) in &self.graphs {
            let usable: Vec<_> =
                (0..epochs.len()).filter(|&at| table.rows[at][*marker] > 0.0).collect();
            if usable.len() < least || usable.iter().all(|&at| stages[at].is_some()) {
                continue;
            }
            let rows: Vec<_> = usable.iter().map(|&at| table.rows[at].clone()).collect();
            let outputs = graph.run_rows(&rows, &[])?;
            let classes = self.manifest.classes.len();
            let answers = outputs.first().filter(|all| all.len() == rows.len() * classes);
            let answers =
                answers.ok_or_else(|| graph.failure("it gave no answer for each epoch"))?;
            for (&at, probabilities) in usable.iter().zip(answers.chunks(classes.max(1))) {
                stages[at] = stages[at].or_else(|| self.manifest.choose(probabilities));
            }
        }
        Ok(stages)
    }
}

impl WholeNight for Graphs {
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        let stages = if self.system.by_epoch {
            let batches = night.chunks(BATCH).map(|batch| self.stage(batch, 1));
            batches.collect::<Result<Vec<_>, _>>()?.concat()
        } else {
            self.stage(night, MIN_EPOCHS)?
        };
        if stages.iter().all(Option::is_none) {
            return Err(too_few_inputs(&self.manifest, (self.system.lacks)(night)));
        }
        Ok(stages)
    }
}
