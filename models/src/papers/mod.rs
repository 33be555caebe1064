//! The published systems.

use std::sync::Arc;

use crate::folder::Folder;
use crate::model::WholeNight;
use crate::sets::FeatureSet;
use crate::{Manifest, ModelError};

pub(crate) const FEATURE_SETS: &[FeatureSet] = &[];

/// Loads a model whose manifest names a system other than `auto`.
pub(crate) fn load(
    folder: &Folder,
    manifest: &Arc<Manifest>,
) -> Result<Arc<dyn WholeNight>, ModelError> {
    Err(folder.refuse(format!("hypnod has no system `{}`", manifest.system)))
}
