//! Seeed's MR60BHA2 radar, and Hi-Link's LD6002, which has the same frames.

use std::path::PathBuf;

use serde::Deserialize;

use super::framing::{Frames, Samples, Scan, xor};
use super::kind::{Search, parse};
use super::movement::QuietLevel;
use super::transport::{BAUD, PORT, Serial, validate_port};
use super::{
    ConfigError, Connection, Decoder, Driver, Feed, Field, Format, Framing, Input, Kind, Link,
    Need, Profile,
};
use crate::sim::{Second, Simulation, StandIn};
use crate::{Placement, Reading, Stamp, Value, WaveKind};

const BAUDS: &[u32] = &[115_200, 1_382_400];
const START: u8 = 0x01;
const HEADER: usize = 8;
const MAX_DATA: usize = 512;
/// Units send 8, 15.6 or 20 phases a second. This is assumed where there is no clock to measure by.
const USUAL_RATE_HZ: f32 = 16.0;
const RATES_HZ: std::ops::RangeInclusive<f32> = 2.0..=100.0;
/// Presence comes eight times a second. While it does not change, one report in this many is kept.
const PRESENCE_KEPT: u8 = 4;

const PHASES: u16 = 0x0A13;
const BREATHING_RATE: u16 = 0x0A14;
const HEART_RATE: u16 = 0x0A15;
const PRESENCE: u16 = 0x0F09;
const FIRMWARE: u16 = 0xFFFF;

pub(super) static KIND: Kind = Kind {
    name: "mr60bha2",
    product: "Seeed MR60BHA2 or Hi-Link LD6002 radar, wired to a serial port",
    summary: "A radar above the headboard. It gives heart rate, breathing, movement and presence.",
    connection: Connection::Serial,
    fields: &[
        PORT,
        BAUD,
        Field::new(
            Need::Advanced,
            Input::Number,
            ["rate_hz", "Phase reports a second", "16"],
            "Leave it empty, and hypnod measures it.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("mr60bha2", Framing::Stream, || Box::new(Radar::new(None)))],
    search: Search::Serial(BAUDS),
    simulation: Some(Simulation::serial(encode)),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    port: PathBuf,
    baud: Option<u32>,
    rate_hz: Option<f32>,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        if let Some(rate) = self.rate_hz.filter(|rate| !RATES_HZ.contains(rate)) {
            let problem =
                format!("is {rate}, which no radar sends; remove it, and hypnod measures the rate");
            return Err(ConfigError::new("rate_hz", problem));
        }
        validate_port(&self.port, self.baud)
    }

    fn profile(&self) -> Profile {
        Profile {
            measures_rate: self.rate_hz.is_none(),
            ..Profile::streaming(Placement::Room, 20.0)
        }
    }

    fn feed(&self) -> Feed {
        let rate_hz = self.rate_hz;
        let serial = Serial::new(&self.port, self.baud, BAUDS, move || Radar::new(rate_hz));
        Feed::Link(Link::new(serial.if_garbled(
            "use kind = \"esphome\" for Seeed's kit, whose USB port does not carry the radar's frames; an LD6002 needs 1 A, and an adapter that is not a CP210x",
        )))
    }
}

struct Radar {
    frames: Frames,
    reports: Reports,
}

impl Radar {
    fn new(rate_hz: Option<f32>) -> Self {
        let reports = Reports { phases: rate_hz.map(Phases::new), ..Reports::default() };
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
        let held = self.reports.phases.as_ref().map_or(0, |phases| phases.breathing.buffered());
        self.frames.buffered() + held
    }

    fn finish(&mut self, readings: &mut Vec<Reading>) {
        if let Some(phases) = &mut self.reports.phases {
            phases.breathing.flush(readings);
        }
    }

    fn set_time(&mut self, now_s: f64) {
        let Reports { phases, meter, .. } = &mut self.reports;
        if phases.is_none() {
            *phases = meter.get_or_insert_default().next_read(now_s).map(Phases::new);
        }
    }
}

/// The last byte is the inverted XOR of the others.
fn checks_out(bytes: &[u8]) -> bool {
    xor(bytes) == 0xFF
}

#[derive(Default)]
struct Reports {
    /// Old firmware never says.
    present: Option<bool>,
    presence_skipped: u8,
    /// `None` until the rate is known.
    phases: Option<Phases>,
    meter: Option<RateMeter>,
}

struct Phases {
    breathing: Samples,
    travel: Travel,
}

impl Phases {
    fn new(rate_hz: f32) -> Self {
        let travel = Travel { window: rate_hz.round() as u32, ..Travel::default() };
        Self { breathing: Samples::new(WaveKind::Breathing, rate_hz), travel }
    }
}

/// Counts the phase reports of an unbroken stretch of time.
#[derive(Default)]
struct RateMeter {
    /// The time of the latest read, and the reports in it.
    read: (f64, u32),
    /// The time of the last read before it that held a report.
    last_s: Option<f64>,
    seconds: f64,
    reports: u32,
}

impl RateMeter {
    /// The first reads may hold a backlog.
    const SETTLING_S: f64 = 1.0;
    const MEASURING_S: f64 = 10.0;
    const MAX_GAP_S: f64 = 2.0;

    /// The rate, once enough reads are complete.
    fn next_read(&mut self, now_s: f64) -> Option<f32> {
        let (read_s, reports) = std::mem::replace(&mut self.read, (now_s, 0));
        if reports == 0 {
            return None;
        }
        let step_s = read_s - self.last_s.replace(read_s)?;
        // A pause of the radar is left out. After a pause of the reader, the reports are all there.
        if step_s > Self::MAX_GAP_S && f64::from(reports) < step_s * f64::from(*RATES_HZ.start()) {
            return None;
        }
        if self.reports == 0 && self.seconds < Self::SETTLING_S {
            self.seconds += step_s;
            return None;
        } else if self.reports == 0 {
            self.seconds = 0.0;
        }
        self.seconds += step_s;
        self.reports = self.reports.saturating_add(reports);
        let rate_hz = (f64::from(self.reports) / self.seconds) as f32;
        let rate_hz = if RATES_HZ.contains(&rate_hz) { rate_hz } else { USUAL_RATE_HZ };
        (self.seconds >= Self::MEASURING_S).then_some(rate_hz)
    }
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
            (PHASES, _) => self.phase(float(0).zip(float(1)), readings),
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

    fn phase(&mut self, pair: Option<(f32, f32)>, readings: &mut Vec<Reading>) -> Option<Value> {
        if let (None, Some(meter)) = (&self.phases, &mut self.meter) {
            meter.read.1 = meter.read.1.saturating_add(1);
            return None;
        }
        let phases = self.phases.get_or_insert_with(|| Phases::new(USUAL_RATE_HZ));
        let Some((total, breathing)) = pair else {
            phases.breathing.skip(1, readings);
            return None;
        };
        phases.breathing.push(&[breathing], readings);
        phases.travel.push(total).map(Value::Movement)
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

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let mut bytes = Vec::new();
    let counter = (device.count as u16).to_be_bytes();
    let mut send = |kind: u16, data: &[u8]| {
        let header = [&[START], &counter[..], &[0, data.len() as u8], &kind.to_be_bytes()].concat();
        bytes.extend([&header[..], &[!xor(&header)], data, &[!xor(data)]].concat());
    };
    send(PRESENCE, &[second.present.into(), 0]);
    for _ in 0..16 {
        let chest = device.chest(16.0, second);
        send(PHASES, &[chest + 2.0, chest, 0.0].map(f32::to_le_bytes).concat());
    }
    send(BREATHING_RATE, &second.breaths_per_min.unwrap_or(0.0).round().to_le_bytes());
    send(HEART_RATE, &second.heart_rate.unwrap_or(0.0).round().to_le_bytes());
    bytes
}
