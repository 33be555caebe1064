//! What the outputs (MQTT, web, caregiver) see of the running daemon.

pub(crate) mod alerts;
pub(crate) mod care;
pub(crate) mod ward;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tokio::sync::{broadcast, mpsc, oneshot, watch};

use crate::clock::Clock;
use crate::settings::Config;
use crate::store::Store;
use crate::sync::lock;
use hypnod_core::record::{Epoch, Event, Night, Scope, SleeperStatus, Status};

/// Updates that a slow listener may fall behind by before it misses some.
const UPDATE_BACKLOG: usize = 2048;

pub(crate) struct Hub {
    pub config: Config,
    pub clock: Clock,
    pub store: Store,
    /// The sleepers are the demo's.
    pub simulated: bool,
    /// Each with the pipeline's time when it was made.
    sleepers: Mutex<Vec<(SleeperStatus, Option<Timestamp>)>>,
    care: care::State,
    faults: Mutex<BTreeMap<String, String>>,
    alerts: Mutex<alerts::AlertLogs>,
    alert_key: OnceLock<Option<String>>,
    ward: ward::Ward,
    updates: broadcast::Sender<Update>,
    requests: mpsc::Sender<Request>,
    stop: watch::Sender<bool>,
    is_reloading: AtomicBool,
}

/// News about one sleeper. Epochs and nights have been offered to the store before they are announced.
#[derive(Clone, Debug)]
pub(crate) struct Update {
    pub sleeper: Arc<str>,
    pub news: News,
}

#[derive(Clone, Debug)]
pub(crate) enum News {
    Epoch(Arc<Epoch>),
    /// `None` when no sensor can tell any more.
    Presence(Option<bool>),
    Event(Event),
    /// A night or nap that ended, or was scored again with late data.
    Night(Arc<Night>),
    /// Stored nights were imported or forgotten: read the store again.
    Rewritten,
    /// An alert was raised, seen or closed, or a pause began or ended: read the status. The
    /// update's `sleeper` is empty for the hub's own alerts.
    Alerts,
}

/// What the outputs ask of the pipeline's thread.
pub(crate) enum Request {
    NightSoFar { sleeper: String, reply: oneshot::Sender<Option<Night>> },
    Scopes { sleeper: String, reply: oneshot::Sender<Vec<Scope>> },
    Post { sleeper: String, sensor: String, body: Vec<u8>, reply: oneshot::Sender<Posted> },
    Message { topic: String, payload: Vec<u8>, retained: bool },
    Broker { is_connected: bool },
    Forget { sleeper: String, from: Timestamp, to: Timestamp, reply: oneshot::Sender<ForgetGuard> },
}

/// While it is held, no night is scored again from what the store is about to erase.
pub(crate) type ForgetGuard = Arc<()>;

/// How many readings a post held, or why it could not be read.
pub(crate) type Posted = Result<usize, String>;

impl Hub {
    pub(crate) fn new(
        config: Config,
        clock: Clock,
        store: Store,
        simulated: bool,
    ) -> (Arc<Self>, mpsc::Receiver<Request>) {
        let (requests, asked) = mpsc::channel(256);
        let unseen = |sleeper: &crate::settings::Sleeper| SleeperStatus {
            id: sleeper.id.clone(),
            name: sleeper.name.clone(),
            ..SleeperStatus::default()
        };
        let hub = Self {
            sleepers: Mutex::new(config.sleepers.iter().map(|it| (unseen(it), None)).collect()),
            care: care::State::new(&config, &clock, &store),
            ward: ward::Ward::new(&config, &clock, &store),
            config,
            clock,
            store,
            simulated,
            faults: Mutex::default(),
            alerts: Mutex::default(),
            alert_key: OnceLock::new(),
            updates: broadcast::channel(UPDATE_BACKLOG).0,
            requests,
            stop: watch::channel(false).0,
            is_reloading: AtomicBool::new(false),
        };
        (Arc::new(hub), asked)
    }

    pub(crate) fn zone(&self) -> &TimeZone {
        &self.config.zone
    }

    pub(crate) fn status(&self) -> Status {
        let sleepers = lock(&self.sleepers).clone();
        let faults = lock(&self.faults).clone();
        let own =
            lock(&self.alerts).get(alerts::HUB_ITSELF).map(|log| log.open().cloned().collect());
        Status {
            hub: self.config.hub.clone(),
            version: env!("CARGO_PKG_VERSION"),
            time: self.clock.now(),
            timezone: self.zone().iana_name().unwrap_or("local").to_owned(),
            simulated: self.simulated,
            faults,
            alerts: own.unwrap_or_default(),
            sleepers: sleepers.into_iter().map(|(sleeper, _)| self.with_alerts(sleeper)).collect(),
        }
    }

    pub(crate) fn sleeper_status(&self, id: &str) -> Option<SleeperStatus> {
        let status = lock(&self.sleepers).iter().find(|(sleeper, _)| sleeper.id == id).cloned();
        status.map(|(status, _)| self.with_alerts(status))
    }

    pub(crate) fn set_sleeper_status(&self, index: usize, status: SleeperStatus, time: Timestamp) {
        if let Some(slot) = lock(&self.sleepers).get_mut(index) {
            *slot = (status, Some(time));
        }
    }

    /// Shows or clears a part's fault, and logs it once rather than at every try.
    pub(crate) fn report(&self, part: &str, state: Result<(), String>) {
        let mut faults = lock(&self.faults);
        match state {
            Ok(()) if faults.remove(part).is_some() => log::info!("{part}: working again"),
            Err(fault) if faults.get(part) != Some(&fault) => {
                log::warn!("{part}: {fault}");
                faults.insert(part.to_owned(), fault);
            }
            _ => {}
        }
    }

    pub(crate) fn subscribe(&self) -> broadcast::Receiver<Update> {
        self.updates.subscribe()
    }

    pub(crate) fn tell(&self, sleeper: &str, news: News) {
        // With no listener there is nobody to tell.
        let _ = self.updates.send(Update { sleeper: sleeper.into(), news });
    }

    /// The night that has not ended yet, scored as if it ended with the last epoch in bed.
    pub(crate) async fn night_so_far(&self, sleeper: &str) -> Option<Night> {
        self.ask(|reply| Request::NightSoFar { sleeper: sleeper.into(), reply }).await.flatten()
    }

    pub(crate) async fn scopes(&self, sleeper: &str) -> Vec<Scope> {
        let scopes = self.ask(|reply| Request::Scopes { sleeper: sleeper.into(), reply });
        scopes.await.unwrap_or_default()
    }

    /// Hands the body of a post to a `push` sensor.
    pub(crate) async fn post(&self, sleeper: &str, sensor: &str, body: Vec<u8>) -> Posted {
        let (sleeper, sensor) = (sleeper.into(), sensor.into());
        let posted = self.ask(|reply| Request::Post { sleeper, sensor, body, reply }).await;
        posted.unwrap_or_else(|| Err("hypnod is stopping; post it again later".into()))
    }

    /// Hands a broker's message to the `mqtt` sensors. It waits rather than lose a change.
    pub(crate) async fn deliver(&self, topic: &str, payload: &[u8], retained: bool) {
        let message = Request::Message { topic: topic.into(), payload: payload.into(), retained };
        let _ = self.requests.send(message).await;
    }

    /// Says whether the `mqtt` sensors can be heard. They cannot until this is first called.
    pub(crate) async fn set_broker_connected(&self, is_connected: bool) {
        let _ = self.requests.send(Request::Broker { is_connected }).await;
    }

    /// Drops what memory holds of a span, so that it is not stored again.
    pub(crate) async fn forget(
        &self,
        sleeper: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Option<ForgetGuard> {
        let guard =
            self.ask(|reply| Request::Forget { sleeper: sleeper.into(), from, to, reply }).await?;
        self.forget_in_care(sleeper, from..to, &guard).await;
        Some(guard)
    }

    pub(crate) fn stop(&self) {
        self.stop.send_replace(true);
    }

    /// Stops the outputs, which a new hub with new settings starts again at once.
    pub(crate) fn stop_for_reload(&self) {
        self.is_reloading.store(true, Ordering::Relaxed);
        self.stop();
    }

    pub(crate) fn is_reloading(&self) -> bool {
        self.is_reloading.load(Ordering::Relaxed)
    }

    /// Resolves once the daemon is stopping. An output then has a few seconds to finish.
    pub(crate) async fn stopped(&self) {
        let _ = self.stop.subscribe().wait_for(|stopping| *stopping).await;
    }

    async fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.requests.send(request(reply)).await.ok()?;
        answer.await.ok()
    }
}
