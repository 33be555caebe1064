//! Who is asking, and which sleepers they may see.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use headers::authorization::Basic;
use headers::{Authorization, Cookie, HeaderMapExt};

use super::guard::Arrival;
use super::logins::Account;
use super::throttle::Client;
use super::{App, Refusal};
use crate::hub::Hub;
use crate::hub::ward::{Room, WardView};
use crate::settings::Sleeper;
use crate::settings::web::Login;
use hypnod_core::record::Status;

/// The longest that browsers keep a cookie. The session itself ends sooner if it is not used.
const COOKIE_MAX_AGE_S: u32 = 400 * 24 * 3600;

/// Someone who has been let in. A route that takes one answers nobody else.
pub(super) enum Viewer {
    /// No login is configured, so only this machine can ask.
    Local,
    Login(Arc<Account>),
    /// The user whom Home Assistant has logged in.
    Ingress(String),
}

/// A viewer who may change the settings.
pub(super) struct Admin {
    pub viewer: Viewer,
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

    /// The login may see only some sleepers.
    pub(super) fn is_limited(&self) -> bool {
        self.only().is_some()
    }

    pub(super) fn login_name(&self) -> Option<&str> {
        Some(&self.login()?.name)
    }

    pub(super) fn is_admin(&self) -> bool {
        matches!(self, Self::Ingress(_)) || self.login().is_some_and(|login| login.admin)
    }

    /// Who is recorded as having seen or paused an alert.
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Local => "someone at the hub",
            Self::Login(account) => &account.login.name,
            Self::Ingress(user) => user,
        }
    }

    /// The status with nothing in it about anyone else.
    pub(super) fn status(&self, hub: &Hub) -> Status {
        let mut status = hub.status();
        if self.is_limited() {
            status.sleepers.retain(|sleeper| self.may_see(&sleeper.id));
            status.alerts.clear();
            hide_details(&mut status.faults);
        }
        status
    }

    /// The rooms with nothing in them about anyone else. Another hub's is named `hub/sleeper`.
    pub(super) fn ward(&self, hub: &Hub) -> WardView {
        let mut ward = hub.ward();
        if self.is_limited() {
            let id = |room: &Room| match room.is_local {
                true => room.sleeper.clone(),
                false => format!("{}/{}", room.hub, room.sleeper),
            };
            ward.rooms.retain(|room| self.may_see(&id(room)));
            ward.rooms.iter_mut().for_each(|room| hide_details(&mut room.problems));
            ward.hubs.clear();
        }
        ward
    }

    fn only(&self) -> Option<&[String]> {
        self.login()?.sleepers.as_deref()
    }

    fn login(&self) -> Option<&Login> {
        match self {
            Self::Login(account) => Some(&account.login),
            Self::Local | Self::Ingress(_) => None,
        }
    }
}

/// A fault's text may name other sleepers. Those of a sleeper's own sensors do not.
fn hide_details(faults: &mut BTreeMap<String, String>) {
    const SHARED_PARTS: [&str; 3] = ["store", "model", "clock"];
    faults.retain(|part, text| {
        let is_shared = SHARED_PARTS.contains(&part.as_str());
        if is_shared {
            *text = "it is not working as it should; tell whoever looks after this hub".into();
        }
        is_shared || part == "vitals" || part.starts_with("sensor ")
    });
}

impl FromRequestParts<Arc<App>> for Viewer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let (Some(&client), Some(arrival)) =
            (parts.extensions.get::<Client>(), parts.extensions.get::<Arrival>())
        else {
            return Err(Refusal::internal("a request did not pass the guard"));
        };
        if let Some(user) = &arrival.ingress_user {
            return Ok(Self::Ingress(user.clone()));
        } else if app.hub.config.web.is_open() {
            return Ok(Self::Local);
        }
        if let Some(key) = session_key(app, &parts.headers)
            && let Some(session) = app.sessions.resume(&key).await
            && let Some(account) = app.logins.with_credential(&session.credential)
        {
            if session.is_renewed {
                let _ = arrival.renewed_cookie.set(session_cookie(app, arrival, Some(&key)));
            }
            return Ok(Self::Login(account));
        }
        let Some(basic) = parts.headers.typed_get::<Authorization<Basic>>() else {
            let message = "this needs a login; give the name and password of a [[web.login]]";
            return Err(Refusal::new(StatusCode::UNAUTHORIZED, message));
        };
        let (name, password) = (basic.username().into(), basic.password().into());
        app.logins.verify(client, name, password).await.map(Self::Login)
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Refusal> {
        let viewer = Viewer::from_request_parts(parts, app).await?;
        if !viewer.is_admin() {
            let message = "only an administrator may do this; use a login that has \
                           `admin = true` in its [[web.login]]";
            return Err(Refusal::new(StatusCode::FORBIDDEN, message));
        }
        Ok(Self { viewer })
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
            let ids = sleepers.iter().map(|sleeper| sleeper.id.as_str());
            let ids: Vec<&str> = ids.filter(|id| viewer.may_see(id)).collect();
            let message = format!("there is no such sleeper; use one of: {}", ids.join(", "));
            Refusal::new(StatusCode::NOT_FOUND, message)
        })?;
        Ok(Self { viewer, sleeper })
    }
}

/// Cookies ignore the port, so two hubs on one machine need a name each.
fn cookie_name(app: &App) -> String {
    format!("hypnod-{}", app.hub.config.web.listen.port())
}

pub(super) fn session_key(app: &App, headers: &HeaderMap) -> Option<String> {
    headers.typed_get::<Cookie>()?.get(&cookie_name(app)).map(str::to_owned)
}

/// The value of `Set-Cookie` that keeps a session's key, or removes it.
pub(super) fn session_cookie(app: &App, arrival: &Arrival, key: Option<&str>) -> String {
    let (key, seconds) = key.map_or(("", 0), |key| (key, COOKIE_MAX_AGE_S));
    let (name, prefix) = (cookie_name(app), &arrival.prefix);
    let secure = if arrival.is_secure { "; Secure" } else { "" };
    format!("{name}={key}; Max-Age={seconds}; Path={prefix}/; HttpOnly; SameSite=Lax{secure}")
}
