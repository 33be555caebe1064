//! The posts of the Sensor Logger app: a watch's heart rate and the motion of the wrist.
//!
//! The values of other sensors have other shapes, of any size. They are skipped as they are
//! parsed, and neither spoil the post nor take memory.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use crate::{Reading, Stamp, Value, Wave, WaveKind};

const STANDARD_GRAVITY: f32 = 9.80665;
/// A step this many times the usual one is a gap in the samples.
const GAP: f64 = 2.5;

/// What the list under `payload` holds.
#[derive(Default)]
pub(crate) struct Payload {
    heart_rates: Vec<Reading>,
    wrist: Vec<(f64, [f32; 3])>,
}

#[derive(Deserialize)]
struct Entry {
    name: String,
    /// Unix nanoseconds.
    time: Option<f64>,
    #[serde(default)]
    values: Loose<Values>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Values {
    bpm: Number,
    acceleration_x: Number,
    acceleration_y: Number,
    acceleration_z: Number,
    gravity_x: Number,
    gravity_y: Number,
    gravity_z: Number,
}

/// A value of any shape, of which a number or an object is kept.
#[derive(Default)]
enum Loose<T> {
    Number(f32),
    Object(T),
    #[default]
    Other,
}

type Number = Loose<IgnoredAny>;

impl Payload {
    pub(crate) fn into_readings(self) -> Vec<Reading> {
        let Self { heart_rates: mut readings, mut wrist } = self;
        wrist.sort_by(|one, other| one.0.total_cmp(&other.0));
        wrist.dedup_by(|one, other| one.0 == other.0);
        readings.extend(waves(&wrist));
        readings
    }

    fn take(&mut self, entry: Entry) {
        let (Some(nanoseconds), Loose::Object(values)) = (entry.time, entry.values) else { return };
        let time = nanoseconds / 1e9;
        // Other motion is the phone's, or its headphones'.
        match (entry.name.to_ascii_lowercase().replace(' ', "").as_str(), values.bpm.number()) {
            ("wristmotion", _) => self.wrist.extend(values.in_g().map(|g| (time, g))),
            ("heartrate", Some(bpm)) if bpm > 0.0 && bpm.is_finite() => {
                let value = Value::HeartRate(bpm);
                self.heart_rates.push(Reading { stamp: Stamp::Utc(time), value });
            }
            _ => {}
        }
    }
}

impl Values {
    /// With gravity. The app's unit is g or m/s², which the length of gravity tells.
    fn in_g(&self) -> Option<[f32; 3]> {
        let (x, y, z) =
            (self.gravity_x.number()?, self.gravity_y.number()?, self.gravity_z.number()?);
        let unit =
            if x.hypot(y).hypot(z) > STANDARD_GRAVITY / 2.0 { STANDARD_GRAVITY } else { 1.0 };
        let axes = [
            self.acceleration_x.number()? + x,
            self.acceleration_y.number()? + y,
            self.acceleration_z.number()? + z,
        ];
        axes.iter().all(|axis| axis.is_finite()).then(|| axes.map(|axis| axis / unit))
    }
}

impl Number {
    fn number(&self) -> Option<f32> {
        if let Self::Number(number) = self { Some(*number) } else { None }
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

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Payload {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of readings")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(entry) = list.next_element()? {
            self.take(entry);
        }
        Ok(self)
    }
}

// serde's `untagged` would first copy the whole value, at 32 bytes for each number in it.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Loose<T> {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(LooseVisitor(PhantomData))
    }
}

struct LooseVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for LooseVisitor<T> {
    type Value = Loose<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_f64<E>(self, number: f64) -> Result<Loose<T>, E> {
        Ok(Loose::Number(number as f32))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Loose<T>, E> {
        Ok(Loose::Number(number as f32))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Loose<T>, E> {
        Ok(Loose::Number(number as f32))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Loose<T>, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(Loose::Object)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Loose<T>, A::Error> {
        IgnoredAny.visit_seq(list).map(|_| Loose::Other)
    }

    fn visit_str<E>(self, _: &str) -> Result<Loose<T>, E> {
        Ok(Loose::Other)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Loose<T>, E> {
        Ok(Loose::Other)
    }

    fn visit_unit<E>(self) -> Result<Loose<T>, E> {
        Ok(Loose::Other)
    }
}
