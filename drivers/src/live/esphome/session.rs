//! One connection's dialogue with a device: greet it, list its entities, and follow their states.

use super::channel::{Channel, ChannelError};
use super::entities::{ChoiceError, Entity, EntityId, Quantity, choose};
use super::noise::Key;
use super::protobuf::{self as api, Message};
use crate::live::Decoder;
use crate::{Reading, Stamp, Value};

const MAX_ENTITIES: usize = 512;

/// Why a session cannot go on, as the rest of a sentence that starts with the device's address.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SessionError {
    #[error(transparent)]
    Channel(#[from] ChannelError),
    #[error(transparent)]
    Choice(#[from] ChoiceError),
    #[error(
        "asks for an API password, which ESPHome has dropped; update it, and use `encryption` instead"
    )]
    Password,
    #[error("is restarting or being updated; hypnod connects again by itself")]
    Leaving,
    #[error("no longer knows whether someone is there; switch it off and on")]
    PresenceLost,
}

pub struct Session {
    channel: Channel,
    named: [Option<String>; 3],
    entities: Vec<Entity>,
    /// Empty until the device has listed its entities.
    chosen: Vec<(EntityId, Quantity)>,
    /// Whether each quantity has had its first state.
    has_started: [bool; 3],
    presence: Option<bool>,
    pub error: Option<SessionError>,
}

impl Session {
    pub fn new(key: Option<Key>, named: [Option<String>; 3]) -> Self {
        let mut channel = Channel::client(key);
        let (major, minor) = api::API_VERSION;
        let hello = Message::new(api::HELLO).with_text(1, "hypnod");
        channel.send(hello.with_number(2, major).with_number(3, minor));
        // Firmware before 2026 wants this even without a password, and later firmware ignores it.
        channel.send(Message::new(api::LOG_IN));
        channel.send(Message::new(api::LIST_ENTITIES));
        let (entities, chosen) = Default::default();
        Self {
            channel,
            named,
            entities,
            chosen,
            has_started: [false; 3],
            presence: None,
            error: None,
        }
    }

    pub fn is_subscribed(&self) -> bool {
        !self.chosen.is_empty()
    }

    pub fn has_vitals(&self) -> bool {
        self.chosen.iter().any(|(_, quantity)| *quantity != Quantity::Presence)
    }

    pub fn ping(&mut self) {
        if self.is_subscribed() {
            self.channel.send(Message::new(api::PING));
        }
    }

    fn take(&mut self, message: &Message) -> Result<Option<Value>, SessionError> {
        match message.id {
            api::LOG_IN_REPLY if message.number(1) != 0 => return Err(SessionError::Password),
            api::DISCONNECT => return Err(SessionError::Leaving),
            api::PING => self.channel.send(Message::new(api::PING_REPLY)),
            // A device states presence only on a change. For as long as it answers, that still holds.
            api::PING_REPLY => return Ok(self.presence.map(Value::Presence)),
            api::BINARY_SENSOR | api::SENSOR if self.entities.len() < MAX_ENTITIES => {
                self.entities.push(Entity::new(message))
            }
            api::LIST_DONE if !self.is_subscribed() => {
                self.chosen = choose(&self.entities, &self.named)?;
                self.channel.send(Message::new(api::SUBSCRIBE));
            }
            api::BINARY_STATE | api::SENSOR_STATE => return self.take_state(message),
            _ => {}
        }
        Ok(None)
    }

    fn take_state(&mut self, state: &Message) -> Result<Option<Value>, SessionError> {
        let id = EntityId::of_state(state);
        let Some(&(_, quantity)) = self.chosen.iter().find(|(chosen, _)| *chosen == id) else {
            return Ok(None);
        };
        let is_missing = state.number(3) != 0;
        // The first state of a rate is the last one that the device measured, perhaps hours ago.
        let is_fresh = std::mem::replace(&mut self.has_started[quantity as usize], true);
        let rate = Some(f32::from_bits(state.number(2) as u32)).filter(|rate| {
            is_fresh
                && !is_missing
                && rate.is_finite()
                && *rate > 0.0
                && self.presence != Some(false)
        });
        Ok(match quantity {
            Quantity::HeartRate => rate.map(Value::HeartRate),
            Quantity::BreathingRate => rate.map(Value::BreathingRate),
            Quantity::Presence if !is_missing => {
                Some(Value::Presence(*self.presence.insert(state.number(2) != 0)))
            }
            Quantity::Presence if self.presence.is_some() => {
                return Err(SessionError::PresenceLost);
            }
            Quantity::Presence => None,
        })
    }
}

impl Decoder for Session {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        if self.error.is_some() {
            return 0;
        }
        let mut messages = Vec::new();
        let received = self.channel.receive(bytes, &mut messages);
        let taken = messages.iter().try_for_each(|message| {
            let value = self.take(message)?;
            readings.extend(value.map(|value| Reading { stamp: Stamp::Arrival, value }));
            Ok(())
        });
        self.error = taken.and(received.map_err(SessionError::from)).err();
        messages.len()
    }

    fn buffered(&self) -> usize {
        self.channel.buffered()
    }

    fn request(&mut self) -> Option<Vec<u8>> {
        Some(self.channel.take_output()).filter(|bytes| !bytes.is_empty() && self.error.is_none())
    }
}
