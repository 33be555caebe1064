//! The letters that have not reached every recipient yet. No I/O.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::letter::Letter;

const MAX_WAIT: SignedDuration = SignedDuration::from_hours(7 * 24);
const MAX_WAITING: usize = 100;

/// Oldest first. Recipients are known by keys that give no address away.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Outbox(Vec<Waiting>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Waiting {
    letter: Letter,
    /// Who has it, rather than who lacks it, so that an address which is mended still gets it.
    reached: BTreeSet<String>,
    /// How often each recipient's server objected to this very letter.
    #[serde(skip)]
    rejections: BTreeMap<String, u32>,
}

impl Outbox {
    pub(super) fn add(&mut self, letter: Letter) {
        if self.find(&letter.id).is_none() {
            self.0.push(Waiting { letter, reached: BTreeSet::new(), rejections: BTreeMap::new() });
        }
    }

    /// The oldest that a recipient lacks; one that was rejected does not hold up the others.
    pub(super) fn next_for(&self, recipient: &str) -> Option<&Letter> {
        let lacking = self.0.iter().filter(|waiting| !waiting.reached.contains(recipient));
        let next = lacking.min_by_key(|waiting| waiting.rejections.get(recipient));
        next.map(|waiting| &waiting.letter)
    }

    pub(super) fn reached(&mut self, id: &str, recipient: &str) {
        if let Some(waiting) = self.find(id) {
            waiting.reached.insert(recipient.to_owned());
        }
    }

    pub(super) fn rejected(&mut self, id: &str, recipient: &str) {
        if let Some(waiting) = self.find(id) {
            *waiting.rejections.entry(recipient.to_owned()).or_default() += 1;
        }
    }

    /// Drops what everyone has, and says whether there was any.
    pub(super) fn drop_delivered(&mut self, recipients: &[&str]) -> bool {
        let before = self.0.len();
        self.0.retain(|waiting| !recipients.iter().all(|key| waiting.reached.contains(*key)));
        self.0.len() < before
    }

    /// Gives up on what is too old or too much, and says on how many.
    pub(super) fn drop_hopeless(&mut self, now: Timestamp) -> usize {
        let before = self.0.len();
        self.0.retain(|waiting| now.duration_since(waiting.letter.written) < MAX_WAIT);
        self.0.drain(..self.0.len().saturating_sub(MAX_WAITING));
        before - self.0.len()
    }

    fn find(&mut self, id: &str) -> Option<&mut Waiting> {
        self.0.iter_mut().find(|waiting| waiting.letter.id == id)
    }
}

#[cfg(test)]
mod tests {
    use super::super::letter::{Kind, Words};
    use super::*;

    fn outbox(ids: impl IntoIterator<Item = impl ToString>) -> Outbox {
        let mut outbox = Outbox::default();
        for id in ids {
            let words = Words { title: String::new(), paragraphs: Vec::new() };
            outbox.add(Letter::new(id.to_string(), Kind::Test, Timestamp::UNIX_EPOCH, words));
        }
        outbox
    }

    fn next<'a>(outbox: &'a Outbox, recipient: &str) -> Option<&'a str> {
        outbox.next_for(recipient).map(|letter| letter.id.as_str())
    }

    #[test]
    fn each_recipient_gets_each_letter_once_and_in_order() {
        let mut outbox = outbox(["alert", "clear", "alert"]);
        outbox.reached("alert", "anna");
        assert_eq!((next(&outbox, "anna"), next(&outbox, "ben")), (Some("clear"), Some("alert")));
        outbox.reached("clear", "anna");
        assert_eq!(next(&outbox, "anna"), None);
        assert!(!outbox.drop_delivered(&["anna", "ben"]));
        assert!(outbox.drop_delivered(&["anna"]));
    }

    #[test]
    fn a_rejected_letter_lets_the_next_one_pass() {
        let mut outbox = outbox(["summary", "alert"]);
        outbox.rejected("summary", "anna");
        assert_eq!((next(&outbox, "anna"), next(&outbox, "ben")), (Some("alert"), Some("summary")));
    }

    #[test]
    fn an_endless_outage_does_not_fill_the_disk() {
        let mut outbox = outbox(0..150);
        assert_eq!(outbox.drop_hopeless(Timestamp::UNIX_EPOCH), 50);
        assert_eq!(next(&outbox, "anna"), Some("50"));
        assert_eq!(outbox.drop_hopeless(Timestamp::UNIX_EPOCH + MAX_WAIT), 100);
    }
}
