//! Bluetooth heart-rate straps and watches.

mod bluez;
mod heart_rate;
mod pmd;
mod session;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use btleplug::api::BDAddr;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::Deserialize;

pub use self::bluez::{Wearable, scan};
use super::kind::{Search, parse};
use super::link::Outlet;
use super::transport::{Transport, on_thread};
use super::{
    Backoff, ConfigError, Connection, Driver, Feed, Field, Format, Found, Framing, Input, Kind,
    Link, Need, Profile, ScanOptions, ScanReport, Whole,
};
use crate::Placement;

/// How long stopping waits for the streams to be stopped and the sensor let go.
const GRACE: Duration = Duration::from_secs(3);

pub(super) static KIND: Kind = Kind {
    name: "ble",
    product: "Bluetooth heart-rate strap or watch, such as a Polar H10, a Verity Sense or a Garmin",
    summary: "Worn on the body. A chest strap gives each heartbeat, and a watch gives the heart rate.",
    connection: Connection::Bluetooth,
    fields: &[
        Field::new(
            Need::Optional,
            Input::Text,
            ["address", "Bluetooth address", "A0:9E:1A:12:34:56"],
            "Give either this or the name.",
        ),
        Field::new(
            Need::Optional,
            Input::Text,
            ["device_name", "Bluetooth name", "Polar H10 12345678"],
            "The start of its name. Give enough to tell it from a neighbour's.",
        ),
        Field::new(
            Need::Advanced,
            Input::Flag { default: true },
            ["polar", "Use Polar's own streams", "false"],
            "They add movement, and use more of the battery.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[
        Format::new("ble-heart-rate", Framing::Messages, || {
            Box::new(Whole(heart_rate::Measurements))
        })
        .with_sample(heart_rate::sample),
        Format::new("ble-pmd", Framing::Messages, || Box::new(Whole(pmd::Streams::default())))
            .with_sample(pmd::sample),
    ],
    search: Search::Own("ble", search),
    simulation: None,
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    address: Option<String>,
    /// The start of the advertised name, for a phone whose address keeps changing.
    device_name: Option<String>,
    /// Whether to use Polar's own streams, which cost battery. On unless set to false.
    polar: Option<bool>,
}

impl Settings {
    fn address(&self) -> Option<BDAddr> {
        BDAddr::from_str_delim(self.address.as_ref()?).ok()
    }

    fn label(&self) -> &str {
        self.address.as_deref().or(self.device_name.as_deref()).unwrap_or_default()
    }
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        let (key, problem) = match (&self.address, self.device_name.as_deref()) {
            (None, None) => (
                "address",
                "is missing; give the sensor's, or its `device_name` (`hypnod scan` lists both)",
            ),
            (Some(_), Some(_)) => ("device_name", "and `address` are both given; keep one"),
            (None, Some("")) => ("device_name", "is empty; give the start of the sensor's name"),
            (Some(_), _) if self.address().is_none() => (
                "address",
                "is not a Bluetooth address; write it like \"A0:9E:1A:12:34:56\" (`hypnod scan` lists it)",
            ),
            _ => return Ok(()),
        };
        Err(ConfigError::new(key, problem))
    }

    /// Some watches notify only when the rate changes.
    fn profile(&self) -> Profile {
        Profile::streaming(Placement::Worn, 60.0)
    }

    fn feed(&self) -> Feed {
        Feed::Link(Link::new(Bluetooth { settings: self.clone(), drops: Arc::default() }))
    }
}

fn search(options: &ScanOptions) -> ScanReport {
    let found = |wearable: Wearable| {
        Found::new(&KIND, &wearable.name.unwrap_or_default()).with("address", wearable.address)
    };
    match block_on(scan(options.time)).flatten() {
        Ok(wearables) => ScanReport::of(
            wearables.into_iter().map(found),
            "Bluetooth: nothing offers a heart rate. Put on the strap, or switch on the watch's heart-rate broadcasting.",
        ),
        Err(fault) => ScanReport::note(format!("Bluetooth: {fault}.")),
    }
}

fn block_on<T>(work: impl Future<Output = T>) -> Result<T, String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime =
        runtime.map_err(|error| format!("cannot start Bluetooth: {error}; free some memory"))?;
    Ok(runtime.block_on(work))
}

struct Bluetooth {
    settings: Settings,
    drops: Arc<Mutex<session::Drops>>,
}

impl Transport for Bluetooth {
    /// Each connection has a runtime and a D-Bus connection of its own. Nothing stale survives a
    /// restart of bluetoothd, and Polar's streams are still stopped while the daemon's runtime ends.
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        let (settings, drops) = (self.settings.clone(), Arc::clone(&self.drops));
        let work = move |stop| {
            block_on(session::run(&settings, &drops, &outlet, stop)).unwrap_or_else(|fault| fault)
        };
        on_thread("bluetooth", GRACE, work).boxed()
    }

    /// Scanning disturbs a Pi's Wi-Fi, so an absent watch is looked for once a minute.
    fn backoff(&self) -> Backoff {
        Backoff::new(Duration::from_millis(500), Duration::from_secs(50))
    }

    fn probe_timeout(&self) -> (Duration, String) {
        let unheard = format!(
            "{} sent no heart rate for 45 s; wear it, and switch on its broadcasting",
            self.settings.label()
        );
        (Duration::from_secs(45), unheard)
    }
}
