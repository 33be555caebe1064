//! Who is sleeping, and with which sensor: one that was found, one to enter, or a simulated one.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use hypnod_drivers::live::{self, Found, KINDS};

use super::field::{Control, Field, Values, text_of};
use super::form::Context;
use super::{Setup, address, query_text, sensor};
use crate::web::pages::{Filled, Frame, Page, show};
use crate::web::viewer::Admin;
use crate::web::{App, Refusal};

/// In a choice that needs no more settings.
const READY: &str = "ready";

#[derive(Template)]
#[template(path = "web/setup/templates/choose.html")]
struct ChoosePage {
    frame: Frame,
    title: String,
    fields: Vec<Field>,
    kinds: Vec<Choice>,
    simulated: Choice,
    is_first: bool,
    revision: String,
}

#[derive(Template)]
#[template(path = "web/setup/templates/found.html")]
struct FoundList {
    found: Vec<Choice>,
    notes: Vec<String>,
}

#[derive(Template)]
#[template(path = "web/setup/templates/choice.html")]
struct Choice {
    /// The query of the sensor's form.
    value: String,
    label: String,
    detail: String,
}

pub(super) async fn page(
    State(app): State<Arc<App>>,
    admin: Admin,
    Query(query): Query<Values>,
) -> Page {
    let context = Context::load(&app, query)?;
    let mut fields = Vec::new();
    let title = if context.query.has("sleeper") {
        format!("Add a sensor for {}", context.sleeper()?.0.name)
    } else {
        fields.push(Field::new(Control::Text, "sleeper_name", "Name").required());
        let others = context.config.sleepers.iter().map(|it| (it.id.as_str(), it.name.as_str()));
        let partners: Vec<_> = [("", "Nobody")].into_iter().chain(others).collect();
        if partners.len() > 1 {
            fields.push(Field::choice("shares", "Shares the bed with", &partners));
        }
        "Who is sleeping?".into()
    };
    let kinds = KINDS.iter().filter_map(|kind| sensor::offered(kind.name)).map(|kind| Choice {
        value: format!("kind={}", kind.name),
        label: kind.product.into(),
        detail: kind.summary.into(),
    });
    show(&ChoosePage {
        frame: Frame::settings(&app, &admin, &title),
        title,
        fields,
        kinds: kinds.collect(),
        simulated: Choice {
            value: format!("kind=esphome&simulated=1&{READY}=1"),
            label: "A simulated radar".into(),
            detail: "For trying hypnod without a sensor. It plays a made-up night.".into(),
        },
        is_first: context.config.is_empty(),
        revision: context.revision(),
    })
}

/// Saves a choice that is complete, and leads any other to its form.
pub(super) async fn submit(
    State(app): State<Arc<App>>,
    admin: Admin,
    Query(mut query): Query<Values>,
    Filled(typed): Filled<Values>,
) -> Result<Response, Refusal> {
    query.0.extend(url::form_urlencoded::parse(typed.get("choice").as_bytes()).into_owned());
    query.0.extend(["sleeper_name", "shares"].map(|name| (name.into(), typed.get(name).into())));
    let is_ready = query.0.remove(READY).is_some();
    let pairs: Vec<_> = query.0.iter().map(|(key, value)| (key.as_str(), value.as_str())).collect();
    let own_form = address("sensor", &pairs);
    if !is_ready {
        return Ok(Redirect::to(&own_form).into_response());
    }
    let context = Context::load(&app, query)?;
    let form = sensor::form(&context)?;
    let mut values = form.values();
    values.0.insert("revision".into(), typed.get("revision").into());
    context.submit(Frame::settings(&app, &admin, &form.title), form, &own_form, &values).await
}

/// The part of the page that lists what a scan finds.
pub(super) async fn scan(State(app): State<Arc<App>>, _: Admin) -> Page {
    let setup = Setup::of(&app)?;
    let (turn, options) =
        (Arc::clone(&setup.scanning).lock_owned().await, setup.editor.scan.clone());
    let scanned = tokio::task::spawn_blocking(move || (live::scan(&options), drop(turn)).0);
    let report = scanned.await.map_err(Refusal::internal)?;
    show(&FoundList { found: report.found.iter().map(choice).collect(), notes: report.notes })
}

fn choice(found: &Found) -> Choice {
    let settings: Vec<_> =
        found.settings.iter().map(|(key, value)| (key, text_of(value))).collect();
    let pairs = settings.iter().map(|(key, text)| (key.as_str(), text.as_str()));
    let place = ["address", "port"].iter().find_map(|key| found.settings.get(*key)).map(text_of);
    let product = (found.label != found.kind.product).then(|| found.kind.product.to_owned());
    Choice {
        value: query_text(pairs.chain(found.missing.is_none().then_some((READY, "1")))),
        label: found.label.clone(),
        detail: product.into_iter().chain(place).collect::<Vec<_>>().join(" · "),
    }
}
