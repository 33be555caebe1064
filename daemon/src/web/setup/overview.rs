//! The settings at a glance, each with a link to its form.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use hypnod_core::record::SensorState;

use super::address;
use super::connections::without_login;
use super::field::Values;
use super::form::Context;
use crate::settings::{Sleeper, care};
use crate::web::App;
use crate::web::pages::{Frame, Page, show};
use crate::web::viewer::Admin;

const NOT_SET: &str = "Not set up";

#[derive(Template)]
#[template(path = "web/setup/templates/overview.html")]
struct OverviewPage {
    frame: Frame,
    groups: Vec<(String, Vec<Row>)>,
}

struct Row {
    label: String,
    detail: String,
    address: String,
}

fn row(label: &str, detail: &str, page: &str, query: &[(&str, &str)]) -> Row {
    Row { label: label.into(), detail: detail.into(), address: address(page, query) }
}

pub(super) async fn page(State(app): State<Arc<App>>, admin: Admin) -> Page {
    let Context { config, document, .. } = Context::load(&app, Values::default())?;
    let mut groups: Vec<_> =
        config.sleepers.iter().map(|it| (it.name.clone(), of_sleeper(&app, it))).collect();

    let broker = match (document.get("mqtt.url"), &config.mqtt) {
        (Some(url), _) => without_login(url).unwrap_or_else(|| "Set up".into()),
        (None, Some(_)) => "The broker of Home Assistant".into(),
        (None, None) => NOT_SET.into(),
    };
    let heartbeat = config.heartbeat.as_ref().map_or("Nobody is warned if hypnod stops", |_| "On");
    let mut hub = vec![
        row("Home Assistant and MQTT", &broker, "broker", &[]),
        row("Mail server", config.mail.as_ref().map_or(NOT_SET, |mail| &mail.host), "mail", &[]),
        row("Heartbeat", heartbeat, "heartbeat", &[]),
        row("Time", config.zone.iana_name().unwrap_or("The system's zone"), "time", &[]),
        row("Add a sleeper", "", "add", &[]),
    ];
    if config.sleepers.len() > 1 || config.ward.is_some() || config.care.is_some() {
        hub.insert(
            0,
            row("Caregivers of everyone", &recipients(config.care.as_ref()), "care", &[]),
        );
    }
    groups.push(("This hypnod".into(), hub));

    let logins = config.web.logins.iter().map(|login| {
        let rights = match &login.sleepers {
            _ if login.admin => "May change the settings".into(),
            Some(ids) => format!("Sees {}", ids.join(", ")),
            None => "Sees everyone".into(),
        };
        row(&login.name, &rights, "login", &[("name", &login.name)])
    });
    groups.push(("Logins".into(), logins.chain([row("Add a login", "", "login", &[])]).collect()));
    show(&OverviewPage { frame: Frame::settings(&app, &admin, "Settings"), groups })
}

fn of_sleeper(app: &App, sleeper: &Sleeper) -> Vec<Row> {
    let own = ("sleeper", sleeper.id.as_str());
    let status = app.hub.sleeper_status(&sleeper.id).unwrap_or_default();
    let sensors = sleeper.sensors.iter().map(|sensor| {
        let state = status.sensors.iter().find(|it| it.name == sensor.name).map(|it| it.state);
        let state = match state {
            _ if sensor.device.is_simulated() => "Simulated",
            Some(SensorState::Ok) => "Working",
            Some(SensorState::Waiting) => "Waiting for its first reading",
            Some(_) => "Not working",
            None => "Not in use until hypnod is reloaded",
        };
        row(&format!("Sensor {}", sensor.name), state, "sensor", &[own, ("sensor", &sensor.name)])
    });
    let rest = [
        row("Add a sensor", "", "add", &[own]),
        row("Try the sensors", "Lie down, then get up", "check", &[own]),
        row("Caregivers and alerts", &recipients(sleeper.care.as_ref()), "care", &[own]),
        row("Rename or remove", "", "sleeper", &[own]),
    ];
    sensors.chain(rest).collect()
}

fn recipients(care: Option<&care::Settings>) -> String {
    let Some(list) = care.map(care::Settings::recipients).filter(|list| !list.is_empty()) else {
        return "Nobody gets a message".into();
    };
    let hooks = (!list.webhook.is_empty()).then(|| "ntfy or a webhook".to_owned());
    list.email.iter().cloned().chain(hooks).collect::<Vec<_>>().join(", ")
}
