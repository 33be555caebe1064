//! Alerts: one sleeper's recent ones, and pausing them.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::response::Redirect;
use hypnod_core::record::LocalTime;
use jiff::civil::DateTime;
use serde::Deserialize;

use super::banner::AlertLine;
use super::{Filled, Frame, Page, Tab, show};
use crate::web::viewer::Visit;
use crate::web::words::Now;
use crate::web::{App, Refusal, alerts};

#[derive(Template)]
#[template(path = "web/templates/care.html")]
struct CarePage {
    frame: Frame,
    id: String,
    name: String,
    is_configured: bool,
    paused_until: Option<String>,
    /// The hub's time, as a date field writes it.
    earliest: String,
    zone: String,
    /// Newest first, each with when it was raised and when it was closed.
    history: Vec<(AlertLine, String, Option<String>)>,
}

#[derive(Deserialize)]
pub(super) struct PauseForm {
    /// On the hub's clock. Without it the pause ends.
    until: Option<String>,
}

pub(super) async fn page(State(app): State<Arc<App>>, Visit { viewer, sleeper }: Visit) -> Page {
    let (now, zone) = (Now::of(&app.hub), app.hub.zone());
    let status = app.hub.sleeper_status(&sleeper.id).unwrap_or_default();
    let history = app.hub.alert_history(&sleeper.id).into_iter().rev().map(|(alert, closed)| {
        (AlertLine::new(&alert, &now), now.dated(alert.raised), closed.map(|time| now.moment(time)))
    });
    show(&CarePage {
        frame: Frame::new(&app, &viewer, Tab::Alerts, Some(&sleeper)),
        is_configured: sleeper.care.is_some(),
        paused_until: status.alerts_paused_until.map(|until| now.dated(until)),
        earliest: LocalTime::new(now.time, zone).civil().strftime("%Y-%m-%dT%H:%M").to_string(),
        zone: zone.iana_name().unwrap_or("the hub's time").to_owned(),
        history: history.collect(),
        id: sleeper.id,
        name: sleeper.name,
    })
}

pub(super) async fn pause(
    State(app): State<Arc<App>>,
    visit: Visit,
    Filled(PauseForm { until }): Filled<PauseForm>,
) -> Result<Redirect, Refusal> {
    let read = |text: String| {
        let time = text.parse::<DateTime>().and_then(|time| app.hub.zone().to_timestamp(time));
        time.map_err(|_| Refusal::bad("the end of the pause is not a time; pick a day and a time"))
    };
    alerts::pause(&app.hub, &visit, until.map(read).transpose()?)?;
    Ok(Redirect::to(&Tab::Alerts.address(&visit.sleeper.id)))
}
