//! Passes the broker's messages to the `mqtt` sensors, and says whether they can be heard.

use std::collections::BTreeSet;

use hypnod_drivers::live::topic_matches;
use rumqttc::Publish;

use crate::hub::Hub;

/// No sensor says this much at once, and reading it as JSON would take many times the memory.
pub(super) const MAX_MESSAGE: usize = 1 << 20;
/// What makes a sensor's last value unknown.
const UNAVAILABLE: &[u8] = b"unavailable";

pub(super) struct Sensors<'a> {
    hub: &'a Hub,
    pub topics: Vec<String>,
    /// A message has proved that this login's subscriptions work.
    are_heard: bool,
    unsubscribed: BTreeSet<String>,
    /// The topics whose latest message was too large.
    oversized: BTreeSet<String>,
}

impl<'a> Sensors<'a> {
    pub(super) fn new(hub: &'a Hub) -> Self {
        let (unsubscribed, oversized) = Default::default();
        Self { hub, topics: hub.config.sensor_topics(), are_heard: false, unsubscribed, oversized }
    }

    pub(super) fn listen_to(&self, topic: &str) -> bool {
        self.topics.iter().any(|filter| topic_matches(filter, topic))
    }

    pub(super) async fn deliver(&mut self, publish: &Publish) {
        let Publish { topic, payload, retain, .. } = publish;
        self.unsubscribed.remove(topic);
        self.set_heard(true).await;
        if payload.len() > MAX_MESSAGE {
            self.oversized.insert(topic.clone());
            self.hub.deliver(topic, UNAVAILABLE, false).await;
        } else {
            self.oversized.remove(topic);
            self.hub.deliver(topic, payload, *retain).await;
        }
    }

    pub(super) async fn set_heard(&mut self, are_heard: bool) {
        if std::mem::replace(&mut self.are_heard, are_heard) == are_heard {
            return;
        }
        self.hub.set_broker_connected(are_heard).await;
        for topic in self.unsubscribed.iter().filter(|_| are_heard) {
            self.hub.deliver(topic, UNAVAILABLE, false).await;
        }
    }

    /// Nothing will come on this filter, so what a sensor said there before no longer holds.
    pub(super) async fn lose(&mut self, filter: &str) {
        if self.topics.iter().any(|topic| topic == filter) {
            self.unsubscribed.insert(filter.to_owned());
            if self.are_heard {
                self.hub.deliver(filter, UNAVAILABLE, false).await;
            }
        }
    }

    pub(super) fn fault(&self) -> Option<String> {
        self.oversized.first().map(|topic| {
            format!(
                "a message on {topic} is over 1 MiB and was ignored; check that this is the \
                 sensor's topic, and clear the message if it is retained"
            )
        })
    }
}
