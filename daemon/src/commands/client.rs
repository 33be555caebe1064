//! A command's end: the daemon's socket if a daemon runs, and else the store itself.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use jiff::Timestamp;

use super::{Forgotten, Imported, Reply, Request, answer, at_socket};
use crate::settings::Config;
use crate::store::{DAY_S, Span, Store, StoreError, instant};
use hypnod_core::record::{Epoch, Night};

const PAUSE: Duration = Duration::from_millis(20);
/// For a daemon that is starting, or another command, to get out of the way.
const TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct Client<'a> {
    config: &'a Config,
    way: Way,
}

enum Way {
    Daemon(BufReader<UnixStream>),
    Direct(Store),
}

/// Sends a request and takes the one kind of reply that it can have.
macro_rules! ask {
    ($client:expr, $request:expr, $kind:path) => {
        match $client.ask($request)? {
            $kind(content) => Ok(content),
            _ => Err(anyhow!("the running daemon is another version; restart it")),
        }
    };
}

impl<'a> Client<'a> {
    pub(crate) fn connect(config: &'a Config) -> Result<Self> {
        let (folder, began) = (&config.data_dir, Instant::now());
        let way = loop {
            if let Ok(stream) = at_socket(folder, UnixStream::connect) {
                break Way::Daemon(BufReader::new(stream));
            }
            match Store::try_open(folder, &config.store) {
                Ok(store) => break Way::Direct(store),
                Err(StoreError::InUse(_)) if began.elapsed() < TIMEOUT => std::thread::sleep(PAUSE),
                Err(StoreError::InUse(_)) => bail!(
                    "the data folder {} is held by a hypnod that does not answer; \
                     wait for that one to end, or stop it",
                    folder.display()
                ),
                Err(error) => return Err(error.into()),
            }
        };
        Ok(Self { config, way })
    }

    /// For a command that only reads: a folder that is not there is a mistake, and is not made.
    pub(crate) fn connect_to_existing(config: &'a Config) -> Result<Self> {
        if config.data_dir.try_exists().is_ok_and(|exists| !exists) {
            bail!(
                "{}: nothing is stored there yet; run hypnod first, or set `data_dir` to the \
                 daemon's folder",
                config.data_dir.display()
            );
        }
        Self::connect(config)
    }

    fn ask(&mut self, request: Request) -> Result<Reply> {
        let reply = match &mut self.way {
            Way::Direct(store) => answer(store, &self.config.zone, request),
            // The cause stays text: a broken pipe would pass for the reader of our output leaving.
            Way::Daemon(stream) => exchange(stream, &request)
                .map_err(|error| anyhow!("the daemon stopped answering ({error}); try again"))?,
        };
        match reply {
            Reply::Failed(cause) => Err(anyhow!(cause)),
            reply => Ok(reply),
        }
    }

    /// The configured sleepers, and then those who are only in the store.
    pub(crate) fn sleepers(&mut self) -> Result<Vec<String>> {
        let stored: Vec<String> = ask!(self, Request::Sleepers, Reply::Sleepers)?;
        let configured = self.config.sleepers.iter().map(|sleeper| sleeper.id.clone());
        let former = stored.into_iter().filter(|id| self.config.sleeper(id).is_none());
        Ok(configured.chain(former).collect())
    }

    /// The nights that start in a span, without their epochs.
    pub(crate) fn nights(&mut self, sleeper: &str, span: &Span) -> Result<Vec<Night>> {
        ask!(self, Request::Nights { sleeper: sleeper.into(), span: span.clone() }, Reply::Nights)
    }

    /// Hands over those nights with their epochs, one at a time.
    pub(crate) fn each_night(
        &mut self,
        sleeper: &str,
        span: &Span,
        mut take: impl FnMut(Night) -> Result<()>,
    ) -> Result<()> {
        let starts = self.nights(sleeper, span)?.into_iter().filter_map(|night| night.start);
        let mut starts: Vec<Timestamp> = starts.map(|start| start.at).collect();
        starts.dedup_by_key(|start| start.as_second());
        for start in starts {
            let request = Request::NightsAt { sleeper: sleeper.into(), start };
            ask!(self, request, Reply::Nights)?.into_iter().try_for_each(&mut take)?;
        }
        Ok(())
    }

    /// Hands over the epochs of a span that belong to no finished night.
    pub(crate) fn each_loose_epoch(
        &mut self,
        sleeper: &str,
        span: &Span,
        mut take: impl FnMut(Epoch) -> Result<()>,
    ) -> Result<()> {
        let request = Request::Months { sleeper: sleeper.into(), span: span.clone() };
        let months = ask!(self, request, Reply::Months)?;
        for day_s in months.into_iter().flat_map(|month| month.step_by(DAY_S as usize)) {
            let span = span.start.max(instant(day_s))..span.end.min(instant(day_s + DAY_S));
            if !span.is_empty() {
                let request = Request::LooseEpochs { sleeper: sleeper.into(), span };
                ask!(self, request, Reply::Epochs)?.into_iter().try_for_each(&mut take)?;
            }
        }
        Ok(())
    }

    /// Stores a night in place of those that it overlaps, or else `beside` them.
    pub(crate) fn import_night(
        &mut self,
        sleeper: &str,
        night: Night,
        beside: bool,
    ) -> Result<Imported> {
        let request = Request::ImportNight { sleeper: sleeper.into(), night: night.into(), beside };
        ask!(self, request, Reply::Imported)
    }

    /// Stores a day or less of epochs outside nights, in time order, and counts the new ones.
    pub(crate) fn import_epochs(&mut self, sleeper: &str, epochs: Vec<Epoch>) -> Result<usize> {
        ask!(self, Request::ImportEpochs { sleeper: sleeper.into(), epochs }, Reply::Count)
    }

    /// Makes sure that all is on disk, and has a running daemon's outputs look again.
    pub(crate) fn end_import(&mut self, sleeper: &str) -> Result<()> {
        self.ask(Request::EndImport { sleeper: sleeper.into() }).map(drop)
    }

    /// Erases a span, or with none the whole sleeper, from the files and the retained topics.
    pub(crate) fn forget(&mut self, sleeper: &str, span: Option<Span>) -> Result<Forgotten> {
        let request = Request::Forget { sleeper: sleeper.into(), span };
        let forgotten = ask!(self, request, Reply::Forgotten)?;
        if let Way::Direct(store) = &self.way {
            crate::mqtt::refresh_retained(self.config, store, sleeper).context(
                "the files are erased, but the broker may still hold the last night; \
                 repeat this command once it can be reached",
            )?;
        }
        Ok(forgotten)
    }
}

fn exchange(stream: &mut BufReader<UnixStream>, request: &Request) -> std::io::Result<Reply> {
    let mut line = serde_json::to_vec(request)?;
    line.push(b'\n');
    stream.get_mut().write_all(&line)?;
    line.clear();
    stream.read_until(b'\n', &mut line)?;
    Ok(serde_json::from_slice(&line)?)
}
