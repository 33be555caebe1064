//! Gasmi's rules, which are computed with their features and need no graph.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use serde::Deserialize;

use super::{MIN_EPOCHS, RULES, columns, lacks_heart_or_breathing, too_few_inputs};
use crate::folder::Folder;
use crate::model::WholeNight;
use crate::{Class, Manifest, ModelError, Scored};

/// As the table numbers them.
const CLASSES: [Class; 3] = [Class::Wake, Class::Nrem, Class::Rem];

#[derive(Deserialize)]
struct Settings {
    /// The column that holds the vote, which says how the conditions are read.
    vote: String,
    /// How often each verdict was right on scored nights. A rule has no probability of its own.
    precision: [f32; 3],
}

pub(super) struct Rules {
    manifest: Arc<Manifest>,
    column: usize,
    precision: [f32; 3],
}

impl Rules {
    pub fn load(folder: &Folder, manifest: &Arc<Manifest>) -> Result<Self, ModelError> {
        let Settings { vote, precision } = Settings::deserialize(&manifest.settings)
            .map_err(|error| folder.refuse(format!("its settings: {error}")))?;
        let is_vote = |name: &String| *name == vote && name.starts_with("rules.");
        let column = columns(&RULES).iter().position(is_vote);
        let column = column.ok_or_else(|| folder.refuse(format!("hypnod has no vote `{vote}`")))?;
        Ok(Self { manifest: manifest.clone(), column, precision })
    }
}

impl WholeNight for Rules {
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        let verdict = |row: &Vec<f32>| {
            let vote = Some(row[self.column]).filter(|vote| !vote.is_nan())? as usize;
            Some(Scored { class: *CLASSES.get(vote)?, confidence: self.precision[vote] })
        };
        let stages: Vec<_> = (RULES.compute)(night).rows.iter().map(verdict).collect();
        if stages.iter().flatten().count() < MIN_EPOCHS {
            return Err(too_few_inputs(&self.manifest, lacks_heart_or_breathing(night)));
        }
        Ok(stages)
    }
}
