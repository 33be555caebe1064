//! The SCA11H's own calibration: a minute with the bed empty, then a minute with someone in it.
//! The node keeps the progress, so the page only asks it.

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect, Response};
use hypnod_drivers::live::murata::{Api, Phase, Progress};
use tokio::task::block_in_place;

use super::address;
use super::field::Values;
use super::form::{Context, gone};
use crate::settings::Sensor;
use crate::web::pages::{Frame, Page, show};
use crate::web::viewer::Admin;
use crate::web::{App, Refusal, words};

/// Sooner than this the node still reports the phase before.
const SETTLING: Duration = Duration::from_secs(2);
const FACTORY_LOGIN: &str = "admin";
const RECORDS_PORT: &str = ":8080";

#[derive(Template)]
#[template(path = "web/setup/templates/calibration.html")]
struct CalibrationPage {
    frame: Frame,
    /// The seconds done, while the node is measuring.
    running_s: Option<u8>,
    /// How many phases are finished.
    finished: u8,
    remark: Option<String>,
    /// Where to post for the first and for the second phase.
    start: [String; 2],
    back: String,
}

pub(super) fn is_possible(sensor: &Sensor) -> bool {
    sensor.device.kind() == "sca11h" && !sensor.device.is_simulated()
}

/// With `phase` in the query, that phase has been started.
pub(super) async fn page(
    State(app): State<Arc<App>>,
    admin: Admin,
    Query(query): Query<Values>,
) -> Page {
    let context = Context::load(&app, query)?;
    let node = node(&context)?;
    let Some(phase) = phase(&context.query) else {
        return render(&app, &admin, &context, 0, None, None);
    };
    let (finished, running_s, remark) = match block_in_place(|| node.progress_and_warning()) {
        Ok((Progress::Running(step), _)) => (phase as u8 - 1, Some(step.unwrap_or(0)), None),
        Ok((Progress::Done, warning)) => (phase as u8, None, warning.map(String::from)),
        Ok((Progress::Failed(fault), _)) | Err(fault) => (0, None, Some(fault)),
    };
    render(&app, &admin, &context, finished, running_s, remark)
}

pub(super) async fn start(
    State(app): State<Arc<App>>,
    admin: Admin,
    Query(query): Query<Values>,
) -> Result<Response, Refusal> {
    let context = Context::load(&app, query)?;
    let (node, phase) = (node(&context)?, phase(&context.query).ok_or_else(|| gone("step"))?);
    if let Err(fault) = block_in_place(|| node.leave_raw_mode().and_then(|_| node.start(phase))) {
        let finished = phase as u8 - 1;
        return Ok(render(&app, &admin, &context, finished, None, Some(fault))?.into_response());
    }
    tokio::time::sleep(SETTLING).await;
    Ok(Redirect::to(&own_address(&context.query, context.query.get("phase"))).into_response())
}

fn render(
    app: &App,
    admin: &Admin,
    Context { query, .. }: &Context,
    finished: u8,
    running_s: Option<u8>,
    remark: Option<String>,
) -> Page {
    let mut frame = Frame::settings(app, admin, "Calibrate");
    frame.refresh_s = running_s.map(|_| SETTLING.as_secs() as u32);
    show(&CalibrationPage {
        frame,
        running_s,
        finished,
        remark: remark.as_deref().map(words::sentence),
        start: ["1", "2"].map(|phase| own_address(query, phase)),
        back: address("check", &["sleeper", "guide"].map(|key| (key, query.get(key)))),
    })
}

fn own_address(query: &Values, phase: &str) -> String {
    let [sleeper, sensor, guide] = ["sleeper", "sensor", "guide"].map(|key| (key, query.get(key)));
    address("calibrate", &[sleeper, sensor, guide, ("phase", phase)])
}

fn phase(query: &Values) -> Option<Phase> {
    match query.get("phase") {
        "1" => Some(Phase::EmptyBed),
        "2" => Some(Phase::OccupiedBed),
        _ => None,
    }
}

fn node(context: &Context) -> Result<Api, Refusal> {
    let (sleeper, table) = context.sleeper()?;
    let is_it = |sensor: &Sensor| sensor.name == context.query.get("sensor") && is_possible(sensor);
    let index = sleeper.sensors.iter().position(is_it).ok_or_else(|| gone("sensor"))?;
    let address = context.document.get(&format!("{table}.sensor.{index}.address"));
    let address = address.and_then(toml::Value::as_str).ok_or_else(|| {
        Refusal::bad("this node is in cloud mode; run `hypnod calibrate` with its address")
    })?;
    // The address in the configuration is that of the records, not of the node's web page.
    let address = address.strip_suffix(RECORDS_PORT).unwrap_or(address);
    Api::new(address, FACTORY_LOGIN, FACTORY_LOGIN).map_err(Refusal::bad)
}
