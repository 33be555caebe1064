//! The task that looks after one sleeper's caregivers.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::alerts::{Alerts, Look};
use super::courier::Courier;
use super::letter::Letter;
use super::save;
use super::schedule::Schedule;
use super::send::Recipient;
use super::summary::{self, Latest};
use crate::hub::{Hub, News, Update};
use crate::settings::care::Settings;
use hypnod_core::record::{Night, SleeperStatus};

const TOLD: &str = "told";
const LOOK_PERIOD: Duration = Duration::from_secs(5);
const MIN_REAL_PERIOD: Duration = Duration::from_millis(10);
/// How long a stop waits for a letter on its way, which would otherwise be sent again.
const FAREWELL: Duration = Duration::from_secs(3);
/// For this long after a start, not knowing about the bed is no cause for alarm.
const STARTING_S: f64 = 300.0;
/// More than a day's nights and naps.
const MAX_KEPT: usize = 6;

pub(super) struct Watch {
    hub: Arc<Hub>,
    sleeper: String,
    settings: Settings,
    updates: Receiver<Update>,
    courier: Courier,
    told: Told,
    is_stored: bool,
    /// On the steady clock.
    started_s: f64,
    ended: Vec<Night>,
    /// A night may have ended since the last look.
    has_news: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Told {
    schedule: Schedule,
    alerts: Alerts,
}

impl Watch {
    pub(super) fn new(
        hub: Arc<Hub>,
        sleeper: &str,
        settings: Settings,
        recipients: Vec<Recipient>,
    ) -> Self {
        let (now, stored) = (hub.clock.now(), hub.store.note(sleeper, TOLD));
        let fresh =
            || Told { schedule: Schedule::new(settings.timing(), now), alerts: Alerts::new(now) };
        Self {
            is_stored: stored.is_some(),
            started_s: hub.clock.steady_s(),
            told: stored.unwrap_or_else(fresh),
            updates: hub.subscribe(),
            courier: Courier::new(Arc::clone(&hub), sleeper, recipients),
            sleeper: sleeper.to_owned(),
            ended: Vec::new(),
            has_news: true,
            settings,
            hub,
        }
    }

    pub(super) async fn run(mut self) {
        let mut ticks = interval(self.hub.clock.real(LOOK_PERIOD).max(MIN_REAL_PERIOD));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                update = self.updates.recv() => self.hear(update),
                Some(trip) = self.courier.returned() => {
                    self.courier.record(trip).await;
                    self.courier.dispatch().await;
                }
                _ = ticks.tick() => {
                    self.look().await;
                    self.courier.dispatch().await;
                }
                () = self.hub.stopped() => break,
            }
        }
        let last_trips = async {
            while let Some(trip) = self.courier.returned().await {
                self.courier.record(trip).await;
            }
        };
        let _ = timeout(FAREWELL, last_trips).await;
    }

    fn hear(&mut self, update: Result<Update, RecvError>) {
        match update {
            Ok(Update { sleeper, .. }) if *sleeper != self.sleeper => {}
            Ok(Update { news: News::Night(night), .. }) => {
                self.ended.push(Night::clone(&night));
                self.ended.drain(..self.ended.len().saturating_sub(MAX_KEPT));
                self.has_news = true;
            }
            Ok(Update { news: News::Rewritten, .. }) => {
                self.ended.clear();
                self.courier.reload();
            }
            Ok(_) => {}
            Err(_) => self.has_news = true,
        }
    }

    async fn look(&mut self) {
        let Some(status) = self.hub.sleeper_status(&self.sleeper) else { return };
        let before = self.told.clone();
        let (now, zone) = (self.hub.clock.now(), self.hub.zone());
        let look = Look { settings: &self.settings, status: &status, now, zone };
        let is_starting =
            status.in_bed.is_none() && self.hub.clock.steady_s() - self.started_s < STARTING_S;
        let mut letters = if is_starting { Vec::new() } else { self.told.alerts.look(&look) };
        letters.extend(self.summaries(status).await);
        // Letters first: after a crash between the two they are written again, and known by id.
        self.courier.post(letters).await;
        if self.told != before || !self.is_stored {
            save(&self.hub, &self.sleeper, TOLD, self.told.clone()).await;
            self.is_stored = true;
        }
    }

    async fn summaries(&mut self, status: SleeperStatus) -> Vec<Letter> {
        let (hub, timing) = (Arc::clone(&self.hub), self.settings.timing());
        let (now, schedule) = (hub.clock.now(), &mut self.told.schedule);
        schedule.mend(timing, now);
        let is_due = schedule.is_due(timing, status.night_start.is_some(), now, hub.zone());
        if !is_due && !self.has_news {
            return Vec::new();
        }
        let so_far = tokio::select! {
            biased;
            () = hub.stopped() => return Vec::new(),
            so_far = hub.night_so_far(&self.sleeper) => so_far,
        };
        // A pipeline that has stopped answers as if there were no night.
        let status = hub.sleeper_status(&self.sleeper).unwrap_or(status);
        let is_unanswered = so_far.is_none() && status.night_start.is_some();
        if is_unanswered && timeout(FAREWELL / 3, hub.stopped()).await.is_ok() {
            return Vec::new();
        }
        let latest = Latest { status, ended: self.ended.clone(), so_far, now };
        let mut next = schedule.clone();
        let write = move || (summary::owed(&hub, &mut next, timing, &latest), next);
        let Ok((letters, next)) = tokio::task::spawn_blocking(write).await else {
            return Vec::new();
        };
        (*schedule, self.has_news) = (next, false);
        letters
    }
}
