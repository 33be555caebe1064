//! The running daemon: the one place where sensors, pipeline, store and outputs are wired.

mod engine;
mod replay;
mod sensors;
mod sleeper;
mod systemd;
mod wall_clock;

use std::net::TcpListener;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use jiff::Timestamp;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use crate::clock::Clock;
use crate::hub::{Hub, Request};
use crate::settings::Config;
use crate::staging::{Models, lacks_runtime};
use crate::store::Store;
use crate::{care, commands, mqtt, web};
use engine::{Engine, Input};
use wall_clock::WallClock;
pub(crate) use wall_clock::is_synchronised;

/// Batches of readings that may wait for the pipeline before sensors are held up.
const INPUT_BACKLOG: usize = 4096;
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(6);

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
        web::check(&config).map_err(|fault| anyhow!(fault))?;
        let store = Store::open(&config.data_dir, &config.store)?;
        store.reconfigure(&config.store, &config.zone);
        let listener = web::bind(&config.web)?;
        let models = Models::default();
        for sleeper in &config.sleepers {
            // Without the runtime the night is still recorded; a wrong model is a wrong configuration.
            if let Some(error) =
                models.load(&sleeper.model).err().filter(|error| !lacks_runtime(error))
            {
                bail!("sleeper \"{}\": {error}", sleeper.id);
            }
        }
        let stored =
            config.sleepers.iter().filter_map(|sleeper| store.last_epoch(&sleeper.id).ok()??.time);
        let (start, wall_clock) = wall_clock::start(&pace, stored.max());
        let (hub, requests) =
            Hub::new(config, Clock::new(start, pace.speed), store, pace.simulated);
        Ok(Self { hub, requests, listener, models, wall_clock })
    }

    /// Runs until `stop` resolves, then stops cleanly.
    pub(crate) async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        let Self { hub, mut requests, listener, models, wall_clock } = self;
        let (inputs, inbox) = mpsc::sync_channel(INPUT_BACKLOG);
        let engine = Engine::new(Arc::clone(&hub), models, wall_clock, inputs.clone())?;
        log::info!("listening on http://{}", listener.local_addr()?);

        let (mqtt, care) = (mqtt::serve(Arc::clone(&hub))?, care::serve(Arc::clone(&hub))?);
        let mut outputs = JoinSet::new();
        outputs.spawn(mqtt);
        outputs.spawn(care);
        outputs.spawn(commands::serve_commands(Arc::clone(&hub)));
        let web_hub = Arc::clone(&hub);
        outputs.spawn(async move {
            let served = web::serve(Arc::clone(&web_hub), listener).await;
            web_hub.report("web", served.map_err(|error| format!("{error:#}")));
        });

        let forwarded = inputs.clone();
        let forwarder = tokio::spawn(async move {
            while let Some(request) = requests.recv().await {
                let _ = tokio::task::block_in_place(|| forwarded.send(Input::Request(request)));
            }
        });
        systemd::notify(NotifyState::Ready);
        let pipeline = tokio::task::spawn_blocking(move || engine.run(&inbox));

        stop.await;
        systemd::notify(NotifyState::Stopping);
        forwarder.abort();
        if inputs.send(Input::Stop).is_ok() {
            let _ = pipeline.await;
        }
        hub.stop();
        let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, async {
            while outputs.join_next().await.is_some() {}
        })
        .await;
        hub.store.close();
        log::info!("stopped");
        Ok(())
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
