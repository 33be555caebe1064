//! A device's registration: all that the rest of hypnod knows about one kind of sensor.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{ConfigError, Decoder, Driver, KINDS, ScanOptions, ScanReport};
use crate::sim::{Simulation, StandIn};

/// One value of `kind` in the configuration.
pub struct Kind {
    pub name: &'static str,
    /// The names under which it is sold.
    pub product: &'static str,
    /// What it measures and where it goes, for someone who is choosing.
    pub summary: &'static str,
    pub connection: Connection,
    pub fields: &'static [Field],
    pub(crate) parse: Parse,
    /// The first is what its stand-in speaks.
    pub(crate) formats: &'static [Format],
    pub(crate) search: Search,
    pub(crate) simulation: Option<Simulation>,
}

pub(crate) type Parse = fn(Table) -> Result<Arc<dyn Driver>, toml::de::Error>;

pub(crate) fn parse<S: Driver + DeserializeOwned + 'static>(
    table: Table,
) -> Result<Arc<dyn Driver>, toml::de::Error> {
    Ok(Arc::new(table.try_into::<S>()?))
}

/// How a kind of device is usually connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Connection {
    Serial,
    /// hypnod connects to it over TCP.
    Network,
    Bluetooth,
    /// It posts to hypnod's web server.
    Http,
    Mqtt,
    /// It is no device, but recordings on this machine.
    Files,
}

/// How `scan` finds a kind of device.
#[derive(Clone, Copy)]
pub(crate) enum Search {
    None,
    /// By listening to each port at these baud rates.
    Serial(&'static [u32]),
    /// By a search of its own, under this name in `scan --only`.
    Own(&'static str, fn(&ScanOptions) -> ScanReport),
}

impl Kind {
    /// The error of an unknown name says what to write instead.
    pub fn named(name: &str) -> Result<&'static Self, ConfigError> {
        if let Some(kind) = KINDS.iter().find(|kind| kind.name == name) {
            return Ok(kind);
        }
        let wanted = simplified(name);
        let is_meant = |kind: &&&Self| {
            let own = simplified(kind.name);
            wanted.contains(&own) || wanted.len() > 2 && simplified(kind.product).contains(&wanted)
        };
        let mut meant: Vec<_> = KINDS.iter().filter(is_meant).collect();
        meant.sort_by_key(|kind| simplified(kind.name) != wanted);
        let choices = meant.iter().map(|kind| format!("\"{}\" for {}", kind.name, kind.product));
        let advice = match meant.is_empty() {
            true => format!("one of {}", Self::names()),
            false => choices.collect::<Vec<_>>().join("; or "),
        };
        Err(ConfigError::new("kind", format!("is {name:?}, which is not known; write {advice}")))
    }

    pub(super) fn names() -> String {
        KINDS.iter().map(|kind| format!("\"{}\"", kind.name)).collect::<Vec<_>>().join(", ")
    }

    pub fn field(&self, key: &str) -> Option<&'static Field> {
        self.fields.iter().find(|field| field.key == key)
    }

    /// Whether `hypnod simulate` can play it.
    pub fn has_stand_in(&self) -> bool {
        self.simulation.is_some()
    }

    /// Whether it takes `simulated = true`, with which hypnod plays the device to itself.
    pub fn can_be_simulated(&self) -> bool {
        self.simulation.is_some_and(|simulation| simulation.endpoint.is_some())
    }

    /// A `[[sleeper.sensor]]` with these settings, in the order of the fields.
    pub fn to_toml(&self, settings: &Table) -> String {
        let lines = self.fields.iter().filter_map(|field| {
            settings.get(field.key).map(|value| format!("\n{} = {value}", field.key))
        });
        format!("[[sleeper.sensor]]\nkind = \"{}\"{}", self.name, lines.collect::<String>())
    }
}

impl std::fmt::Debug for Kind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.name)
    }
}

/// A name without case, spaces and punctuation, for comparing what people type.
pub(super) fn simplified(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// One setting of a kind, as a form asks for it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Field {
    pub key: &'static str,
    pub label: &'static str,
    pub input: Input,
    pub need: Need,
    /// As it would be typed into the form.
    pub example: &'static str,
    pub help: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    Text,
    /// Text that is never shown again.
    Secret,
    Number,
    Flag {
        default: bool,
    },
    /// Numbers or words, with commas between them.
    List,
    /// An MQTT topic, or TOML that starts with `{` or `[`.
    Topic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Need {
    Required,
    Optional,
    /// Few people need it, so a form may fold it away.
    Advanced,
}

impl Field {
    pub(super) const fn new(
        need: Need,
        input: Input,
        [key, label, example]: [&'static str; 3],
        help: &'static str,
    ) -> Self {
        Self { key, label, input, need, example, help }
    }

    /// The value for what was typed into a form, or `None` if it was left empty.
    pub fn value(&self, text: &str) -> Result<Option<Value>, ConfigError> {
        let text = text.trim();
        let item = |item: &str| item.parse::<i64>().map_or_else(|_| item.into(), Value::from);
        let value = match self.input {
            _ if text.is_empty() => return Ok(None),
            Input::Number => text.parse().ok().filter(|n: &Value| n.is_integer() || n.is_float()),
            Input::Flag { .. } => Some(matches!(text, "true" | "on").into()),
            Input::List => Some(Value::Array(text.split(',').map(str::trim).map(item).collect())),
            Input::Topic if text.starts_with(['{', '[']) => text.parse().ok(),
            Input::Text | Input::Secret | Input::Topic => Some(text.into()),
        };
        let problem = || format!("cannot be read; write it like {}", self.example);
        value.map(Some).ok_or_else(|| ConfigError::new(self.key, problem()))
    }

    /// The example as a line of the configuration.
    pub(super) fn example_line(&self) -> String {
        let value = self.value(self.example).ok().flatten();
        format!("{} = {}", self.key, value.unwrap_or_else(|| self.example.into()))
    }
}

/// One way in which a device's bytes are laid out.
pub struct Format {
    pub name: &'static str,
    pub framing: Framing,
    decoder: fn() -> Box<dyn Decoder>,
    /// Without one, the stand-in of the kind with the same name makes it.
    sample: Option<fn() -> Vec<Vec<u8>>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// A stream in which the decoder finds its place again after garbage.
    Stream,
    /// A stream that has to be opened again after garbage.
    Session,
    /// Each piece is a whole message.
    Messages,
}

impl Format {
    pub(super) const fn new(
        name: &'static str,
        framing: Framing,
        decoder: fn() -> Box<dyn Decoder>,
    ) -> Self {
        Self { name, framing, decoder, sample: None }
    }

    pub(super) const fn with_sample(self, sample: fn() -> Vec<Vec<u8>>) -> Self {
        Self { sample: Some(sample), ..self }
    }

    pub fn decoder(&self) -> Box<dyn Decoder> {
        (self.decoder)()
    }

    /// Valid traffic: what the device sends in each of 12 seconds of sleep, or some messages.
    pub fn sample(&self) -> Vec<Vec<u8>> {
        self.sample.map_or_else(|| StandIn::sample(self.name), |sample| sample())
    }
}
