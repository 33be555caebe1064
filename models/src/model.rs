//! A loaded model, whichever system runs it.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;

use crate::auto::{Auto, Live, System};
use crate::folder::{Folder, shipped_names};
use crate::{Baseline, Manifest, ModelError, Scored, papers};

/// Stages a night once it is over.
pub(crate) trait WholeNight: Send + Sync {
    /// One answer per epoch, `None` where there is nothing to go by.
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError>;
}

/// A model that is ready to run. Clones share its memory.
#[derive(Clone)]
pub struct Model {
    manifest: Arc<Manifest>,
    whole_night: Arc<dyn WholeNight>,
    live: Option<Arc<Auto>>,
}

impl Model {
    /// Loads a shipped model by name or a user's by folder, and checks its features and its
    /// known answer. After a missing runtime is installed, another call succeeds.
    pub fn load(name_or_folder: &str) -> Result<Self, ModelError> {
        let folder = Folder::find(name_or_folder)?;
        let manifest = Arc::new(folder.manifest()?);
        if let Some(system) = System::of(&manifest) {
            let auto = Arc::new(Auto::load(&folder, &manifest, system)?);
            return Ok(Self { manifest, whole_night: auto.clone(), live: Some(auto) });
        }
        let whole_night = papers::load(&folder, &manifest)?;
        Ok(Self { manifest, whole_night, live: None })
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Starts a night; `None` for a model that needs the whole night.
    pub fn live(&self, baseline: &Baseline) -> Option<Live> {
        self.live.clone().map(|auto| Live::new(auto, baseline))
    }

    /// One answer per epoch, `None` where there is nothing to go by.
    pub fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        self.whole_night.stage_night(night)
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Model").field(&self.manifest.name).finish()
    }
}

/// The manifests of the shipped models, the default first. Needs no runtime.
pub fn catalog() -> Result<Vec<Manifest>, ModelError> {
    shipped_names().into_iter().map(|name| Folder::Shipped(name).manifest()).collect()
}
