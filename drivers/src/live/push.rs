//! What phone apps post: Sensor Logger through the night, Health Auto Export in the morning.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::kind::{Search, parse};
use super::{
    ConfigError, Connection, Driver, Feed, Field, Format, Framing, Input, Kind, Messages, Need,
    Profile, Whole,
};
use crate::sim::{Second, Simulation, StandIn, whole};
use crate::{Placement, Reading, Stamp, Value, Wave, WaveKind};

/// A morning export comes once a day, and not at the same hour.
const SILENCE_S: f64 = 36.0 * 3600.0;
const STANDARD_GRAVITY: f32 = 9.80665;
/// A step this many times the usual one is a gap in the samples.
const GAP: f64 = 2.5;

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
    payload: Option<Vec<Entry>>,
    data: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    /// Unix nanoseconds.
    time: Option<f64>,
    values: Option<Values>,
}

/// The values of other sensors have other shapes, which must not spoil the post.
#[derive(Deserialize)]
#[serde(untagged)]
enum Values {
    Motion(Motion),
    Heart { bpm: f32 },
    Other(IgnoredAny),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Motion {
    acceleration_x: f32,
    acceleration_y: f32,
    acceleration_z: f32,
    gravity_x: f32,
    gravity_y: f32,
    gravity_z: f32,
}

impl Messages for Apps {
    fn decode(&mut self, _topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String> {
        const MEND: &str = "send the JSON of Sensor Logger or of Health Auto Export";
        let post: Post = serde_json::from_slice(payload)
            .map_err(|error| format!("the post cannot be read: {error}; {MEND}"))?;
        match post {
            Post { payload: Some(entries), .. } => Ok(sensor_logger(entries)),
            Post { data: Some(_), .. } => crate::files::health_auto_export::readings(payload)
                .map_err(|error| error.to_string()),
            _ => Err(format!("the post has neither \"payload\" nor \"data\"; {MEND}")),
        }
    }
}

fn sensor_logger(entries: Vec<Entry>) -> Vec<Reading> {
    let mut readings = Vec::new();
    let mut wrist = Vec::new();
    for entry in entries {
        let Some(time) = entry.time.map(|nanoseconds| nanoseconds / 1e9) else { continue };
        // Other motion is the phone's, or its headphones'.
        match (entry.name.to_ascii_lowercase().replace(' ', "").as_str(), entry.values) {
            ("wristmotion", Some(Values::Motion(motion))) => {
                wrist.extend(motion.in_g().map(|g| (time, g)))
            }
            ("heartrate", Some(Values::Heart { bpm })) if bpm > 0.0 && bpm.is_finite() => {
                readings.push(Reading { stamp: Stamp::Utc(time), value: Value::HeartRate(bpm) });
            }
            _ => {}
        }
    }
    wrist.sort_by(|one, other| one.0.total_cmp(&other.0));
    wrist.dedup_by(|one, other| one.0 == other.0);
    readings.extend(waves(&wrist));
    readings
}

impl Motion {
    /// With gravity. The app's unit is g or m/s², which the length of gravity tells.
    fn in_g(&self) -> Option<[f32; 3]> {
        let gravity = self.gravity_x.hypot(self.gravity_y).hypot(self.gravity_z);
        let unit = if gravity > STANDARD_GRAVITY / 2.0 { STANDARD_GRAVITY } else { 1.0 };
        let axes = [
            self.acceleration_x + self.gravity_x,
            self.acceleration_y + self.gravity_y,
            self.acceleration_z + self.gravity_z,
        ];
        axes.iter().all(|axis| axis.is_finite()).then(|| axes.map(|axis| axis / unit))
    }
}

/// A wave for each unbroken run of samples.
fn waves(samples: &[(f64, [f32; 3])]) -> Vec<Reading> {
    let mut steps: Vec<f64> = samples.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    steps.sort_by(f64::total_cmp);
    let Some(&step) = steps.get(steps.len() / 2) else { return Vec::new() };
    // Rounded, so that the jitter of the stamps does not give each post a rate of its own.
    let grain = if step < 1.0 / 18.0 { 5.0 } else { 1.0 };
    let rate_hz = ((1.0 / step / grain).round() * grain) as f32;
    if !(1.0..=1000.0).contains(&rate_hz) {
        return Vec::new();
    }
    let runs = samples.chunk_by(|one, next| next.0 - one.0 < GAP * step);
    runs.map(|run| {
        let samples = run.iter().flat_map(|(_, axes)| *axes).collect();
        let wave = Wave { kind: WaveKind::Acceleration, rate_hz, channels: 3, samples };
        Reading { stamp: Stamp::Utc(run[0].0), value: Value::Wave(wave) }
    })
    .collect()
}
