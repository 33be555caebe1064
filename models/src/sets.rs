//! The feature sets that `hypnod features` writes for training.

use hypnod_dsp::EpochSignals;

use crate::{ModelError, Table, auto, papers};

pub(crate) struct FeatureSet {
    pub name: &'static str,
    pub needs_breathing_wave: bool,
    pub needs_bed_wave: bool,
    pub compute: fn(&[EpochSignals]) -> Table,
}

const AUTO: FeatureSet = FeatureSet {
    name: auto::SYSTEM,
    needs_breathing_wave: false,
    needs_bed_wave: false,
    compute: hypnod_dsp::features::table,
};

fn all() -> impl Iterator<Item = &'static FeatureSet> {
    [&AUTO].into_iter().chain(papers::FEATURE_SETS)
}

/// A row of the named set's features for each epoch of the night.
pub fn features(set: &str, night: &[EpochSignals]) -> Result<Table, ModelError> {
    let unknown = || ModelError::UnknownSet {
        name: set.into(),
        known: all().map(|known| known.name).collect::<Vec<_>>().join(", "),
    };
    Ok((all().find(|known| known.name == set).ok_or_else(unknown)?.compute)(night))
}

/// Whether the set reads the breathing waveform, and whether it reads the bed's.
pub fn needs_waves(set: &str) -> (bool, bool) {
    let found = all().find(|known| known.name == set);
    found.map_or((false, false), |set| (set.needs_breathing_wave, set.needs_bed_wave))
}
