//! How the settings pages reach the running daemon, which alone writes and applies a change.

use anyhow::{Context, Result};
use hypnod_drivers::live::ScanOptions;
use tokio::sync::{mpsc, oneshot};

use super::{Config, ConfigFile};

#[derive(Clone)]
pub(crate) struct Editor {
    pub file: ConfigFile,
    pub scan: ScanOptions,
    pub changes: mpsc::Sender<Change>,
    /// Tries a part of a configuration that is not saved: what happened, or the cause and the
    /// fix. It blocks.
    pub test: fn(&Config, &Part) -> Result<String, String>,
}

/// What a Test button tries.
pub(crate) enum Part {
    Broker,
    Mail,
    /// Those of a sleeper, or else those of all.
    Caregivers(Option<String>),
    Heartbeat,
}

pub(crate) struct Change {
    /// The change is refused if the file no longer says this.
    pub before: String,
    pub after: String,
    pub reply: oneshot::Sender<Result<()>>,
}

impl Editor {
    /// Returns once the new text is on the disk and in use. After an error, nothing has changed.
    pub(crate) async fn save(&self, before: String, after: String) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        // If this fails, so does the wait for the answer.
        let _ = self.changes.send(Change { before, after, reply }).await;
        answer.await.ok().context("hypnod is stopping; try again in a moment")?
    }
}
