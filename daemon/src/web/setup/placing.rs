//! "Lie down" and "get up": whether the sensors see a person, and an empty bed.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Query, State};

use super::field::Values;
use super::form::{OVERVIEW, gone};
use super::{address, calibration};
use crate::web::App;
use crate::web::pages::setup::SensorCard;
use crate::web::pages::{Frame, Page, show};
use crate::web::viewer::Admin;

#[derive(Template)]
#[template(path = "web/setup/templates/placing.html")]
struct PlacingPage {
    frame: Frame,
    is_lying: bool,
    /// The sensors agree with what the person was asked to do.
    is_seen: bool,
    /// `None` while no sensor can tell.
    in_bed: Option<bool>,
    pulse: Option<u32>,
    breathing: Option<u32>,
    is_simulated: bool,
    sensors: Vec<Sensor>,
    next: String,
}

struct Sensor {
    card: SensorCard,
    settings: String,
    calibration: Option<String>,
}

pub(super) async fn page(
    State(app): State<Arc<App>>,
    admin: Admin,
    Query(query): Query<Values>,
) -> Page {
    let config = &app.hub.config;
    let sleeper = config.sleeper(query.get("sleeper")).ok_or_else(|| gone("sleeper"))?;
    let scopes = app.hub.scopes(&sleeper.id).await;
    let status = app.hub.sleeper_status(&sleeper.id).unwrap_or_default();
    let (own, guide) = (("sleeper", sleeper.id.as_str()), ("guide", query.get("guide")));
    let sensors = sleeper.sensors.iter().zip(&status.sensors).map(|(sensor, status)| {
        let named = [own, ("sensor", sensor.name.as_str()), guide];
        Sensor {
            card: SensorCard::new(&app, status, &scopes),
            settings: address("sensor", &named),
            calibration: calibration::is_possible(sensor).then(|| address("calibrate", &named)),
        }
    });
    let is_lying = !query.has("up");
    let has_broker = config.mqtt.is_some();
    let next = match (is_lying, query.has("guide")) {
        (true, _) => address("check", &[own, guide, ("up", "1")]),
        (false, true) => address(if has_broker { "care" } else { "broker" }, &[own, guide]),
        (false, false) => OVERVIEW.into(),
    };
    let epoch = status.epoch.as_ref().filter(|_| status.in_bed != Some(false));
    let mut frame = Frame::settings(&app, &admin, if is_lying { "Lie down" } else { "Get up" });
    frame.refresh_s = Some(1);
    show(&PlacingPage {
        frame,
        is_lying,
        is_seen: status.in_bed == Some(is_lying),
        in_bed: status.in_bed,
        pulse: epoch.and_then(|epoch| epoch.hr_bpm).map(|rate| rate.round() as u32),
        breathing: epoch.and_then(|epoch| epoch.breaths_per_min).map(|rate| rate.round() as u32),
        is_simulated: sleeper.sensors.iter().all(|sensor| sensor.device.is_simulated()),
        sensors: sensors.collect(),
        next,
    })
}
