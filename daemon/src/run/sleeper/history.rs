//! The store and the outputs, as one sleeper's recorder sees them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use hypnod_core::baseline::Baselines;
use hypnod_core::pipeline::Output;
use hypnod_core::record::{Epoch, Night};
use hypnod_core::recovery::{Action, History, Memory, Seconds};
use hypnod_dsp::EpochSignals;
use jiff::{SignedDuration, Timestamp};

use crate::hub::{Hub, News};
use crate::run::systemd::Watchdog;
use crate::store::{BASELINES_NOTE, OLD_BASELINE_NOTE, StoreError, instant};

const MEMORY_NOTE: &str = "recorder";
/// A night that is scored again later than this is history, and no longer news.
const NEWS_FOR: SignedDuration = SignedDuration::from_hours(48);
const LONG_AGO: SignedDuration = SignedDuration::from_hours(7 * 24);

pub(super) struct StoredHistory {
    pub hub: Arc<Hub>,
    pub sleeper: String,
    /// What has been stored, and is yet to be sent to the outputs.
    pub news: Vec<News>,
    watchdog: RefCell<Watchdog>,
}

impl StoredHistory {
    pub(super) fn new(hub: &Arc<Hub>, sleeper: &str) -> Self {
        let (hub, sleeper) = (Arc::clone(hub), sleeper.to_owned());
        Self { hub, sleeper, news: Vec::new(), watchdog: Watchdog::new().into() }
    }

    pub(super) fn last_stored_s(&self) -> Option<i64> {
        Some(self.hub.store.last_epoch(&self.sleeper).ok()??.time?.as_second())
    }

    pub(super) fn memory(&self) -> Memory {
        self.hub.store.note(&self.sleeper, MEMORY_NOTE).unwrap_or_default()
    }

    /// The first release kept one baseline, which holds every night that it stored.
    pub(super) fn baselines(&self) -> Baselines {
        let (store, id) = (&self.hub.store, &self.sleeper);
        let of_first_release = || {
            let end = store.last_main_night(id).ok().flatten().and_then(|night| night.end);
            let baseline = store.note(id, OLD_BASELINE_NOTE)?;
            Some(Baselines::settled(baseline, end.map(|end| end.at.as_second())))
        };
        store.note(id, BASELINES_NOTE).or_else(of_first_release).unwrap_or_default()
    }

    fn publish(&self, output: Output) -> News {
        let (store, id) = (&self.hub.store, &self.sleeper);
        match output {
            Output::Epoch(observed) => {
                let signals = Some(&observed.signals).filter(|it| **it != EpochSignals::default());
                store.put_epoch(id, &observed.epoch, signals);
                News::Epoch(Arc::new(observed.epoch))
            }
            Output::Night(night, _) => {
                store.put_night(id, &night);
                News::Night(night.into())
            }
            Output::Presence(in_bed) => News::Presence(in_bed),
            Output::Event(event) => News::Event(event),
        }
    }
}

impl History for StoredHistory {
    type Error = StoreError;

    fn epochs(&self, span: Seconds) -> Result<Vec<Epoch>, StoreError> {
        // Scoring a year again takes long, and is no hang.
        if instant(span.end) < self.hub.clock.now() - LONG_AGO {
            self.watchdog.borrow_mut().feed();
        }
        self.hub.store.published(&self.sleeper, &(instant(span.start)..instant(span.end)))
    }

    fn signals(&self, span: Seconds) -> Result<BTreeMap<i64, EpochSignals>, StoreError> {
        let all = self.hub.store.signals(&self.sleeper, instant(span.start), instant(span.end))?;
        Ok(all.into_iter().map(|(time, signals)| (time.as_second(), signals)).collect())
    }

    fn nights(&self, span: Seconds) -> Result<Vec<Night>, StoreError> {
        self.hub.store.nights(&self.sleeper, instant(span.start), instant(span.end))
    }

    fn epochs_of(&self, night: &Night) -> Result<Vec<Epoch>, StoreError> {
        let start = night.start.map_or(Timestamp::MIN, |start| start.at);
        Ok(self.hub.store.night(&self.sleeper, start)?.map_or(Vec::new(), |night| night.epochs))
    }

    fn apply(&mut self, action: Action) {
        let (store, id, now) = (&self.hub.store, &self.sleeper, self.hub.clock.now());
        match action {
            Action::Publish(output) => self.news.push(self.publish(output)),
            Action::PutSignals(signals) => store.put_signals(id, &signals),
            Action::KeepSignals { from_s } => store.keep_signals(id, from_s, now.as_second()),
            Action::ReplaceNight(night) => {
                store.replace_nights(id, &night);
                let is_news = night.end.is_some_and(|end| now.duration_since(end.at) < NEWS_FOR);
                self.news.push(if is_news { News::Night(night.into()) } else { News::Rewritten });
            }
            Action::RemoveNight(night) => {
                store.remove_night(id, &night);
                self.news.push(News::Rewritten);
            }
            Action::MoveEpochs { span, by_s } => store.move_epochs(id, span, by_s),
            Action::SaveBaselines(baselines) => store.set_note(id, BASELINES_NOTE, &baselines),
            Action::SaveMemory(memory) => store.set_note(id, MEMORY_NOTE, &memory),
        }
        self.news.dedup_by(|one, next| matches!((one, next), (News::Rewritten, News::Rewritten)));
    }
}
