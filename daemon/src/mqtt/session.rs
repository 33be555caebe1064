//! What is said over one connection, from the greeting to the farewell.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rumqttc::Publish;
use tokio::time::{Instant, sleep_until};

use super::feed::Feed;
use super::link::{Heard, Link};
use super::topics::{Leaf, Message, Topics};
use super::{ANNOUNCED, PART, announced, discovery};
use crate::hub::Hub;

/// The time that Home Assistant needs to subscribe, once it has started or learnt of an entity.
const SETTLING: Duration = Duration::from_secs(2);

/// What stays the same from one connection to the next.
pub(super) struct Plan {
    pub hub: Arc<Hub>,
    pub topics: Topics,
    /// Discovery payloads by topic.
    pub entities: BTreeMap<String, String>,
    pub sensor_topics: Vec<String>,
}

pub(super) struct Session<'a> {
    plan: &'a Plan,
    feed: &'a mut Feed,
    link: Link,
    /// Nights and entities that go out unless the broker shows that it has them already, so that
    /// a reconnection does not look like another night.
    owed: BTreeSet<String>,
    /// The broker has shown what it holds.
    surveyed: bool,
    repeat: Option<(Instant, Repeat)>,
}

#[derive(Clone, Copy)]
enum Repeat {
    Entities,
    States,
}

impl<'a> Session<'a> {
    pub(super) fn new(plan: &'a Plan, feed: &'a mut Feed, link: Link) -> Self {
        let mut owed: BTreeSet<_> = plan.entities.keys().cloned().collect();
        owed.extend(plan.night_topics());
        Self { plan, feed, link, owed, surveyed: false, repeat: None }
    }

    /// Runs until the hub stops, or until the broker is lost, for the reason given.
    pub(super) async fn run(&mut self) -> Result<(), String> {
        let plan = self.plan;
        self.greet()?;
        loop {
            let repeat_at = self.repeat.map(|(at, _)| at);
            tokio::select! {
                heard = self.link.next() => self.hear(heard?).await?,
                messages = self.feed.next() => self.send(messages)?,
                () = sleep_until(repeat_at.unwrap_or_else(Instant::now)), if repeat_at.is_some() => {
                    self.repeat()?;
                }
                () = plan.hub.stopped() => return Ok(()),
            }
        }
    }

    pub(super) async fn take_leave(mut self) -> Result<(), String> {
        let rest = self.feed.rest();
        self.send(rest)?;
        self.settle()?;
        self.send([Message::retained(self.plan.topics.status(), "offline")])?;
        if self.plan.hub.simulated {
            self.send(self.plan.entities.keys().map(|topic| Message::retained(topic, "")))?;
        }
        self.link.close().await
    }

    fn greet(&mut self) -> Result<(), String> {
        let Plan { hub, topics, entities, sensor_topics } = self.plan;
        let mut filters = sensor_topics.clone();
        filters.extend((!entities.is_empty()).then(|| topics.birth()));
        if hub.simulated {
            self.repeat = Some((Instant::now() + SETTLING, Repeat::States));
        } else {
            filters.extend(topics.retained());
        }
        filters.into_iter().try_for_each(|filter| self.link.subscribe(filter))?;
        self.feed.look();
        self.send_states()?;
        let held = self.feed.take_held();
        self.send(held)
    }

    /// `online` comes last, so that it never vouches for what an earlier run left behind.
    fn send_states(&mut self) -> Result<(), String> {
        let nights: BTreeSet<_> = self.plan.night_topics().collect();
        let states = self.feed.board.shown().iter().filter(|(topic, _)| !nights.contains(*topic));
        let mut messages: Vec<_> =
            states.map(|(topic, payload)| Message::retained(topic, payload)).collect();
        messages.push(Message::retained(self.plan.topics.status(), "online"));
        self.send(messages)
    }

    async fn hear(&mut self, heard: Heard) -> Result<(), String> {
        match heard {
            Heard::Message(publish) => self.receive(&publish).await,
            // Brokers answer in order, so the retained messages have come by now.
            Heard::Taken => self.settle(),
            Heard::SubscriptionRefused => {
                let fault = format!(
                    "the broker at {} refused a subscription; let this login read hypnod's, \
                     Home Assistant's and the sensors' topics",
                    self.link.broker
                );
                self.plan.hub.report(PART, Err(fault));
                Ok(())
            }
            Heard::Connected => Ok(()),
        }
    }

    async fn receive(&mut self, publish: &Publish) -> Result<(), String> {
        let Publish { topic, payload, retain, .. } = publish;
        let Plan { hub, topics, sensor_topics, .. } = self.plan;
        if sensor_topics.iter().any(|filter| rumqttc::matches(topic, filter)) {
            hub.deliver(topic, payload, *retain).await;
        } else if *topic == topics.birth() {
            if *payload == "online" && !retain {
                let delay = SETTLING.mul_f64(fastrand::f64());
                self.repeat = Some((Instant::now() + delay, Repeat::Entities));
            }
        } else if *retain && !payload.is_empty() {
            match self.wanted(topic) {
                Some(wanted) if payload == wanted => drop(self.owed.remove(topic)),
                Some(_) => {}
                None => self.send([Message::retained(topic, "")])?,
            }
        }
        Ok(())
    }

    /// Sends what the broker turned out to lack.
    fn settle(&mut self) -> Result<(), String> {
        if std::mem::replace(&mut self.surveyed, true) {
            return Ok(());
        }
        let owed = std::mem::take(&mut self.owed);
        let message = |topic: &String| Some(Message::retained(topic, self.wanted(topic)?));
        let messages: Vec<_> = owed.iter().filter_map(message).collect();
        self.send(messages)?;
        let removed = self.removed();
        self.send(removed.iter().map(|topic| Message::retained(topic, "")))?;
        self.remember(removed);
        Ok(())
    }

    /// Entities of an earlier configuration, which Home Assistant may still show.
    fn removed(&self) -> BTreeSet<String> {
        let Plan { hub, entities, .. } = self.plan;
        announced(&hub.store).into_iter().filter(|topic| !entities.contains_key(topic)).collect()
    }

    /// Home Assistant may have been away when they were removed, so it is told once it is back.
    fn withdraw_again(&mut self) -> Result<(), String> {
        for topic in self.removed() {
            let payload = discovery::stand_in(&self.plan.topics, &topic).unwrap_or_default();
            let stand_in = Message { topic: topic.clone(), payload, retain: false };
            self.send([stand_in, Message::retained(topic, "")])?;
        }
        self.remember(BTreeSet::new());
        Ok(())
    }

    fn remember(&self, mut topics: BTreeSet<String>) {
        topics.extend(self.plan.entities.keys().cloned());
        let store = self.plan.hub.store.clone();
        if topics != announced(&store) {
            // The store reports its own faults, and the next connection tries again.
            tokio::task::spawn_blocking(move || store.set_note("", ANNOUNCED, &topics));
        }
    }

    fn repeat(&mut self) -> Result<(), String> {
        match self.repeat.take() {
            Some((_, Repeat::Entities)) => {
                self.repeat = Some((Instant::now() + SETTLING, Repeat::States));
                self.withdraw_again()?;
                let entities = self.plan.entities.iter();
                self.send(entities.map(|(topic, payload)| Message::retained(topic, payload)))
            }
            _ => self.send_states(),
        }
    }

    fn wanted(&self, topic: &str) -> Option<&String> {
        self.plan.entities.get(topic).or_else(|| self.feed.board.shown().get(topic))
    }

    fn send(&mut self, messages: impl IntoIterator<Item = Message>) -> Result<(), String> {
        messages.into_iter().try_for_each(|mut message| {
            self.owed.remove(&message.topic);
            // However the demo ends, it leaves nothing on a user's broker.
            message.retain &= !self.plan.hub.simulated;
            self.link.publish(message)
        })
    }
}

impl Plan {
    fn night_topics(&self) -> impl Iterator<Item = String> {
        self.hub.config.sleepers.iter().map(|sleeper| self.topics.of(&sleeper.id, Leaf::Night))
    }
}
