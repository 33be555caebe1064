//! A message to a caregiver, before it takes the form of an e-mail or a webhook.

use hypnod_core::alerts::{AlertKind, Notification, Step};
use hypnod_core::record::Night;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::chart::Chart;

pub(super) const FOOTER: &str = "These are a sensor's estimates, and they can be wrong. \
                                 hypnod is not a medical device and diagnoses nothing.";

/// It is stored in the outbox, so fields are only ever added.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Message {
    /// The same if the message is written again after a crash, so that it is not sent twice.
    pub id: String,
    pub kind: Kind,
    pub alert: Option<AlertKind>,
    pub alert_id: Option<String>,
    /// It repeats an alert, and is of no use once that is seen or closed.
    #[serde(default)]
    pub is_reminder: bool,
    #[serde(default)]
    pub audience: Audience,
    pub written: Timestamp,
    pub title: String,
    pub paragraphs: Vec<String>,
    /// The dashboard's page about it.
    pub link: Option<String>,
    /// Without its epochs.
    pub night: Option<Night>,
    pub chart: Option<Chart>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Summary,
    Digest,
    Alert,
    AllClear,
    /// An outage, or an alert that was closed with no all-clear.
    Notice,
    Test,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Audience {
    #[default]
    First,
    Second,
    Both,
    /// For the hub's own disk: its first list and that of every sleeper.
    Household,
}

/// The list that a recipient is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum List {
    First,
    Second,
    OfSleeper,
}

impl Audience {
    pub(super) fn includes(self, list: List) -> bool {
        match list {
            List::First => self != Self::Second,
            List::Second => matches!(self, Self::Second | Self::Both),
            List::OfSleeper => self == Self::Household,
        }
    }
}

/// A title and what follows it.
pub(super) struct Words {
    pub title: String,
    pub paragraphs: Vec<String>,
}

impl Message {
    pub(super) fn new(id: String, kind: Kind, written: Timestamp, words: Words) -> Self {
        Self {
            id,
            kind,
            alert: None,
            alert_id: None,
            is_reminder: false,
            audience: Audience::First,
            written,
            title: words.title,
            paragraphs: words.paragraphs,
            link: None,
            night: None,
            chart: None,
        }
    }

    pub(super) fn about_alert(news: Notification, id_prefix: &str, now: Timestamp) -> Self {
        let Notification { step, alert, title, text, is_escalated } = news;
        let (kind, step_name) = match step {
            Step::Raised => (Kind::Alert, "alert".to_owned()),
            Step::Repeated(count) => (Kind::Alert, format!("reminder{count}")),
            Step::Escalated => (Kind::Alert, "escalation".to_owned()),
            Step::Cleared => (Kind::AllClear, "allclear".to_owned()),
            Step::Withdrawn => (Kind::Notice, "closed".to_owned()),
        };
        let audience = match step {
            _ if alert.alert == AlertKind::StoreFailed => Audience::Household,
            Step::Escalated => Audience::Second,
            _ if is_escalated => Audience::Both,
            _ => Audience::First,
        };
        let id = format!("{step_name}{}", alert.id.strip_prefix(id_prefix).unwrap_or(&alert.id));
        Self {
            alert: Some(alert.alert),
            alert_id: Some(alert.id),
            is_reminder: matches!(step, Step::Repeated(_)),
            audience,
            ..Self::new(id, kind, now, Words { title, paragraphs: vec![text] })
        }
    }

    pub(super) fn text(&self) -> String {
        let parts = self.paragraphs.iter().chain(&self.link).map(String::as_str).chain([FOOTER]);
        parts.collect::<Vec<_>>().join("\n\n") + "\n"
    }
}
