//! Logging in and out.

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{FromRequest, Request, State};
use axum::http::HeaderMap;
use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Extension, Form};
use serde::Deserialize;

use super::{Frame, Page, show};
use crate::web::guard::header;
use crate::web::logins::SESSION_TIME;
use crate::web::throttle::Client;
use crate::web::viewer::{Viewer, cookie_name, session_key};
use crate::web::{App, Refusal, words};

const FORM_TIME: Duration = Duration::from_secs(15);

#[derive(Template)]
#[template(path = "web/templates/login.html")]
struct LoginPage<'a> {
    frame: Frame,
    next: &'a str,
    complaint: Option<String>,
}

#[derive(Deserialize)]
struct Filled {
    name: String,
    password: String,
    #[serde(default)]
    next: String,
}

pub(super) fn form(app: &App, next: &str, complaint: Option<&str>) -> Page {
    let complaint = complaint.map(words::sentence);
    show(&LoginPage { frame: Frame::bare(app, "Log in"), next, complaint })
}

/// Whoever is not logged in is shown the form, here as at any other address.
pub(super) async fn page(_: Viewer) -> Redirect {
    Redirect::to("/")
}

pub(super) async fn enter(
    State(app): State<Arc<App>>,
    Extension(client): Extension<Client>,
    request: Request,
) -> Result<Response, Refusal> {
    let over_tls = header(request.headers(), "origin").is_some_and(|it| it.starts_with("https:"));
    let filled = tokio::time::timeout(FORM_TIME, Form::<Filled>::from_request(request, &())).await;
    let Ok(Ok(Form(Filled { name, password, next }))) = filled else {
        return Err(Refusal::bad("the form was too long or did not arrive whole; send it again"));
    };
    match app.logins.verify(client, name, password).await {
        Ok(account) => {
            let mut cookie = cookie(&app, &account.begin_session()?, SESSION_TIME);
            if over_tls {
                cookie.push_str("; Secure");
            }
            Ok(([(SET_COOKIE, cookie)], Redirect::to(on_this_site(&next))).into_response())
        }
        Err(refusal) => {
            Ok((refusal.status, form(&app, &next, Some(&refusal.message))?).into_response())
        }
    }
}

pub(super) async fn leave(State(app): State<Arc<App>>, headers: HeaderMap) -> impl IntoResponse {
    if let Some(key) = session_key(&app, &headers) {
        app.logins.end_session(key);
    }
    ([(SET_COOKIE, cookie(&app, "", Duration::ZERO))], Redirect::to("/"))
}

fn cookie(app: &App, key: &str, life: Duration) -> String {
    let (name, seconds) = (cookie_name(app), life.as_secs());
    format!("{name}={key}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax")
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
