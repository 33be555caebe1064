//! What is sent and received over one connection, from start to end.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use hypnod_drivers::live::{Backoff, topic_matches};
use rumqttc::Publish;
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, Incoming};
use super::echo::Echoes;
use super::feed::Feed;
use super::sensors::{MAX_MESSAGE, Sensors};
use super::topics::{Leaf, Message, Topics, json, live};
use super::ward::{self, Seen};
use super::{ANNOUNCED, BrokerError, PART, announced, discovery};
use crate::hub::Hub;
use crate::hub::alerts::HUB_ITSELF;
use crate::hub::ward::{Report, SeenRequest};

/// Home Assistant asks devices to spread their answers to its start over a short time.
const MAX_ANNOUNCE_DELAY: Duration = Duration::from_secs(2);
/// The live copies come quickly at first, since a new entity needs some time to subscribe.
const MIN_HEARTBEAT: Duration = Duration::from_secs(1);
const MAX_HEARTBEAT: Duration = Duration::from_secs(30);

type Result<T = ()> = std::result::Result<T, BrokerError>;

/// What stays the same from one connection to the next.
pub(super) struct Plan {
    pub hub: Arc<Hub>,
    pub topics: Topics,
    /// Discovery payloads by topic.
    pub entities: BTreeMap<String, String>,
}

pub(super) struct Session<'a> {
    plan: &'a Plan,
    feed: &'a mut Feed,
    connection: Connection,
    sensors: Sensors<'a>,
    echoes: Echoes,
    skipped: &'a BTreeSet<String>,
    refused: BTreeSet<String>,
    /// `None` once the broker has replayed its retained messages.
    replay: Option<Replay>,
    announce_at: Option<Instant>,
    last_heartbeat: Instant,
    next_heartbeat: Instant,
    heartbeat_delays: Backoff,
}

struct Replay {
    /// Nights and entities that are sent unless the broker has them already, so that a
    /// reconnection does not look like another night.
    unsent: BTreeSet<String>,
    /// The latest that the broker granted.
    filter: Option<String>,
}

impl<'a> Session<'a> {
    pub(super) fn new(
        plan: &'a Plan,
        feed: &'a mut Feed,
        connection: Connection,
        skipped: &'a BTreeSet<String>,
    ) -> Self {
        Self {
            plan,
            feed,
            connection,
            sensors: Sensors::new(&plan.hub),
            echoes: Echoes::default(),
            skipped,
            refused: BTreeSet::new(),
            replay: None,
            announce_at: None,
            last_heartbeat: Instant::now(),
            next_heartbeat: Instant::now(),
            heartbeat_delays: Backoff::new(MIN_HEARTBEAT, MAX_HEARTBEAT),
        }
    }

    /// Runs until the hub stops, or until the broker is lost.
    pub(super) async fn run(&mut self) -> Result {
        let Plan { hub, topics, .. } = self.plan;
        let mut seen_requests = hub.seen_requests();
        hub.set_ward_connected(true);
        for filter in self.skipped {
            self.sensors.lose(filter).await;
        }
        self.start()?;
        loop {
            tokio::select! {
                incoming = self.connection.next() => self.hear(incoming?).await?,
                messages = self.feed.next() => self.send(messages)?,
                Ok(SeenRequest { hub, sleeper, id, by }) = seen_requests.recv() => {
                    let seen = json(&Seen { id, by: Some(by) });
                    self.send([Message::unretained(topics.of_hub(&hub).seen(&sleeper), seen)])?;
                }
                () = sleep_until(self.next_heartbeat) => self.heartbeat()?,
                () = until(self.announce_at) => self.announce()?,
                () = until(self.echoes.deadline()) => self.miss_echoes().await,
                () = hub.stopped() => return Ok(()),
            }
        }
    }

    pub(super) async fn close(mut self) -> Result {
        let Plan { hub, topics, entities } = self.plan;
        hub.save_ward();
        let rest = self.feed.rest();
        self.send(rest)?;
        // Just after a start, it is not known yet which nights the broker has.
        while self.replay.is_some() {
            let incoming = self.connection.next().await?;
            self.hear(incoming).await?;
        }
        if !hub.is_reloading() {
            self.send([Message::retained(topics.status(), "offline")])?;
        }
        if hub.simulated {
            // Takes the demo's sleepers out of Home Assistant and off any ward's list.
            let states = hub.config.sleepers.iter().map(|it| topics.of(&it.id, Leaf::State));
            self.send(entities.keys().cloned().chain(states).map(|it| Message::retained(it, "")))?;
        }
        self.connection.close().await
    }

    /// The filter whose retained messages were coming when the connection ended.
    pub(super) fn filter_being_replayed(&self) -> Option<String> {
        self.replay.as_ref()?.filter.clone()
    }

    /// Subscribes and brings the broker up to date.
    fn start(&mut self) -> Result {
        let Plan { hub, topics, entities } = self.plan;
        self.echoes = Echoes::default();
        self.report();
        let unsent = entities.keys().cloned().chain(self.plan.night_topics()).collect();
        self.replay = Some(Replay { unsent, filter: None });

        let mut filters = self.sensors.topics.clone();
        filters.extend([live(&topics.status()), topics.refresh()]);
        filters.extend([topics.seen("+"), topics.seen(HUB_ITSELF)]);
        filters.extend((!entities.is_empty()).then(|| topics.birth()));
        if !hub.simulated {
            filters.extend(topics.retained());
        }
        if hub.config.ward.is_some() {
            filters.extend(ward::filters(topics));
        }
        for filter in filters.iter().filter(|filter| !self.skipped.contains(*filter)) {
            self.connection.subscribe(filter)?;
        }
        self.feed.look();
        self.send_states()?;
        self.restart_heartbeat();
        let held = self.feed.take_held();
        self.send(held)
    }

    /// `online` comes last, so that it never vouches for what an earlier run left behind.
    fn send_states(&mut self) -> Result {
        let nights: BTreeSet<_> = self.plan.night_topics().collect();
        let states = self.feed.retained.messages().filter(|it| !nights.contains(&it.topic));
        let mut messages: Vec<_> = states.collect();
        messages.push(Message::retained(self.plan.topics.status(), "online"));
        self.send(messages)?;
        self.send_live_status()
    }

    fn send_live_status(&mut self) -> Result {
        let topic = live(&self.plan.topics.status());
        self.echoes.expect(&topic);
        self.send([Message::unretained(topic, "online")])
    }

    fn restart_heartbeat(&mut self) {
        self.heartbeat_delays.reset();
        self.next_heartbeat = Instant::now() + self.heartbeat_delays.next_delay();
    }

    fn heartbeat(&mut self) -> Result {
        let Plan { hub, entities, .. } = self.plan;
        self.last_heartbeat = Instant::now();
        self.next_heartbeat = self.last_heartbeat + self.heartbeat_delays.next_delay();
        if hub.config.ward.is_some() {
            let hub = Arc::clone(hub);
            tokio::task::spawn_blocking(move || hub.save_ward());
        }
        // One denied entity is enough to learn when the rules allow them again.
        let denied = self.echoes.missing().iter().find_map(|topic| entities.get_key_value(topic));
        self.send(denied.map(|(topic, payload)| Message::retained(topic, payload)))?;
        if hub.simulated {
            // The demo retains nothing, so a late subscriber needs all of it again.
            return self.send_states();
        }
        let copies: Vec<_> =
            self.feed.retained.messages().filter_map(|it| it.live_copy()).collect();
        self.send(copies)?;
        self.send_live_status()
    }

    async fn hear(&mut self, incoming: Incoming) -> Result {
        match incoming {
            Incoming::Message(publish) => self.receive(&publish).await?,
            Incoming::Acknowledged => {
                // Brokers answer in order, so the retained messages have come by now.
                self.end_replay()?;
                if self.connection.is_idle() {
                    self.echoes.all_acknowledged(Instant::now());
                }
            }
            Incoming::Subscribed { filter, is_granted: true } => {
                if self.refused.remove(&filter) {
                    self.report();
                }
                if let Some(replay) = &mut self.replay {
                    replay.filter = Some(filter);
                }
            }
            Incoming::Subscribed { filter, is_granted: false } => {
                self.sensors.lose(&filter).await;
                self.refused.insert(filter);
                self.report();
            }
            Incoming::Connected => {}
        }
        Ok(())
    }

    async fn receive(&mut self, publish: &Publish) -> Result {
        let Publish { topic, payload, retain, .. } = publish;
        let Plan { hub, topics, .. } = self.plan;
        if self.sensors.listen_to(topic) {
            let before = self.sensors.fault();
            self.sensors.deliver(publish).await;
            if self.sensors.fault() != before {
                self.report();
            }
        }
        if payload.len() > MAX_MESSAGE {
            return Ok(());
        }
        if hub.config.ward.is_some() {
            self.follow_hub(publish)?;
        }
        if *retain {
            // A retained command is an old one, and does nothing.
            return self.compare_retained(topic, payload);
        }
        if self.echoes.hear(topic) {
            // What was sent meanwhile is lost.
            return self.start();
        }
        if *topic == live(&topics.status()) {
            self.sensors.set_heard(true).await;
        } else if *topic == topics.birth() && *payload == "online" {
            self.announce_at = Some(Instant::now() + MAX_ANNOUNCE_DELAY.mul_f64(fastrand::f64()));
        } else if *topic == topics.refresh() {
            self.next_heartbeat = self.next_heartbeat.min(self.last_heartbeat + MIN_HEARTBEAT);
        } else if topic.ends_with("/seen") {
            self.mark_seen(topic, payload);
        }
        Ok(())
    }

    fn follow_hub(&mut self, publish: &Publish) -> Result {
        let Plan { hub, topics, .. } = self.plan;
        let Some((name, report)) = ward::read(topics, &publish.topic, &publish.payload) else {
            return Ok(());
        };
        let may_be_alive = publish.retain && matches!(report, Report::Online) && name != topics.hub;
        hub.report_to_ward(name, report, publish.retain);
        // Saves waiting for its next heartbeat.
        self.send(may_be_alive.then(|| Message::unretained(topics.of_hub(name).refresh(), "now")))
    }

    /// `PRESS`, from Home Assistant's button, stands for all of the owner's open alerts.
    fn mark_seen(&self, topic: &str, payload: &[u8]) {
        let Plan { hub, topics, .. } = self.plan;
        let status = hub.status();
        let sleepers = status.sleepers.iter().map(|sleeper| (sleeper.id.as_str(), &sleeper.alerts));
        let mut owners = sleepers.chain([(HUB_ITSELF, &status.alerts)]);
        let Some((_, open)) = owners.find(|(owner, _)| topics.seen(owner) == topic) else { return };
        let (id, by) = match serde_json::from_slice(payload) {
            Ok(Seen { id, by }) => (Some(id), by.unwrap_or_else(|| "MQTT".into())),
            Err(_) if payload == b"PRESS" => (None, "Home Assistant".into()),
            Err(_) if payload.is_empty() => return,
            Err(_) => {
                return log::warn!(r#"mqtt: {topic} takes PRESS or {{"id": "...", "by": "..."}}"#);
            }
        };
        for alert in open.iter().filter(|alert| id.as_ref().is_none_or(|id| *id == alert.id)) {
            // It fails only if the alert was forgotten meanwhile.
            let _ = hub.mark_seen(&alert.id, &by);
        }
    }

    /// Clears what an earlier configuration left, and notes what need not be sent again.
    fn compare_retained(&mut self, topic: &str, payload: &[u8]) -> Result {
        let is_own = self.plan.topics.retained().iter().any(|filter| topic_matches(filter, topic));
        if !is_own || payload.is_empty() || self.sensors.listen_to(topic) {
            return Ok(());
        }
        let Some(wanted) = self.wanted(topic) else {
            return self.send([Message::retained(topic, "")]);
        };
        if wanted.as_bytes() == payload
            && let Some(replay) = &mut self.replay
        {
            replay.unsent.remove(topic);
        }
        Ok(())
    }

    /// Sends what the broker turned out to lack.
    fn end_replay(&mut self) -> Result {
        let Some(Replay { unsent, .. }) = self.replay.take() else { return Ok(()) };
        let message = |topic: &String| Some(Message::retained(topic, self.wanted(topic)?));
        let messages: Vec<_> = unsent.iter().filter_map(message).collect();
        self.send(messages)?;
        let removed = self.removed();
        self.send(removed.iter().map(|topic| Message::retained(topic, "")))?;
        self.remember(removed);
        Ok(())
    }

    async fn miss_echoes(&mut self) {
        if self.echoes.expire().contains(&live(&self.plan.topics.status())) {
            self.sensors.set_heard(false).await;
        }
        self.report();
    }

    /// Shows what is wrong although the connection stands.
    fn report(&self) {
        let broker = &self.connection.broker;
        let missing = self.echoes.missing();
        let status = missing.get(&live(&self.plan.topics.status()));
        let denied = status.or(missing.first()).map(|topic| self.plan.topics.denied(broker, topic));
        let refused = self.refused.first().map(|filter| BrokerError::SubscriptionRefused {
            broker: broker.clone(),
            filter: filter.clone(),
        });
        let skipped = self.skipped.first().map(|filter| {
            format!(
                "hypnod cannot listen to {filter}, because a retained message there is over \
                 16 MiB; clear that message and restart hypnod"
            )
        });
        let fault = refused.or(denied).map(|error| error.to_string());
        self.plan.hub.report(PART, fault.or(skipped).or(self.sensors.fault()).map_or(Ok(()), Err));
    }

    /// Answers Home Assistant's start. It may have been off when some entities were removed.
    fn announce(&mut self) -> Result {
        self.announce_at = None;
        for topic in self.removed() {
            let payload = discovery::placeholder(&self.plan.topics, &topic).unwrap_or_default();
            self.send([Message::unretained(&topic, payload), Message::retained(topic, "")])?;
        }
        self.remember(BTreeSet::new());
        self.restart_heartbeat();
        let entities = self.plan.entities.iter();
        self.send(entities.map(|(topic, payload)| Message::retained(topic, payload)))
    }

    /// Entities of an earlier configuration, which Home Assistant may still show.
    fn removed(&self) -> BTreeSet<String> {
        let Plan { hub, entities, .. } = self.plan;
        announced(&hub.store).into_iter().filter(|topic| !entities.contains_key(topic)).collect()
    }

    fn remember(&self, mut topics: BTreeSet<String>) {
        topics.extend(self.plan.entities.keys().cloned());
        let store = self.plan.hub.store.clone();
        if topics != announced(&store) {
            // The store reports its own faults, and the next connection tries again.
            tokio::task::spawn_blocking(move || store.set_note("", ANNOUNCED, &topics));
        }
    }

    fn wanted(&self, topic: &str) -> Option<&String> {
        self.plan.entities.get(topic).or_else(|| self.feed.retained.get(topic))
    }

    fn send(&mut self, messages: impl IntoIterator<Item = Message>) -> Result {
        let Plan { hub, entities, .. } = self.plan;
        for mut message in messages {
            if let Some(replay) = &mut self.replay {
                replay.unsent.remove(&message.topic);
            }
            if !hub.simulated && entities.contains_key(&message.topic) {
                self.echoes.expect(&message.topic);
            }
            let copy = message.live_copy();
            // However the demo ends, it leaves nothing on a user's broker.
            message.retain &= !hub.simulated;
            self.connection.publish(message)?;
            copy.map_or(Ok(()), |copy| self.connection.publish(copy))?;
        }
        Ok(())
    }
}

impl Plan {
    fn night_topics(&self) -> impl Iterator<Item = String> {
        self.hub.config.sleepers.iter().map(|sleeper| self.topics.of(&sleeper.id, Leaf::Night))
    }
}

async fn until(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}
