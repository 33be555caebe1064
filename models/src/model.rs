//! A loaded model, whichever system runs it.

use std::sync::Arc;

use hypnod_dsp::EpochSignals;
use hypnod_dsp::features::network::Measured;
use hypnod_dsp::features::{Form, Rows};

use crate::auto::{Auto, Live, System};
use crate::folder::{Folder, shipped_names};
use crate::{Baseline, Manifest, ModelError, Scored, papers};

/// Stages a night once it is over.
pub(crate) trait WholeNight: Send + Sync {
    /// One answer per epoch, `None` where there is nothing to go by.
    fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError>;

    /// Itself, if it reads the network's inputs.
    fn as_network(&self) -> Option<&Auto> {
        None
    }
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
        Self::load_forms(name_or_folder, true)
    }

    /// The same for a caller that wants no live stages. A shipped model loads sooner without them.
    pub fn load_final(name_or_folder: &str) -> Result<Self, ModelError> {
        Self::load_forms(name_or_folder, false)
    }

    fn load_forms(name_or_folder: &str, with_live: bool) -> Result<Self, ModelError> {
        let folder = Folder::find(name_or_folder)?;
        let manifest = Arc::new(folder.manifest()?);
        if let Some(system) = System::of(&manifest) {
            let load = |form| Auto::load(&folder, &manifest, system, form).map(Arc::new);
            // A user's own model is checked whole, since the daemon may be given it next.
            let with_live = with_live || matches!(folder, Folder::OnDisk(_));
            let live = with_live.then(|| load(Form::Live)).transpose()?;
            return Ok(Self { whole_night: load(Form::Final)?, manifest, live });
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

    /// Begins the work on a finished night. What its `live` run has done is not done again.
    pub fn draft(&self, night: &[EpochSignals], live: Option<Live>) -> Draft {
        let seen = live.and_then(|live| live.seen).filter(|seen| seen.epochs.starts_with(night));
        let inputs = self.whole_night.as_network().map(|_| match seen {
            Some(mut seen) => {
                seen.measured.truncate(night.len());
                (seen.measured, Some(seen.rows))
            }
            None => (Measured::of(night), None),
        });
        Draft { model: self.clone(), inputs }
    }
}

/// The work that staging a night shares with learning from it, so that two threads can do those.
/// Its methods take the night that it was made of.
pub struct Draft {
    model: Model,
    /// The network's measures, and its live rows if they are known.
    inputs: Option<(Measured, Option<Rows>)>,
}

impl Draft {
    /// Teaches at least what this model reads of a baseline.
    pub fn teach(&self, baseline: &mut Baseline, night: &[EpochSignals]) {
        match &self.inputs {
            Some((measured, _)) => measured.teach(baseline),
            None => baseline.learn(night),
        }
    }

    /// The same answers as [`Model::stage_night`].
    pub fn stage(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        match self.model.whole_night.as_network().zip(self.inputs.as_ref()) {
            Some((auto, (measured, live))) => auto.stage_rows(&measured.whole_night(live.as_ref())),
            None => self.model.stage_night(night),
        }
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
