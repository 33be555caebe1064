//! The names of a hub's topics. Ids hold nothing that is special in a topic.

/// The last level of a topic that belongs to a sleeper or a bed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leaf {
    Epoch,
    Event,
    Presence,
    State,
    Health,
    Night,
    Bed,
}

impl Leaf {
    pub(super) const RETAINED: [Self; 5] =
        [Self::Presence, Self::State, Self::Health, Self::Night, Self::Bed];

    fn name(self) -> &'static str {
        match self {
            Self::Epoch => "epoch",
            Self::Event => "event",
            Self::Presence => "presence",
            Self::State => "state",
            Self::Health => "health",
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
    pub(super) fn status(&self) -> String {
        format!("hypnod/{}/status", self.hub)
    }

    pub(super) fn of(&self, id: &str, leaf: Leaf) -> String {
        format!("hypnod/{}/{id}/{}", self.hub, leaf.name())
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
        states.chain([self.entity("+", "+")]).collect()
    }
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

    pub(super) fn live(topic: String, content: &impl serde::Serialize) -> Self {
        Self { topic, payload: json(content), retain: false }
    }
}

/// Records have no map with keys other than text, so writing one cannot fail.
pub(super) fn json(content: &impl serde::Serialize) -> String {
    serde_json::to_string(content).unwrap_or_default()
}
