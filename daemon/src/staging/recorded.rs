//! Stages a recording on two threads. The live stages of a night need the nights before it, so
//! they stay with the pipeline. The final stages need nothing else, so they are left for later.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use hypnod_core::pipeline::{Rescored, Stager};
use hypnod_core::record::Night;
use hypnod_dsp::EpochSignals;
use hypnod_models::{Baseline, Draft, Form, Live, Model, ModelError, Scored};
use jiff::tz::TimeZone;

use super::{DEFAULT_MODEL, live_stages, rescored};

/// The models of a command that stages recordings. Their graphs are loaded when first needed.
#[derive(Clone)]
pub(crate) struct RecordingModels {
    pub chosen: Model,
    /// `None` where no live stages are shown, which saves a third of the work.
    live: Option<Model>,
}

impl RecordingModels {
    /// For the stages from the `first` form on.
    pub(crate) fn find(name: &str, first: Form) -> Result<Self, ModelError> {
        let chosen = Model::find(name)?;
        let live = match first {
            Form::Final => None,
            Form::Live if chosen.manifest().stages_live() => Some(chosen.clone()),
            Form::Live => Some(Model::find(DEFAULT_MODEL)?),
        };
        Ok(Self { chosen, live })
    }

    /// Loads and checks the graphs, or waits for the thread that is doing so.
    pub(crate) fn make_ready(&self) -> Result<(), ModelError> {
        self.live.iter().try_for_each(|model| model.make_ready(Form::Live))?;
        self.chosen.make_ready(Form::Final)
    }

    /// A stager for the pipeline, and what finishes the nights that come out of it.
    pub(crate) fn stagers(&self) -> (Box<dyn Stager>, Finisher) {
        let (drafted, drafts) = mpsc::channel();
        let drafter = Drafter { models: self.clone(), live: None, last: None, drafted };
        (Box::new(drafter), Finisher { model: self.chosen.clone(), drafts })
    }
}

struct Drafter {
    models: RecordingModels,
    live: Option<Live>,
    last: Option<Arc<Draft>>,
    drafted: Sender<Arc<Draft>>,
}

impl Stager for Drafter {
    fn begin(&mut self, baseline: &Baseline) {
        self.live = self.models.live.as_ref().and_then(|model| model.live(baseline));
    }

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        live_stages(self.live.as_mut(), epochs)
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        let draft = Arc::new(self.models.chosen.draft(epochs, self.live.take()));
        // It fails only when nobody wants the nights any more.
        let _ = self.drafted.send(self.last.insert(draft).clone());
        Rescored::default()
    }

    fn teach(&mut self, baseline: &mut Baseline, epochs: &[EpochSignals]) {
        if let Some(draft) = self.last.take().filter(|_| self.models.live.is_some()) {
            draft.teach(baseline, epochs);
        }
    }
}

pub(crate) struct Finisher {
    model: Model,
    drafts: Receiver<Arc<Draft>>,
}

impl Finisher {
    /// Gives a night its final stages. It has to be given every night, in order.
    pub(crate) fn finish(
        &self,
        night: Night,
        signals: &[EpochSignals],
        zone: Option<&TimeZone>,
    ) -> Result<Night, ModelError> {
        let stages = match self.drafts.try_recv() {
            Ok(draft) => draft.stage(signals),
            Err(_) => self.model.stage_night(signals),
        };
        Ok(rescored(&self.model, signals, stages?).applied_to(night.epochs, night.kind, zone))
    }
}
