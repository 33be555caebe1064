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
}

/// A model. Clones share its memory.
#[derive(Clone)]
pub struct Model {
    manifest: Arc<Manifest>,
    whole_night: Arc<dyn WholeNight>,
    /// The live graph and the final one, of a model that has both.
    forms: Option<[Arc<Auto>; 2]>,
    is_shipped: bool,
}

impl Model {
    /// Loads a shipped model by name or a user's by folder, and checks its features and its
    /// known answer. After a missing runtime is installed, another call succeeds.
    pub fn load(name_or_folder: &str) -> Result<Self, ModelError> {
        let model = Self::find(name_or_folder)?;
        model.make_ready(Form::Live).map(|()| model)
    }

    /// The same, but a model like `auto` loads and checks each graph only when it is needed. So
    /// a night's features can be computed while another thread makes the model ready.
    pub fn find(name_or_folder: &str) -> Result<Self, ModelError> {
        let folder = Folder::find(name_or_folder)?;
        let (manifest, is_shipped) =
            (Arc::new(folder.manifest()?), matches!(folder, Folder::Shipped(_)));
        if let Some(system) = System::of(&manifest) {
            let find = |form| Auto::find(&folder, &manifest, system, form).map(Arc::new);
            let (live, whole) = (find(Form::Live)?, find(Form::Final)?);
            let (whole_night, forms) = (whole.clone(), Some([live, whole]));
            return Ok(Self { manifest, whole_night, forms, is_shipped });
        }
        let whole_night = papers::load(&folder, &manifest)?;
        Ok(Self { manifest, whole_night, forms: None, is_shipped })
    }

    /// Loads the graphs for the stages from the `first` form on. A user's own model is always
    /// checked whole, since the daemon may be given it next.
    pub fn make_ready(&self, first: Form) -> Result<(), ModelError> {
        let skipped = usize::from(first == Form::Final && self.is_shipped);
        self.forms.iter().flatten().skip(skipped).try_for_each(|form| form.graph.make_ready())
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Starts a night; `None` for a model that needs the whole night.
    pub fn live(&self, baseline: &Baseline) -> Option<Live> {
        self.forms.as_ref().map(|[live, _]| Live::new(live.clone(), baseline))
    }

    /// One answer per epoch, `None` where there is nothing to go by.
    pub fn stage_night(&self, night: &[EpochSignals]) -> Result<Vec<Option<Scored>>, ModelError> {
        self.whole_night.stage_night(night)
    }

    /// Begins the work on a finished night. What its `live` run has done is not done again.
    pub fn draft(&self, night: &[EpochSignals], live: Option<Live>) -> Draft {
        let seen = live.and_then(|live| live.seen).filter(|seen| seen.epochs.starts_with(night));
        let inputs = self.network().map(|_| match seen {
            Some(mut seen) => {
                seen.measured.truncate(night.len());
                (seen.measured, Some(seen.rows))
            }
            None => (Measured::of(night), None),
        });
        Draft { model: self.clone(), inputs }
    }

    /// The final graph, if it reads the network's inputs.
    fn network(&self) -> Option<&Auto> {
        let [_, whole] = self.forms.as_ref()?;
        matches!(whole.system, System::Network).then_some(whole)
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
        match self.model.network().zip(self.inputs.as_ref()) {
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
