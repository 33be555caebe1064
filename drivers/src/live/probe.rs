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
    let (notes, mut heard) = watch::channel(Heard::default());
    let outlet = Outlet::new(Arc::new(Notes(notes)));
    let (limit, unheard) = link.transport.probe_timeout();
    let enough = async {
        if tokio::time::timeout(limit, heard.changed()).await.is_ok() {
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
    let heard = heard.borrow();
    heard.fault.clone().map_or_else(|| Ok(describe(&heard.readings)), Err)
}

#[derive(Default)]
struct Heard {
    readings: Vec<Reading>,
    fault: Option<String>,
}

struct Notes(watch::Sender<Heard>);

impl Sink for Notes {
    fn readings(&self, readings: Vec<Reading>) {
        self.0.send_modify(|heard| heard.readings.extend(readings));
    }

    fn link(&self, state: Result<(), String>) {
        self.0.send_modify(|heard| heard.fault = state.err());
    }
}

/// The latest reading of each quantity, in words.
pub fn describe(readings: &[Reading]) -> String {
    let latest: BTreeMap<_, _> = readings.iter().map(|reading| in_words(&reading.value)).collect();
    if latest.is_empty() {
        return "it answers, but has measured nothing yet".into();
    }
    format!("heard {}", latest.into_values().collect::<Vec<_>>().join(", "))
}

/// With its place in the sentence.
fn in_words(value: &Value) -> (u8, String) {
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
