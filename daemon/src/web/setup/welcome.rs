//! The first run: the one-time code, then the first login.

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use tokio::task::block_in_place;
use tokio::time::{Instant, sleep_until};

use super::Setup;
use super::field::{Control, Field, Values};
use super::form::{Context, Form};
use super::people::{name_field, password_field, set_password, zone_field};
use crate::settings::SetupCode;
use crate::web::pages::{Filled, Frame, show};
use crate::web::{App, Refusal};

/// At this pace, half of all codes take 15 years to try.
const PAUSE_AFTER_WRONG: Duration = Duration::from_secs(1);
const LOGIN: &str = "web.login.0";

#[derive(Template)]
#[template(path = "web/setup/templates/welcome.html")]
struct WelcomePage {
    frame: Frame,
    is_wrong: bool,
}

pub(super) async fn page(State(app): State<Arc<App>>) -> Result<Response, Refusal> {
    if !app.hub.config.web.first_run {
        return Ok(Redirect::to("/").into_response());
    }
    Ok(show(&WelcomePage { frame: Frame::bare(&app, "Welcome"), is_wrong: false })?.into_response())
}

/// Both steps carry the code, so nothing is kept between them.
pub(super) async fn submit(
    State(app): State<Arc<App>>,
    Filled(typed): Filled<Values>,
) -> Result<Response, Refusal> {
    if !app.hub.config.web.first_run {
        return Ok(Redirect::to("/").into_response());
    }
    let frame = Frame::bare(&app, "Welcome");
    if !is_the_code(Setup::of(&app)?, typed.get("code")).await? {
        return Ok(
            (StatusCode::FORBIDDEN, show(&WelcomePage { frame, is_wrong: true })?).into_response()
        );
    }
    let context = Context::load(&app, Values::default())?;
    if !context.config.web.first_run {
        let message = "the configuration file was filled in meanwhile; reload or restart hypnod";
        return Err(Refusal::new(StatusCode::CONFLICT, message));
    }
    let form = first_login(&context, typed.get("code"));
    if !typed.has("revision") {
        return context.show(frame, form, "", None);
    }
    match context.act(&form, &typed).await {
        // The browser sends the same form on, and is logged in by its name and password.
        Ok(_) => Ok(Redirect::temporary("/login").into_response()),
        Err(fault) => context.show(frame, form, "", Some((&typed, Err(fault)))),
    }
}

async fn is_the_code(setup: &Setup, typed: &str) -> Result<bool, Refusal> {
    let mut next_guess = setup.next_guess.lock().await;
    sleep_until(*next_guess).await;
    let code = block_in_place(|| SetupCode::of(&setup.editor.file)).map_err(Refusal::internal)?;
    if !code.matches(typed) {
        *next_guess = Instant::now() + PAUSE_AFTER_WRONG;
        log::warn!("web: a wrong set-up code");
    }
    Ok(code.matches(typed))
}

fn first_login(context: &Context, code: &str) -> Form {
    let fields = vec![
        name_field(&context.document, LOGIN),
        password_field().required(),
        zone_field(&context.document),
        Field::new(Control::Hidden, "code", "").or(code),
        Field::new(Control::Hidden, "next", "").or("/"),
    ];
    let intro = "You will use it to see the nights and to change the settings.";
    Form {
        finish: Box::new(|document, typed| {
            set_password(document, LOGIN, typed)?;
            document.set(&format!("{LOGIN}.admin"), Some(true.into()));
            Ok(())
        }),
        save_label: "Go on",
        leave: None,
        ..Form::new("Make your login", intro, fields)
    }
}
