//! The ways in which a message reaches a caregiver.

mod http;
mod mail;
mod webhook;

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::message::{List, Message};
use super::outbox::Addressee;
use crate::settings::care::{Addresses, mailbox};
use crate::settings::{Config, Sleeper};
pub(super) use http::Endpoint;
pub(super) use mail::Mailer;
use webhook::Webhook;

pub(super) struct Recipient {
    /// Such as `webhook 1`: fit for logs, where an address is not.
    pub label: String,
    /// Who has seen an alert when this recipient's button is pressed.
    pub name: String,
    pub addressee: Addressee,
    channel: Channel,
}

enum Channel {
    Mail(Arc<Mailer>, lettre::message::Mailbox),
    Webhook(Arc<Webhook>),
}

pub(super) struct Failure {
    /// The cause and the fix. It holds no secret.
    pub reason: String,
    /// The server objects to this message, and may take another.
    pub rejected: bool,
    /// How long the server asks to be left alone.
    pub retry_after: Option<Duration>,
}

impl Failure {
    fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), rejected: false, retry_after: None }
    }
}

/// A message with whom it is from and about.
#[derive(Clone)]
pub(super) struct Post {
    /// The same at every try, and unlike that of any other message, sleeper or hub.
    pub id: String,
    pub hub: String,
    /// Empty in a message about the hub itself.
    pub sleeper: String,
    pub name: String,
    pub message: Message,
    /// A POST to it marks the alert as seen.
    pub seen_url: Option<String>,
}

impl Post {
    pub(super) fn new(config: &Config, sleeper: Option<&Sleeper>, message: Message) -> Self {
        let hub = config.hub.clone();
        let name = sleeper.map_or(&hub, |sleeper| &sleeper.name).clone();
        let sleeper = sleeper.map(|sleeper| sleeper.id.clone()).unwrap_or_default();
        Self {
            id: format!("{hub}.{sleeper}.{}", message.id),
            hub,
            sleeper,
            name,
            message,
            seen_url: None,
        }
    }
}

impl Recipient {
    /// The two lists of a sleeper, or of the `[care]` table, with their secrets read.
    pub(super) fn listed(config: &Config, sleeper: Option<&Sleeper>) -> Result<Vec<Self>, String> {
        let mut all = Vec::new();
        if let Some(care) = sleeper.map_or(&config.care, |sleeper| &sleeper.care) {
            let table = sleeper.map_or("[care]".into(), |it| format!("sleeper \"{}\"", it.id));
            add(&mut all, config, &table, care.recipients(), List::First)?;
            add(&mut all, config, &table, care.escalation(), List::Second)?;
        }
        Ok(all)
    }

    /// For the hub itself, the sleepers' recipients are added: its disk concerns them too.
    pub(super) fn all(config: &Config, sleeper: Option<&Sleeper>) -> Result<Vec<Self>, String> {
        let mut all = Self::listed(config, sleeper)?;
        for other in config.sleepers.iter().filter(|_| sleeper.is_none()) {
            let Some(care) = &other.care else { continue };
            let (table, known) = (format!("sleeper \"{}\"", other.id), all.len());
            add(&mut all, config, &table, care.recipients(), List::OfSleeper)?;
            all[known..].iter_mut().for_each(|new| new.label += &format!(" of {table}"));
        }
        Ok(all)
    }

    pub(super) async fn send(&self, post: Post) -> Result<(), Failure> {
        match &self.channel {
            Channel::Mail(mailer, to) => mailer.send(&post, to).await,
            Channel::Webhook(webhook) => {
                let webhook = Arc::clone(webhook);
                let sent = tokio::task::spawn_blocking(move || webhook.send(&post)).await;
                sent.unwrap_or_else(|_| Err(Failure::new("hypnod is stopping")))
            }
        }
    }
}

/// An address that is there already stays on its earlier list.
fn add(
    all: &mut Vec<Recipient>,
    config: &Config,
    table: &str,
    addresses: Addresses,
    list: List,
) -> Result<(), String> {
    let prefix = if list == List::Second { "escalation " } else { "" };
    let mut add = |label: String, name: Option<String>, address: &str, channel| {
        let addressee = Addressee { key: fingerprint(address), list };
        if all.iter().all(|other| other.addressee.key != addressee.key) {
            let name = name.unwrap_or_else(|| label.clone());
            all.push(Recipient { label, name, addressee, channel });
        }
    };
    if let Some(mail) = config.mail.as_ref().filter(|_| !addresses.email.is_empty()) {
        let mailer = Arc::new(Mailer::new(mail).map_err(|fault| format!("[mail]: {fault}"))?);
        for (number, text) in (1..).zip(addresses.email) {
            let to = mailbox("email", text)?;
            let (label, address) = (format!("{prefix}e-mail {number}"), to.email.to_string());
            add(label, None, &address, Channel::Mail(Arc::clone(&mailer), to));
        }
    }
    for (number, settings) in (1..).zip(addresses.webhook) {
        let label = format!("{prefix}webhook {number}");
        let webhook =
            Webhook::new(settings).map_err(|fault| format!("{label} of {table}: {fault}"))?;
        add(label, settings.name.clone(), &webhook.address(), Channel::Webhook(Arc::new(webhook)));
    }
    Ok(())
}

fn fingerprint(address: &str) -> String {
    Sha256::digest(address).iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}

/// Text for a header, in the form of RFC 2047.
fn encoded_word(text: &str) -> String {
    use base64::Engine;
    format!("=?UTF-8?B?{}?=", base64::prelude::BASE64_STANDARD.encode(text))
}
