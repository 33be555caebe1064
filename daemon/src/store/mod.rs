//! Epochs and nights on disk.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use hypnod_drivers::{Placement, Reading};
use hypnod_dsp::EpochSignals;
use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::hub::{Hub, lock};
use crate::record::{Epoch, Kind, Night};

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {}

impl Settings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("{} is in use by another hypnod; stop it, or choose another `data_dir`", .0.display())]
    InUse(PathBuf),
}

type Result<T, E = StoreError> = std::result::Result<T, E>;

#[derive(Default)]
struct Held {
    epochs: Vec<Epoch>,
    nights: BTreeMap<Option<Timestamp>, Night>,
    signals: BTreeMap<Timestamp, EpochSignals>,
    notes: BTreeMap<String, String>,
}

/// Every method blocks. Ranges are half-open, and results are in time order.
#[derive(Clone, Default)]
pub(crate) struct Store(Arc<Mutex<BTreeMap<String, Held>>>);

impl Store {
    pub(crate) fn open(_dir: &Path, _settings: &Settings) -> Result<Self> {
        Ok(Self::default())
    }

    pub(crate) fn fault(&self) -> Option<String> {
        None
    }

    pub(crate) fn close(&self) {}

    pub(crate) fn maintain(&self, _now: Timestamp) {}

    fn with<T>(&self, sleeper: &str, work: impl FnOnce(&mut Held) -> T) -> T {
        work(lock(&self.0).entry(sleeper.into()).or_default())
    }

    pub(crate) fn put_epoch(&self, sleeper: &str, epoch: &Epoch, signals: Option<&EpochSignals>) {
        self.with(sleeper, |held| {
            held.epochs.push(epoch.clone());
            held.signals.extend(epoch.time.zip(signals.cloned()));
        });
    }

    pub(crate) fn put_signals(&self, sleeper: &str, signals: &[(Timestamp, EpochSignals)]) {
        self.with(sleeper, |held| held.signals.extend(signals.iter().cloned()));
    }

    pub(crate) fn signals(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<(Timestamp, EpochSignals)>> {
        let all = self.with(sleeper, |held| held.signals.clone());
        Ok(all.into_iter().filter(|(time, _)| (from..to).contains(time)).collect())
    }

    pub(crate) fn put_night(&self, sleeper: &str, night: &Night) {
        let start = night.start.map(|start| start.at);
        self.with(sleeper, |held| held.nights.insert(start, night.clone()));
    }

    pub(crate) fn replace_nights(&self, sleeper: &str, night: &Night) {
        self.put_night(sleeper, night);
    }

    pub(crate) fn nights(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<Night>> {
        let within = |night: &&Night| night.start.is_some_and(|it| (from..to).contains(&it.at));
        Ok(self.with(sleeper, |held| {
            held.nights.values().filter(within).map(Night::without_epochs).collect()
        }))
    }

    pub(crate) fn night(&self, sleeper: &str, start: Timestamp) -> Result<Option<Night>> {
        Ok(self.with(sleeper, |held| held.nights.get(&Some(start)).cloned()))
    }

    pub(crate) fn last_night(&self, sleeper: &str) -> Result<Option<Night>> {
        Ok(self.nights(sleeper, Timestamp::MIN, Timestamp::MAX)?.pop())
    }

    pub(crate) fn last_main_night(&self, sleeper: &str) -> Result<Option<Night>> {
        let nights = self.nights(sleeper, Timestamp::MIN, Timestamp::MAX)?;
        Ok(nights.into_iter().rfind(|night| night.kind == Kind::Main))
    }

    pub(crate) fn epochs(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Vec<Epoch>> {
        let within = |epoch: &Epoch| epoch.time.is_some_and(|time| (from..to).contains(&time));
        let by_time: BTreeMap<_, _> = self.with(sleeper, |held| {
            let scored = held.nights.values().flat_map(|night| &night.epochs);
            held.epochs.iter().chain(scored).map(|epoch| (epoch.time, epoch.clone())).collect()
        });
        Ok(by_time.into_values().filter(within).collect())
    }

    pub(crate) fn last_epoch(&self, sleeper: &str) -> Result<Option<Epoch>> {
        Ok(self.with(sleeper, |held| held.epochs.last().cloned()))
    }

    pub(crate) fn note<T: DeserializeOwned>(&self, owner: &str, key: &str) -> Option<T> {
        self.with(owner, |held| serde_json::from_str(held.notes.get(key)?).ok())
    }

    pub(crate) fn set_note<T: Serialize>(&self, owner: &str, key: &str, value: &T) {
        if let Ok(json) = serde_json::to_string(value) {
            self.with(owner, |held| held.notes.insert(key.into(), json));
        }
    }

    pub(crate) fn remove_note(&self, owner: &str, key: &str) {
        self.with(owner, |held| held.notes.remove(key));
    }

    pub(crate) fn capture(
        &self,
        _sleeper: &str,
        _sensor: &str,
        _placement: Placement,
        _arrived_utc: f64,
        _readings: &[Reading],
    ) {
    }
}

pub(crate) async fn serve_commands(hub: Arc<Hub>) {
    hub.stopped().await;
}
