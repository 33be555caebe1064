//! Stages a recording on two threads. The live stages of a night need the nights before it, so
//! they stay with the pipeline. The final stages need nothing else, so they are left for later.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use hypnod_core::pipeline::{Rescored, Stager};
use hypnod_core::record::Night;
use hypnod_dsp::EpochSignals;
use hypnod_models::{Baseline, Draft, Model, ModelError, Scored};
use jiff::tz::TimeZone;

use super::{Models, Staging, rescored};

/// A stager for the pipeline, and what finishes the nights that come out of it.
pub(crate) fn recorded(
    models: &Models,
    name: &str,
) -> Result<(Box<dyn Stager>, Finisher), ModelError> {
    let (model, (drafted, drafts)) = (models.load(name)?, mpsc::channel());
    let staging = Staging::new(models, name);
    let drafter = Drafter { staging, model: model.clone(), last: None, drafted };
    Ok((Box::new(drafter), Finisher { model, drafts }))
}

struct Drafter {
    staging: Box<Staging>,
    model: Model,
    last: Option<Arc<Draft>>,
    drafted: Sender<Arc<Draft>>,
}

impl Stager for Drafter {
    fn begin(&mut self, baseline: &Baseline) {
        self.staging.begin(baseline);
    }

    fn live(&mut self, epochs: &[EpochSignals]) -> Vec<Option<Scored>> {
        if self.staging.models.are_final_only { Vec::new() } else { self.staging.live(epochs) }
    }

    fn night(&mut self, epochs: &[EpochSignals]) -> Rescored {
        let draft = Arc::new(self.model.draft(epochs, self.staging.live.take()));
        // It fails only when nobody wants the nights any more.
        let _ = self.drafted.send(self.last.insert(draft).clone());
        Rescored::default()
    }

    fn teach(&mut self, baseline: &mut Baseline, epochs: &[EpochSignals]) {
        if let Some(draft) = self.last.take().filter(|_| !self.staging.models.are_final_only) {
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
