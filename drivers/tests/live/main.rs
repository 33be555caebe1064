//! The live drivers, from bytes to readings.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod boards;
mod captured;
mod esphome;
mod links;
mod messages;
mod murata;
mod properties;
mod radars;
#[path = "../../../tests/support/recordings.rs"]
mod recordings;
mod registration;

use hypnod_drivers::live::{ConfigError, Decoder, DeviceConfig, decoders};
use hypnod_drivers::{Reading, Value, Wave};

fn decoder(name: &str) -> Box<dyn Decoder> {
    decoders().into_iter().find(|(found, _)| *found == name).unwrap().1
}

/// All that a fresh decoder makes of these reads, or of these messages.
fn decode(name: &str, pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<Reading> {
    let mut decoder = decoder(name);
    let mut readings = Vec::new();
    for piece in pieces {
        decoder.decode(piece.as_ref(), &mut readings);
    }
    decoder.finish(&mut readings);
    readings
}

fn values(readings: &[Reading]) -> Vec<Value> {
    readings.iter().map(|reading| reading.value.clone()).collect()
}

fn intervals(readings: &[Reading]) -> Vec<f32> {
    let ms = |value| if let Value::Interval { ms } = value { Some(ms) } else { None };
    values(readings).into_iter().filter_map(ms).collect()
}

fn waves(readings: &[Reading]) -> Vec<Wave> {
    let wave = |value| if let Value::Wave(wave) = value { Some(wave) } else { None };
    values(readings).into_iter().filter_map(wave).collect()
}

fn samples(readings: &[Reading]) -> Vec<f32> {
    waves(readings).into_iter().flat_map(|wave| wave.samples).collect()
}

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn parse(config: &str) -> Result<DeviceConfig, ConfigError> {
    DeviceConfig::from_table(config.parse().unwrap())
}

fn device(config: &str) -> DeviceConfig {
    parse(config).unwrap()
}
