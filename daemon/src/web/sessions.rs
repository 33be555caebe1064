//! Who is logged in. The sessions are stored, so that a restart logs nobody out.
//!
//! Only digests are kept: a copy of the store holds nothing that a browser could send.

use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Fingerprint, Refusal};
use crate::store::Store;
use crate::sync::lock;

const NOTE: &str = "web_sessions";
/// It counts from the last use, so that a screen at a night desk is never logged out.
const MAX_IDLE: SignedDuration = SignedDuration::from_hours(30 * 24);
/// A use is written down no more often than this, to spare the SD card.
const USE_INTERVAL: SignedDuration = SignedDuration::from_hours(24);
const MAX_PER_LOGIN: usize = 32;

#[derive(Clone)]
pub(super) struct Sessions {
    store: Store,
    table: Arc<Mutex<Table>>,
    /// Held while the table is stored, so that an older copy never replaces a newer one.
    saving: Arc<Mutex<()>>,
}

/// The least recently used comes first.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Table(Vec<Session>);

#[derive(Clone, Serialize, Deserialize)]
struct Session {
    key: Fingerprint,
    /// Of the login's name and password hash, so that a new password ends the session.
    credential: Fingerprint,
    used: Timestamp,
}

pub(super) struct Resumed {
    pub credential: Fingerprint,
    /// The session was extended just now, so its cookie should be too.
    pub is_renewed: bool,
}

impl Sessions {
    /// Ends for good the sessions whose login is gone or has a new password.
    pub(super) async fn load(store: &Store, is_current: impl Fn(&Fingerprint) -> bool) -> Self {
        let mut table: Table = store.note("", NOTE).unwrap_or_default();
        let stored = table.0.len();
        table.0.retain(|session| is_current(&session.credential));
        let has_changed = table.0.len() != stored;
        let sessions =
            Self { store: store.clone(), table: Arc::new(table.into()), saving: Arc::default() };
        if has_changed {
            sessions.save().await;
        }
        sessions
    }

    /// Returns the new session's key.
    pub(super) async fn begin(&self, credential: Fingerprint) -> Result<String, Refusal> {
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(Refusal::internal)?;
        let key = URL_SAFE_NO_PAD.encode(random);
        lock(&self.table).begin(Fingerprint::of(&key), credential, Timestamp::now());
        self.save().await;
        Ok(key)
    }

    pub(super) async fn resume(&self, key: &str) -> Option<Resumed> {
        let resumed = lock(&self.table).resume(Fingerprint::of(key), Timestamp::now())?;
        if resumed.is_renewed {
            self.save().await;
        }
        Some(resumed)
    }

    pub(super) async fn end(&self, key: &str) {
        let ended = lock(&self.table).take(Fingerprint::of(key));
        if ended.is_some() {
            self.save().await;
        }
    }

    /// A store that cannot be written reports that itself, and the sessions go on in memory.
    async fn save(&self) {
        let Self { store, table, saving } = self.clone();
        let write = move || {
            let _saving = lock(&saving);
            let copy = lock(&table).clone();
            store.set_note("", NOTE, &copy);
        };
        let _ = tokio::task::spawn_blocking(write).await;
    }
}

impl Table {
    fn begin(&mut self, key: Fingerprint, credential: Fingerprint, now: Timestamp) {
        self.0.retain(|session| now.duration_since(session.used) < MAX_IDLE);
        let mut own = self.0.iter().filter(|session| session.credential == credential);
        if let Some(oldest) = own.next().map(|session| session.key)
            && own.count() + 1 >= MAX_PER_LOGIN
        {
            self.take(oldest);
        }
        self.0.push(Session { key, credential, used: now });
    }

    fn resume(&mut self, key: Fingerprint, now: Timestamp) -> Option<Resumed> {
        let mut session = self.take(key)?;
        let idle = now.duration_since(session.used);
        if idle >= MAX_IDLE {
            return None;
        }
        let is_renewed = idle >= USE_INTERVAL;
        if is_renewed {
            session.used = now;
        }
        let credential = session.credential;
        self.0.push(session);
        Some(Resumed { credential, is_renewed })
    }

    fn take(&mut self, key: Fingerprint) -> Option<Session> {
        let index = self.0.iter().position(|session| session.key == key)?;
        Some(self.0.remove(index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(days: i64) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_hours(24 * days)
    }

    #[test]
    fn a_session_lasts_while_it_is_used() {
        let [desk, phone, login] = ["desk", "phone", "login"].map(Fingerprint::of);
        let mut table = Table::default();
        table.begin(desk, login, day(0));
        table.begin(phone, login, day(0));
        assert!(!table.resume(desk, day(0)).unwrap().is_renewed);
        assert!(table.resume(desk, day(29)).unwrap().is_renewed);
        assert!(table.resume(desk, day(58)).is_some() && table.resume(phone, day(30)).is_none());
    }

    #[test]
    fn new_sessions_push_out_only_the_unused_ones_of_their_own_login() {
        let [desk, other, login] = ["desk", "other", "login"].map(Fingerprint::of);
        let mut table = Table::default();
        table.begin(other, Fingerprint::of("another login"), day(0));
        table.begin(desk, login, day(0));
        for phone in 0..100 {
            table.begin(Fingerprint::of(&phone.to_string()), login, day(0));
            assert!(table.resume(desk, day(0)).is_some());
        }
        assert_eq!(table.0.len(), MAX_PER_LOGIN + 1);
        assert!(table.resume(other, day(0)).is_some());
    }
}
