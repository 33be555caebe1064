//! Values from any MQTT topic, so that a radar or a mat that is already in the house can join.

use serde::de::value::MapAccessDeserializer;
use serde::{Deserialize, Deserializer, de};
use serde_json::Value as Json;

use super::{Driver, Feed, Messages};
use crate::{Placement, Reading, Stamp, Value};

/// A mat may speak only when someone gets in or out.
const PRESENCE_SILENCE_S: f64 = 24.0 * 3600.0;
const VITALS_SILENCE_S: f64 = 300.0;
const YES: [&str; 7] = ["on", "true", "yes", "occupied", "detected", "present", "in_bed"];
const NO: [&str; 8] = ["off", "false", "no", "unoccupied", "clear", "absent", "empty", "vacant"];
const NO_VALUE: [&str; 6] = ["", "nan", "none", "null", "unknown", "unavailable"];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    presence: Option<Source>,
    heart_rate: Option<Source>,
    breathing_rate: Option<Source>,
    interval: Option<Source>,
    movement: Option<Source>,
    battery: Option<Source>,
    silence_s: Option<f64>,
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
    pub(super) fn everything_on(topic: &str) -> Self {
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
            silence_s: None,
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
    fn kind(&self) -> &'static str {
        "mqtt"
    }

    /// What knows of a heart or a breath is taken for a radar, and anything else for a mat.
    fn placement(&self) -> Placement {
        if self.heart_rate.is_some() || self.breathing_rate.is_some() {
            Placement::Room
        } else {
            Placement::Bed
        }
    }

    fn validate(&self) -> Result<(), String> {
        if self.sources().all(|(key, ..)| key == "battery") {
            return Err("`kind` mqtt has nothing to listen to; give the topic of presence, heart_rate, breathing_rate, interval or movement".into());
        }
        if let Some(silence) =
            self.silence_s.filter(|silence| !(silence.is_finite() && *silence >= 1.0))
        {
            return Err(format!(
                "`silence_s` is {silence}; give the most seconds between two messages"
            ));
        }
        self.sources().try_for_each(|(key, source, _)| {
            if source.scale.is_some_and(|scale| !scale.is_normal()) || source.above.is_some_and(f32::is_nan) {
                return Err(format!("`{key}` has a scale or threshold that is no number, or a scale of 0; correct it"));
            }
            validate_topic(key, &source.topic)
        })
    }

    fn silence_s(&self) -> f64 {
        self.silence_s.unwrap_or(if self.presence.is_some() {
            PRESENCE_SILENCE_S
        } else {
            VITALS_SILENCE_S
        })
    }

    fn feed(&self) -> Feed {
        let mut topics: Vec<String> =
            self.sources().map(|(_, source, _)| source.topic.clone()).collect();
        topics.sort();
        topics.dedup();
        Feed::Topics(topics, Box::new(self.clone()))
    }
}

pub(super) fn validate_topic(key: &str, topic: &str) -> Result<(), String> {
    if topic.is_empty() || topic.contains(['+', '#', '\0']) {
        return Err(format!(
            "`{key}` has the topic {topic:?}; give one whole topic, without + or #"
        ));
    }
    Ok(())
}

impl Messages for Settings {
    /// A message is a fault only if nothing in it could be used.
    fn decode(&mut self, topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        let text = || Json::String(String::from_utf8_lossy(payload).into_owned());
        let message = serde_json::from_slice(payload).unwrap_or_else(|_| text());
        let mut readings = Vec::new();
        let (mut fault, mut understood) = (None, false);
        for (key, source, meaning) in self.sources().filter(|(_, source, _)| source.topic == topic)
        {
            match source.numbers(&message) {
                Ok(numbers) => {
                    understood = true;
                    let values = numbers.into_iter().filter_map(meaning);
                    readings.extend(values.map(|value| Reading { stamp: Stamp::Arrival, value }));
                }
                Err(cause) => {
                    fault = Some(format!("a message on {topic} {cause}; correct `{key}`"))
                }
            }
        }
        fault.filter(|_| !understood).map_or(Ok(readings), Err)
    }
}

impl Source {
    /// None, one, or several from a list.
    fn numbers(&self, message: &Json) -> Result<Vec<f32>, String> {
        let mut found = message;
        for step in self.field.iter().flat_map(|path| path.split('.')) {
            let next = found.get(step).or_else(|| found.get(step.parse::<usize>().ok()?));
            found = next.ok_or_else(|| format!("has no field {step:?}"))?;
        }
        let items = found.as_array().map_or(std::slice::from_ref(found), Vec::as_slice);
        let numbers: Vec<Option<f32>> = items.iter().map(number).collect::<Result<_, _>>()?;
        let adjusted = numbers.into_iter().flatten().map(|number| self.adjust(number));
        Ok(adjusted.filter(|number| number.is_finite()).collect())
    }

    fn adjust(&self, number: f32) -> f32 {
        let number = if self.above.is_some_and(|floor| number <= floor) { 0.0 } else { number };
        if self.invert { (number == 0.0).into() } else { number * self.scale.unwrap_or(1.0) }
    }
}

fn number(item: &Json) -> Result<Option<f32>, String> {
    let word = match item {
        Json::Null => return Ok(None),
        Json::Bool(yes) => return Ok(Some((*yes).into())),
        Json::Number(number) => return Ok(number.as_f64().map(|number| number as f32)),
        Json::String(word) => word.trim().to_ascii_lowercase(),
        Json::Array(_) | Json::Object(_) => {
            return Err("holds several values and needs a `field`".into());
        }
    };
    match word.as_str() {
        word if YES.contains(&word) => Ok(Some(1.0)),
        word if NO.contains(&word) => Ok(Some(0.0)),
        word if NO_VALUE.contains(&word) => Ok(None),
        word => word.parse().map(Some).map_err(|_| "is neither a number nor ON or OFF".into()),
    }
}
