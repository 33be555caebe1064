//! The first-run page and the settings.
//!
//! Each page is a [`form::Form`] whose fields are bound to keys of the configuration. A field
//! writes text, a number or a flag, and no field is bound to a key that names a file.

mod calibration;
mod care;
mod choose;
mod connections;
mod field;
mod form;
mod overview;
mod people;
mod placing;
mod sensor;
mod welcome;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{App, Refusal};
use crate::settings::editor::Editor;

const STYLE: &str = include_str!("settings.css");
const SCRIPT: &str = include_str!("settings.js");
const MAX_FORM_BYTES: usize = 16 * 1024;

pub(super) struct Setup {
    editor: Editor,
    /// No code is checked before this, whoever sent it.
    next_guess: Mutex<Instant>,
    /// Two scans would take the serial ports from each other.
    scanning: Arc<Mutex<()>>,
}

impl Setup {
    pub(super) fn new(editor: Editor) -> Self {
        Self { editor, next_guess: Mutex::new(Instant::now()), scanning: Arc::default() }
    }

    fn of(app: &App) -> Result<&Self, Refusal> {
        let none = || Refusal::new(StatusCode::NOT_FOUND, "the demo has no settings");
        app.setup.as_ref().ok_or_else(none)
    }
}

pub(super) fn routes() -> Router<Arc<App>> {
    let asset = |kind: &'static str, text: &'static str| {
        get(move || std::future::ready(([(CONTENT_TYPE, kind)], text)))
    };
    Router::new()
        .route("/welcome", get(welcome::page).post(welcome::submit))
        .route("/settings", get(overview::page))
        .route("/settings/add", get(choose::page).post(choose::submit))
        .route("/settings/scan", post(choose::scan))
        .route("/settings/sensor", form::route(sensor::form))
        .route("/settings/check", get(placing::page))
        .route("/settings/calibrate", get(calibration::page).post(calibration::start))
        .route("/settings/sleeper", form::route(people::sleeper))
        .route("/settings/login", form::route(people::login))
        .route("/settings/care", form::route(care::form))
        .route("/settings/broker", form::route(connections::broker))
        .route("/settings/mail", form::route(connections::mail))
        .route("/settings/heartbeat", form::route(connections::heartbeat))
        .route("/settings/time", form::route(people::time))
        .route("/assets/settings.css", asset("text/css; charset=utf-8", STYLE))
        .route("/assets/settings.js", asset("text/javascript; charset=utf-8", SCRIPT))
        .layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
}

/// With nobody to show yet, the front page is the one that adds a sleeper.
pub(super) async fn lead_on(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let config = &app.hub.config;
    if request.uri().path() == "/" && config.is_empty() && !config.web.first_run {
        return Redirect::to("/settings/add").into_response();
    }
    next.run(request).await
}

/// The address of a settings page. Empty values are left out.
fn address(page: &str, query: &[(&str, &str)]) -> String {
    let query = query_text(query.iter().copied());
    format!("/settings/{page}{}{query}", if query.is_empty() { "" } else { "?" })
}

fn query_text<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let pairs = pairs.filter(|(_, value)| !value.is_empty());
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}
