//! What each kind of device would send about a second of the night.

use std::f32::consts::TAU;
use std::io::Write;

use fastrand::Rng;
use serde_json::json;

use super::bed_wave::{BedWave, Body};
use super::night::Second;
use crate::live::framing::xor;

/// A movement from this size up hides the heartbeat from a bed sensor.
const HIDES_BEATS: f32 = 0.6;
/// A breathing rate for a waveform, where the night has none.
const USUAL_BREATHS: f32 = 14.0;
const SEED: u64 = 1;

type Render = fn(&mut StandIn, &Second) -> Vec<u8>;

const KINDS: [(&str, Render); 8] = [
    ("sca11h", StandIn::sca11h),
    ("sca10h", StandIn::sca10h),
    ("serial-bcg", StandIn::serial_bcg),
    ("lsm800t", StandIn::lsm800t),
    ("mr60bha2", StandIn::mr60bha2),
    ("r60abd1", StandIn::r60abd1),
    ("push", StandIn::sensor_logger),
    ("mqtt", StandIn::mqtt),
];

/// Speaks for one device. `serial-bcg` prints 100 samples a second.
pub struct StandIn {
    render: Render,
    count: u32,
    start_unix_s: i64,
    rng: Rng,
    wave: Option<BedWave>,
    /// Murata's values of the last beat, which it repeats until it finds the next.
    last_beat: [i32; 7],
    /// Where the breath is, in cycles.
    breath: f32,
}

impl StandIn {
    /// `None` for a kind that has no stand-in. `push` and `mqtt` give one message a second.
    pub fn new(kind: &str) -> Option<Self> {
        let &(_, render) = KINDS.iter().find(|(name, _)| *name == kind)?;
        Some(Self {
            render,
            count: 0,
            start_unix_s: 0,
            rng: Rng::with_seed(SEED),
            wave: None,
            last_beat: [0; 7],
            breath: 0.0,
        })
    }

    /// Sets the clock of a device that states the time.
    pub fn starting_at(self, start_unix_s: i64) -> Self {
        Self { start_unix_s, ..self }
    }

    /// What the device sends for the next second.
    pub fn bytes(&mut self, second: &Second) -> Vec<u8> {
        self.count = self.count.wrapping_add(1);
        (self.render)(self, second)
    }

    fn murata_record(&mut self, second: &Second) -> [i32; 10] {
        let counter = self.count as i32;
        if !second.present {
            return [counter, 0, 0, 0, 0, self.rng.i32(80..110), 0, 0, 0, 0];
        }
        let moving = second.movement >= HIDES_BEATS;
        if !moving && !second.beats.is_empty() {
            let mut newest_first =
                second.beats.iter().rev().map(|beat| beat.interval_ms.round() as i32);
            let [b2b, b2b1, b2b2] = [(); 3].map(|()| newest_first.next().unwrap_or(0));
            let [.., volume, variability, before, _, _] = self.last_beat;
            // Always another stroke volume than the last, from 40 to 55.
            let volume = 40 + (volume + 8 + self.rng.i32(1..16)) % 16;
            let variability = (7 * variability + (b2b - before).abs().min(140)) / 8;
            let (heart, breathing) = (whole(second.heart_rate), whole(second.breaths_per_min));
            self.last_beat = [heart.into(), breathing.into(), volume, variability, b2b, b2b1, b2b2];
        }
        let strength = self.rng.f32().mul_add(300.0, 1350.0) * strength(second.movement);
        let [heart, breathing, volume, variability, b2b, b2b1, b2b2] = self.last_beat;
        let status = if moving { 2 } else { 1 };
        [counter, heart, breathing, volume, variability, strength as i32, status, b2b, b2b1, b2b2]
    }

    fn sca11h(&mut self, second: &Second) -> Vec<u8> {
        let fields = self.murata_record(second).map(|field| field.to_string());
        (fields.join(",") + "\r\n").into_bytes()
    }

    fn sca10h(&mut self, second: &Second) -> Vec<u8> {
        let mut frame = vec![0xFE, 40, 0, 0, 0];
        frame.extend(self.murata_record(second).iter().flat_map(|field| field.to_le_bytes()));
        frame.push(xor(&frame));
        frame
    }

    fn bed_samples(&mut self, rate_hz: f64, second: &Second) -> Vec<f32> {
        let beats: Vec<f64> = second.beats.iter().map(|beat| beat.at).collect();
        let body = Body {
            present: second.present,
            beats: &beats,
            breaths_per_min: second.breaths_per_min.unwrap_or(USUAL_BREATHS),
            movement: second.movement,
        };
        let mut samples = Vec::new();
        self.wave.get_or_insert_with(|| BedWave::new(rate_hz, SEED)).second(&body, &mut samples);
        samples
    }

    fn serial_bcg(&mut self, second: &Second) -> Vec<u8> {
        let mut lines = Vec::new();
        for sample in self.bed_samples(100.0, second) {
            let _ = write!(lines, "{}\r\n", (sample * COUNTS) as i32);
        }
        lines
    }

    fn lsm800t(&mut self, second: &Second) -> Vec<u8> {
        let mut frame = b"Odata".to_vec();
        for sample in self.bed_samples(25.0, second) {
            frame.extend(((sample * COUNTS) as i16).to_le_bytes());
        }
        frame.extend(if second.present { 2200_i16 } else { 300 }.to_le_bytes());
        let status = match second.present {
            true if second.movement > 0.0 => 2,
            true => 0,
            false => 1,
        };
        let tenths = second.breaths_per_min.map(|rate| rate * 10.0);
        frame.extend(b"Bdata");
        frame.extend([(self.count % 60) as u8, status, whole(second.heart_rate), whole(tenths)]);
        frame
    }

    /// The chest's position from -1 to 1, at the next of `rate_hz` moments in this second.
    fn chest(&mut self, rate_hz: f32, second: &Second) -> f32 {
        let breaths = second.breaths_per_min.unwrap_or(USUAL_BREATHS);
        self.breath = (self.breath + breaths / 60.0 / rate_hz).fract();
        let noise = (self.rng.f32() - 0.5) * (0.04 + 8.0 * second.movement);
        noise + if second.present { (TAU * self.breath).sin() } else { 0.0 }
    }

    fn mr60bha2(&mut self, second: &Second) -> Vec<u8> {
        let mut bytes = Vec::new();
        let counter = (self.count as u16).to_be_bytes();
        let mut send = |kind: u16, data: &[u8]| {
            let header =
                [&[0x01], &counter[..], &[0, data.len() as u8], &kind.to_be_bytes()].concat();
            bytes.extend([&header[..], &[!xor(&header)], data, &[!xor(data)]].concat());
        };
        send(0x0F09, &[second.present.into(), 0]);
        for _ in 0..16 {
            let chest = self.chest(16.0, second);
            send(0x0A13, &[chest + 2.0, chest, 0.0].map(f32::to_le_bytes).concat());
        }
        send(0x0A14, &second.breaths_per_min.unwrap_or(0.0).round().to_le_bytes());
        send(0x0A15, &second.heart_rate.unwrap_or(0.0).round().to_le_bytes());
        bytes
    }

    fn r60abd1(&mut self, second: &Second) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut send = |report: u16, data: &[u8]| {
            let frame = [b"SY", &report.to_be_bytes()[..], &[0, data.len() as u8], data].concat();
            let sum = frame.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
            bytes.extend([&frame[..], &[sum], b"TC"].concat());
        };
        send(0x8081, &[second.present.into()]);
        send(0x8003, &[u8::from(second.present) + (second.movement * 70.0) as u8]);
        send(0x8105, &[(); 5].map(|()| (128.0 + 60.0 * self.chest(5.0, second)) as u8));
        if self.count.is_multiple_of(3) {
            send(0x8502, &[whole(second.heart_rate)]);
            send(0x8102, &[whole(second.breaths_per_min)]);
        }
        bytes
    }

    fn sensor_logger(&mut self, second: &Second) -> Vec<u8> {
        const RATE_HZ: i64 = 50;
        const NS: i64 = 1_000_000_000;
        let start = (self.start_unix_s + i64::from(self.count) - 1).saturating_mul(NS);
        // Out of bed the wearer is walking about.
        let shaking_g = 0.004 + 0.6 * if second.present { second.movement } else { 1.0 };
        let mut entries = Vec::new();
        for sample in 0..RATE_HZ {
            let [x, y, z] = [(); 3].map(|()| (self.rng.f32() - 0.5) * shaking_g);
            let values = json!({"accelerationX": x, "accelerationY": y, "accelerationZ": z, "gravityX": 0, "gravityY": 0, "gravityZ": -1});
            let time = start.saturating_add(sample * NS / RATE_HZ);
            entries.push(json!({"name": "wrist motion", "time": time, "values": values}));
        }
        if second.heart_rate.is_some() && self.count.is_multiple_of(5) {
            entries.push(json!({"name": "heart rate", "time": start, "values": {"bpm": whole(second.heart_rate)}}));
        }
        json!({"messageId": self.count, "payload": entries}).to_string().into_bytes()
    }

    fn mqtt(&mut self, second: &Second) -> Vec<u8> {
        let message = json!({
            "presence": second.present,
            "heart_rate": whole(second.heart_rate),
            "breathing_rate": whole(second.breaths_per_min),
            "movement": second.movement,
        });
        message.to_string().into_bytes()
    }
}

/// A converter's counts for one unit of the simulated waveform.
const COUNTS: f32 = 200.0;

/// How many times its quiet level a signal is during a movement.
fn strength(movement: f32) -> f32 {
    if movement > 0.0 { 1.8 * 4.0_f32.powf(movement) } else { 1.0 }
}

/// A rate as devices send it: a whole number, and 0 for none.
fn whole(rate: Option<f32>) -> u8 {
    rate.map_or(0, |rate| rate.round() as u8)
}
