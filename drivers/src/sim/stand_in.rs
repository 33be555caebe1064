//! What a device would send about a second of the night.

use std::f32::consts::TAU;

use fastrand::Rng;

use super::bed_wave::{BedWave, Body};
use super::night::{Second, SimulatedNight};
use crate::live::Kind;

/// A breathing rate for a waveform, where the night has none.
const USUAL_BREATHS: f32 = 14.0;
/// A converter's counts for one unit of the simulated waveform.
const COUNTS: f32 = 200.0;
const SEED: u64 = 1;

/// A device's bytes for the next second. Each device has one, beside its decoder.
pub(crate) type Encode = fn(&mut StandIn, &Second) -> Vec<u8>;

/// Speaks for one device. `serial-bcg` prints 100 samples a second.
pub struct StandIn {
    encode: Encode,
    /// The number of this second, from 1.
    pub(crate) count: u32,
    pub(crate) start_unix_s: i64,
    pub(crate) rng: Rng,
    /// What the device remembers from one second to the next.
    pub(crate) memory: [i32; 7],
    wave: Option<BedWave>,
    /// Where the breath is, in cycles.
    breath: f32,
}

impl StandIn {
    /// `None` for a kind that has no stand-in. `push` and `mqtt` give one message a second.
    pub fn new(kind: &str) -> Option<Self> {
        Some(Self {
            encode: Kind::named(kind).ok()?.simulation?.encode,
            count: 0,
            start_unix_s: 0,
            rng: Rng::with_seed(SEED),
            memory: [0; 7],
            wave: None,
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
        (self.encode)(self, second)
    }

    /// What a kind of device sends in each of 12 seconds of sleep.
    pub(crate) fn sample(kind: &str) -> Vec<Vec<u8>> {
        let Some(mut device) = Self::new(kind) else { return Vec::new() };
        let asleep = SimulatedNight::new(3, 0.5).skip(900).take(12);
        asleep.map(|second| device.bytes(&second)).collect()
    }

    /// A second of a bed sensor's waveform, in the counts of its converter.
    pub(crate) fn bed_samples(&mut self, rate_hz: f64, second: &Second) -> Vec<i32> {
        let beats: Vec<f64> = second.beats.iter().map(|beat| beat.at).collect();
        let body = Body {
            present: second.present,
            beats: &beats,
            breaths_per_min: second.breaths_per_min.unwrap_or(USUAL_BREATHS),
            movement: second.movement,
        };
        let mut samples = Vec::new();
        self.wave.get_or_insert_with(|| BedWave::new(rate_hz, SEED)).second(&body, &mut samples);
        samples.into_iter().map(|sample| (sample * COUNTS) as i32).collect()
    }

    /// The chest's position from -1 to 1, at the next of `rate_hz` moments in this second.
    pub(crate) fn chest(&mut self, rate_hz: f32, second: &Second) -> f32 {
        let breaths = second.breaths_per_min.unwrap_or(USUAL_BREATHS);
        self.breath = (self.breath + breaths / 60.0 / rate_hz).fract();
        let noise = (self.rng.f32() - 0.5) * (0.04 + 8.0 * second.movement);
        noise + if second.present { (TAU * self.breath).sin() } else { 0.0 }
    }
}

/// A rate as devices send it: a whole number, and 0 for none.
pub(crate) fn whole(rate: Option<f32>) -> u8 {
    rate.map_or(0, |rate| rate.round() as u8)
}
