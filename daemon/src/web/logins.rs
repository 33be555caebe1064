//! The logins and their passwords.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params};
use axum::http::StatusCode;

use super::throttle::{Client, Throttle};
use super::{Fingerprint, Refusal, Settings};
use crate::settings::web::Login;
use crate::sync::lock;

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
    /// It changes with the name and with the password.
    pub credential: Fingerprint,
    hash: PasswordHash,
    /// The password that last matched, so that a program which polls is not hashed every time.
    proven: Mutex<Option<Fingerprint>>,
}

impl Logins {
    pub(super) fn load(settings: &Settings) -> Result<Self, String> {
        let accounts = settings.logins.iter().map(|login| Account::load(login).map(Arc::new));
        let guesses = Throttle::for_guesses().into();
        Ok(Self { accounts: accounts.collect::<Result<_, _>>()?, guesses })
    }

    pub(super) async fn verify(
        self: &Arc<Self>,
        client: Client,
        name: String,
        password: String,
    ) -> Result<Arc<Account>, Refusal> {
        // In a task of its own, so that hanging up neither hides a guess nor frees its turn.
        let logins = Arc::clone(self);
        let verdict = tokio::spawn(async move { logins.check(client, &name, &password).await });
        verdict.await.map_err(Refusal::internal)?
    }

    async fn check(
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

    pub(super) fn with_credential(&self, credential: &Fingerprint) -> Option<Arc<Account>> {
        self.accounts.iter().find(|account| account.credential == *credential).cloned()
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
                "`password_hash` of the login {name:?} is not an Argon2 hash; \
                 put there what `hypnod password` prints, not the password"
            )
        })?;
        let credential = Fingerprint::of(&format!("{name}:{hash}"));
        Ok(Self { login: login.clone(), credential, hash, proven: Mutex::default() })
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
