//! Logging in and out.

use std::sync::Arc;

use askama::Template;
use axum::Extension;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::{Filled, Frame, Page, show};
use crate::web::guard::Arrival;
use crate::web::throttle::Client;
use crate::web::viewer::{Viewer, session_cookie, session_key};
use crate::web::{App, Refusal, words};

#[derive(Template)]
#[template(path = "web/templates/login.html")]
struct LoginPage<'a> {
    frame: Frame,
    next: &'a str,
    error: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct LoginForm {
    name: String,
    password: String,
    #[serde(default)]
    next: String,
}

pub(super) fn form(app: &App, next: &str, error: Option<&str>) -> Page {
    let error = error.map(words::sentence);
    show(&LoginPage { frame: Frame::bare(app, "Log in"), next, error })
}

/// Whoever is not logged in is shown the form, here as at any other address.
pub(super) async fn page(_: Viewer) -> Redirect {
    Redirect::to("/")
}

pub(super) async fn enter(
    State(app): State<Arc<App>>,
    Extension(client): Extension<Client>,
    Extension(arrival): Extension<Arrival>,
    Filled(LoginForm { name, password, next }): Filled<LoginForm>,
) -> Result<Response, Refusal> {
    match app.logins.verify(client, name, password).await {
        Ok(account) => {
            let key = app.sessions.begin(account.credential).await?;
            let cookie = session_cookie(&app, &arrival, Some(&key));
            Ok(([(SET_COOKIE, cookie)], Redirect::to(on_this_site(&next))).into_response())
        }
        Err(refusal) => {
            Ok((refusal.status, form(&app, &next, Some(&refusal.message))?).into_response())
        }
    }
}

pub(super) async fn leave(
    State(app): State<Arc<App>>,
    Extension(arrival): Extension<Arrival>,
    headers: HeaderMap,
) -> impl IntoResponse {
    if let Some(key) = session_key(&app, &headers) {
        app.sessions.end(&key).await;
    }
    ([(SET_COOKIE, session_cookie(&app, &arrival, None))], Redirect::to("/"))
}

/// The address if it is one of ours, so that logging in never leads elsewhere.
fn on_this_site(address: &str) -> &str {
    let plain = |letter: char| letter.is_ascii_alphanumeric() || "/?&=-_".contains(letter);
    let is_ours =
        address.starts_with('/') && !address.starts_with("//") && address.chars().all(plain);
    if is_ours { address } else { "/" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logging_in_leads_to_no_other_site() {
        assert_eq!(on_this_site("/night/left?start=60"), "/night/left?start=60");
        for address in ["", "//a", "/\\a", "/\t/a", "https://a", "/\r\nA: b"] {
            assert_eq!(on_this_site(address), "/");
        }
    }
}
