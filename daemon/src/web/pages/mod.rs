//! The dashboard: a file per page, and the frame that they share.

mod banner;
mod care;
mod handover;
mod history;
mod login;
mod night;
mod now;
pub(super) mod setup;
mod ward;

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{DefaultBodyLimit, FromRequest, Request, State};
use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Router};
use serde::de::DeserializeOwned;

use super::viewer::{Admin, Viewer};
use super::words::{self, Now};
use super::{App, Refusal};
use crate::settings::Sleeper;
use banner::Banner;

pub(super) const STYLE: &str = concat!(
    include_str!("../assets/pages.css"),
    include_str!("../assets/charts.css"),
    include_str!("../assets/ward.css")
);
const SCRIPT: &str =
    concat!(include_str!("../assets/dashboard.js"), include_str!("../assets/live.js"));
const TICKER: &str = include_str!("../assets/ticker.js");
const ICON: &str = include_str!("../assets/icon.svg");
const MAX_FORM: usize = 4096;
const FORM_TIME: Duration = Duration::from_secs(15);

pub(super) type Page = Result<Html<String>, Refusal>;

/// A form that arrived whole and in time. The guard has checked that one of our pages sent it.
pub(super) struct Filled<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Filled<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        match tokio::time::timeout(FORM_TIME, Form::from_request(request, state)).await {
            Ok(Ok(Form(filled))) => Ok(Self(filled)),
            _ => Err(Refusal::bad("the form was too long or did not arrive whole; send it again")),
        }
    }
}

pub(super) fn routes() -> Router<Arc<App>> {
    let asset = |kind: &'static str, text: &'static str| {
        get(move || std::future::ready(([(CONTENT_TYPE, kind)], text)))
    };
    Router::new()
        .route("/", get(now::home))
        .route("/ward", get(ward::page))
        .route("/handover", get(handover::page))
        .route("/alerts/open", get(banner::fragment))
        .route("/alerts/{id}/seen", post(banner::seen))
        .route("/now/{id}", get(now::page))
        .route("/care/{id}", get(care::page).post(care::pause))
        .route("/night/{id}", get(night::page))
        .route("/history/{id}", get(history::page))
        .route("/setup/{id}", get(setup::page))
        .route("/login", get(login::page).post(login::enter))
        .route("/logout", post(login::leave))
        .route("/assets/style.css", asset("text/css; charset=utf-8", STYLE))
        .route("/assets/dashboard.js", asset("text/javascript; charset=utf-8", SCRIPT))
        .route("/assets/ticker.js", asset("text/javascript; charset=utf-8", TICKER))
        .route("/assets/icon.svg", asset("image/svg+xml", ICON))
        .layer(DefaultBodyLimit::max(MAX_FORM))
}

/// What surrounds every page.
#[derive(Default)]
pub(super) struct Frame {
    pub title: String,
    /// `None` for someone who has not logged in.
    pub banner: Option<Banner>,
    /// The page is wide, and makes its sounds unless they were turned off.
    pub is_ward: bool,
    pub simulated: bool,
    pub experimental: bool,
    /// Each with the part at fault.
    pub faults: Vec<(String, String)>,
    pub tabs: Vec<Link>,
    /// The same page for each sleeper, where there is a choice.
    pub sleepers: Vec<Link>,
    pub login_name: Option<String>,
    /// How often the script fetches the page again.
    pub refresh_s: Option<u32>,
}

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<a href="{{ address }}"{% if is_current %} aria-current="page"{% endif %}>{{ label }}</a>"#
)]
pub(super) struct Link {
    label: String,
    address: String,
    is_current: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Tab {
    Now,
    Night,
    History,
    Alerts,
    Setup,
    Settings,
}

impl Tab {
    fn label(self) -> &'static str {
        match self {
            Self::Now => "Now",
            Self::Night => "Night",
            Self::History => "History",
            Self::Alerts => "Alerts",
            Self::Setup => "Sensors",
            Self::Settings => "Settings",
        }
    }

    fn address(self, sleeper: &str) -> String {
        match self {
            Self::Now => "/".into(),
            Self::Night => format!("/night/{sleeper}"),
            Self::History => format!("/history/{sleeper}"),
            Self::Alerts => format!("/care/{sleeper}"),
            Self::Setup => format!("/setup/{sleeper}"),
            Self::Settings => "/settings".into(),
        }
    }
}

impl Frame {
    /// For someone who may not have logged in: it says nothing about the house.
    pub(super) fn bare(app: &App, title: &str) -> Self {
        Self { title: title.into(), simulated: app.hub.simulated, ..Self::default() }
    }

    pub(super) fn settings(app: &App, admin: &Admin, title: &str) -> Self {
        Self { title: title.into(), ..Self::new(app, &admin.viewer, Tab::Settings, None) }
    }

    fn new(app: &App, viewer: &Viewer, tab: Tab, sleeper: Option<&Sleeper>) -> Self {
        let status = viewer.status(&app.hub);
        let own_id = sleeper.map(|sleeper| sleeper.id.as_str());
        let first_id = status.sleepers.first().map(|first| first.id.as_str());
        let mut tabs = vec![Tab::Now];
        tabs.extend(
            [Tab::Night, Tab::History, Tab::Alerts, Tab::Setup]
                .iter()
                .filter(|_| first_id.is_some()),
        );
        tabs.extend(viewer.is_admin().then_some(Tab::Settings));
        let tabs = tabs.into_iter().map(|other| Link {
            label: other.label().into(),
            address: other.address(own_id.or(first_id).unwrap_or_default()),
            is_current: other == tab,
        });
        let choices = status.sleepers.iter().map(|other| Link {
            label: other.name.clone(),
            address: tab.address(&other.id),
            is_current: Some(other.id.as_str()) == own_id,
        });
        let mut shown = status.sleepers.iter().filter(|it| own_id.is_none_or(|id| id == it.id));
        let has_choice = sleeper.is_some() && status.sleepers.len() > 1;
        Self {
            title: match sleeper {
                Some(sleeper) => format!("{} · {}", tab.label(), sleeper.name),
                None => tab.label().into(),
            },
            banner: Some(Banner::new(
                viewer,
                &viewer.ward(&app.hub),
                &status.alerts,
                &Now::of(&app.hub),
            )),
            is_ward: false,
            simulated: status.simulated,
            experimental: shown.any(|sleeper| sleeper.experimental),
            tabs: tabs.collect(),
            sleepers: if has_choice { choices.collect() } else { Vec::new() },
            login_name: viewer.login_name().map(str::to_owned),
            refresh_s: None,
            faults: status.faults.into_iter().collect(),
        }
    }
}

pub(super) fn show(page: &impl Template) -> Page {
    page.render().map(Html).map_err(Refusal::internal)
}

#[derive(Template)]
#[template(path = "web/templates/refusal.html")]
struct RefusalPage {
    frame: Frame,
    message: String,
}

/// A program is refused in JSON; a person gets a page, which is the login form if that is the cause.
pub(super) async fn refusal_page(
    State(app): State<Arc<App>>,
    request: Request,
    next: Next,
) -> Response {
    let address = request.uri().clone();
    let mut response = next.run(request).await;
    let Some(refusal) = response.extensions_mut().remove::<Refusal>() else { return response };
    let needs_login = refusal.status == StatusCode::UNAUTHORIZED;
    if address.path().starts_with("/api/") {
        if needs_login {
            let is_push = address.path().ends_with("/v1/push");
            let scheme =
                if is_push { "Bearer" } else { r#"Basic realm="hypnod", charset="UTF-8""# };
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
        }
        return response;
    }
    if needs_login && app.hub.config.web.first_run {
        return Redirect::to("/welcome").into_response();
    }
    let page = if needs_login {
        login::form(&app, address.path_and_query().map_or("/", |path| path.as_str()), None)
    } else {
        let frame = Frame::bare(&app, refusal.status.canonical_reason().unwrap_or_default());
        show(&RefusalPage { frame, message: words::sentence(&refusal.message) })
    };
    let (mut head, _) = response.into_parts();
    head.headers.remove(CONTENT_TYPE);
    head.headers.remove("content-length");
    (head, page).into_response()
}
