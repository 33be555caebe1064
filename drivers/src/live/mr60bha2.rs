//! Seeed's MR60BHA2 radar, and Hi-Link's LD6002, which has the same frames.

use std::path::PathBuf;

use serde::Deserialize;

use super::framing::{Frames, Samples, Scan, xor};
use super::movement::QuietLevel;
use super::transport::{Serial, validate_port};
use super::{Decoder, Driver, Feed, Link};
use crate::{Placement, Reading, Stamp, Value, WaveKind};

const START: u8 = 0x01;
const HEADER: usize = 8;
const MAX_DATA: usize = 512;
/// Units have been measured at 8 and at 15.6 phases a second.
const USUAL_RATE_HZ: f32 = 16.0;
/// Presence comes eight times a second. While it does not change, one report in this many is kept.
const PRESENCE_KEPT: u8 = 4;

const PHASES: u16 = 0x0A13;
const BREATHING_RATE: u16 = 0x0A14;
const HEART_RATE: u16 = 0x0A15;
const PRESENCE: u16 = 0x0F09;
const FIRMWARE: u16 = 0xFFFF;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    port: PathBuf,
    baud: Option<u32>,
    rate_hz: Option<f32>,
}

impl Driver for Settings {
    fn kind(&self) -> &'static str {
        "mr60bha2"
    }

    fn placement(&self) -> Placement {
        Placement::Room
    }

    fn validate(&self) -> Result<(), String> {
        if let Some(rate) = self.rate_hz.filter(|rate| !(2.0..=100.0).contains(rate)) {
            return Err(format!(
                "`rate_hz` is {rate}; give the radar's phase reports a second, such as 8 or 16"
            ));
        }
        validate_port(&self.port, self.baud)
    }

    fn silence_s(&self) -> f64 {
        20.0
    }

    fn feed(&self) -> Feed {
        let rate_hz = self.rate_hz;
        let serial =
            Serial::new(&self.port, self.baud, &[115_200, 1_382_400], move || Radar::new(rate_hz));
        Feed::Link(Link::new(serial.if_garbled(
            "flash a passthrough, since the kit's own USB port does not carry the radar's frames",
        )))
    }
}

pub(super) struct Radar {
    frames: Frames,
    reports: Reports,
}

impl Radar {
    pub fn new(rate_hz: Option<f32>) -> Self {
        let rate_hz = rate_hz.unwrap_or(USUAL_RATE_HZ);
        let reports = Reports {
            present: None,
            presence_skipped: 0,
            breathing: Samples::new(WaveKind::Breathing, rate_hz),
            travel: Travel { window: rate_hz as u32, ..Travel::default() },
        };
        Self { frames: Frames::default(), reports }
    }
}

impl Decoder for Radar {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        self.frames.feed(bytes, |bytes| {
            if bytes[0] != START {
                return Scan::Garbage;
            }
            let Some((header, rest)) = bytes.split_first_chunk::<HEADER>() else {
                return Scan::Incomplete;
            };
            let length = usize::from(u16::from_be_bytes([header[3], header[4]]));
            if !checks_out(header) || length > MAX_DATA {
                return Scan::Garbage;
            }
            // Empty data may or may not have a check byte, which then passes as garbage.
            if length == 0 {
                return Scan::Frame(HEADER);
            }
            match rest.get(..=length) {
                None => Scan::Incomplete,
                Some(data) if !checks_out(data) => Scan::Garbage,
                Some(data) => {
                    self.reports.take(
                        u16::from_be_bytes([header[5], header[6]]),
                        &data[..length],
                        readings,
                    );
                    Scan::Frame(HEADER + data.len())
                }
            }
        })
    }

    fn buffered(&self) -> usize {
        self.frames.buffered() + self.reports.breathing.buffered()
    }

    fn finish(&mut self, readings: &mut Vec<Reading>) {
        self.reports.breathing.flush(readings);
    }
}

/// The last byte is the inverted XOR of the others.
fn checks_out(bytes: &[u8]) -> bool {
    xor(bytes) == 0xFF
}

struct Reports {
    /// Old firmware never says.
    present: Option<bool>,
    presence_skipped: u8,
    breathing: Samples,
    travel: Travel,
}

impl Reports {
    fn take(&mut self, kind: u16, data: &[u8], readings: &mut Vec<Reading>) {
        let float = |index: usize| {
            let value = f32::from_le_bytes(*data.as_chunks().0.get(index)?);
            // The radar goes on reporting vitals in a room that it knows to be empty.
            (value.is_finite() && self.present != Some(false)).then_some(value)
        };
        let rate = float(0).filter(|rate| *rate > 0.0);
        let value = match (kind, data) {
            (HEART_RATE, _) => rate.map(Value::HeartRate),
            (BREATHING_RATE, _) => rate.map(Value::BreathingRate),
            (PRESENCE, &[flag @ (0 | 1), ..]) => self.presence(flag == 1),
            // The third phase is the heart's, too coarse and too filtered to time beats by.
            (PHASES, _) => match float(0).zip(float(1)) {
                Some((total, breathing)) => {
                    self.breathing.push(&[breathing], readings);
                    self.travel.push(total).map(Value::Movement)
                }
                None => {
                    self.breathing.skip(1, readings);
                    None
                }
            },
            (FIRMWARE, &[_, major, minor, patch, ..]) => {
                log::info!(
                    "the MR60BHA2 has firmware {major}.{minor}.{patch}; before 1.6.12 it loses a still sleeper"
                );
                None
            }
            _ => None,
        };
        readings.extend(value.map(|value| Reading { stamp: Stamp::Arrival, value }));
    }

    fn presence(&mut self, present: bool) -> Option<Value> {
        let changed = self.present.replace(present) != Some(present);
        self.presence_skipped =
            if changed { 0 } else { (self.presence_skipped + 1) % PRESENCE_KEPT };
        (self.presence_skipped == 0).then_some(Value::Presence(present))
    }
}

/// Movement, from how far the total phase travels in a second.
#[derive(Default)]
struct Travel {
    window: u32,
    last: Option<f32>,
    steps: u32,
    radians: f32,
    quiet: QuietLevel,
}

impl Travel {
    /// The chest travels twice as far in mid-breath as at the turn, which is no movement.
    const BREATH_MARGIN: f32 = 0.3;

    fn push(&mut self, phase: f32) -> Option<f32> {
        use std::f32::consts::{PI, TAU};
        let step = phase - self.last.replace(phase)?;
        self.radians += ((step + PI).rem_euclid(TAU) - PI).abs();
        self.steps += 1;
        if self.steps < self.window {
            return None;
        }
        self.steps = 0;
        let movement = self.quiet.movement(std::mem::take(&mut self.radians))?;
        Some(((movement - Self::BREATH_MARGIN) / (1.0 - Self::BREATH_MARGIN)).max(0.0))
    }
}
