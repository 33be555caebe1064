//! Passwords and sessions.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params};
use axum::http::StatusCode;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::throttle::{Client, Throttle};
use super::{Fingerprint, Refusal, Settings};
use crate::settings::web::Login;
use crate::sync::lock;

pub(super) const SESSION_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
const MAX_SESSIONS: usize = 32;
/// Nobody's password is checked for this long after a wrong one, whatever address it came from.
const PAUSE_AFTER_WRONG: Duration = Duration::from_millis(250);

/// An Argon2id hash with a new salt, for `password_hash`.
pub(crate) fn hash_password(password: &str) -> anyhow::Result<String> {
    let hash: Result<PasswordHash, _> = Argon2::default().hash_password(password.as_bytes());
    Ok(hash.map_err(|error| anyhow::anyhow!("cannot hash the password: {error}"))?.to_string())
}

pub(super) struct Logins {
    accounts: Vec<Arc<Account>>,
    /// Held while a password is checked, so that guesses and their memory come one at a time.
    guesses: tokio::sync::Mutex<Throttle>,
}

pub(super) struct Account {
    pub login: Login,
    hash: PasswordHash,
    /// The password that last matched, so that a program which polls is not hashed every time.
    proven: Mutex<Option<Fingerprint>>,
    /// Oldest first, each with when it began.
    sessions: Mutex<VecDeque<(Fingerprint, Instant)>>,
}

impl Logins {
    pub(super) fn load(settings: &Settings) -> Result<Self, String> {
        let accounts = settings.logins.iter().map(|login| Account::load(login).map(Arc::new));
        let guesses = Throttle::for_guesses().into();
        Ok(Self { accounts: accounts.collect::<Result<_, _>>()?, guesses })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    pub(super) async fn verify(
        self: &Arc<Self>,
        client: Client,
        name: String,
        password: String,
    ) -> Result<Arc<Account>, Refusal> {
        // In a task of its own, so that hanging up neither hides a guess nor frees its turn.
        let logins = Arc::clone(self);
        let verdict = tokio::spawn(async move { logins.judge(client, &name, &password).await });
        verdict.await.map_err(Refusal::internal)?
    }

    async fn judge(
        &self,
        client: Client,
        name: &str,
        password: &str,
    ) -> Result<Arc<Account>, Refusal> {
        let mut guesses = self.guesses.lock().await;
        if let Some(wait) = guesses.wait(client, Instant::now()) {
            return Err(Refusal::too_many("wrong passwords", wait));
        }
        let named = self.accounts.iter().find(|account| account.login.is_called(name));
        // An unknown name costs a hash too, or the time taken would tell which names exist.
        let matches = match named.or(self.accounts.first()) {
            Some(account) => account.has_password(password, named.is_some()).await,
            None => false,
        };
        if let Some(account) = named.filter(|_| matches) {
            return Ok(Arc::clone(account));
        }
        guesses.count(client, Instant::now());
        log::warn!("web: a wrong login from {client}");
        tokio::time::sleep(PAUSE_AFTER_WRONG).await;
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "wrong name or password; try again"))
    }

    pub(super) fn of_session(&self, key: &str) -> Option<Arc<Account>> {
        let key = Fingerprint::of(key);
        let is_it =
            |(held, began): &(Fingerprint, Instant)| *held == key && began.elapsed() < SESSION_TIME;
        self.accounts.iter().find(|account| lock(&account.sessions).iter().any(is_it)).cloned()
    }

    pub(super) fn end_session(&self, key: &str) {
        let key = Fingerprint::of(key);
        for account in &self.accounts {
            lock(&account.sessions).retain(|(held, _)| *held != key);
        }
    }
}

impl Account {
    fn load(login: &Login) -> Result<Self, String> {
        let name = &login.name;
        let text = login.password_hash.reveal()?;
        let is_usable = |hash: &PasswordHash| {
            let is_argon2 = Algorithm::try_from(hash.algorithm.as_str()).is_ok();
            is_argon2 && hash.hash.is_some() && Params::try_from(hash).is_ok()
        };
        let hash = PasswordHash::new(text.trim()).ok().filter(is_usable).ok_or_else(|| {
            format!(
                "`password_hash` of the login {name:?} is no Argon2 hash; \
                 put there what `hypnod password` prints, not the password"
            )
        })?;
        Ok(Self {
            login: login.clone(),
            hash,
            proven: Mutex::default(),
            sessions: Mutex::default(),
        })
    }

    /// Begins a session and returns its key.
    pub(super) fn begin_session(&self) -> Result<String, Refusal> {
        let mut random = [0; 32];
        getrandom::fill(&mut random).map_err(Refusal::internal)?;
        let key = URL_SAFE_NO_PAD.encode(random);
        let mut sessions = lock(&self.sessions);
        if sessions.len() >= MAX_SESSIONS {
            sessions.pop_front();
        }
        sessions.push_back((Fingerprint::of(&key), Instant::now()));
        Ok(key)
    }

    async fn has_password(&self, password: &str, may_recall: bool) -> bool {
        let fingerprint = Fingerprint::of(password);
        if may_recall && lock(&self.proven).as_ref() == Some(&fingerprint) {
            return true;
        }
        let (hash, password) = (self.hash.clone(), password.to_owned());
        let verify = move || Argon2::default().verify_password(password.as_bytes(), &hash).is_ok();
        let matches = tokio::task::spawn_blocking(verify).await.unwrap_or(false);
        if matches {
            *lock(&self.proven) = Some(fingerprint);
        }
        matches
    }
}
