//! The task that looks after the alerts and messages of one sleeper, or of the hub itself.

use std::sync::Arc;
use std::time::Duration;

use hypnod_core::alerts::{
    AlertLog, AlertRules, Context, FirstReleaseAlerts, Notification, Pause, TimeFormat,
};
use hypnod_core::daily::shifted;
use hypnod_core::record::Night;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::mpsc;
use tokio::time::timeout;

use super::delivery::Delivery;
use super::message::{Audience, Kind, Message};
use super::outages::Outages;
use super::schedule::Schedule;
use super::send::Recipient;
use super::summary::{self, Latest};
use super::words::{Background, outage_notice, outage_sentence};
use super::{save, time_format};
use crate::hub::alerts::HUB_ITSELF;
use crate::hub::care::Forget;
use crate::hub::{Hub, News, Update};
use crate::settings::Sleeper;
use crate::settings::care::Settings;

const PROGRESS_NOTE: &str = "told";
/// A note that forgetting a span erases.
const LOG_NOTE: &str = "alert_log";
const PERIOD: Duration = Duration::from_secs(1);
const MIN_REAL_PERIOD: Duration = Duration::from_millis(10);
/// How long a stop waits for a message on its way, which would otherwise be sent again.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
/// More than a day's nights and naps.
const MAX_KEPT: usize = 6;
/// How often a hub with no sleeper, and so with no epochs, notes that it is running.
const ALIVE_EVERY: SignedDuration = SignedDuration::from_mins(2);
/// An outage waits this long for the all-clear of an open alert, to share a message with it.
const OUTAGE_WAIT: SignedDuration = SignedDuration::from_mins(10);

pub(super) struct Watch {
    hub: Arc<Hub>,
    /// A sleeper's id, or [`HUB_ITSELF`].
    owner: String,
    id_prefix: String,
    settings: Settings,
    rules: AlertRules,
    times: TimeFormat,
    updates: Receiver<Update>,
    forgets: mpsc::Receiver<Forget>,
    /// The erasures that the store has not finished.
    erasing: Vec<std::sync::Weak<()>>,
    delivery: Delivery,
    progress: Progress,
    /// What the store has.
    saved: (Option<AlertLog>, Progress),
    started: Timestamp,
    /// When hypnod last ran before this start, until that has proved to be an outage.
    last_ran: Option<Timestamp>,
    ended: Vec<Night>,
    /// A night may have ended since the last look.
    has_news: bool,
}

/// What has been sent so far. It is stored, so fields are only ever added.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Progress {
    schedule: Option<Schedule>,
    outages: Outages,
    pause: Option<Pause>,
    #[serde(rename = "alerts", skip_serializing)]
    first_release: Option<FirstReleaseAlerts>,
}

impl Watch {
    pub(super) fn new(
        hub: Arc<Hub>,
        sleeper: Option<&Sleeper>,
        recipients: Vec<Recipient>,
    ) -> Self {
        let config = &hub.config;
        let owner = sleeper.map_or(HUB_ITSELF, |sleeper| &sleeper.id);
        let settings = sleeper.map_or(&config.care, |sleeper| &sleeper.care);
        let settings = settings.clone().unwrap_or_default();
        let id_prefix =
            sleeper.map_or(config.hub.clone(), |it| format!("{}.{}", config.hub, it.id));
        let (rules, times, started) = (settings.alert_rules(), time_format(config), hub.started());

        let stored: Progress = hub.store.note(owner, PROGRESS_NOTE).unwrap_or_default();
        let stored_log: Option<AlertLog> = hub.store.note(owner, LOG_NOTE);
        let mut progress = stored.clone();
        let context =
            Context { rules: &rules, id_prefix: &id_prefix, times: &times, started, now: started };
        let old = progress.first_release.take().zip(sleeper);
        let migrated = || old.map(|(alerts, sleeper)| alerts.into_log(&sleeper.name, &context));
        let mut log = stored_log.clone().or_else(migrated).unwrap_or_default();
        log.pause.clone_from(&progress.pause);
        hub.change_alerts(owner, |shown| *shown = log);

        let keeps_time = sleeper.is_some() || config.sleepers.is_empty();
        progress.outages.alive = progress.outages.alive.filter(|_| keeps_time);
        Self {
            last_ran: hub.last_epoch_before_start(owner).max(progress.outages.alive),
            updates: hub.subscribe(),
            forgets: hub.forgets(owner),
            erasing: Vec::new(),
            delivery: Delivery::new(Arc::clone(&hub), owner, recipients),
            owner: owner.to_owned(),
            saved: (stored_log, stored),
            ended: Vec::new(),
            has_news: true,
            id_prefix,
            settings,
            rules,
            times,
            progress,
            started,
            hub,
        }
    }

    pub(super) async fn run(mut self) {
        let mut ticks = self.hub.clock.ticks(self.hub.clock.real(PERIOD).max(MIN_REAL_PERIOD));
        loop {
            tokio::select! {
                update = self.updates.recv() => self.hear(update),
                Some(forget) = self.forgets.recv() => self.forget(forget).await,
                Some(attempt) = self.delivery.finished() => {
                    self.delivery.record(attempt).await;
                    self.delivery.dispatch().await;
                }
                _ = ticks.tick() => {
                    self.look().await;
                    self.delivery.dispatch().await;
                }
                () = self.hub.stopped() => break,
            }
        }
        if self.owner != HUB_ITSELF || self.hub.config.sleepers.is_empty() {
            self.follow_outages();
            self.progress.outages.alive = Some(self.hub.clock.now());
        }
        self.save_changes().await;
        let last_attempts = async {
            while let Some(attempt) = self.delivery.finished().await {
                self.delivery.record(attempt).await;
            }
        };
        let _ = timeout(STOP_TIMEOUT, last_attempts).await;
    }

    fn hear(&mut self, update: Result<Update, RecvError>) {
        match update {
            Ok(Update { sleeper, .. }) if *sleeper != self.owner => {}
            Ok(Update { news: News::Night(night), .. }) => {
                self.ended.push(Night::clone(&night));
                self.ended.drain(..self.ended.len().saturating_sub(MAX_KEPT));
                self.has_news = true;
            }
            Ok(Update { news: News::Rewritten, .. }) => self.ended.clear(),
            Ok(_) => {}
            Err(_) => self.has_news = true,
        }
    }

    /// Drops what memory holds of a span before the store erases it.
    async fn forget(&mut self, Forget { span, guard, done }: Forget) {
        let now = self.hub.clock.now();
        self.updates = self.updates.resubscribe();
        self.ended.clear();
        self.has_news = true;
        let log = self.hub.change_alerts(&self.owner, |log| {
            log.forget(&span, now);
            log.clone()
        });
        self.delivery.retain(|it| it.alert_id.as_ref().is_some_and(|id| log.contains(id))).await;
        self.progress.schedule.iter_mut().for_each(|schedule| schedule.forget(&span, now));
        self.erasing.push(guard);
        let _ = done.send(());
    }

    async fn look(&mut self) {
        // The store erases whole notes, so what lies outside the span is written again.
        if self.erasing.extract_if(.., |guard| guard.strong_count() == 0).count() > 0 {
            self.saved = Default::default();
            self.delivery.store().await;
        }
        self.follow_outages();
        let (now, link) = (self.hub.clock.now(), self.hub.config.web.link("/"));
        let about_alert = |news| Message {
            link: link.clone(),
            ..Message::about_alert(news, &self.id_prefix, now)
        };
        let mut messages: Vec<_> = self.evaluate().into_iter().map(about_alert).collect();
        if self.owner != HUB_ITSELF && self.erasing.is_empty() {
            messages.extend(self.summaries().await);
        }
        self.name_outages(&mut messages, now);
        // Messages first: after a crash between the two they are written again, and known by id.
        self.delivery.enqueue(messages).await;
        self.save_changes().await;
        let log = self.saved.0.as_ref();
        let is_unseen = |id: &String| {
            log.is_some_and(|log| log.open().any(|alert| alert.id == *id && !alert.seen))
        };
        self.delivery
            .retain(|it| !it.is_reminder || it.alert_id.as_ref().is_some_and(is_unseen))
            .await;
    }

    fn evaluate(&self) -> Vec<Notification> {
        let Self { hub, owner, rules, id_prefix, times, started, .. } = self;
        let context = |now| Context { rules, id_prefix, times, started: *started, now };
        if owner == HUB_ITSELF {
            let (health, context) = (hub.health(), context(hub.clock.now()));
            return hub.change_alerts(owner, |log| log.evaluate_hub(&health, &context));
        }
        // A status is judged at its own time, so that an old one never looks like a long silence.
        let Some((status, time)) = hub.dated_status(owner) else { return Vec::new() };
        hub.change_alerts(owner, |log| log.evaluate(&status, &context(time)))
    }

    /// A hub with no clock of its own learns how long it was off only when its time is set.
    fn follow_outages(&mut self) {
        let (started, now) = (self.hub.started(), self.hub.clock.now());
        let before = std::mem::replace(&mut self.started, started);
        if started != before {
            let by = started.duration_since(before);
            self.hub.change_alerts(&self.owner, |log| log.step_clock(before, by));
        }
        let outages = &mut self.progress.outages;
        self.last_ran.take_if(|last_ran| outages.add(*last_ran..started, self.rules.silent));
        let is_stale = |alive| now.duration_since(alive).abs() >= ALIVE_EVERY;
        if self.hub.config.sleepers.is_empty() && outages.alive.is_none_or(is_stale) {
            outages.alive = Some(now);
        }
    }

    /// The first message after an outage names it. If none is coming, one is written for it.
    fn name_outages(&mut self, messages: &mut Vec<Message>, now: Timestamp) {
        let unreported = &mut self.progress.outages.unreported;
        let Some(last) = unreported.last().cloned() else { return };
        let first = messages.iter_mut().find(|message| message.audience != Audience::Second);
        if let Some(message) = first {
            let sentence = outage_sentence(unreported, &self.times);
            let is_named = matches!(message.kind, Kind::Summary | Kind::Digest);
            message.paragraphs.extend(sentence.filter(|_| !is_named));
        } else {
            let has_open = self.hub.change_alerts(&self.owner, |log| log.open().next().is_some());
            if has_open && now < shifted(self.started, OUTAGE_WAIT) {
                return;
            }
            let config = &self.hub.config;
            let name = config.sleeper(&self.owner).map(|sleeper| sleeper.name.as_str());
            let words = outage_notice(name, &config.hub, unreported, &self.times);
            let id = format!("outage-{}", last.start.as_second());
            messages.push(Message::new(id, Kind::Notice, now, words));
        }
        unreported.clear();
    }

    async fn save_changes(&mut self) {
        let (hub, saved) = (&self.hub, &mut self.saved);
        let (pause, changed) = hub.change_alerts(&self.owner, |log| {
            (log.pause.clone(), (saved.0.as_ref() != Some(log)).then(|| log.clone()))
        });
        if let Some(log) = changed {
            save(hub, &self.owner, LOG_NOTE, log.clone()).await;
            saved.0 = Some(log);
        }
        self.progress.pause = pause.filter(|pause| pause.until > hub.clock.now());
        if self.progress != saved.1 {
            save(hub, &self.owner, PROGRESS_NOTE, self.progress.clone()).await;
            saved.1 = self.progress.clone();
        }
    }

    async fn summaries(&mut self) -> Vec<Message> {
        let (hub, timing) = (Arc::clone(&self.hub), self.settings.timing());
        if self.settings.recipients().is_empty() {
            self.progress.schedule = None;
            return Vec::new();
        }
        let Some((status, _)) = hub.dated_status(&self.owner) else { return Vec::new() };
        let (now, digest_day) = (hub.clock.now(), self.settings.weekly_digest);
        let schedule = self.progress.schedule.get_or_insert_with(|| Schedule::new(timing, now));
        schedule.repair(timing, now);
        let is_due = schedule.is_due(timing, status.night_start.is_some(), now, hub.zone());
        let week = schedule.due_week(timing, digest_day, now, hub.zone());
        if !is_due && !self.has_news && week.is_none() {
            return Vec::new();
        }
        let so_far = tokio::select! {
            biased;
            () = hub.stopped() => return Vec::new(),
            so_far = hub.night_so_far(&self.owner) => so_far,
        };
        // A pipeline that has stopped answers as if there were no night.
        let status = hub.sleeper_status(&self.owner).unwrap_or(status);
        let is_unanswered = so_far.is_none() && status.night_start.is_some();
        if is_unanswered && timeout(STOP_TIMEOUT / 3, hub.stopped()).await.is_ok() {
            return Vec::new();
        }
        let background = Background {
            alerts: hub.alert_history(&self.owner),
            outages: self.progress.outages.past.clone(),
            paused_until: status.alerts_paused_until,
            is_store_failing: hub.store.is_failing(),
        };
        let latest = Latest { status, ended: self.ended.clone(), so_far, background, week, now };
        let mut next = schedule.clone();
        let write = move || (summary::due(&hub, &mut next, timing, &latest), next);
        let Ok((messages, next)) = tokio::task::spawn_blocking(write).await else {
            return Vec::new();
        };
        (*schedule, self.has_news) = (next, false);
        messages
    }
}
