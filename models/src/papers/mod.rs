//! The published systems. Each is a table of features and the graphs that read it; scaling to the
//! night and smoothing are inside the graphs.

mod graphs;
mod rules;

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::papers::{gasmi, jaworski, luo, recurrence, siam};

use crate::folder::Folder;
use crate::model::WholeNight;
use crate::sets::FeatureSet;
use crate::{Manifest, ModelError, Table};

/// Fewer epochs than this say too little about a night's means and spreads.
const MIN_EPOCHS: usize = 10;

const fn set(name: &'static str, compute: fn(&[EpochSignals]) -> Table) -> FeatureSet {
    FeatureSet { name, needs_breathing_wave: false, needs_bed_wave: false, compute }
}

const ABC_BOOST: FeatureSet = set("abc-boost", luo::table);
const FUSION_LSTM: FeatureSet = set("fusion-lstm", jaworski::table);
const RADAR_FOREST: FeatureSet =
    FeatureSet { needs_breathing_wave: true, ..set("radar-forest", siam::table) };
const RECURRENCE_CNN: FeatureSet =
    FeatureSet { needs_bed_wave: true, ..set("recurrence-cnn", recurrence::table) };
const RULES: FeatureSet = set("rules", gasmi::table);
const SVM: FeatureSet = set("svm", gasmi::table);

pub(crate) const FEATURE_SETS: &[FeatureSet] =
    &[ABC_BOOST, FUSION_LSTM, RADAR_FOREST, RECURRENCE_CNN, RULES, SVM];

struct System {
    set: FeatureSet,
    /// An epoch is staged by the first of these that it has the inputs for.
    graphs: &'static [&'static str],
    /// Each epoch is staged on its own, without the rest of the night.
    by_epoch: bool,
    /// What is missing from a night that cannot be staged.
    lacks: fn(&[EpochSignals]) -> &'static str,
}

const SYSTEMS: &[System] = &[
    System {
        set: ABC_BOOST,
        graphs: &["trees"],
        by_epoch: false,
        lacks: |_| "beat intervals for 5 minutes or more",
    },
    System {
        set: FUSION_LSTM,
        graphs: &["fused", "bed", "watch"],
        by_epoch: false,
        lacks: |_| "beat intervals or a heart rate for 5 minutes or more",
    },
    System {
        set: RADAR_FOREST,
        graphs: &["forest"],
        by_epoch: false,
        lacks: |_| "a breathing waveform (a radar's phase or a belt) for 5 minutes or more",
    },
    System {
        set: RECURRENCE_CNN,
        graphs: &["network"],
        by_epoch: true,
        lacks: |_| "a raw bed waveform (BCG) for a whole epoch",
    },
    System { set: SVM, graphs: &["svm"], by_epoch: false, lacks: lacks_heart_or_breathing },
];

fn lacks_heart_or_breathing(night: &[EpochSignals]) -> &'static str {
    let enough = |has: fn(&EpochSignals) -> bool| {
        night.iter().filter(|epoch| has(epoch)).count() >= MIN_EPOCHS
    };
    let heart = enough(|epoch| epoch.beats.len() > 1 || epoch.heart_rate.len() > 1);
    match (heart, enough(|epoch| epoch.breaths_per_min().is_some())) {
        (true, false) => "breathing (or beat intervals that show it) for 5 minutes or more",
        (false, true) => "a heart rate (twice an epoch or more) for 5 minutes or more",
        _ => "a heart rate and breathing together for 5 minutes or more",
    }
}

fn too_few_inputs(manifest: &Manifest, lacks: &str) -> ModelError {
    ModelError::TooFewInputs { model: manifest.name.clone(), lacks: lacks.into() }
}

/// The names of a set's columns.
fn columns(set: &FeatureSet) -> Vec<String> {
    (set.compute)(&[EpochSignals::default()]).names
}

/// Loads a model whose manifest names a published system.
pub(crate) fn load(
    folder: &Folder,
    manifest: &Arc<Manifest>,
) -> Result<Arc<dyn WholeNight>, ModelError> {
    if manifest.system == RULES.name {
        return Ok(Arc::new(rules::Rules::load(folder, manifest)?));
    }
    let system = SYSTEMS.iter().find(|system| system.set.name == manifest.system);
    let unknown = || folder.refuse(format!("hypnod has no system `{}`", manifest.system));
    Ok(Arc::new(graphs::Graphs::load(folder, manifest, system.ok_or_else(unknown)?)?))
}
