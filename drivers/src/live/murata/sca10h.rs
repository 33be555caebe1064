//! The SCA10H module on a UART. The driver only listens.
//!
//! Only the start byte and the place of the ten fields are established. The check byte is thought
//! to be an XOR, so its rule is learnt from the first frames, and done without if there is none.

use std::path::PathBuf;

use serde::Deserialize;

use super::record::{Record, Records, simulated_fields};
use crate::live::framing::{Frames, Samples, Scan, xor};
use crate::live::kind::{Search, parse};
use crate::live::transport::{BAUD, PORT, Serial, validate_port};
use crate::live::{
    ConfigError, Connection, Decoder, Driver, Feed, Format, Framing, Kind, Link, Profile,
};
use crate::sim::{Second, Simulation, StandIn};
use crate::{Placement, Reading, WaveKind};

const BAUDS: &[u32] = &[230_400, 115_200];
const START: u8 = 0xFE;
const HEADER: usize = 5;
const RESULT_LENGTH: usize = 46;
const RAW_HEADER: [u8; HEADER] = [START, 2, 0, 1, 0];
const RAW_LENGTH: usize = 8;
const RAW_RATE_HZ: f32 = 1000.0;
/// Frames in a row that must agree on a rule before frames that break it are dropped.
const AGREEING: u8 = 2;

pub(in crate::live) static KIND: Kind = Kind {
    name: "sca10h",
    product: "Murata SCA10H module",
    summary: "A module on the bed frame or under the mattress. It gives heartbeats, breathing, movement and presence.",
    connection: Connection::Serial,
    fields: &[PORT, BAUD],
    parse: parse::<Settings>,
    formats: &[Format::new("sca10h", Framing::Stream, || Box::<Module>::default())],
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
        Profile::streaming(Placement::Bed, 15.0)
    }

    fn feed(&self) -> Feed {
        Feed::Link(Link::new(Serial::new(&self.port, self.baud, BAUDS, Module::default)))
    }
}

struct Module {
    frames: Frames,
    rule: CheckRule,
    records: Records,
    raw: Samples,
}

impl Default for Module {
    fn default() -> Self {
        Self {
            frames: Frames::default(),
            rule: CheckRule::default(),
            records: Records::default(),
            raw: Samples::new(WaveKind::Bed, RAW_RATE_HZ),
        }
    }
}

impl Decoder for Module {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        self.frames.feed(bytes, |bytes| {
            if bytes[0] != START {
                return Scan::Garbage;
            }
            if bytes.starts_with(&RAW_HEADER) {
                return match bytes.get(..RAW_LENGTH) {
                    Some(frame @ &[.., low, high, _]) if is_xor(xor(frame)) => {
                        self.raw.push(&[i16::from_le_bytes([low, high]).into()], readings);
                        Scan::Frame(RAW_LENGTH)
                    }
                    Some(_) => Scan::Garbage,
                    None => Scan::Incomplete,
                };
            }
            let Some(frame) = bytes.get(..RESULT_LENGTH) else { return Scan::Incomplete };
            let Some(record) = record(&frame[HEADER..]) else { return Scan::Garbage };
            let verdict = self.rule.judge(frame, bytes.get(RESULT_LENGTH));
            if matches!(verdict, Scan::Frame(_)) {
                self.records.push(record, readings);
            }
            verdict
        })
    }

    fn buffered(&self) -> usize {
        self.frames.buffered() + self.raw.buffered()
    }

    fn finish(&mut self, readings: &mut Vec<Reading>) {
        self.raw.flush(readings);
    }
}

/// The record in a frame's payload, if its fields are of a size that the module can send.
fn record(payload: &[u8]) -> Option<Record> {
    let mut fields = payload.as_chunks().0.iter().map(|field| i32::from_le_bytes(*field));
    let counter = fields.next()? as u32;
    let record = Record::new(counter.into(), [(); 9].map(|()| fields.next().unwrap_or(-1)));
    let below = |limit, values: &[i32]| values.iter().all(|value| (0..limit).contains(value));
    let plausible = below(1 << 9, &[record.heart_rate, record.breathing_rate, record.status])
        && below(1 << 16, &record.intervals)
        && below(1 << 16, &[record.stroke_volume, record.variability]);
    plausible.then_some(record)
}

/// The XOR of a whole frame is 0 if the check covers the start byte, and the start byte if not.
fn is_xor(residue: u8) -> bool {
    matches!(residue, 0 | START)
}

#[derive(Default)]
struct CheckRule {
    residue: u8,
    agreeing: u8,
    warned: bool,
}

impl CheckRule {
    fn judge(&mut self, frame: &[u8], next: Option<&u8>) -> Scan {
        let residue = xor(frame);
        if self.agreeing >= AGREEING {
            return if residue == self.residue { Scan::Frame(frame.len()) } else { Scan::Garbage };
        }
        if is_xor(residue) {
            self.agreeing = if residue == self.residue { self.agreeing + 1 } else { 1 };
            self.residue = residue;
            return Scan::Frame(frame.len());
        }
        match next {
            None => Scan::Incomplete,
            Some(&START) => {
                if !std::mem::replace(&mut self.warned, true) {
                    log::warn!(
                        "an SCA10H frame that starts {:02X?} has no XOR check; going by its length",
                        &frame[..HEADER]
                    );
                }
                self.agreeing = 0;
                Scan::Frame(frame.len())
            }
            Some(_) => Scan::Garbage,
        }
    }
}

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let mut frame = vec![START, 40, 0, 0, 0];
    frame.extend(simulated_fields(device, second).iter().flat_map(|field| field.to_le_bytes()));
    frame.push(xor(&frame));
    frame
}
