//! What phone apps post: Sensor Logger through the night, Health Auto Export in the morning.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::kind::{Search, parse};
use super::{
    ConfigError, Connection, Driver, Feed, Field, Format, Framing, Input, Kind, Messages, Need,
    Profile, Whole,
};
use crate::files::json::Payload;
use crate::sim::{Second, Simulation, StandIn, whole};
use crate::{Placement, Reading};

/// A morning export comes once a day, and not at the same hour.
const SILENCE_S: f64 = 36.0 * 3600.0;

pub(super) static KIND: Kind = Kind {
    name: "push",
    product: "Apple Watch, through Sensor Logger or Health Auto Export",
    summary: "An app on the phone sends the watch's heart rate and movement, during the night or in the morning.",
    connection: Connection::Http,
    fields: &[
        Field::new(
            Need::Required,
            Input::Secret,
            ["token", "Token", "a-long-random-text"],
            "Any text of 12 characters or more. Give the app the same.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["topic", "MQTT topic", "phone/sensors"],
            "Only if the app sends to your broker instead of to hypnod.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("push", Framing::Messages, || Box::new(Whole(Apps)))
        .with_sample(|| StandIn::sample("push").drain(4..6).collect())],
    search: Search::None,
    simulation: Some(Simulation { encode, endpoint: None, more_settings: "" }),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Both apps can also send to a broker.
    topic: Option<String>,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        self.topic.as_deref().map_or(Ok(()), |topic| super::mqtt::validate_topic("topic", topic))
    }

    fn profile(&self) -> Profile {
        let blind_spot = "If the app posts only in the morning, hypnod knows nothing during the night, and notices a dead watch only after 36 hours.";
        Profile {
            is_live: false,
            blind_spot: Some(blind_spot),
            ..Profile::streaming(Placement::Worn, SILENCE_S)
        }
    }

    fn feed(&self) -> Feed {
        match &self.topic {
            Some(topic) => Feed::Topics(vec![topic.clone()], Box::new(Apps)),
            None => Feed::Posts(Box::new(Apps)),
        }
    }
}

/// One post of Sensor Logger.
fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    const RATE_HZ: i64 = 50;
    const NS: i64 = 1_000_000_000;
    let start = (device.start_unix_s + i64::from(device.count) - 1).saturating_mul(NS);
    // Out of bed the wearer is walking about.
    let shaking_g = 0.004 + 0.6 * if second.present { second.movement } else { 1.0 };
    let mut entries = Vec::new();
    for sample in 0..RATE_HZ {
        let [x, y, z] = [(); 3].map(|()| (device.rng.f32() - 0.5) * shaking_g);
        let values = json!({"accelerationX": x, "accelerationY": y, "accelerationZ": z, "gravityX": 0, "gravityY": 0, "gravityZ": -1});
        let time = start.saturating_add(sample * NS / RATE_HZ);
        entries.push(json!({"name": "wrist motion", "time": time, "values": values}));
    }
    if second.heart_rate.is_some() && device.count.is_multiple_of(5) {
        entries.push(json!({"name": "heart rate", "time": start, "values": {"bpm": whole(second.heart_rate)}}));
    }
    json!({"messageId": device.count, "payload": entries}).to_string().into_bytes()
}

/// It keeps nothing between posts, so their order and repetition do not matter.
pub(super) struct Apps;

#[derive(Deserialize)]
struct Post {
    payload: Option<Payload>,
    data: Option<IgnoredAny>,
}

impl Messages for Apps {
    fn decode(&mut self, _topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        const FIX: &str = "send the JSON of Sensor Logger or of Health Auto Export";
        // The parser's own words would quote a value, which may be a vital sign or very long.
        let unreadable = |error: serde_json::Error| {
            let what = if error.is_data() { "has the wrong layout" } else { "is not valid JSON" };
            format!("the post {what} at line {}, column {}; {FIX}", error.line(), error.column())
        };
        match serde_json::from_slice(payload).map_err(unreadable)? {
            Post { payload: Some(entries), .. } => Ok(entries.into_readings()),
            Post { data: Some(_), .. } => crate::files::json::readings(payload)
                .map_err(|fault| format!("the post cannot be used: {fault}")),
            _ => Err(format!("the post has neither \"payload\" nor \"data\"; {FIX}")),
        }
    }
}
