//! Sensors: what each sensor gives at this moment, for placing it.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use hypnod_drivers::Placement;

use super::{Frame, Page, Tab, show};
use crate::web::App;
use crate::web::charts::{Chart, scope};
use crate::web::viewer::Visit;
use crate::web::words::{self, Figure, Now};
use hypnod_core::record::{Scope, SensorState, SensorStatus};

const REFRESH_S: u32 = 1;
const GOOD_QUALITY: f32 = 0.7;
const FAIR_QUALITY: f32 = 0.4;

#[derive(Template)]
#[template(path = "web/templates/setup.html")]
struct SetupPage {
    frame: Frame,
    name: String,
    presence: &'static str,
    /// What cannot be seen, and since when.
    unseen: Option<String>,
    sensors: Vec<SensorCard>,
}

#[derive(Template)]
#[template(path = "web/templates/sensor.html")]
pub(in crate::web) struct SensorCard {
    name: String,
    kind: &'static str,
    is_well: bool,
    state: &'static str,
    fault: Option<String>,
    blind_spot: Option<String>,
    /// In percent, and in a word.
    quality: Option<(u8, &'static str)>,
    waveform: Option<Chart>,
    figures: Vec<Figure>,
    advice: &'static str,
}

pub(super) async fn page(State(app): State<Arc<App>>, Visit { viewer, sleeper }: Visit) -> Page {
    let scopes = app.hub.scopes(&sleeper.id).await;
    let status = app.hub.sleeper_status(&sleeper.id).unwrap_or_default();
    let frame = Frame::new(&app, &viewer, Tab::Setup, Some(&sleeper));
    let now = Now::of(&app.hub);
    let stopped = status.sight.vitals_stopped_since.map(|since| {
        format!("No pulse or breathing has been measured since {}.", now.moment(since))
    });
    let unseen = status
        .sight
        .bed_unseen_since
        .map(|since| format!("The bed has not been seen since {}.", now.moment(since)));
    show(&SetupPage {
        unseen: unseen.or(stopped),
        frame: Frame { refresh_s: Some(REFRESH_S), ..frame },
        name: sleeper.name,
        presence: match status.in_bed {
            Some(true) if status.sight.vitals_stopped_since.is_some() => "The bed seems occupied",
            Some(true) => "Someone is in bed",
            Some(false) => "The bed is empty",
            None => "No sensor can tell whether anyone is in bed",
        },
        sensors: status
            .sensors
            .iter()
            .map(|sensor| SensorCard::new(&app, sensor, &scopes))
            .collect(),
    })
}

impl SensorCard {
    pub(in crate::web) fn new(app: &App, sensor: &SensorStatus, scopes: &[Scope]) -> Self {
        // The last waveform of a sensor that fell silent would pass for a live one.
        let is_sending = matches!(sensor.state, SensorState::Ok | SensorState::Faulty);
        let scope = scopes.iter().find(|scope| is_sending && scope.sensor == sensor.name);
        let quality = sensor.quality.filter(|_| is_sending && sensor.lost_since.is_none());
        Self {
            name: sensor.name.clone(),
            kind: sensor.kind,
            is_well: sensor.state == SensorState::Ok && sensor.lost_since.is_none(),
            state: match sensor.state {
                SensorState::Waiting => "Waiting",
                SensorState::Ok if sensor.lost_since.is_some() => "No signal",
                SensorState::Ok => "Working",
                SensorState::Faulty => "Problem",
                SensorState::Silent => "Silent",
            },
            fault: sensor.fault.as_deref().map(words::sentence),
            blind_spot: sensor.blind_spot.as_deref().map(words::sentence),
            quality: quality.map(|quality| ((100.0 * quality).round() as u8, verdict(quality))),
            waveform: scope.and_then(scope::waveform),
            figures: figures(app, sensor),
            advice: advice(sensor.placement),
        }
    }
}

fn verdict(quality: f32) -> &'static str {
    match quality {
        GOOD_QUALITY.. => "Good",
        FAIR_QUALITY.. => "Fair",
        _ => "Poor",
    }
}

fn figures(app: &App, sensor: &SensorStatus) -> Vec<Figure> {
    let now = Now::of(&app.hub);
    let last_reading =
        sensor.last_reading.map(|time| match now.time.duration_since(time).as_secs() {
            ..3 => "just now".into(),
            seconds @ 3..60 => format!("{seconds} s ago"),
            _ => now.moment(time),
        });
    let figures = [
        ("Last reading", last_reading.or(Some("none yet".into()))),
        ("No signal since", sensor.lost_since.map(|since| now.moment(since))),
        ("Sample rate", sensor.rate_hz.map(|rate| format!("{rate:.1} Hz"))),
        ("Battery", sensor.battery_pct.map(|charge| words::percent(charge.into()))),
        ("Clock drift", sensor.clock.drift_ppm.map(|drift| format!("{drift:+.0} ppm"))),
        ("Behind the others", sensor.clock.lag_s.map(|lag| format!("{lag:.1} s"))),
    ];
    let known = figures.into_iter().filter(|(_, value)| value.is_some());
    known.map(|(label, value)| Figure::new(label, value)).collect()
}

fn advice(placement: Placement) -> &'static str {
    match placement {
        Placement::Bed => {
            "Place it level with the chest, then lie still for a minute. In a raw signal, \
             breaths are the slow waves and heartbeats the small, even ripples on them."
        }
        Placement::Room => {
            "Aim it at the chest, with no fan, curtain or second sleeper in its view. \
             Then leave the room and check that this page says that the bed is empty."
        }
        Placement::Worn | Placement::WornInBed => {
            "Wear it snugly, and keep whatever receives it near the bed."
        }
    }
}
