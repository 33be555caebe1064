//! Any device that runs ESPHome, over its native API: radars and bed mats as they are sold.

mod channel;
mod discovery;
mod entities;
mod noise;
mod protobuf;
mod session;
mod stand_in;

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until, timeout_at};

use self::noise::Key;
use self::session::Session;
use super::kind::{Search, parse};
use super::link::Outlet;
use super::transport::{Transport, tcp};
use super::{
    ConfigError, Connection, Decoder, Driver, Feed, Field, Format, Framing, Input, Kind, Link,
    Need, Profile,
};
use crate::Placement;
use crate::sim::Simulation;

const PORT: u16 = 6053;
const PING_EVERY: Duration = Duration::from_secs(5);
/// However fast a replay's clock runs, a device is not pinged more often.
const MIN_PING_EVERY: Duration = Duration::from_millis(50);
/// A device that loses power closes nothing, so only its silence tells.
const TIMEOUT: Duration = Duration::from_secs(15);
const SILENCE_S: f64 = 30.0;

const ENTITY_HELP: &str =
    "The name of the entity on the device. Leave it empty, and hypnod looks for it.";

pub(super) static KIND: Kind = Kind {
    name: "esphome",
    product: "ESPHome device, such as Seeed's MR60BHA2 kit or Elevated Sensors' Bed Presence",
    summary: "A radar or a bed mat on your Wi-Fi, as it is sold. A radar gives presence, heart rate and breathing rate; a mat gives presence.",
    connection: Connection::Network,
    fields: &[
        Field::new(
            Need::Required,
            Input::Text,
            ["address", "Address", "192.168.1.30"],
            "Its IP address or host name.",
        ),
        Field::new(
            Need::Optional,
            Input::Secret,
            ["key", "Encryption key", "44 characters that end in ="],
            "The value of `api: encryption: key:` in the device's YAML, if it has one.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["presence", "Presence entity", "Bed Occupied Left"],
            ENTITY_HELP,
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["heart_rate", "Heart rate entity", "Real-time heart rate"],
            ENTITY_HELP,
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["breathing_rate", "Breathing rate entity", "Real-time respiratory rate"],
            ENTITY_HELP,
        ),
    ],
    parse: parse::<Settings>,
    formats: &[Format::new("esphome", Framing::Session, || {
        Box::new(Session::new(None, Default::default()))
    })],
    search: Search::Own("esphome", discovery::search),
    simulation: Some(Simulation::network(stand_in::encode, stand_in::open)),
};

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    address: String,
    key: Option<String>,
    presence: Option<String>,
    heart_rate: Option<String>,
    breathing_rate: Option<String>,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        self.session().map(drop)
    }

    /// It is taken for a radar, which is believed less, until it has listed its entities.
    fn profile(&self) -> Profile {
        profile(true)
    }

    fn feed(&self) -> Feed {
        Feed::Link(Link::new(self.clone()))
    }
}

/// What knows of a heart or a breath is a radar, and anything else is a mat.
fn profile(has_vitals: bool) -> Profile {
    let placement = if has_vitals { Placement::Room } else { Placement::Bed };
    Profile { has_vitals, ..Profile::streaming(placement, SILENCE_S) }
}

impl Settings {
    /// The address with its port, and a session for it.
    fn session(&self) -> Result<(String, Session), ConfigError> {
        let address = tcp::with_port(&self.address, PORT)?;
        let key = self.key.as_deref().map(Key::parse).transpose()?;
        let named = [&self.presence, &self.heart_rate, &self.breathing_rate].map(Clone::clone);
        Ok((address, Session::new(key, named)))
    }

    async fn follow(&self, outlet: Outlet) -> Result<std::convert::Infallible, String> {
        let (address, mut session) = self.session().map_err(|error| error.to_string())?;
        let mut stream = tcp::connect(&address).await?;
        let mut pings = interval(PING_EVERY.div_f64(outlet.speed()).max(MIN_PING_EVERY));
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut deadline = Instant::now() + TIMEOUT;
        let mut buffer = vec![0; 4096];
        loop {
            if let Some(request) = session.request() {
                // If this fails, so does the next read, which may still hold the device's reason.
                let _ = timeout_at(deadline, stream.write_all(&request)).await;
            }
            let count = tokio::select! {
                biased;
                read = stream.read(&mut buffer) => read.unwrap_or(0),
                () = sleep_until(deadline) => {
                    let seconds = TIMEOUT.as_secs();
                    return Err(format!("{address} has not answered for {seconds} s; check its power and its Wi-Fi signal"));
                }
                _ = pings.tick() => {
                    session.ping();
                    continue;
                }
            };
            if count == 0 && session.is_subscribed() {
                return Err(format!(
                    "{address} closed the connection; check its power and its Wi-Fi signal"
                ));
            } else if count == 0 {
                return Err(format!(
                    "{address} closed the connection at once; check `key`, and that it does not have too many other clients"
                ));
            }
            let mut readings = Vec::new();
            let was_subscribed = session.is_subscribed();
            if session.decode(&buffer[..count], &mut readings) > 0 && session.is_subscribed() {
                deadline = Instant::now() + TIMEOUT;
                if !was_subscribed {
                    outlet.profile(profile(session.has_vitals()));
                }
                outlet.deliver(readings);
            }
            if let Some(error) = &session.error {
                return Err(format!("{address} {error}"));
            }
        }
    }
}

impl Transport for Settings {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        self.follow(outlet).map(|Err(fault)| fault).boxed()
    }
}
