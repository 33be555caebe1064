//! Everything that works from one configuration's hub. A reload stops it and starts it anew.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::mpsc::Receiver;
use tokio::task::JoinSet;

use super::engine::Input;
use crate::hub::{Hub, Request};
use crate::settings::editor::Editor;
use crate::{care, commands, mqtt, web};

const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(6);

pub(super) struct Outputs {
    pub hub: Arc<Hub>,
    tasks: JoinSet<()>,
}

impl Outputs {
    pub(super) fn start(
        hub: Arc<Hub>,
        mut requests: Receiver<Request>,
        inputs: SyncSender<Input>,
        listener: &TcpListener,
        editor: Option<Editor>,
    ) -> Result<Self> {
        let listener = listener.try_clone().context("cannot start the web server")?;
        let (mqtt, care) = (mqtt::serve(Arc::clone(&hub))?, care::serve(Arc::clone(&hub))?);
        let mut tasks = JoinSet::new();
        tasks.spawn(mqtt);
        tasks.spawn(care);
        tasks.spawn(commands::serve_commands(Arc::clone(&hub)));
        let web_hub = Arc::clone(&hub);
        tasks.spawn(async move {
            let served = web::serve(Arc::clone(&web_hub), listener, editor).await;
            web_hub.report("web", served.map_err(|error| format!("{error:#}")));
        });
        // It lives as long as the hub, so that a post which is under way at a reload arrives.
        tokio::spawn(async move {
            while let Some(request) = requests.recv().await {
                Input::Request(request).send(&inputs);
            }
        });
        Ok(Self { hub, tasks })
    }

    /// Waits for the tasks to end, once the hub has stopped.
    pub(super) async fn finish(&mut self) {
        let all_ended = async { while self.tasks.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, all_ended).await;
        self.tasks.shutdown().await;
    }
}
