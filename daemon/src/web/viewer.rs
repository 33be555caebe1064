//! Who is asking, and which sleepers they may see.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::guard::authorization;
use super::logins::Account;
use super::throttle::Client;
use super::{App, Refusal};
use crate::hub::Hub;
use crate::settings::Sleeper;
use hypnod_core::record::Status;

/// Someone who has been let in. A route that takes one answers nobody else.
pub(super) struct Viewer {
    /// `None` where no login is configured, and only this machine can ask.
    account: Option<Arc<Account>>,
}

/// A viewer, and the sleeper that the address names, whom they may see.
pub(super) struct Visit {
    pub viewer: Viewer,
    pub sleeper: Sleeper,
}

impl Viewer {
    pub(super) fn may_see(&self, id: &str) -> bool {
        self.only().is_none_or(|ids| ids.iter().any(|own| own == id))
    }

    pub(super) fn login_name(&self) -> Option<&str> {
        Some(&self.account.as_ref()?.login.name)
    }

    /// The status with nothing in it about anyone else. A fault's text may name others.
    pub(super) fn status(&self, hub: &Hub) -> Status {
        const SHARED_PARTS: [&str; 3] = ["store", "model", "clock"];
        let mut status = hub.status();
        if self.only().is_some() {
            status.sleepers.retain(|sleeper| self.may_see(&sleeper.id));
            status.faults.retain(|part, _| SHARED_PARTS.contains(&part.as_str()));
            for text in status.faults.values_mut() {
                *text = "not working as it should; tell whoever looks after this hub".into();
            }
        }
        status
    }

    fn only(&self) -> Option<&[String]> {
        self.account.as_ref()?.login.sleepers.as_deref()
    }
}

impl FromRequestParts<Arc<App>> for Viewer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        if app.logins.is_empty() {
            return Ok(Self { account: None });
        }
        let session = session_key(app, &parts.headers).and_then(|key| app.logins.of_session(key));
        let account = match (session, basic(&parts.headers), parts.extensions.get::<Client>()) {
            (Some(account), ..) => account,
            (None, Some((name, password)), Some(&client)) => {
                app.logins.verify(client, name, password).await?
            }
            _ => {
                let message = "this needs a login; give the name and password of a [[web.login]]";
                return Err(Refusal::new(StatusCode::UNAUTHORIZED, message));
            }
        };
        Ok(Self { account: Some(account) })
    }
}

impl FromRequestParts<Arc<App>> for Visit {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let viewer = Viewer::from_request_parts(parts, app).await?;
        let path = Path::<HashMap<String, String>>::from_request_parts(parts, app).await;
        let id = path.ok().and_then(|mut path| path.remove("id")).unwrap_or_default();
        // Asked first, so that the answer does not tell who else sleeps here.
        if !viewer.may_see(&id) {
            let message = "this login may not see that sleeper; use one that may";
            return Err(Refusal::new(StatusCode::FORBIDDEN, message));
        }
        let sleepers = &app.hub.config.sleepers;
        let sleeper = app.hub.config.sleeper(&id).cloned().ok_or_else(|| {
            let ids: Vec<&str> = sleepers.iter().map(|sleeper| sleeper.id.as_str()).collect();
            let message = format!("there is no such sleeper; use one of: {}", ids.join(", "));
            Refusal::new(StatusCode::NOT_FOUND, message)
        })?;
        Ok(Self { viewer, sleeper })
    }
}

/// Cookies ignore the port, so two hubs on one machine need a name each.
pub(super) fn cookie_name(app: &App) -> String {
    format!("hypnod-{}", app.hub.config.web.listen.port())
}

pub(super) fn session_key<'a>(app: &App, headers: &'a HeaderMap) -> Option<&'a str> {
    let ours = cookie_name(app);
    let lines = headers.get_all("cookie").iter().filter_map(|line| line.to_str().ok());
    let cookies = lines.flat_map(|line| line.split(';'));
    let mut pairs = cookies.filter_map(|cookie| cookie.trim().split_once('='));
    pairs.find(|(name, _)| *name == ours).map(|(_, key)| key)
}

fn basic(headers: &HeaderMap) -> Option<(String, String)> {
    let pair = String::from_utf8(STANDARD.decode(authorization(headers, "Basic")?).ok()?).ok()?;
    pair.split_once(':').map(|(name, password)| (name.to_owned(), password.to_owned()))
}
