//! The running daemon: the one place where sensors, pipeline, store and outputs are wired.

mod checks;
mod engine;
mod outputs;
mod reload;
mod replay;
mod running;
mod sensors;
mod sleeper;
mod systemd;
mod wall_clock;

use std::net::TcpListener;
use std::pin::pin;
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::Timestamp;
use tokio::signal::unix::{SignalKind, signal};

use crate::clock::Clock;
use crate::hub::{Hub, Request};
use crate::settings::Config;
use crate::staging::Models;
use crate::store::Store;
use crate::web;
pub(crate) use checks::check;
pub(crate) use reload::Reloader;
use running::Running;
use wall_clock::WallClock;
pub(crate) use wall_clock::is_synchronised;

pub(crate) struct Pace {
    /// `None` follows the system's clock.
    pub start: Option<Timestamp>,
    pub speed: f64,
    pub simulated: bool,
}

/// Everything that could refuse to start has been tried; nothing runs yet.
pub(crate) struct Daemon {
    pub hub: Arc<Hub>,
    requests: tokio::sync::mpsc::Receiver<Request>,
    listener: TcpListener,
    models: Models,
    wall_clock: Option<WallClock>,
}

impl Daemon {
    pub(crate) fn open(config: Config, pace: Pace) -> Result<Self> {
        let models = Models::default();
        checks::check_settings(&config, &models)?;
        let store = Store::open(&config.data_dir, &config.store)?;
        store.reconfigure(&config.store, &config.zone);
        let listener = web::bind(&config.web)?;
        let stored =
            config.sleepers.iter().filter_map(|sleeper| store.last_epoch(&sleeper.id).ok()??.time);
        let (start, wall_clock) = wall_clock::start(&pace, stored.max(), is_synchronised());
        let (hub, requests) =
            Hub::new(config, Clock::new(start, pace.speed), store, pace.simulated);
        Ok(Self { hub, requests, listener, models, wall_clock })
    }

    /// Runs until `stop` resolves, then stops cleanly.
    pub(crate) async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        let running = Running::start(self, None)?;
        stop.await;
        running.stop().await;
        Ok(())
    }

    /// The same, with settings that can be changed meanwhile.
    pub(crate) async fn run_reloading(
        self,
        mut reloader: Reloader,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        reloader.invite(&self.hub.config)?;
        let models = self.models.clone();
        let mut running = Running::start(self, Some(reloader.editor.clone()))?;
        let mut stop = pin!(stop);
        let mut outcome = Ok(());
        while outcome.is_ok() {
            tokio::select! {
                () = &mut stop => break,
                cause = reloader.next() => outcome = reloader.reload(cause, &mut running, &models).await,
            }
        }
        running.stop().await;
        outcome
    }
}

/// Resolves at SIGTERM or Ctrl-C. They are caught from this call on.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let catch = |kind| signal(kind).context("cannot catch signals");
    let (mut terminate, mut interrupt) =
        (catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?);
    // A write past a limit on file size is then an error, and no longer the end of the process.
    drop(catch(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
