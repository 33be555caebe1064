//! The names of a hub's topics. Ids hold nothing that is special in a topic.

use super::BrokerError;
use crate::settings::mqtt::Settings;

/// The last level of a topic that belongs to a sleeper or a bed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leaf {
    Epoch,
    Event,
    Presence,
    State,
    Health,
    Alerts,
    ClosedAlerts,
    Night,
    Bed,
}

impl Leaf {
    const RETAINED: [Self; 7] = [
        Self::Presence,
        Self::State,
        Self::Health,
        Self::Alerts,
        Self::ClosedAlerts,
        Self::Night,
        Self::Bed,
    ];
    /// These describe the present, so each has a live copy.
    const EXPIRING: [Self; 4] = [Self::State, Self::Health, Self::Alerts, Self::Bed];

    pub(super) fn expires(self) -> bool {
        Self::EXPIRING.contains(&self)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Epoch => "epoch",
            Self::Event => "event",
            Self::Presence => "presence",
            Self::State => "state",
            Self::Health => "health",
            Self::Alerts => "alerts",
            Self::ClosedAlerts => "closed_alerts",
            Self::Night => "night",
            Self::Bed => "bed",
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Topics {
    pub hub: String,
    pub discovery_prefix: String,
}

impl Topics {
    pub(super) fn new(hub: &str, settings: &Settings) -> Self {
        Self { hub: hub.to_owned(), discovery_prefix: settings.discovery_prefix().to_owned() }
    }

    /// The topics of another hub on the same broker.
    pub(super) fn of_hub(&self, hub: &str) -> Self {
        Self { hub: hub.to_owned(), ..self.clone() }
    }

    pub(super) fn status(&self) -> String {
        format!("hypnod/{}/status", self.hub)
    }

    /// Where anyone can ask for the live copies now.
    pub(super) fn refresh(&self) -> String {
        format!("hypnod/{}/refresh", self.hub)
    }

    /// Where the access rules are tested.
    pub(super) fn check(&self) -> String {
        format!("hypnod/{}/check", self.hub)
    }

    /// An empty id stands for the hub itself.
    pub(super) fn of(&self, id: &str, leaf: Leaf) -> String {
        match id {
            "" => format!("hypnod/{}/{}", self.hub, leaf.name()),
            _ => format!("hypnod/{}/{id}/{}", self.hub, leaf.name()),
        }
    }

    /// Where alerts are marked as seen.
    pub(super) fn seen(&self, id: &str) -> String {
        self.of(id, Leaf::Alerts) + "/seen"
    }

    /// Where Home Assistant says that it has started.
    pub(super) fn birth(&self) -> String {
        format!("{}/status", self.discovery_prefix)
    }

    /// Where an entity is announced.
    pub(super) fn entity(&self, component: &str, object: &str) -> String {
        format!("{}/{component}/hypnod_{}/{object}/config", self.discovery_prefix, self.hub)
    }

    /// Filters for all that this hub may ever have left on a broker, but for its status.
    pub(super) fn retained(&self) -> Vec<String> {
        let states = Leaf::RETAINED.into_iter().map(|leaf| self.of("+", leaf));
        states.chain([self.of("", Leaf::Alerts), self.entity("+", "+")]).collect()
    }

    /// The error for a topic of this hub that the broker drops.
    pub(super) fn denied(&self, broker: &str, topic: &str) -> BrokerError {
        let filter = match topic.ends_with("/config") {
            true => format!("{}/+/hypnod_{}/#", self.discovery_prefix, self.hub),
            false => format!("hypnod/{}/#", self.hub),
        };
        BrokerError::Denied { broker: broker.to_owned(), filter }
    }
}

/// Where a retained topic is repeated without being retained.
///
/// A broker that lost power with the hub never sends the will, and replays old messages as if
/// they were new. A copy that is not retained can only come from a hub that is alive.
pub(super) fn live(topic: &str) -> String {
    format!("{topic}/live")
}

/// An empty payload takes a retained message off the broker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Message {
    pub topic: String,
    pub payload: String,
    pub retain: bool,
}

impl Message {
    pub(super) fn retained(topic: impl Into<String>, payload: impl Into<String>) -> Self {
        Self { topic: topic.into(), payload: payload.into(), retain: true }
    }

    pub(super) fn unretained(topic: impl Into<String>, payload: impl Into<String>) -> Self {
        Self { retain: false, ..Self::retained(topic, payload) }
    }

    pub(super) fn live_copy(&self) -> Option<Self> {
        let last = self.topic.rsplit('/').next()?;
        let expires = Leaf::EXPIRING.iter().any(|leaf| leaf.name() == last);
        (expires && !self.payload.is_empty())
            .then(|| Self::unretained(live(&self.topic), &self.payload))
    }
}

/// Records have no map with keys other than text, so writing one cannot fail.
pub(super) fn json(content: &impl serde::Serialize) -> String {
    serde_json::to_string(content).unwrap_or_default()
}
