//! Devices: a pure decoder each, on a few shared transports.

mod backoff;
pub mod ble;
mod config;
mod device;
mod esphome;
pub(crate) mod framing;
pub(crate) mod kind;
mod link;
mod lsm800t;
mod movement;
mod mqtt;
mod mr60bha2;
pub mod murata;
mod probe;
mod push;
mod r60abd1;
mod replay;
mod scan;
mod serial_bcg;
mod transport;

use std::path::PathBuf;

pub use backoff::Backoff;
pub use config::{ConfigError, DeviceConfig, Profile};
pub use device::Device;
pub use kind::{Connection, Field, Format, Framing, Input, Kind, Need};
pub use link::{Link, Sink};
pub use mqtt::topic_matches;
pub use probe::describe;
pub use scan::{Found, ScanOptions, ScanReport, SerialDevice, scan, serial_ports};

use crate::Reading;

/// Every kind of sensor. The configuration, `scan`, `simulate`, the set-up pages, the fuzzer and
/// the tests all go through this list.
///
/// `scan` tries the serial kinds in this order, and any line of numbers passes for a `serial-bcg`.
pub static KINDS: &[&Kind] = &[
    &esphome::KIND,
    &murata::sca11h::KIND,
    &r60abd1::KIND,
    &mr60bha2::KIND,
    &lsm800t::KIND,
    &murata::sca10h::KIND,
    &serial_bcg::KIND,
    &ble::KIND,
    &push::KIND,
    &mqtt::KIND,
    &replay::KIND,
];

/// How a device's readings reach the daemon.
pub enum Feed {
    /// The driver keeps a connection of its own.
    Link(Link),
    /// The daemon hands over the bodies of authorised HTTP posts.
    Posts(Box<dyn Messages>),
    /// The daemon subscribes to these MQTT topics and hands over their messages.
    Topics(Vec<String>, Box<dyn Messages>),
    /// The daemon plays recordings.
    Files { files: Vec<PathBuf>, rate_hz: Option<f32>, column: Option<String> },
}

/// Turns whole messages into readings.
pub trait Messages: Send {
    fn decode(&mut self, topic: &str, payload: &[u8]) -> Result<Vec<Reading>, String>;

    /// What a message says about the sensor. `retained` is set when a broker replays a stored one.
    fn receive(&mut self, topic: &str, payload: &[u8], retained: bool) -> Result<Received, String> {
        let wrap = if retained { Received::Retained } else { Received::Live };
        self.decode(topic, payload).map(wrap)
    }

    /// The broker was lost, so messages may have been missed.
    fn disconnected(&mut self) {}
}

/// What one message says about its sensor.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Received {
    /// The sensor has just spoken. It may have measured nothing.
    Live(Vec<Reading>),
    /// What the sensor said at some earlier time: a state or dated readings, but not an event.
    Retained(Vec<Reading>),
    /// Nothing that the sensor said still holds: the cause and the fix.
    Unavailable(String),
}

/// Turns the bytes of one connection into readings. It reads no clock and does no I/O.
pub trait Decoder: Send {
    /// Takes the next bytes, and returns how many valid frames or lines they completed.
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize;

    /// How many bytes are held back. No input makes this grow without bound.
    fn buffered(&self) -> usize;

    /// Gives up what is held back, since the connection has ended.
    fn finish(&mut self, _readings: &mut Vec<Reading>) {}

    /// What to send to the device. A serial port asks on opening and then once a second.
    fn request(&mut self) -> Option<Vec<u8>> {
        None
    }

    /// When the next bytes arrived, in seconds from any origin.
    fn set_time(&mut self, _now_s: f64) {}

    /// What is wrong with a device that does answer, and the fix.
    fn fault(&self) -> Option<String> {
        None
    }
}

/// Every wire format of every kind, for property tests and fuzzers.
pub fn formats() -> impl Iterator<Item = &'static Format> {
    KINDS.iter().flat_map(|kind| kind.formats)
}

/// A fresh decoder of every wire format, by name.
///
/// Where a format comes in whole messages, each call of `decode` is one message.
pub fn decoders() -> Vec<(&'static str, Box<dyn Decoder>)> {
    formats().map(|format| (format.name, format.decoder())).collect()
}

/// A format of whole messages as a [`Decoder`].
struct Whole<M>(M);

impl<M: Messages> Decoder for Whole<M> {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        self.0.decode("", bytes).map(|decoded| readings.extend(decoded)).is_ok().into()
    }

    fn buffered(&self) -> usize {
        0
    }
}

/// What the settings of every kind of device provide.
pub(crate) trait Driver: Send + Sync {
    fn validate(&self) -> Result<(), ConfigError>;
    fn profile(&self) -> Profile;
    fn feed(&self) -> Feed;
}
