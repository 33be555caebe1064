//! The feature sets that `hypnod features` writes for training.

use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::{self, network};

use crate::{ModelError, Table, papers};

pub(crate) struct FeatureSet {
    pub name: &'static str,
    pub needs_breathing_wave: bool,
    pub needs_bed_wave: bool,
    pub compute: fn(&[EpochSignals]) -> Table,
}

const fn without_waves(name: &'static str, compute: fn(&[EpochSignals]) -> Table) -> FeatureSet {
    FeatureSet { name, needs_breathing_wave: false, needs_bed_wave: false, compute }
}

const OWN_SETS: &[FeatureSet] = &[
    without_waves("auto", classic_and_network),
    without_waves("classic", features::table),
    without_waves("network", network::table),
];

/// Programs read the columns of `classic` from the set `auto`, so they stay there, and first.
fn classic_and_network(night: &[EpochSignals]) -> Table {
    let (mut table, more) = (features::table(night), network::table(night));
    table.names.extend(more.names);
    table.rows.iter_mut().zip(more.rows).for_each(|(row, more)| row.extend(more));
    table
}

fn all() -> impl Iterator<Item = &'static FeatureSet> {
    OWN_SETS.iter().chain(papers::FEATURE_SETS)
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
