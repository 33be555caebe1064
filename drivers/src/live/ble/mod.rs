//! Bluetooth heart-rate straps and watches.

mod bluez;
pub(super) mod heart_rate;
pub(super) mod pmd;
mod session;

use std::time::Duration;

use btleplug::api::BDAddr;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::Deserialize;

pub use self::bluez::{Wearable, scan};
use super::link::Outlet;
use super::transport::{Transport, on_thread};
use super::{Backoff, Driver, Feed, Link};
use crate::Placement;

/// How long stopping waits for the streams to be stopped and the sensor let go.
const GRACE: Duration = Duration::from_secs(3);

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
    fn kind(&self) -> &'static str {
        "ble"
    }

    fn placement(&self) -> Placement {
        Placement::Worn
    }

    fn validate(&self) -> Result<(), String> {
        match (&self.address, self.device_name.as_deref()) {
            (None, None) => Err("`address` is missing; give the sensor's, or its `device_name` (`hypnod scan` lists both)".into()),
            (Some(_), Some(_)) => Err("`device_name` and `address` are both given; keep one".into()),
            (None, Some("")) => Err("`device_name` is empty; give the start of the sensor's name".into()),
            (Some(address), _) if self.address().is_none() => {
                Err(format!("`address` is {address:?}; write it like \"A0:9E:1A:12:34:56\" (`hypnod scan` lists it)"))
            }
            _ => Ok(()),
        }
    }

    /// Some watches notify only when the rate changes.
    fn silence_s(&self) -> f64 {
        60.0
    }

    fn feed(&self) -> Feed {
        Feed::Link(Link::new(self.clone()))
    }
}

impl Transport for Settings {
    /// Each connection has a runtime and a D-Bus connection of its own. Nothing stale survives a
    /// restart of bluetoothd, and the farewells are still sent while the daemon's runtime ends.
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        let settings = self.clone();
        let work =
            move |stop| match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(session::run(&settings, &outlet, stop)),
                Err(error) => format!("cannot start Bluetooth: {error}; free some memory"),
            };
        on_thread("bluetooth", GRACE, work).boxed()
    }

    /// Scanning disturbs a Pi's Wi-Fi, so an absent watch is looked for once a minute.
    fn backoff(&self) -> Backoff {
        Backoff::new(Duration::from_millis(500), Duration::from_secs(50))
    }

    fn probe_patience(&self) -> (Duration, String) {
        let unheard = format!(
            "{} sent no heart rate for 45 s; wear it, and switch on its broadcasting",
            self.label()
        );
        (Duration::from_secs(45), unheard)
    }
}
