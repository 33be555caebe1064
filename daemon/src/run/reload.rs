//! When the daemon takes up another configuration: at SIGHUP, for a change on the settings pages,
//! and when Home Assistant names another broker.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hypnod_drivers::live::ScanOptions;
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tokio::task::{block_in_place, spawn_blocking};

use super::running::Running;
use super::{checks, systemd};
use crate::settings::editor::{Change, Editor};
use crate::settings::{Config, ConfigFile, SetupCode};
use crate::staging::Models;

const PART: &str = "configuration";
const ASK_SUPERVISOR_EVERY: Duration = Duration::from_secs(20);

pub(crate) struct Reloader {
    pub(super) editor: Editor,
    /// The text of the configuration that is in use.
    text: String,
    hangups: Signal,
    changes: mpsc::Receiver<Change>,
}

pub(super) enum Cause {
    Hangup,
    Page(Change),
    NewBroker,
}

impl Reloader {
    /// SIGHUP is caught from this call on.
    pub(crate) fn new(file: ConfigFile, text: String, scan: ScanOptions) -> Result<Self> {
        let hangups = signal(SignalKind::hangup()).context("cannot catch signals")?;
        let (sender, changes) = mpsc::channel(1);
        let editor = Editor { file, scan, changes: sender, test: checks::test };
        Ok(Self { editor, text, hangups, changes })
    }

    /// Prints the way to the first-run page for as long as there is one.
    pub(super) fn invite(&self, config: &Config) -> Result<()> {
        let file = &self.editor.file;
        if config.web.first_run {
            log::warn!("{}", SetupCode::of(file)?.invitation(config));
        } else {
            SetupCode::discard(file);
        }
        Ok(())
    }

    pub(super) async fn next(&mut self) -> Cause {
        let supervisor = self.editor.file.supervisor.clone();
        let new_broker = async move {
            let Some(supervisor) = supervisor else { return std::future::pending().await };
            loop {
                tokio::time::sleep(ASK_SUPERVISOR_EVERY).await;
                let supervisor = supervisor.clone();
                if spawn_blocking(move || supervisor.refresh()).await.unwrap_or(false) {
                    return;
                }
            }
        };
        tokio::select! {
            Some(()) = self.hangups.recv() => Cause::Hangup,
            Some(change) = self.changes.recv() => Cause::Page(change),
            () = new_broker => Cause::NewBroker,
        }
    }

    /// Fails only if not even the last good configuration runs any more.
    pub(super) async fn reload(
        &mut self,
        cause: Cause,
        running: &mut Running,
        models: &Models,
    ) -> Result<()> {
        let file = self.editor.file.clone();
        let (text, change) = match cause {
            Cause::Hangup => (file.read(), None),
            Cause::NewBroker => (Ok(self.text.clone()), None),
            Cause::Page(change) => (Ok(change.after.clone()), Some(change)),
        };
        let prepare = |text: String| -> Result<_> {
            let config = file.parse(&text)?;
            may_follow(&running.hub().config, &config)?;
            checks::check(&config, models)?;
            if let Some(change) = &change {
                let is_current = file.read()? == change.before;
                ensure!(is_current, "the settings were changed meanwhile; look, and try again");
                file.write(&text)?;
            }
            Ok((text, config))
        };
        systemd::notify(NotifyState::Reloading);
        let outcome = match block_in_place(|| text.and_then(prepare)) {
            Err(error) => Err(error),
            Ok((text, config)) => {
                let old = &running.hub().config;
                let stays_online = config.hub == old.hub && broker(&text) == broker(&self.text);
                let switched = running.switch(config, stays_online).await?;
                match (&switched, &change) {
                    (Ok(()), _) => self.text = text,
                    (Err(_), Some(change)) => file.write(&change.before).unwrap_or_else(warn),
                    (Err(_), None) => {}
                }
                switched
            }
        };
        if outcome.is_ok() {
            log::info!("the new configuration is in use");
            self.invite(&running.hub().config).unwrap_or_else(warn);
        }
        systemd::notify(NotifyState::Ready);
        match change {
            Some(change) => drop(change.reply.send(outcome)),
            None => {
                let explain = |error| format!("{error:#}. The last good one is still in use");
                running.hub().report(PART, outcome.map_err(explain));
            }
        }
        Ok(())
    }
}

fn may_follow(old: &Config, new: &Config) -> Result<()> {
    ensure!(new.data_dir == old.data_dir, "`data_dir` has changed; restart hypnod for that");
    // An editor that is saving leaves the file empty for a moment.
    ensure!(
        old.web.first_run || !new.web.first_run,
        "there is no sleeper and no login any more; restart hypnod to set it up anew"
    );
    Ok(())
}

fn broker(text: &str) -> Option<toml::Value> {
    text.parse::<toml::Table>().ok()?.remove("mqtt")
}

fn warn(error: anyhow::Error) {
    log::warn!("{error:#}");
}
