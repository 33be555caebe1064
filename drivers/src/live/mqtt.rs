//! Values from any MQTT topic, so that a radar or a mat that is already in the house can join.

use std::collections::BTreeSet;

use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, de};
use serde_json::{Value as Json, json};

use super::kind::{Search, parse};
use super::{
    ConfigError, Connection, Driver, Feed, Field, Format, Framing, Input, Kind, Messages, Need,
    Profile, Received, Whole,
};
use crate::sim::{Second, Simulation, StandIn, whole};
use crate::{Placement, Reading, Stamp, Value};

/// A mat may speak only when someone gets in or out.
const PRESENCE_SILENCE_S: f64 = 24.0 * 3600.0;
const VITALS_SILENCE_S: f64 = 300.0;
/// With a longer `silence_s`, a dead sensor is noticed too late to help in the night.
const MAX_WATCHED_SILENCE_S: f64 = 3600.0;
const YES: [&str; 7] = ["on", "true", "yes", "occupied", "detected", "present", "in_bed"];
const NO: [&str; 8] = ["off", "false", "no", "unoccupied", "clear", "absent", "empty", "vacant"];
const NO_VALUE: [&str; 5] = ["", "nan", "none", "null", "unknown"];
const GONE: [&str; 2] = ["unavailable", "offline"];

const SIMULATED: &str = r#"
presence = { topic = "hypnod-simulate/bed", field = "presence" }
heart_rate = { topic = "hypnod-simulate/bed", field = "heart_rate" }
breathing_rate = { topic = "hypnod-simulate/bed", field = "breathing_rate" }
movement = { topic = "hypnod-simulate/bed", field = "movement" }
"#;

const fn topic(need: Need, names: [&'static str; 3]) -> Field {
    Field::new(
        need,
        Input::Topic,
        names,
        r#"A topic. For JSON messages, write { topic = "...", field = "..." }."#,
    )
}

pub(super) static KIND: Kind = Kind {
    name: "mqtt",
    product: "Any sensor on MQTT, such as a Zigbee2MQTT mat or a Home Assistant entity",
    summary: "Takes presence, heart rate, breathing or movement from topics on your broker.",
    connection: Connection::Mqtt,
    fields: &[
        topic(Need::Optional, ["presence", "Presence", "bed-mat/occupancy"]),
        topic(Need::Optional, ["heart_rate", "Heart rate", "radar/heart_rate"]),
        topic(Need::Optional, ["breathing_rate", "Breathing rate", "radar/breathing_rate"]),
        Field::new(
            Need::Optional,
            Input::Topic,
            ["availability", "Availability", "bed-mat/availability"],
            "The topic that says online or offline. Without it, hypnod may not notice a dead sensor.",
        ),
        topic(Need::Advanced, ["interval", "Beat intervals in ms", "strap/intervals"]),
        topic(Need::Advanced, ["movement", "Movement from 0 to 1", "radar/movement"]),
        topic(Need::Advanced, ["battery", "Battery in percent", "bed-mat/battery"]),
        Field::new(
            Need::Advanced,
            Input::Number,
            ["silence_s", "Silent after, in seconds", "300"],
            "The longest time between two messages of a working sensor.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("mqtt", Framing::Messages, || {
        Box::new(Whole(Subscriber::new(Settings::everything_on(""))))
    })],
    search: Search::None,
    simulation: Some(Simulation { encode, endpoint: None, more_settings: SIMULATED }),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    presence: Option<Source>,
    heart_rate: Option<Source>,
    breathing_rate: Option<Source>,
    interval: Option<Source>,
    movement: Option<Source>,
    battery: Option<Source>,
    availability: Option<Topics>,
    silence_s: Option<f64>,
}

/// A device behind a bridge is gone if either is, so there may be several.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a topic in quotes, or a list of topics")]
enum Topics {
    One(String),
    Several(Vec<String>),
}

/// Where one quantity comes from. A bare topic stands for a table with only `topic`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
struct Source {
    topic: String,
    /// The path to the value in a JSON message, with dots between its steps.
    field: Option<String>,
    scale: Option<f32>,
    /// A value up to this counts as 0: a mat's own weight, or a still sleeper's breathing.
    above: Option<f32>,
    /// Turns 0 into 1 and all else into 0, for a contact that opens under weight.
    #[serde(default)]
    invert: bool,
}

impl<'de> Deserialize<'de> for Source {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TopicOrTable;

        impl<'de> de::Visitor<'de> for TopicOrTable {
            type Value = Source;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str(
                    "a topic in quotes, or a table such as { topic = \"...\", field = \"...\" }",
                )
            }

            fn visit_str<E>(self, topic: &str) -> Result<Source, E> {
                Ok(Source { topic: topic.into(), ..Source::default() })
            }

            fn visit_map<M: de::MapAccess<'de>>(self, table: M) -> Result<Source, M::Error> {
                Source::deserialize(MapAccessDeserializer::new(table))
            }
        }

        deserializer.deserialize_any(TopicOrTable)
    }
}

/// Makes a number into a value, unless it stands for none.
type Meaning = fn(f32) -> Option<Value>;

impl Settings {
    /// Each quantity from the field of its own name in the messages of one topic.
    fn everything_on(topic: &str) -> Self {
        let field = |name: &str| {
            Some(Source { topic: topic.into(), field: Some(name.into()), ..Source::default() })
        };
        Self {
            presence: field("presence"),
            heart_rate: field("heart_rate"),
            breathing_rate: field("breathing_rate"),
            interval: field("interval"),
            movement: field("movement"),
            battery: field("battery"),
            availability: None,
            silence_s: None,
        }
    }

    fn availability(&self) -> &[String] {
        match &self.availability {
            None => &[],
            Some(Topics::One(topic)) => std::slice::from_ref(topic),
            Some(Topics::Several(topics)) => topics,
        }
    }

    fn sources(&self) -> impl Iterator<Item = (&'static str, &Source, Meaning)> {
        let all: [(_, _, Meaning); 6] = [
            ("presence", &self.presence, |number| Some(Value::Presence(number > 0.0))),
            ("heart_rate", &self.heart_rate, |rate| (rate > 0.0).then_some(Value::HeartRate(rate))),
            ("breathing_rate", &self.breathing_rate, |rate| {
                (rate > 0.0).then_some(Value::BreathingRate(rate))
            }),
            ("interval", &self.interval, |ms| (ms > 0.0).then_some(Value::Interval { ms })),
            ("movement", &self.movement, |level| Some(Value::Movement(level.clamp(0.0, 1.0)))),
            ("battery", &self.battery, |percent| Some(Value::Battery(percent.min(100.0) as u8))),
        ];
        all.into_iter().filter_map(|(key, source, meaning)| Some((key, source.as_ref()?, meaning)))
    }
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        if self.sources().all(|(key, ..)| key == "battery") {
            let problem = "is missing; give the topic of presence, heart_rate, breathing_rate, interval or movement";
            return Err(ConfigError::new("presence", problem));
        }
        if let Some(silence) =
            self.silence_s.filter(|silence| !(silence.is_finite() && *silence >= 1.0))
        {
            let problem =
                format!("is {silence}; give the longest time between two messages, in seconds");
            return Err(ConfigError::new("silence_s", problem));
        }
        self.availability().iter().try_for_each(|topic| validate_topic("availability", topic))?;
        self.sources().try_for_each(|(key, source, _)| {
            if source.scale.is_some_and(|scale| !scale.is_normal())
                || source.above.is_some_and(f32::is_nan)
            {
                return Err(ConfigError::new(
                    key,
                    "has a `scale` of 0, or a `scale` or `above` that is not a number; correct it",
                ));
            }
            validate_topic(key, &source.topic)
        })
    }

    /// What knows of a heart or a breath is taken for a radar, and anything else for a mat.
    fn profile(&self) -> Profile {
        let is_radar = self.heart_rate.is_some() || self.breathing_rate.is_some();
        let speaks_on_change = self.presence.is_some();
        let usual_silence_s = if speaks_on_change { PRESENCE_SILENCE_S } else { VITALS_SILENCE_S };
        let silence_s = self.silence_s.unwrap_or(usual_silence_s);
        let is_watched = !self.availability().is_empty() || silence_s <= MAX_WATCHED_SILENCE_S;
        let blind_spot = match is_radar {
            true => {
                "If this sensor dies while the bed is empty, hypnod goes on saying that the bed is empty. Set `availability` to its online/offline topic."
            }
            false => {
                "hypnod cannot notice if this sensor dies, and goes on showing its last state. Set `availability` to its online/offline topic."
            }
        };
        Profile {
            speaks_on_change,
            has_vitals: is_radar || self.interval.is_some(),
            blind_spot: (!is_watched).then_some(blind_spot),
            ..Profile::streaming(if is_radar { Placement::Room } else { Placement::Bed }, silence_s)
        }
    }

    fn feed(&self) -> Feed {
        let values = self.sources().map(|(_, source, _)| &source.topic);
        let topics: BTreeSet<_> = values.chain(self.availability()).cloned().collect();
        Feed::Topics(topics.into_iter().collect(), Box::new(Subscriber::new(self.clone())))
    }
}

pub(super) fn validate_topic(key: &str, topic: &str) -> Result<(), ConfigError> {
    if topic.is_empty() || topic.contains(['+', '#', '\0']) {
        let problem = format!("has the topic {topic:?}; give one whole topic, without + or #");
        return Err(ConfigError::new(key, problem));
    }
    Ok(())
}

/// Whether a subscription to `filter` gets the messages of `topic`, by the rules of MQTT.
pub fn topic_matches(filter: &str, topic: &str) -> bool {
    // The broker's own topics are not matched by a leading wildcard.
    if topic.starts_with('$') && filter.starts_with(['+', '#']) {
        return false;
    }
    let mut levels = topic.split('/');
    for wanted in filter.split('/') {
        if wanted == "#" {
            return true;
        } else if !levels.next().is_some_and(|level| wanted == "+" || wanted == level) {
            return false;
        }
    }
    levels.next().is_none()
}

struct Unreadable {
    cause: String,
    /// The sensor meant to state its presence, so what it stated before no longer holds.
    is_presence: bool,
}

/// Follows the topics of one sensor.
struct Subscriber {
    settings: Settings,
    /// The availability topics that say offline.
    offline: BTreeSet<String>,
    /// A bridge may publish a returning device's state just before it calls the device online.
    early: Option<Reading>,
}

impl Subscriber {
    fn new(settings: Settings) -> Self {
        Self { settings, offline: BTreeSet::new(), early: None }
    }

    fn read(
        &mut self,
        topic: &str,
        payload: &[u8],
        retained: bool,
    ) -> Result<Received, Unreadable> {
        let text = || Json::String(String::from_utf8_lossy(payload).into_owned());
        let message = serde_json::from_slice(payload).unwrap_or_else(|_| text());
        let is_availability = self.settings.availability().iter().any(|own| own == topic);
        if is_availability {
            self.take_availability(topic, &message)
                .map_err(|cause| Unreadable { cause, is_presence: false })?;
        }
        let received = self.values(topic, &message);
        if let Some(offline) = self.offline.first() {
            match received {
                Ok(Received::Live(readings)) if !retained => {
                    let presence =
                        readings.into_iter().rfind(|one| matches!(one.value, Value::Presence(_)));
                    self.early = presence.or(self.early.take());
                }
                _ => self.early = None,
            }
            return Ok(unavailable(offline, "offline"));
        }
        Ok(match received? {
            Received::Live(_) if is_availability && self.early.is_some() => {
                Received::Retained(self.early.take().into_iter().collect())
            }
            Received::Live(readings) if retained => Received::Retained(states(readings)),
            received => received,
        })
    }

    /// `online` or `offline`, plain or as Zigbee2MQTT's `{"state": "online"}`.
    fn take_availability(&mut self, topic: &str, message: &Json) -> Result<(), String> {
        let state = message.get("state").unwrap_or(message);
        let is_online =
            state.as_str().is_some_and(|word| word.trim().eq_ignore_ascii_case("online"));
        match if is_online { Ok(Item::Number(1.0)) } else { item(state) } {
            Ok(Item::Number(1.0)) => drop(self.offline.remove(topic)),
            Ok(Item::Number(0.0) | Item::Missing | Item::Gone) => {
                self.offline.insert(topic.into());
                self.early = None;
            }
            _ => {
                return Err(format!(
                    "a message on {topic} is neither online nor offline; correct `availability`"
                ));
            }
        }
        Ok(())
    }

    /// A message is a fault only if nothing in it could be used.
    fn values(&self, topic: &str, message: &Json) -> Result<Received, Unreadable> {
        let mut readings = Vec::new();
        let (mut fault, mut understood) = (None, false);
        for (key, source, meaning) in
            self.settings.sources().filter(|(_, source, _)| source.topic == topic)
        {
            let items = match source.items(message) {
                Ok(items) => items,
                Err(cause) => {
                    let cause = format!("a message on {topic} {cause}; correct `{key}`");
                    // A bridge may leave out a field that has not changed.
                    let is_left_out = source.field.is_some()
                        && message.is_object()
                        && source.find(message).is_err();
                    if key == "presence" && !is_left_out {
                        return Err(Unreadable { cause, is_presence: true });
                    }
                    fault = Some(Unreadable { cause, is_presence: false });
                    continue;
                }
            };
            understood = true;
            for item in items {
                // A rate expires by itself, and a radar has none for an empty bed. Presence holds.
                let ends_all = key == "presence"
                    || item == Item::Gone && key != "battery" && self.settings.presence.is_none();
                match item {
                    Item::Number(number) => readings.extend(
                        source
                            .adjust(number)
                            .and_then(meaning)
                            .map(|value| Reading { stamp: Stamp::Arrival, value }),
                    ),
                    _ if ends_all => return Ok(unavailable(topic, "unavailable")),
                    _ => {}
                }
            }
        }
        fault.filter(|_| !understood).map_or(Ok(Received::Live(readings)), Err)
    }
}

fn unavailable(topic: &str, state: &str) -> Received {
    Received::Unavailable(format!(
        "{topic} says that the sensor is {state}; check its power or battery, and its connection"
    ))
}

/// Only a state outlasts the moment at which it was measured.
fn states(mut readings: Vec<Reading>) -> Vec<Reading> {
    readings.retain(|reading| matches!(reading.value, Value::Presence(_) | Value::Battery(_)));
    readings
}

impl Messages for Subscriber {
    fn decode(&mut self, topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        match self.read(topic, payload, false).map_err(|unreadable| unreadable.cause)? {
            Received::Live(readings) | Received::Retained(readings) => Ok(readings),
            Received::Unavailable(_) => Ok(Vec::new()),
        }
    }

    fn receive(&mut self, topic: &str, payload: &[u8], retained: bool) -> Result<Received, String> {
        self.read(topic, payload, retained).or_else(|Unreadable { cause, is_presence }| {
            if is_presence { Ok(Received::Unavailable(cause)) } else { Err(cause) }
        })
    }

    /// An `online` that is not retained may have been missed. A retained `offline` comes again.
    fn disconnected(&mut self) {
        self.offline.clear();
        self.early = None;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Item {
    Number(f32),
    /// The sensor has no value.
    Missing,
    /// The sensor cannot be reached.
    Gone,
}

impl Source {
    /// One, or several from a list.
    fn items(&self, message: &Json) -> Result<Vec<Item>, String> {
        // A bridge says these plainly, even on a topic that otherwise holds JSON.
        if let Ok(item @ (Item::Missing | Item::Gone)) = item(message) {
            return Ok(vec![item]);
        }
        let found = self.find(message)?;
        found
            .as_array()
            .map_or(std::slice::from_ref(found), Vec::as_slice)
            .iter()
            .map(item)
            .collect()
    }

    fn find<'a>(&self, message: &'a Json) -> Result<&'a Json, String> {
        self.field.iter().flat_map(|path| path.split('.')).try_fold(message, |found, step| {
            let next = found.get(step).or_else(|| found.get(step.parse::<usize>().ok()?));
            next.ok_or_else(|| format!("has no field {step:?}"))
        })
    }

    fn adjust(&self, number: f32) -> Option<f32> {
        let number = if self.above.is_some_and(|floor| number <= floor) { 0.0 } else { number };
        let number =
            if self.invert { (number == 0.0).into() } else { number * self.scale.unwrap_or(1.0) };
        number.is_finite().then_some(number)
    }
}

fn item(json: &Json) -> Result<Item, String> {
    let word = match json {
        Json::String(word) => word.trim().to_ascii_lowercase(),
        Json::Array(_) | Json::Object(_) => {
            return Err("holds several values and needs a `field`".into());
        }
        _ => json.to_string(),
    };
    match word.as_str() {
        word if YES.contains(&word) => Ok(Item::Number(1.0)),
        word if NO.contains(&word) => Ok(Item::Number(0.0)),
        word if NO_VALUE.contains(&word) => Ok(Item::Missing),
        word if GONE.contains(&word) => Ok(Item::Gone),
        word => match word.parse::<f32>() {
            Ok(number) => Ok(if number.is_finite() { Item::Number(number) } else { Item::Missing }),
            Err(_) => Err("is neither a number nor ON or OFF".into()),
        },
    }
}

fn encode(_device: &mut StandIn, second: &Second) -> Vec<u8> {
    let message = json!({
        "presence": second.present,
        "heart_rate": whole(second.heart_rate),
        "breathing_rate": whole(second.breaths_per_min),
        "movement": second.movement,
    });
    message.to_string().into_bytes()
}
