//! The adapter, and scanning in short spells.

use std::time::Duration;

use btleplug::api::bleuuid::uuid_from_u16;
use btleplug::api::{
    Central, CentralState, Manager as _, Peripheral as _, PeripheralProperties, ScanFilter,
};
use btleplug::platform::{Adapter, Manager, Peripheral};
use tokio::time::{Instant, sleep, timeout};
use uuid::Uuid;

use super::Settings;

const HEART_RATE_SERVICE: Uuid = uuid_from_u16(0x180D);
/// BlueZ can leave a call unanswered, so each has a limit.
const CALL: Duration = Duration::from_secs(10);
const SPELL: Duration = Duration::from_secs(8);
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// A sensor that offers a heart rate.
#[derive(Clone, Debug)]
pub struct Wearable {
    pub address: String,
    pub name: Option<String>,
}

/// The heart-rate sensors that advertise within `time`, and those connected already.
pub async fn scan(time: Duration) -> Result<Vec<Wearable>, String> {
    let adapter = adapter().await?;
    call(adapter.start_scan(ScanFilter::default())).await.map_err(explain)?;
    sleep(time).await;
    let mut found = Vec::new();
    for peripheral in call(adapter.peripherals()).await.map_err(explain)? {
        if let Some(seen) = in_range(&peripheral).await
            && seen.services.contains(&HEART_RATE_SERVICE)
        {
            found.push(Wearable { address: seen.address.to_string(), name: seen.local_name });
        }
    }
    let _ = call(adapter.stop_scan()).await;
    Ok(found)
}

/// The sensor, once it has advertised. A pending connection to an absent one stalls a Pi's Wi-Fi.
pub(super) async fn find(settings: &Settings) -> Result<Peripheral, String> {
    let adapter = adapter().await?;
    // A connection can outlive its program, and a connected sensor does not advertise.
    if let Some(peripheral) = look(&adapter, settings).await? {
        return Ok(peripheral);
    }
    call(adapter.start_scan(ScanFilter::default())).await.map_err(explain)?;
    let end = Instant::now() + SPELL;
    let mut found = None;
    while found.is_none() && Instant::now() < end {
        sleep(LOOK_EVERY).await;
        found = look(&adapter, settings).await?;
    }
    let _ = call(adapter.stop_scan()).await;
    found.ok_or_else(|| {
        format!("{} is not in range; wear it, switch on its heart-rate broadcasting, and close any app that is connected to it", settings.label())
    })
}

async fn look(adapter: &Adapter, settings: &Settings) -> Result<Option<Peripheral>, String> {
    let address = settings.address();
    for peripheral in call(adapter.peripherals()).await.map_err(explain)? {
        if address.is_some_and(|address| address != peripheral.address()) {
            continue;
        }
        let Some(seen) = in_range(&peripheral).await else { continue };
        let mut names = seen.local_name.iter().chain(&seen.advertisement_name);
        if settings
            .device_name
            .as_ref()
            .is_none_or(|wanted| names.any(|name| name.starts_with(wanted)))
        {
            return Ok(Some(peripheral));
        }
    }
    Ok(None)
}

/// BlueZ also lists devices that have left, but without a signal strength.
async fn in_range(peripheral: &Peripheral) -> Option<PeripheralProperties> {
    let properties = call(peripheral.properties()).await.ok()??;
    let near = properties.rssi.is_some() || call(peripheral.is_connected()).await == Ok(true);
    near.then_some(properties)
}

/// An adapter that is on. With several, the last by name: a USB one, which shares no radio.
async fn adapter() -> Result<Adapter, String> {
    let manager = call(Manager::new()).await.map_err(|error| {
        format!("cannot reach the system's D-Bus: {error}; install and start dbus and bluez")
    })?;
    let adapters = call(manager.adapters()).await.map_err(explain)?;
    if adapters.is_empty() {
        return Err("there is no Bluetooth adapter; plug one in, or take `dtoverlay=disable-bt` out of config.txt".into());
    }
    let mut powered = Vec::new();
    for adapter in adapters {
        if call(adapter.adapter_state()).await == Ok(CentralState::PoweredOn) {
            powered.push((call(adapter.adapter_info()).await.ok(), adapter));
        }
    }
    let last = powered.into_iter().max_by(|one, other| one.0.cmp(&other.0));
    let off = "Bluetooth is off; run `sudo rfkill unblock bluetooth` and `bluetoothctl power on`";
    last.map(|(_, adapter)| adapter).ok_or_else(|| off.into())
}

fn explain(error: String) -> String {
    if error.contains("Rejected") || error.contains("not allowed") {
        "no permission to use Bluetooth; join the group `bluetooth` (`sudo usermod -aG bluetooth USER`) and log in again".into()
    } else {
        format!("bluetoothd does not answer: {error}; run `sudo systemctl enable --now bluetooth`")
    }
}

pub(super) async fn call<T>(call: impl Future<Output = btleplug::Result<T>>) -> Result<T, String> {
    call_within(CALL, call).await
}

pub(super) async fn call_within<T>(
    limit: Duration,
    call: impl Future<Output = btleplug::Result<T>>,
) -> Result<T, String> {
    let result = timeout(limit, call).await.unwrap_or(Err(btleplug::Error::TimedOut(limit)));
    result.map_err(|error| error.to_string().replace('\n', " "))
}
