//! The messages that have not reached every recipient yet. No I/O.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::message::{Kind, List, Message};

const MAX_WAIT: SignedDuration = SignedDuration::from_hours(7 * 24);
const MAX_WAITING: usize = 100;

/// Oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Outbox(Vec<Waiting>);

/// A recipient, known by a key that gives no address away.
#[derive(Clone, Debug)]
pub(super) struct Addressee {
    pub key: String,
    pub list: List,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Waiting {
    #[serde(rename = "letter")]
    message: Message,
    /// Who has it, rather than who lacks it, so that an address which is corrected still gets it.
    reached: BTreeSet<String>,
    /// For whom a newer alert of the same kind went ahead of this all-clear.
    #[serde(default)]
    overtaken: BTreeSet<String>,
    /// How often each recipient's server objected to this very message.
    #[serde(skip)]
    rejections: BTreeMap<String, u32>,
}

impl Waiting {
    fn is_owed_to(&self, to: &Addressee) -> bool {
        self.message.audience.includes(to.list) && !self.reached.contains(&to.key)
    }
}

impl Outbox {
    pub(super) fn add(&mut self, message: Message) {
        if self.find(&message.id).is_none() {
            // Reminders do not pile up for a recipient who cannot be reached.
            self.retain(|old| !old.is_reminder || old.alert_id != message.alert_id);
            let (reached, overtaken, rejections) = Default::default();
            self.0.push(Waiting { message, reached, overtaken, rejections });
        }
    }

    /// The oldest that a recipient lacks; one that was rejected does not hold up the others.
    pub(super) fn next_for(&self, to: &Addressee) -> Option<&Message> {
        let lacking = self.0.iter().filter(|waiting| waiting.is_owed_to(to));
        lacking.min_by_key(|waiting| waiting.rejections.get(&to.key)).map(|it| &it.message)
    }

    /// The alerts that a recipient lacks, newest first.
    pub(super) fn alerts_for(&self, to: &Addressee) -> impl Iterator<Item = &Message> {
        let lacking = self.0.iter().rev().filter(move |waiting| waiting.is_owed_to(to));
        lacking.map(|waiting| &waiting.message).filter(|message| message.kind == Kind::Alert)
    }

    /// An all-clear that comes after a newer alert must not look like the end of that one.
    pub(super) fn as_sent_to(&self, id: &str, key: &str) -> Option<Message> {
        let waiting = self.0.iter().find(|waiting| waiting.message.id == id)?;
        let mut message = waiting.message.clone();
        if waiting.overtaken.contains(key) {
            message.kind = Kind::Notice;
            message.title = "An earlier alert ended, and a newer one followed".into();
            message.paragraphs.push("This is no all-clear for the newer alert.".into());
        }
        Some(message)
    }

    pub(super) fn reached(&mut self, id: &str, key: &str) {
        let Some(index) = self.0.iter().position(|it| it.message.id == id) else { return };
        let (older, [sent, ..]) = self.0.split_at_mut(index) else { return };
        sent.reached.insert(key.to_owned());
        let is_overtaken = |old: &&mut Waiting| {
            (sent.message.kind, old.message.kind) == (Kind::Alert, Kind::AllClear)
                && old.message.alert == sent.message.alert
        };
        for old in older.iter_mut().filter(is_overtaken) {
            old.overtaken.insert(key.to_owned());
        }
    }

    pub(super) fn rejected(&mut self, id: &str, key: &str) {
        if let Some(waiting) = self.find(id) {
            *waiting.rejections.entry(key.to_owned()).or_default() += 1;
        }
    }

    /// Drops the other messages, and says whether there was any.
    pub(super) fn retain(&mut self, keep: impl Fn(&Message) -> bool) -> bool {
        let before = self.0.len();
        self.0.retain(|waiting| keep(&waiting.message));
        self.0.len() < before
    }

    /// Drops what everyone has, and says whether there was any.
    pub(super) fn drop_delivered(&mut self, recipients: &[&Addressee]) -> bool {
        let before = self.0.len();
        self.0.retain(|waiting| recipients.iter().any(|to| waiting.is_owed_to(to)));
        self.0.len() < before
    }

    /// Gives up on what is too old or too much, and says on how many.
    pub(super) fn drop_expired(&mut self, now: Timestamp) -> usize {
        let before = self.0.len();
        self.retain(|message| now.duration_since(message.written) < MAX_WAIT);
        self.0.drain(..self.0.len().saturating_sub(MAX_WAITING));
        before - self.0.len()
    }

    fn find(&mut self, id: &str) -> Option<&mut Waiting> {
        self.0.iter_mut().find(|waiting| waiting.message.id == id)
    }
}

#[cfg(test)]
mod tests {
    use super::super::message::{Audience, Words};
    use super::*;

    fn message(id: impl ToString, kind: Kind) -> Message {
        let words = Words { title: String::new(), paragraphs: Vec::new() };
        Message::new(id.to_string(), kind, Timestamp::UNIX_EPOCH, words)
    }

    fn outbox(ids: impl IntoIterator<Item = impl ToString>) -> Outbox {
        let mut outbox = Outbox::default();
        ids.into_iter().for_each(|id| outbox.add(message(id, Kind::Test)));
        outbox
    }

    fn first(key: &str) -> Addressee {
        Addressee { key: key.into(), list: List::First }
    }

    fn next<'a>(outbox: &'a Outbox, key: &str) -> Option<&'a str> {
        outbox.next_for(&first(key)).map(|message| message.id.as_str())
    }

    #[test]
    fn each_recipient_gets_each_message_once_and_in_order() {
        let mut outbox = outbox(["alert", "clear", "alert"]);
        outbox.reached("alert", "anna");
        assert_eq!((next(&outbox, "anna"), next(&outbox, "ben")), (Some("clear"), Some("alert")));
        outbox.reached("clear", "anna");
        assert_eq!(next(&outbox, "anna"), None);
        assert!(!outbox.drop_delivered(&[&first("anna"), &first("ben")]));
        assert!(outbox.drop_delivered(&[&first("anna")]));
    }

    #[test]
    fn a_rejected_message_lets_the_next_one_pass() {
        let mut outbox = outbox(["summary", "alert"]);
        outbox.rejected("summary", "anna");
        assert_eq!((next(&outbox, "anna"), next(&outbox, "ben")), (Some("alert"), Some("summary")));
    }

    #[test]
    fn an_endless_outage_does_not_fill_the_disk() {
        let mut outbox = outbox(0..150);
        assert_eq!(outbox.drop_expired(Timestamp::UNIX_EPOCH), 50);
        assert_eq!(next(&outbox, "anna"), Some("50"));
        assert_eq!(outbox.drop_expired(Timestamp::UNIX_EPOCH + MAX_WAIT), 100);
    }

    #[test]
    fn an_all_clear_that_was_overtaken_does_not_clear_the_newer_alert() {
        let mut outbox = Outbox::default();
        outbox.add(message("clear", Kind::AllClear));
        outbox.add(message("alert", Kind::Alert));
        outbox.reached("alert", "anna");
        let kind = |key| outbox.as_sent_to("clear", key).unwrap().kind;
        assert_eq!((kind("anna"), kind("ben")), (Kind::Notice, Kind::AllClear));
    }

    #[test]
    fn only_the_newest_reminder_waits_and_the_second_list_gets_only_its_own() {
        let mut outbox = outbox(["summary"]);
        for id in ["reminder1", "reminder2"] {
            let (alert_id, audience) = (Some("a".into()), Audience::Both);
            outbox.add(Message {
                alert_id,
                audience,
                is_reminder: true,
                ..message(id, Kind::Alert)
            });
        }
        let second = Addressee { list: List::Second, ..first("ben") };
        assert_eq!(outbox.next_for(&second).unwrap().id, "reminder2");
        assert_eq!(next(&outbox, "anna"), Some("summary"));
    }
}
