//! The LSM-800-T piezo belt: a second of waveform and the belt's own results in each frame.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::framing::{Frames, Scan, may_start_with};
use super::kind::{Search, parse};
use super::transport::{BAUD, PORT, Serial, validate_port};
use super::{ConfigError, Connection, Decoder, Driver, Feed, Format, Framing, Kind, Link, Profile};
use crate::sim::{Second, Simulation, StandIn, whole};
use crate::{Placement, Reading, Stamp, Value, Wave, WaveKind};

const BAUDS: &[u32] = &[115_200];
const WAVE_MARK: &[u8] = b"Odata";
const RESULTS_MARK: &[u8] = b"Bdata";
const SEND_WAVES: &[u8] = b"TAOSG";
const SAMPLES: usize = 25;
/// The mark, the samples and the pressure.
const WAVE_LENGTH: usize = 57;
const RESULTS_LENGTH: usize = 9;
const SEQUENCE_WRAP: u8 = 60;
/// The seconds without a waveform after which it is asked for again, as after a power cut.
const ASK_EVERY: u32 = 10;
/// An empty bed's belt may send next to nothing.
const TIMEOUT: Duration = Duration::from_secs(300);
/// The belt says only whether there is movement, not how much.
const MOVEMENT: f32 = 0.7;

const OUT_OF_BED: u8 = 1;
const MOVING: u8 = 2;
const HEAVY_OBJECT: u8 = 4;
const LAST_STATUS: u8 = 5;

pub(super) static KIND: Kind = Kind {
    name: "lsm800t",
    product: "LSM-800-T belt",
    summary: "A thin belt across the bed, under the chest. It gives heartbeats, breathing, movement and presence.",
    connection: Connection::Serial,
    fields: &[PORT, BAUD],
    parse: parse::<Settings>,
    formats: &[Format::new("lsm800t", Framing::Stream, || Box::<Belt>::default())],
    search: Search::Serial(BAUDS),
    simulation: Some(Simulation::serial(encode)),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    port: PathBuf,
    baud: Option<u32>,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        validate_port(&self.port, self.baud)
    }

    fn profile(&self) -> Profile {
        Profile::streaming(Placement::Bed, TIMEOUT.as_secs_f64())
    }

    fn feed(&self) -> Feed {
        let serial = Serial::new(&self.port, self.baud, BAUDS, Belt::default);
        Feed::Link(Link::new(serial.timeout(TIMEOUT)))
    }
}

#[derive(Default)]
struct Belt {
    frames: Frames,
    /// The last sequence number, and the same unwrapped.
    sequence: Option<(u8, f64)>,
    /// Seconds until the waveform is asked for.
    ask_in: u32,
}

impl Decoder for Belt {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        self.frames.feed(bytes, |bytes| {
            let wave_length = match bytes {
                _ if may_start_with(bytes, WAVE_MARK) => WAVE_LENGTH,
                _ if may_start_with(bytes, RESULTS_MARK) => 0,
                _ => return Scan::Garbage,
            };
            let Some(frame) = bytes.get(..wave_length + RESULTS_LENGTH) else {
                return Scan::Incomplete;
            };
            let (wave, results) = frame.split_at(wave_length);
            // There is no checksum. Two marks the right distance apart show that no byte was lost.
            let Some(&[number, status, heart, breathing]) = results.strip_prefix(RESULTS_MARK)
            else {
                return Scan::Garbage;
            };
            if number >= SEQUENCE_WRAP || status > LAST_STATUS {
                return Scan::Garbage;
            }
            let second = self.sequence.map_or(number.into(), |(last, second)| {
                second + f64::from(((number + SEQUENCE_WRAP - last) % SEQUENCE_WRAP).max(1))
            });
            self.sequence = Some((number, second));
            if let Some(samples) = wave.strip_prefix(WAVE_MARK) {
                self.ask_in = ASK_EVERY;
                readings.push(Reading {
                    stamp: Stamp::Counter(second - 1.0),
                    value: waveform(samples),
                });
            }
            // A frame cut short has the next one's mark where its rates should be.
            let rates = if WAVE_MARK.starts_with(&[heart, breathing]) {
                [0, 0]
            } else {
                [heart, breathing]
            };
            let stamp = Stamp::Counter(second);
            readings.extend(values(status, rates).map(|value| Reading { stamp, value }));
            // For the same reason the search goes on from the rates.
            Scan::Frame(frame.len() - rates.len())
        })
    }

    fn buffered(&self) -> usize {
        self.frames.buffered()
    }

    fn request(&mut self) -> Option<Vec<u8>> {
        let due = self.ask_in == 0;
        self.ask_in = if due { ASK_EVERY } else { self.ask_in - 1 };
        due.then(|| SEND_WAVES.to_vec())
    }
}

fn waveform(bytes: &[u8]) -> Value {
    let samples =
        bytes.as_chunks().0.iter().take(SAMPLES).map(|pair| i16::from_le_bytes(*pair).into());
    Value::Wave(Wave {
        kind: WaveKind::Bed,
        rate_hz: SAMPLES as f32,
        channels: 1,
        samples: samples.collect(),
    })
}

fn values(status: u8, [heart, breathing]: [u8; 2]) -> impl Iterator<Item = Value> {
    let present = !matches!(status, OUT_OF_BED | HEAVY_OBJECT);
    let of_sleeper = [
        Some(Value::Movement(if status == MOVING { MOVEMENT } else { 0.0 })),
        (heart > 0).then(|| Value::HeartRate(heart.into())),
        (breathing > 0).then(|| Value::BreathingRate(f32::from(breathing) / 10.0)),
    ];
    [Value::Presence(present)]
        .into_iter()
        .chain(of_sleeper.into_iter().flatten().filter(move |_| present))
}

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let mut frame = b"Odata".to_vec();
    for sample in device.bed_samples(25.0, second) {
        frame.extend((sample.clamp(i16::MIN.into(), i16::MAX.into()) as i16).to_le_bytes());
    }
    frame.extend(if second.present { 2200_i16 } else { 300 }.to_le_bytes());
    let status = match second.present {
        true if second.movement > 0.0 => MOVING,
        true => 0,
        false => OUT_OF_BED,
    };
    let tenths = second.breaths_per_min.map(|rate| rate * 10.0);
    frame.extend(b"Bdata");
    frame.extend([(device.count % 60) as u8, status, whole(second.heart_rate), whole(tenths)]);
    frame
}
