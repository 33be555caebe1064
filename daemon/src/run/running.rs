//! The daemon at work, and how it goes over to another configuration.
//!
//! The store, the clock and the pipeline stay. While the outputs are replaced, the pipeline stands
//! still and readings queue up with their times of arrival, so no epoch and no news is missed.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};

use anyhow::{Context, Result};
use sd_notify::NotifyState;
use tokio::task::{JoinHandle, block_in_place, spawn_blocking};

use super::engine::{Engine, Input};
use super::outputs::Outputs;
use super::{Daemon, systemd};
use crate::hub::Hub;
use crate::settings::Config;
use crate::settings::editor::Editor;
use crate::web;

/// Batches of readings that may wait for the pipeline before sensors are held up.
const INPUT_BACKLOG: usize = 4096;

type Pipeline = (Engine, Receiver<Input>);

pub(super) struct Running {
    outputs: Outputs,
    /// Kept open over a reload, so that no browser is turned away.
    listener: Option<TcpListener>,
    editor: Option<Editor>,
    inputs: SyncSender<Input>,
    pipeline: Option<JoinHandle<Pipeline>>,
}

impl Running {
    pub(super) fn start(daemon: Daemon, editor: Option<Editor>) -> Result<Self> {
        let Daemon { hub, requests, listener, models, wall_clock } = daemon;
        let (inputs, inbox) = mpsc::sync_channel(INPUT_BACKLOG);
        let engine = Engine::new(Arc::clone(&hub), models, wall_clock, inputs.clone())?;
        log::info!("listening on http://{}", listener.local_addr()?);
        let outputs = Outputs::start(hub, requests, inputs.clone(), &listener, editor.clone())?;
        let mut running =
            Self { outputs, listener: Some(listener), editor, inputs, pipeline: None };
        systemd::notify(NotifyState::Ready);
        running.resume((engine, inbox));
        Ok(running)
    }

    pub(super) fn hub(&self) -> &Hub {
        &self.outputs.hub
    }

    /// The inner error says why the old configuration is still in use. After the outer one,
    /// nothing runs. With `stays_online`, the broker's subscribers are not told of the break.
    pub(super) async fn switch(
        &mut self,
        config: Config,
        stays_online: bool,
    ) -> Result<Result<()>> {
        let old = self.hub().config.clone();
        let (mut engine, inbox) = self.pause().await.context("the pipeline has stopped")?;
        if stays_online {
            self.hub().stop_for_reload()
        } else {
            self.hub().stop()
        }
        self.outputs.finish().await;
        let switched = block_in_place(|| self.restart(config, &mut engine));
        if switched.is_err() {
            block_in_place(|| self.restart(old, &mut engine))
                .context("cannot go back to the last good configuration")?;
        }
        self.resume((engine, inbox));
        Ok(switched)
    }

    pub(super) async fn stop(mut self) {
        systemd::notify(NotifyState::Stopping);
        drop(self.pause().await);
        self.hub().stop();
        self.outputs.finish().await;
        self.hub().store.close();
        log::info!("stopped");
    }

    fn restart(&mut self, config: Config, engine: &mut Engine) -> Result<()> {
        let wanted = config.web.listen;
        let is_wanted =
            |it: SocketAddr| it.ip() == wanted.ip() && [0, it.port()].contains(&wanted.port());
        // An old one is closed first, since the new address may have the same port.
        let listener = match self.listener.take().filter(|it| it.local_addr().is_ok_and(is_wanted))
        {
            Some(listener) => listener,
            None => {
                let listener = web::bind(&config.web)?;
                log::info!("listening on http://{}", listener.local_addr()?);
                listener
            }
        };
        let listener = self.listener.insert(listener);
        let Hub { clock, store, simulated, .. } = &*self.outputs.hub;
        store.reconfigure(&config.store, &config.zone);
        let (hub, requests) = Hub::new(config, clock.clone(), store.clone(), *simulated);
        engine.reload(Arc::clone(&hub))?;
        self.outputs =
            Outputs::start(hub, requests, self.inputs.clone(), listener, self.editor.clone())?;
        Ok(())
    }

    /// Lets the pipeline take what has arrived so far, and then stand still.
    async fn pause(&mut self) -> Option<Pipeline> {
        let pipeline = self.pipeline.take()?;
        Input::Stop.send(&self.inputs);
        pipeline.await.ok()
    }

    fn resume(&mut self, (engine, inbox): Pipeline) {
        self.pipeline = Some(spawn_blocking(move || (engine.run(&inbox), inbox)));
    }
}
