//! The alerts that every output shows, and what people do with them. `care` raises and stores them.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use hypnod_core::alerts::{Alert, AlertLog, Pause};
use hypnod_core::record::SleeperStatus;
use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Hub, News};
use crate::store::Store;
use crate::sync::lock;

/// The owner of the alerts that are about no sleeper.
pub(crate) const HUB_ITSELF: &str = "";
const KEY_NOTE: &str = "alert_key";
/// A pause that nobody remembers must end by itself.
const MAX_PAUSE: SignedDuration = SignedDuration::from_hours(90 * 24);
const MAX_NAME: usize = 80;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AlertError {
    #[error("there is no such alert; it may have been closed long ago")]
    UnknownAlert,
    #[error("there is no such sleeper")]
    UnknownSleeper,
    #[error("this token does not belong to this alert")]
    WrongToken,
    #[error("a pause must end in the future, and within 90 days")]
    BadPause,
}

/// By owner: a sleeper's id, or [`HUB_ITSELF`].
pub(super) type AlertLogs = BTreeMap<String, AlertLog>;

impl Hub {
    /// The sleeper that an open or recently closed alert of this hub is about, or [`HUB_ITSELF`].
    pub(crate) fn alert_owner(&self, id: &str) -> Option<String> {
        lock(&self.alerts).iter().find(|(_, log)| log.contains(id)).map(|(owner, _)| owner.clone())
    }

    /// An owner's alerts of the last days, oldest first, each with when it was closed.
    pub(crate) fn alert_history(&self, owner: &str) -> Vec<(Alert, Option<Timestamp>)> {
        lock(&self.alerts).get(owner).map(AlertLog::history).unwrap_or_default()
    }

    /// It is no error if someone else saw the alert first, or if it has been closed meanwhile.
    pub(crate) fn mark_seen(&self, id: &str, by: &str) -> Result<(), AlertError> {
        let owner = self.alert_owner(id).ok_or(AlertError::UnknownAlert)?;
        self.change_alerts(&owner, |log| log.mark_seen(id, &one_line(by), self.clock.now()));
        Ok(())
    }

    /// A secret that marks this one alert as seen by `by`, and can do nothing else.
    pub(crate) fn seen_token(&self, id: &str, by: &str) -> Option<String> {
        let key = self.alert_key.get_or_init(|| alert_key(&self.store)).as_ref()?;
        // Half of the digest is withheld, so that nobody can extend it to another text.
        let digest = Sha256::digest(format!("{key}\n{id}\n{by}"));
        Some(format!("{}.{}", BASE64.encode(by), BASE64.encode(&digest[..16])))
    }

    /// For a button in a message, which has no login. A wrong token learns nothing of the alert.
    pub(crate) fn mark_seen_with_token(&self, id: &str, token: &str) -> Result<(), AlertError> {
        let by = token.split_once('.').and_then(|(by, _)| BASE64.decode(by).ok());
        let by = by.and_then(|by| String::from_utf8(by).ok()).ok_or(AlertError::WrongToken)?;
        match self.seen_token(id, &by) {
            Some(right) if right.as_bytes().ct_eq(token.as_bytes()).into() => {
                self.mark_seen(id, &by)
            }
            _ => Err(AlertError::WrongToken),
        }
    }

    /// Closes a sleeper's alerts and raises none until a time. `None` ends a pause.
    pub(crate) fn pause_alerts(
        &self,
        sleeper: &str,
        until: Option<Timestamp>,
        by: &str,
    ) -> Result<(), AlertError> {
        self.config.sleeper(sleeper).ok_or(AlertError::UnknownSleeper)?;
        let now = self.clock.now();
        if until.is_some_and(|until| until <= now || until.duration_since(now) > MAX_PAUSE) {
            return Err(AlertError::BadPause);
        }
        let pause = until.map(|until| Pause { until, by: one_line(by) });
        self.change_alerts(sleeper, |log| log.pause = pause);
        Ok(())
    }

    /// The one way to change an owner's alerts, so that the outputs hear of every change.
    pub(crate) fn change_alerts<T>(
        &self,
        owner: &str,
        change: impl FnOnce(&mut AlertLog) -> T,
    ) -> T {
        let now = self.clock.now();
        let shown = |log: &AlertLog| (Vec::from_iter(log.open().cloned()), log.paused_until(now));
        let mut logs = lock(&self.alerts);
        let log = logs.entry(owner.to_owned()).or_default();
        let before = shown(log);
        let result = change(log);
        let has_changed = shown(log) != before;
        drop(logs);
        if has_changed {
            self.tell(owner, News::Alerts);
        }
        result
    }

    pub(super) fn with_alerts(&self, mut status: SleeperStatus) -> SleeperStatus {
        if let Some(log) = lock(&self.alerts).get(&status.id) {
            status.alerts = log.open().cloned().collect();
            status.alerts_paused_until = log.paused_until(self.clock.now());
        }
        status
    }
}

/// It is stored, so that a button still works after a restart.
fn alert_key(store: &Store) -> Option<String> {
    store.note(HUB_ITSELF, KEY_NOTE).or_else(|| {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).ok()?;
        let key = BASE64.encode(bytes);
        store.set_note(HUB_ITSELF, KEY_NOTE, &key);
        Some(key)
    })
}

/// A name may come from another program, and goes into titles and pages.
fn one_line(name: &str) -> String {
    name.trim().chars().filter(|letter| !letter.is_control()).take(MAX_NAME).collect()
}
