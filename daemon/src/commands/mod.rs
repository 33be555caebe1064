//! What `nights`, `export`, `import` and `forget` ask of the store, with or without a daemon.

mod client;
mod server;

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

pub(crate) use crate::store::{Forgotten, Imported};
use crate::store::{Seconds, Span, Store, StoreError};
pub(crate) use client::Client;
use hypnod_core::record::{Epoch, Night};
pub(crate) use server::serve_commands;

const SOCKET: &str = "commands.sock";

/// A line of JSON on the socket. It is no public interface: both ends are the same program.
#[derive(Serialize, Deserialize)]
enum Request {
    Sleepers,
    Nights { sleeper: String, span: Span },
    NightsAt { sleeper: String, start: Timestamp },
    Months { sleeper: String, span: Span },
    LooseEpochs { sleeper: String, span: Span },
    ImportNight { sleeper: String, night: Box<Night>, beside: bool },
    ImportEpochs { sleeper: String, epochs: Vec<Epoch> },
    EndImport { sleeper: String },
    Forget { sleeper: String, span: Option<Span> },
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Sleepers(Vec<String>),
    Nights(Vec<Night>),
    Months(Vec<Seconds>),
    Epochs(Vec<Epoch>),
    Imported(Imported),
    Count(usize),
    Forgotten(Forgotten),
    Done,
    Failed(String),
}

fn answer(store: &Store, zone: &TimeZone, request: Request) -> Reply {
    carry_out(store, zone, request).unwrap_or_else(|error| Reply::Failed(error.to_string()))
}

fn carry_out(store: &Store, zone: &TimeZone, request: Request) -> Result<Reply, StoreError> {
    // An import must not push the daemon's own epochs out of the backlog.
    let is_import = matches!(request, Request::ImportNight { .. } | Request::ImportEpochs { .. });
    if is_import {
        store.check_writable()?;
    }
    Ok(match request {
        Request::Sleepers => Reply::Sleepers(store.sleepers().into_iter().collect()),
        Request::Nights { sleeper, span } => {
            Reply::Nights(store.nights(&sleeper, span.start, span.end)?)
        }
        Request::NightsAt { sleeper, start } => Reply::Nights(store.nights_at(&sleeper, start)?),
        Request::Months { sleeper, span } => Reply::Months(store.months(&sleeper, &span)),
        Request::LooseEpochs { sleeper, span } => {
            Reply::Epochs(store.loose_epochs(&sleeper, &span)?)
        }
        Request::ImportNight { sleeper, night, beside } => {
            Reply::Imported(store.import_night(&sleeper, &night, beside)?)
        }
        Request::ImportEpochs { sleeper, epochs } => {
            Reply::Count(store.import_epochs(&sleeper, epochs)?)
        }
        Request::EndImport { .. } => store.flush().map(|()| Reply::Done)?,
        Request::Forget { sleeper, span: None } => {
            Reply::Forgotten(store.forget_sleeper(&sleeper)?)
        }
        Request::Forget { sleeper, span: Some(span) } => {
            Reply::Forgotten(store.forget_span(&sleeper, &span, zone)?)
        }
    })
}

/// Whether a daemon runs on this data folder and answers.
pub(crate) fn is_served(folder: &Path) -> bool {
    at_socket(folder, std::os::unix::net::UnixStream::connect).is_ok()
}

/// Calls `open` with a path to the socket that fits in a socket's address.
fn at_socket<T>(
    folder: &Path,
    open: impl FnOnce(PathBuf) -> std::io::Result<T>,
) -> std::io::Result<T> {
    const MAX_ADDRESS: usize = 100;
    let path = folder.join(SOCKET);
    if path.as_os_str().len() <= MAX_ADDRESS {
        return open(path);
    }
    let handle = File::open(folder)?;
    open(format!("/proc/self/fd/{}/{SOCKET}", handle.as_raw_fd()).into())
}
