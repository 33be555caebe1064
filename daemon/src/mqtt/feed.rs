//! Turns the hub's news and status into messages, whether or not a broker is there to take them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::time::Interval;

use super::retained::Retained;
use super::topics::{Message, Topics};
use crate::hub::{Hub, News, Update};
use hypnod_core::record::Night;

/// How soon a change that is not news, such as a sensor falling silent, is passed on.
const STATUS_PERIOD: Duration = Duration::from_secs(1);
/// An epoch or event older than this is no longer live.
const LIVE_S: f64 = 10.0;
const MAX_HELD: usize = 4096;

pub(super) struct Feed {
    hub: Arc<Hub>,
    updates: Receiver<Update>,
    pub retained: Retained,
    /// Live messages that wait for a connection, each with the steady time of its making.
    held: VecDeque<(f64, Message)>,
    ticks: Interval,
}

impl Feed {
    pub(super) fn new(hub: Arc<Hub>, topics: Topics) -> Self {
        let (updates, retained) = (hub.subscribe(), Retained::new(topics, &hub.config.sleepers));
        let ticks = hub.clock.ticks(STATUS_PERIOD);
        let mut feed = Self { hub, updates, retained, held: VecDeque::new(), ticks };
        for status in feed.hub.status().sleepers {
            // The demo's earlier nights only fill its pages; its subscriber waits for the new one.
            let night = feed.last_night(&status.id).filter(|_| !feed.hub.simulated);
            feed.retained.reset(&status, night.as_ref(), feed.hub.clock.now());
        }
        feed
    }

    /// The next messages, maybe none. Safe to cancel.
    pub(super) async fn next(&mut self) -> Vec<Message> {
        tokio::select! {
            update = self.updates.recv() => match update {
                Ok(update) => self.hear(&update),
                Err(RecvError::Lagged(_) | RecvError::Closed) => self.catch_up(),
            },
            _ = self.ticks.tick() => self.look(),
        }
    }

    /// The messages for the news that is still waiting.
    pub(super) fn rest(&mut self) -> Vec<Message> {
        let mut messages = Vec::new();
        loop {
            match self.updates.try_recv() {
                Ok(update) => messages.extend(self.hear(&update)),
                Err(TryRecvError::Lagged(_)) => messages.extend(self.catch_up()),
                Err(_) => return messages,
            }
        }
    }

    /// Keeps the live ones for a connection that is about to come. The others are sent anew.
    pub(super) fn hold(&mut self, messages: Vec<Message>) {
        let now_s = self.hub.clock.steady_s();
        let live = messages.into_iter().filter(|message| !message.retain);
        self.held.extend(live.map(|message| (now_s, message)));
        self.held.drain(..self.held.len().saturating_sub(MAX_HELD));
    }

    pub(super) fn drop_stale(&mut self) {
        let oldest_s = self.hub.clock.steady_s() - LIVE_S;
        self.held.retain(|(made_s, _)| *made_s >= oldest_s);
    }

    pub(super) fn take_held(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.held).into_iter().map(|(_, message)| message).collect()
    }

    /// The messages for what has changed in the status.
    pub(super) fn look(&mut self) -> Vec<Message> {
        let status = self.hub.status();
        let mut messages = Vec::from_iter(self.retained.set_hub_alerts(&status.alerts));
        for sleeper in &status.sleepers {
            messages.extend(self.retained.set_state(sleeper, status.time));
            let closed = self.hub.closed_alerts(&sleeper.id);
            messages.extend(self.retained.set_closed_alerts(&sleeper.id, &closed));
            messages.extend(self.retained.set_health(sleeper, &status.faults, status.time));
        }
        messages
    }

    fn hear(&mut self, update: &Update) -> Vec<Message> {
        let Some(status) = self.hub.sleeper_status(&update.sleeper) else {
            return self.retained.set_hub_alerts(&self.hub.status().alerts).into_iter().collect();
        };
        match &update.news {
            News::Rewritten => {
                let night = self.last_night(&status.id);
                self.retained.reset(&status, night.as_ref(), self.hub.clock.now())
            }
            news => self.retained.hear(&status, news, self.hub.clock.now()),
        }
    }

    fn catch_up(&mut self) -> Vec<Message> {
        log::warn!("mqtt: fell behind and skipped some epochs; lower --speed");
        let mut messages = Vec::new();
        for status in self.hub.status().sleepers {
            let night = self.last_night(&status.id);
            messages.extend(self.retained.reset(&status, night.as_ref(), self.hub.clock.now()));
        }
        messages
    }

    /// One small record, read seldom. The store reports its own faults.
    fn last_night(&self, sleeper: &str) -> Option<Night> {
        self.hub.store.last_main_night(sleeper).ok().flatten()
    }
}
