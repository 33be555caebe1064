//! Devices: a pure decoder each, on a few shared transports.

mod backoff;
pub mod ble;
pub(crate) mod framing;
mod link;
mod lsm800t;
mod movement;
mod mqtt;
mod mr60bha2;
pub mod murata;
mod probe;
mod push;
mod r60abd1;
mod scan;
mod serial_bcg;
mod transport;

use std::path::PathBuf;

use serde::Deserialize;

pub use backoff::Backoff;
pub use link::{Link, Sink};
pub use scan::{SerialDevice, serial_ports};

use crate::{Placement, Reading};

/// One `[[sleeper.sensor]]` of the configuration, less the keys that all sensors share.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Device {
    Sca11h(murata::sca11h::Settings),
    Sca10h(murata::sca10h::Settings),
    SerialBcg(serial_bcg::Settings),
    Lsm800t(lsm800t::Settings),
    Mr60bha2(mr60bha2::Settings),
    R60abd1(r60abd1::Settings),
    Ble(ble::Settings),
    Push(push::Settings),
    Mqtt(Box<mqtt::Settings>),
    Replay { files: Vec<PathBuf>, rate_hz: Option<f32>, column: Option<String> },
}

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
}

/// Turns the bytes of one connection into readings. It reads no clock and does no I/O.
pub trait Decoder: Send {
    /// Takes the next bytes, and returns how many sound frames or lines they completed.
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize;

    /// How many bytes are held back. No input makes this grow without bound.
    fn buffered(&self) -> usize;

    /// Gives up what is held back, since the connection has ended.
    fn finish(&mut self, _readings: &mut Vec<Reading>) {}

    /// What to send to the device. A serial port asks on opening and then once a second.
    fn request(&mut self) -> Option<Vec<u8>> {
        None
    }
}

/// A fresh decoder of every wire format, by name, for property tests and fuzzers.
///
/// Where a format comes in whole messages, each call of `decode` is one message.
pub fn decoders() -> Vec<(&'static str, Box<dyn Decoder>)> {
    vec![
        ("sca11h", Box::<murata::sca11h::Local>::default()),
        ("sca10h", Box::<murata::sca10h::Module>::default()),
        ("serial-bcg", Box::new(serial_bcg::TextSamples::new(100.0, Vec::new()))),
        ("lsm800t", Box::<lsm800t::Belt>::default()),
        ("mr60bha2", Box::new(mr60bha2::Radar::new(None))),
        ("r60abd1", Box::new(r60abd1::Radar::new(false))),
        ("sca11h-cloud", Box::new(Whole(murata::post::Posts::default()))),
        ("ble-heart-rate", Box::new(Whole(ble::heart_rate::Measurements))),
        ("ble-pmd", Box::new(Whole(ble::pmd::Streams::default()))),
        ("push", Box::new(Whole(push::Apps))),
        ("mqtt", Box::new(Whole(mqtt::Settings::everything_on("")))),
    ]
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
trait Driver: Sync {
    fn kind(&self) -> &'static str;
    fn placement(&self) -> Placement;
    fn validate(&self) -> Result<(), String>;
    fn silence_s(&self) -> f64;
    fn feed(&self) -> Feed;
}

const REPLAY_SILENCE_S: f64 = 600.0;

impl Device {
    /// `None` for a replay, which is no device: the daemon plays it.
    fn driver(&self) -> Option<&dyn Driver> {
        Some(match self {
            Self::Sca11h(settings) => settings,
            Self::Sca10h(settings) => settings,
            Self::SerialBcg(settings) => settings,
            Self::Lsm800t(settings) => settings,
            Self::Mr60bha2(settings) => settings,
            Self::R60abd1(settings) => settings,
            Self::Ble(settings) => settings,
            Self::Push(settings) => settings,
            Self::Mqtt(settings) => settings.as_ref(),
            Self::Replay { .. } => return None,
        })
    }

    /// The `kind` of the configuration.
    pub fn kind(&self) -> &'static str {
        self.driver().map_or("replay", Driver::kind)
    }

    /// Where such a device usually is.
    pub fn placement(&self) -> Placement {
        self.driver().map_or(Placement::WornInBed, Driver::placement)
    }

    /// Checks that the settings make sense, without touching the device.
    pub fn validate(&self) -> Result<(), String> {
        match self {
            Self::Replay { files, .. } if files.is_empty() => {
                Err("`files` is empty; list the recordings to play".into())
            }
            Self::Replay { rate_hz: Some(rate), .. } if !(rate.is_finite() && *rate > 0.0) => {
                Err(format!("`rate_hz` is {rate}; give the samples a second of the recording"))
            }
            _ => self.driver().map_or(Ok(()), Driver::validate),
        }
    }

    /// How long the device may say nothing before it counts as silent.
    pub fn silence_s(&self) -> f64 {
        self.driver().map_or(REPLAY_SILENCE_S, Driver::silence_s)
    }

    pub fn feed(&self) -> Feed {
        match (self, self.driver()) {
            (_, Some(driver)) => driver.feed(),
            (Self::Replay { files, rate_hz, column }, None) => {
                Feed::Files { files: files.clone(), rate_hz: *rate_hz, column: column.clone() }
            }
            (_, None) => Feed::Files { files: Vec::new(), rate_hz: None, column: None },
        }
    }

    /// Tries the device once: what was heard, or the cause and the mend.
    pub async fn probe(&self) -> Result<String, String> {
        probe::probe(self.feed()).await
    }
}
