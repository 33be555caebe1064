//! A message to a caregiver, before it takes the form of an e-mail or a webhook.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::chart::Chart;
use hypnod_core::record::Night;

pub(super) const FOOTER: &str = "These are a sensor's estimates, and they can be wrong. \
                                 hypnod is not a medical device and diagnoses nothing.";

/// It is stored in the outbox, so fields are only ever added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Letter {
    /// The same if the letter is written again after a crash, so that it is not sent twice.
    pub id: String,
    pub kind: Kind,
    pub alert: Option<Alert>,
    pub written: Timestamp,
    pub title: String,
    pub paragraphs: Vec<String>,
    /// Without its epochs.
    pub night: Option<Night>,
    pub chart: Option<Chart>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Summary,
    Alert,
    AllClear,
    Test,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Alert {
    OutOfBed,
    NotInBed,
    NotUp,
    SensorSilent,
}

/// A title and what follows it.
pub(super) struct Words {
    pub title: String,
    pub paragraphs: Vec<String>,
}

impl Letter {
    pub(super) fn new(id: String, kind: Kind, written: Timestamp, words: Words) -> Self {
        let Words { title, paragraphs } = words;
        Self { id, kind, alert: None, written, title, paragraphs, night: None, chart: None }
    }

    pub(super) fn text(&self) -> String {
        format!("{}\n\n{FOOTER}\n", self.paragraphs.join("\n\n"))
    }
}
