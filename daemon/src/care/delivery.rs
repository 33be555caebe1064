//! Takes the messages of a stored outbox to each recipient, however often it must try.
//!
//! A recipient gets them one at a time and in order. When that stalls, because a try is slow or
//! has failed, the waiting alerts go ahead on connections of their own.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hypnod_drivers::live::Backoff;
use jiff::SignedDuration;
use tokio::task::JoinSet;

use super::message::{Kind, Message};
use super::outbox::Outbox;
use super::send::{Failure, Post, Recipient};
use super::{save, time_format};
use crate::hub::Hub;

/// A note that forgetting a span erases.
const OUTBOX_NOTE: &str = "outbox";
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(15), Duration::from_secs(600));
/// However fast a replay's clock runs, a real server is not asked more often.
const MIN_REAL_PAUSE: Duration = Duration::from_millis(500);
/// An alert waits no longer than this behind other messages.
const MAX_HOLD_UP: Duration = Duration::from_secs(2);
/// A try that takes longer is shown as a fault while it goes on.
const SLOW: Duration = Duration::from_secs(45);
const MAX_PARALLEL: usize = 8;
/// A message that is later than this says so, or an old alert would be taken for a new one.
const LATE: SignedDuration = SignedDuration::from_mins(15);

pub(super) struct Delivery {
    hub: Arc<Hub>,
    owner: String,
    outbox: Outbox,
    routes: Vec<Route>,
    attempts: JoinSet<Attempt>,
}

/// Each recipient has their own, so that a dead server holds up nobody else.
struct Route {
    recipient: Arc<Recipient>,
    /// The messages on their way, and since when.
    sending: BTreeMap<String, Instant>,
    /// Since when there has been no rest.
    busy_since: Option<Instant>,
    /// What has been tried since the last message was started in its turn.
    tried: BTreeSet<String>,
    has_failed: bool,
    not_before: Instant,
    /// The server itself asked for the pause.
    is_throttled: bool,
    backoff: Backoff,
    fault: Option<String>,
}

pub(super) struct Attempt {
    route: usize,
    message: String,
    outcome: Result<(), Failure>,
}

impl Delivery {
    pub(super) fn new(hub: Arc<Hub>, owner: &str, recipients: Vec<Recipient>) -> Self {
        let route = |recipient| Route {
            recipient: Arc::new(recipient),
            sending: BTreeMap::new(),
            busy_since: None,
            tried: BTreeSet::new(),
            has_failed: false,
            not_before: Instant::now(),
            is_throttled: false,
            backoff: BACKOFF,
            fault: None,
        };
        Self {
            outbox: hub.store.note(owner, OUTBOX_NOTE).unwrap_or_default(),
            owner: owner.to_owned(),
            routes: recipients.into_iter().map(route).collect(),
            attempts: JoinSet::new(),
            hub,
        }
    }

    /// Returns once the messages are stored.
    pub(super) async fn enqueue(&mut self, messages: Vec<Message>) {
        if messages.is_empty() || self.routes.is_empty() {
            return;
        }
        // A new message should not wait out a long pause if the server has come back.
        let has_new_alert = messages.iter().any(|it| it.kind == Kind::Alert && !it.is_reminder);
        for route in self.routes.iter_mut().filter(|route| has_new_alert || !route.is_throttled) {
            (route.not_before, route.is_throttled) = (Instant::now(), false);
        }
        messages.into_iter().for_each(|message| self.outbox.add(message));
        self.store().await;
    }

    /// Drops the other waiting messages.
    pub(super) async fn retain(&mut self, keep: impl Fn(&Message) -> bool) {
        if self.outbox.retain(keep) {
            self.store().await;
        }
    }

    pub(super) async fn store(&self) {
        save(&self.hub, &self.owner, OUTBOX_NOTE, self.outbox.clone()).await;
    }

    /// Starts the tries that are due.
    pub(super) async fn dispatch(&mut self) {
        let given_up = self.outbox.drop_expired(self.hub.clock.now());
        if given_up > 0 {
            log::warn!("{}: gave up on {given_up} messages", self.part());
        }
        if self.drop_delivered() || given_up > 0 {
            self.store().await;
        }
        for index in 0..self.routes.len() {
            for id in self.routes[index].due(&self.outbox) {
                self.start(index, id);
            }
        }
        let fault = self.routes.iter().find_map(Route::fault);
        self.hub.report(&self.part(), fault.map_or(Ok(()), Err));
    }

    fn start(&mut self, index: usize, id: String) {
        let (hub, route) = (&self.hub, &mut self.routes[index]);
        let recipient = Arc::clone(&route.recipient);
        let Some(mut message) = self.outbox.as_sent_to(&id, &recipient.addressee.key) else {
            return;
        };
        if hub.clock.now().duration_since(message.written) > LATE {
            let written = time_format(&hub.config).moment(message.written);
            let remark = format!("This was written at {written} and could not be sent sooner.");
            message.paragraphs.insert(0, remark);
        }
        let alert_id = message.alert_id.as_ref().filter(|_| message.kind == Kind::Alert);
        let seen_url = alert_id.and_then(|alert| {
            let url = hub.config.web.link(&format!("/api/v1/alerts/{alert}/seen"))?;
            Some(format!("{url}?token={}", hub.seen_token(alert, &recipient.name)?))
        });
        let post =
            Post { seen_url, ..Post::new(&hub.config, hub.config.sleeper(&self.owner), message) };
        route.sending.insert(id.clone(), Instant::now());
        route.busy_since.get_or_insert_with(Instant::now);
        route.tried.insert(id.clone());
        self.attempts.spawn(async move {
            Attempt { route: index, message: id, outcome: recipient.send(post).await }
        });
    }

    /// The next try to end, or `None` at once if there is none under way. Safe to cancel.
    pub(super) async fn finished(&mut self) -> Option<Attempt> {
        self.attempts.join_next().await?.ok()
    }

    pub(super) async fn record(&mut self, attempt: Attempt) {
        let part = self.part();
        let Some(route) = self.routes.get_mut(attempt.route) else { return };
        let Recipient { addressee, label, .. } = &*route.recipient;
        route.sending.remove(&attempt.message);
        match attempt.outcome {
            Ok(()) => {
                log::info!("{part}: a message reached {label}");
                route.backoff.reset();
                route.fault = None;
                self.outbox.reached(&attempt.message, &addressee.key);
                self.drop_delivered();
                self.store().await;
            }
            Err(Failure { reason, rejected, retry_after }) => {
                if rejected {
                    self.outbox.rejected(&attempt.message, &addressee.key);
                }
                route.fault = Some(format!("{label} is not getting its messages: {reason}"));
                if !std::mem::replace(&mut route.has_failed, true) {
                    let pause = self.hub.clock.real(route.backoff.next_delay());
                    route.not_before = Instant::now() + pause.max(MIN_REAL_PAUSE);
                }
                if let Some(pause) = retry_after {
                    route.not_before = route.not_before.max(Instant::now() + pause);
                    route.is_throttled = true;
                }
            }
        }
    }

    fn drop_delivered(&mut self) -> bool {
        let all: Vec<_> = self.routes.iter().map(|route| &route.recipient.addressee).collect();
        self.outbox.drop_delivered(&all)
    }

    /// The name of its fault in the status.
    fn part(&self) -> String {
        if self.owner.is_empty() { "care".into() } else { format!("care.{}", self.owner) }
    }
}

impl Route {
    /// The ids of the messages to try now.
    fn due(&mut self, outbox: &Outbox) -> Vec<String> {
        let to = &self.recipient.addressee;
        if self.sending.is_empty() && Instant::now() >= self.not_before {
            (self.has_failed, self.is_throttled) = (false, false);
            self.tried.clear();
            let next = outbox.next_for(to).map(|message| message.id.clone());
            // The others follow once it is clear that this one stalls too.
            let has_backlog = next.is_some() && self.fault.is_none();
            self.busy_since = self.busy_since.filter(|_| has_backlog);
            return Vec::from_iter(next);
        }
        let is_slow = self.busy_since.is_some_and(|since| since.elapsed() >= MAX_HOLD_UP);
        if self.is_throttled || !(self.has_failed || is_slow) {
            return Vec::new();
        }
        // A reminder can wait its turn, and must not use up the connections.
        let untried =
            outbox.alerts_for(to).filter(|it| !it.is_reminder && !self.tried.contains(&it.id));
        let room = MAX_PARALLEL.saturating_sub(self.sending.len());
        untried.take(room).map(|message| message.id.clone()).collect()
    }

    fn fault(&self) -> Option<String> {
        let is_slow = self.sending.values().any(|since| since.elapsed() >= SLOW);
        let label = &self.recipient.label;
        let slow = || format!("{label} is waiting for a very slow server; check the server");
        self.fault.clone().or_else(|| is_slow.then(slow))
    }
}
