//! The models behind the pipeline. A night goes on without them, and takes them up when they load.

mod recorded;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use hypnod_dsp::EpochSignals;
use hypnod_models::{Baseline, Live, Model, ModelError, Scored};

use crate::sync::lock;
use hypnod_core::pipeline::{Rescored, Stager};
pub(crate) use recorded::RecordingModels;

/// It also gives the live stage for the models that need the whole night.
pub(crate) const DEFAULT_MODEL: &str = "auto";

/// The models in use, each loaded once however many sleepers it serves.
#[derive(Clone, Default)]
pub(crate) struct Models(Arc<Mutex<HashMap<String, Model>>>);

impl Models {
    /// Loads a model and whatever it needs for the live stage.
    pub(crate) fn load(&self, name: &str) -> Result<Model, ModelError> {
        let model = self.get(name).map_or_else(|| Model::load(name), Ok)?;
        lock(&self.0).insert(name.to_owned(), model.clone());
        if !model.manifest().stages_live() && name != DEFAULT_MODEL {
            self.load(DEFAULT_MODEL)?;
        }
        Ok(model)
    }

    pub(crate) fn get(&self, name: &str) -> Option<Model> {
        lock(&self.0).get(name).cloned()
    }

    /// Whether the model reads the breathing waveform, and the bed's.
    pub(crate) fn needs_waves(&self, name: &str) -> (bool, bool) {
        let of =
            |model: Model| (model.manifest().needs_breathing_wave, model.manifest().needs_bed_wave);
        self.get(name).map_or_else(|| hypnod_models::needs_waves(name), of)
    }
}

/// Whether the fault is ONNX Runtime's, which can be fixed while the daemon runs.
pub(crate) fn lacks_runtime(error: &ModelError) -> bool {
    use ModelError::{RuntimeBroken, RuntimeMisnamed, RuntimeMissing};
    matches!(error, RuntimeMissing | RuntimeMisnamed(_) | RuntimeBroken { .. })
}

/// One sleeper's use of a model.
pub(crate) struct Staging {
    models: Models,
    name: String,
    baseline: Baseline,
    live: Option<Live>,
}

impl Staging {
    pub(crate) fn new(models: &Models, name: &str) -> Box<Self> {
        let (models, name) = (models.clone(), name.to_owned());
        Box::new(Self { models, name, baseline: Baseline::default(), live: None })
    }

    fn whole_night(&self, name: &str, epochs: &[EpochSignals]) -> Result<Rescored, String> {
        let model = self.models.get(name).ok_or("no model could be loaded; run `hypnod check`")?;
        let stages = model.stage_night(epochs).map_err(|error| error.to_string())?;
        Ok(rescored(&model, epochs, stages))
    }
}

fn live_stages(live: Option<&mut Live>, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
    let scored = live.map_or(Ok(Vec::new()), |live| live.push(epochs));
    // A graph that cannot be loaded is reported once, where the model is made ready.
    if let Err(error @ ModelError::Inference { .. }) = &scored {
        log::warn!("{error}");
    }
    scored.unwrap_or_default()
}

fn rescored(model: &Model, epochs: &[EpochSignals], stages: Vec<Option<Scored>>) -> Rescored {
    Rescored {
        stages: Some(stages),
        model: model.manifest().name.clone(),
        experimental: model.manifest().experimental,
        rough: model.manifest().is_rough(epochs),
        note: None,
    }
}

impl Stager for Staging {
    fn begin(&mut self, baseline: &Baseline) {
        (self.live, self.baseline) = (None, baseline.clone());
    }

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        if self.live.is_none() {
            let of = |name: &str| self.models.get(name)?.live(&self.baseline);
            self.live = of(&self.name).or_else(|| of(DEFAULT_MODEL));
        }
        live_stages(self.live.as_mut(), epochs)
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        self.whole_night(&self.name, epochs).unwrap_or_else(|cause| {
            let unscored = |_| Rescored { model: self.name.clone(), ..Rescored::default() };
            Rescored {
                note: Some(cause),
                ..self.whole_night(DEFAULT_MODEL, epochs).unwrap_or_else(unscored)
            }
        })
    }
}

/// For work that wants the epochs and no stages.
pub(crate) struct Unstaged;

impl Stager for Unstaged {
    fn begin(&mut self, _: &Baseline) {}

    fn live(&mut self, _: &[EpochSignals]) -> Vec<Option<Scored>> {
        Vec::new()
    }

    fn night(&mut self, _: &[EpochSignals]) -> Rescored {
        Rescored::default()
    }

    fn teach(&mut self, _: &mut Baseline, _: &[EpochSignals]) {}
}
