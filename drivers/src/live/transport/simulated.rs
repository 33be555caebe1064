//! A sensor with `simulated = true`.

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::oneshot::error::TryRecvError;

use super::{Transport, on_thread};
use crate::live::link::Outlet;
use crate::live::{DeviceConfig, Feed, Kind};
use crate::sim::{SimulatedNight, Simulator, SimulatorOptions};

/// The real driver, connected to a stand-in that plays one night each day.
pub struct Simulated(pub &'static Kind);

impl Simulated {
    const DAY_S: usize = 86_400;
    /// A simulated night starts with three empty minutes, which nobody wants to wait for.
    const SKIPPED_S: usize = 175;

    async fn play(
        &self,
        outlet: Outlet,
    ) -> Result<String, Box<dyn std::error::Error + Send + Sync>> {
        let listen = Some((std::net::Ipv4Addr::LOCALHOST, 0).into());
        let mut simulator = Simulator::open(self.0, &SimulatorOptions { listen, key: None })?;
        let Feed::Link(link) = DeviceConfig::from_table(simulator.settings().clone())?.feed()
        else {
            return Err("it has no connection of its own".into());
        };
        let speed = outlet.speed();
        let player = on_thread("simulator", std::time::Duration::ZERO, move |mut stop| {
            let days = (1..).flat_map(|seed| SimulatedNight::new(seed, 8.0).take(Self::DAY_S));
            let is_wanted = || stop.try_recv() == Err(TryRecvError::Empty);
            let played = simulator.run(days.skip(Self::SKIPPED_S), speed, is_wanted);
            played.map_or_else(
                |error| format!("the simulator stopped: {error}"),
                |()| "stopped".into(),
            )
        });
        Ok(tokio::select! {
            fault = link.transport.connect(outlet.with_fixed_profile()) => fault,
            fault = player => fault,
        })
    }
}

impl Transport for Simulated {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        let explain = |error| format!("cannot simulate this sensor: {error}");
        self.play(outlet).map(move |ended| ended.unwrap_or_else(explain)).boxed()
    }
}
