//! What the caregivers' part needs to know of the hub.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};

use hypnod_core::alerts::{HubHealth, Peer, Reach};
use hypnod_core::record::{EPOCH_S, SleeperStatus};
use hypnod_core::time::timestamp;
use jiff::{SignedDuration, Timestamp};
use tokio::sync::{mpsc, oneshot};

use super::ward::HubStatus;
use super::{ForgetGuard, Hub, Request};
use crate::clock::Clock;
use crate::settings::Config;
use crate::store::Store;
use crate::sync::lock;

pub(super) struct State {
    /// On the steady clock.
    started_s: f64,
    /// By sleeper: the end of the last epoch that was stored before this hub was made.
    last_epochs: BTreeMap<String, Timestamp>,
    forgets: Mutex<BTreeMap<String, mpsc::Sender<Forget>>>,
}

/// A span is about to be erased. The store waits for `done`, and has finished when `guard` is gone.
pub(crate) struct Forget {
    pub span: Range<Timestamp>,
    pub guard: Weak<()>,
    pub done: oneshot::Sender<()>,
}

impl State {
    pub(super) fn new(config: &Config, clock: &Clock, store: &Store) -> Self {
        let last_epochs = config.sleepers.iter().filter_map(|sleeper| {
            let start = store.last_epoch(&sleeper.id).ok()??.time?;
            Some((sleeper.id.clone(), start.checked_add(SignedDuration::from_secs(EPOCH_S)).ok()?))
        });
        Self {
            started_s: clock.steady_s(),
            last_epochs: last_epochs.collect(),
            forgets: Mutex::default(),
        }
    }
}

impl Hub {
    /// It moves when the clock is set.
    pub(crate) fn started(&self) -> Timestamp {
        timestamp(self.clock.utc_s(self.care.started_s.floor()))
    }

    pub(crate) fn last_epoch_before_start(&self, sleeper: &str) -> Option<Timestamp> {
        self.care.last_epochs.get(sleeper).copied()
    }

    /// A sleeper's status without the alerts, and the pipeline's time when it was made.
    pub(crate) fn dated_status(&self, id: &str) -> Option<(SleeperStatus, Timestamp)> {
        let sleepers = lock(&self.sleepers);
        let (status, time) = sleepers.iter().find(|(sleeper, _)| sleeper.id == id)?;
        Some((status.clone(), (*time)?))
    }

    /// It does not resolve while the pipeline hangs.
    pub(crate) async fn pipeline_answers(&self) -> bool {
        self.ask(|reply| Request::Scopes { sleeper: String::new(), reply }).await.is_some()
    }

    pub(crate) fn health(&self) -> HubHealth {
        let ward = self.other_hubs();
        let peer = |hub: HubStatus| Peer {
            reach: match hub.offline_since {
                Some(since) => Reach::OfflineSince(since),
                None if hub.is_online => Reach::Online,
                None => Reach::Unknown,
            },
            name: hub.name,
            sleepers: hub.sleepers,
        };
        HubHealth {
            name: self.config.hub.clone(),
            is_store_failing: self.store.is_failing(),
            broker_lost_since: ward.broker_lost_since,
            peers: ward.hubs.into_iter().map(peer).collect(),
        }
    }

    /// The erasures of a sleeper's data, for the one task that holds their alerts and messages.
    pub(crate) fn forgets(&self, sleeper: &str) -> mpsc::Receiver<Forget> {
        let (sender, receiver) = mpsc::channel(1);
        lock(&self.care.forgets).insert(sleeper.to_owned(), sender);
        receiver
    }

    pub(super) async fn forget_in_care(
        &self,
        sleeper: &str,
        span: Range<Timestamp>,
        guard: &ForgetGuard,
    ) {
        let Some(task) = lock(&self.care.forgets).get(sleeper).cloned() else { return };
        let (done, is_done) = oneshot::channel();
        if task.send(Forget { span, guard: Arc::downgrade(guard), done }).await.is_ok() {
            let _ = is_done.await;
        }
    }
}
