//! Tries a device once and says what was heard.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::link::Outlet;
use super::{Feed, Link, Sink};
use crate::{Reading, Value, WaveKind};

/// How long to go on listening once the device has spoken, to hear more than one quantity.
const LISTEN: Duration = Duration::from_millis(2500);

pub(super) async fn probe(feed: Feed) -> Result<String, String> {
    match feed {
        Feed::Link(link) => listen(link).await,
        Feed::Posts(_) => Ok("takes posts at /api/v1/push while the daemon runs".into()),
        Feed::Topics(topics, _) => {
            Ok(format!("listens to {} while the daemon runs", topics.join(", ")))
        }
        Feed::Files { files, .. } => {
            for file in &files {
                std::fs::File::open(file).map_err(|error| {
                    format!("cannot read {}: {error}; correct `files`", file.display())
                })?;
            }
            Ok("the recordings can be opened".into())
        }
    }
}

async fn listen(link: Link) -> Result<String, String> {
    let (notes, mut heard) = watch::channel(BTreeMap::new());
    let outlet = Outlet::new(Arc::new(Notes(notes)));
    let (patience, unheard) = link.transport.probe_patience();
    let enough = async {
        if tokio::time::timeout(patience, heard.changed()).await.is_ok() {
            tokio::time::sleep(LISTEN).await;
        }
    };
    let fault = tokio::select! {
        fault = link.transport.connect(outlet.clone()) => fault,
        () = enough => unheard,
    };
    if !outlet.was_heard() {
        return Err(fault);
    }
    let heard: Vec<String> = heard.borrow().values().cloned().collect();
    if heard.is_empty() {
        return Ok("it answers, but has measured nothing yet".into());
    }
    Ok(format!("heard {}", heard.join(", ")))
}

/// The latest reading of each quantity in words, by its place in the sentence.
struct Notes(watch::Sender<BTreeMap<u8, String>>);

impl Sink for Notes {
    fn readings(&self, readings: Vec<Reading>) {
        self.0.send_modify(|notes| notes.extend(readings.iter().map(|one| describe(&one.value))));
    }

    fn link(&self, _state: Result<(), String>) {
        self.0.send_modify(|_| ());
    }
}

fn describe(value: &Value) -> (u8, String) {
    match value {
        Value::Presence(true) => (0, "someone there".into()),
        Value::Presence(false) => (0, "nobody there".into()),
        Value::HeartRate(rate) => (1, format!("{rate:.0} beats a minute")),
        Value::Interval { .. } => (2, "beat intervals".into()),
        Value::BreathingRate(rate) => (3, format!("{rate:.0} breaths a minute")),
        Value::Movement(_) | Value::ActivityCount(_) => (4, "a level of movement".into()),
        Value::Wave(wave) => match (wave.kind, wave.channels) {
            (WaveKind::Bed, 1) => (5, "a bed waveform".into()),
            (WaveKind::Bed, channels) => (5, format!("a bed waveform in {channels} channels")),
            (WaveKind::Breathing, _) => (5, "a breathing waveform".into()),
            (WaveKind::Acceleration, _) => (5, "acceleration".into()),
        },
        Value::Battery(percent) => (6, format!("battery at {percent} %")),
    }
}
