//! The ways that a letter reaches a caregiver. Sending blocks.

mod mail;
mod webhook;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use sha2::{Digest, Sha256};

use super::letter::Letter;
use crate::settings::care::{Settings, mailbox};
use crate::settings::{Config, Sleeper};
use mail::Mailer;
pub(crate) use mail::probe;
use webhook::Webhook;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Recipient {
    /// Such as `webhook 1`: fit for logs, where an address is not.
    pub label: String,
    /// What the outbox knows them by.
    pub key: String,
    hub: String,
    sleeper: String,
    name: String,
    way: Way,
}

enum Way {
    Mail(Arc<Mailer>, lettre::message::Mailbox),
    Webhook(Webhook),
}

pub(super) struct Failure {
    /// The cause and the mend. It holds no secret.
    pub reason: String,
    /// The server objects to this letter, and may take another.
    pub rejected: bool,
}

/// A letter with whom it is from and about.
struct Post<'a> {
    /// The same at every try, and unlike that of any other letter, sleeper or hub.
    id: String,
    hub: &'a str,
    sleeper: &'a str,
    name: &'a str,
    letter: &'a Letter,
}

impl Recipient {
    /// A sleeper's recipients, with their secrets and certificates read.
    pub(super) fn all(config: &Config, sleeper: &Sleeper, care: &Settings) -> Result<Vec<Self>> {
        let mut all: Vec<Self> = Vec::new();
        let mut add = |label: String, address: &str, way| {
            let key = fingerprint(address);
            if all.iter().all(|other| other.key != key) {
                let (hub, name) = (config.hub.clone(), sleeper.name.clone());
                all.push(Self { label, key, hub, sleeper: sleeper.id.clone(), name, way });
            }
        };
        if let Some(mail) = config.mail.as_ref().filter(|_| !care.recipients().email.is_empty()) {
            let mailer = Arc::new(Mailer::new(mail).map_err(|fault| anyhow!("[mail]: {fault}"))?);
            for (number, text) in (1..).zip(care.recipients().email) {
                let to = mailbox("email", text).map_err(anyhow::Error::msg)?;
                let address = to.email.to_string();
                add(format!("e-mail {number}"), &address, Way::Mail(Arc::clone(&mailer), to));
            }
        }
        for (number, settings) in (1..).zip(care.recipients().webhook) {
            let label = format!("webhook {number}");
            let webhook = Webhook::new(settings)
                .map_err(|fault| anyhow!("{label} of sleeper \"{}\": {fault}", sleeper.id))?;
            add(label, &webhook.address(), Way::Webhook(webhook));
        }
        Ok(all)
    }

    pub(super) fn send(&self, letter: &Letter) -> Result<(), Failure> {
        let Self { hub, sleeper, name, .. } = self;
        let post =
            Post { id: format!("{hub}.{sleeper}.{}", letter.id), hub, sleeper, name, letter };
        match &self.way {
            Way::Mail(mailer, to) => mailer.send(&post, to),
            Way::Webhook(webhook) => webhook.send(&post),
        }
    }
}

fn fingerprint(address: &str) -> String {
    Sha256::digest(address).iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}
