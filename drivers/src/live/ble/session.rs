//! One connection to a sensor, from finding it to letting it go.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use btleplug::api::bleuuid::uuid_from_u16;
use btleplug::api::{Characteristic, Peripheral as _, ValueNotification, WriteType};
use btleplug::platform::Peripheral;
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};
use uuid::Uuid;

use super::Settings;
use super::bluez::{self, call, call_within};
use super::heart_rate::Measurements;
use super::pmd::Streams;
use crate::live::Messages;
use crate::live::link::Outlet;
use crate::live::transport::Stop;
use crate::{Reading, Stamp, Value};

const MEASUREMENT: Uuid = uuid_from_u16(0x2A37);
const BATTERY: Uuid = uuid_from_u16(0x2A19);
const PMD_CONTROL: Uuid = Uuid::from_u128(0xFB005C81_02E7_F387_1CAD_8ACD2D8DF0C8);
const PMD_DATA: Uuid = Uuid::from_u128(0xFB005C82_02E7_F387_1CAD_8ACD2D8DF0C8);

const CONNECT_TIMEOUT: Duration = Duration::from_secs(40);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(900);
/// Notifications do not end when the link does, so after this long without one BlueZ is asked.
const ASK_AFTER: Duration = Duration::from_secs(2);
/// A link can look alive and be dead.
const READ_TIMEOUT: Duration = Duration::from_secs(120);
const BATTERY_EVERY: Duration = Duration::from_secs(1800);

/// Connections in a row that ended after Polar's streams were asked for, before a frame of them came.
///
/// An H10 with firmware 4 drops the link at that point unless it is paired.
#[derive(Default)]
pub(super) struct Drops {
    count: u32,
    last: Option<Instant>,
}

impl Drops {
    const MAX: u32 = 2;
    /// The sensor may have been paired since, or have been at the edge of its range.
    const RETRY_AFTER: Duration = Duration::from_secs(12 * 3600);

    fn allow_streams(&self) -> bool {
        self.count < Self::MAX || self.last.is_some_and(|last| last.elapsed() > Self::RETRY_AFTER)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Polar {
    Untouched,
    Asked,
    Streaming,
}

/// Returns why the connection ended.
pub(super) async fn run(
    settings: &Settings,
    drops: &Mutex<Drops>,
    outlet: &Outlet,
    mut stop: Stop,
) -> String {
    let drops = || drops.lock().unwrap_or_else(PoisonError::into_inner);
    let peripheral = tokio::select! {
        found = bluez::find(settings) => match found {
            Ok(peripheral) => peripheral,
            Err(fault) => return fault,
        },
        _ = &mut stop => return "stopped".into(),
    };
    let mut session =
        Session { settings, peripheral, streams: Streams::default(), polar: Polar::Untouched };
    let use_streams = settings.polar != Some(false) && drops().allow_streams();
    let fault = tokio::select! {
        Err(fault) = session.serve(outlet, use_streams) => fault,
        _ = stop => "stopped".into(),
    };
    session.leave().await;
    let mut drops = drops();
    match session.polar {
        Polar::Untouched => return fault,
        Polar::Asked => *drops = Drops { count: drops.count + 1, last: Some(Instant::now()) },
        Polar::Streaming => *drops = Drops::default(),
    }
    if drops.allow_streams() {
        return fault;
    }
    let advice = format!(
        "{} drops the connection when asked for Polar's streams, so only its heart rate is read from now on; to get movement too, run `bluetoothctl pair {}` and restart hypnod",
        settings.label(),
        session.peripheral.address()
    );
    // The next connection clears the fault, perhaps before anyone has seen it.
    log::warn!("{advice}");
    advice
}

struct Session<'a> {
    settings: &'a Settings,
    peripheral: Peripheral,
    streams: Streams,
    polar: Polar,
}

impl Session<'_> {
    async fn serve(
        &mut self,
        outlet: &Outlet,
        use_streams: bool,
    ) -> Result<std::convert::Infallible, String> {
        let label = self.settings.label();
        let failed = |error| {
            format!(
                "cannot connect to {label}: {error}; bring it nearer, or pair it with `bluetoothctl` if it asks for that"
            )
        };
        self.connect().await.map_err(failed)?;
        let mut notifications = call(self.peripheral.notifications()).await.map_err(failed)?;
        let measurement = self.characteristic(MEASUREMENT);
        let measurement = measurement.ok_or_else(|| {
            format!("{label} offers no heart rate; switch on its heart-rate broadcasting")
        })?;
        call(self.peripheral.subscribe(&measurement)).await.map_err(failed)?;
        if use_streams && let Err(error) = self.open_streams().await {
            log::warn!(
                "{label} refused Polar's streams ({error}), so only its heart rate is read; pair it with `bluetoothctl pair`"
            );
        }

        let (mut heard, mut battery_due) = (Instant::now(), Instant::now());
        loop {
            if let Some(request) = self.streams.request()
                && let Err(error) = call(self.write(&request)).await
            {
                log::warn!(
                    "{label} refused a Polar request ({error}); its heart rate is still read"
                );
                self.streams.unsent(&request);
            }
            match timeout(ASK_AFTER, notifications.next()).await {
                Ok(Some(notification)) => {
                    heard = Instant::now();
                    let Some(mut readings) = self.decode(&notification) else { continue };
                    self.streams.follow_pulse(&readings);
                    if heard >= battery_due {
                        battery_due = heard + BATTERY_EVERY;
                        readings.extend(self.battery().await);
                    }
                    outlet.deliver(readings);
                }
                Err(_) if heard.elapsed() > READ_TIMEOUT => {
                    return Err(format!(
                        "{label} sent nothing for {} s; wear it, and check that it is measuring",
                        READ_TIMEOUT.as_secs()
                    ));
                }
                Err(_) if call(self.peripheral.is_connected()).await == Ok(true) => {}
                _ => {
                    return Err(format!(
                        "{label} disconnected; it is picked up again when it is worn and in range"
                    ));
                }
            }
        }
    }

    async fn connect(&self) -> Result<(), String> {
        if !call(self.peripheral.is_connected()).await? {
            call_within(CONNECT_TIMEOUT, self.peripheral.connect()).await?;
        }
        call_within(CONNECT_TIMEOUT, self.peripheral.discover_services()).await
    }

    fn characteristic(&self, uuid: Uuid) -> Option<Characteristic> {
        self.peripheral.characteristics().into_iter().find(|one| one.uuid == uuid)
    }

    async fn open_streams(&mut self) -> Result<(), String> {
        let Some((control, data)) =
            self.characteristic(PMD_CONTROL).zip(self.characteristic(PMD_DATA))
        else {
            return Ok(());
        };
        self.polar = Polar::Asked;
        let features = call(self.peripheral.read(&control)).await?;
        call(self.peripheral.subscribe(&control)).await?;
        call(self.peripheral.subscribe(&data)).await?;
        self.streams.control(&features);
        Ok(())
    }

    async fn write(&self, request: &[u8]) -> btleplug::Result<()> {
        let control =
            self.characteristic(PMD_CONTROL).ok_or(btleplug::Error::NoSuchCharacteristic)?;
        self.peripheral.write(&control, request, WriteType::WithResponse).await
    }

    /// `None` unless the notification is a measurement.
    fn decode(&mut self, notification: &ValueNotification) -> Option<Vec<Reading>> {
        match notification.uuid {
            MEASUREMENT => {
                let mut readings = Measurements.decode("", &notification.value).ok()?;
                if self.streams.gives_intervals() {
                    readings.retain(|reading| !matches!(reading.value, Value::Interval { .. }));
                }
                Some(readings)
            }
            PMD_DATA => {
                self.polar = Polar::Streaming;
                self.streams.frame(&notification.value)
            }
            PMD_CONTROL => {
                self.streams.control(&notification.value);
                None
            }
            _ => None,
        }
    }

    async fn battery(&self) -> Option<Reading> {
        let level = call(self.peripheral.read(&self.characteristic(BATTERY)?)).await.ok()?;
        let percent = level.first().filter(|percent| **percent <= 100)?;
        Some(Reading { stamp: Stamp::Arrival, value: Value::Battery(*percent) })
    }

    async fn leave(&self) {
        for request in self.streams.stop_requests() {
            let _ = call_within(DISCONNECT_TIMEOUT, self.write(&request)).await;
        }
        let _ = call_within(DISCONNECT_TIMEOUT, self.peripheral.disconnect()).await;
    }
}
