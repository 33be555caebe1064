//! Now: each sleeper at this moment.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use jiff::{SignedDuration, Timestamp};

use super::{Frame, Page, Tab, night, show};
use crate::web::charts::time_axis::TimeAxis;
use crate::web::charts::{Chart, night::hypnogram};
use crate::web::viewer::Viewer;
use crate::web::words::{self, Figure};
use crate::web::{App, habits};
use hypnod_core::record::{EPOCH_S, Epoch, LocalTime, Night, SensorState, SleeperStatus, Stage};

const REFRESH_S: u32 = 2;
/// An epoch that began longer ago than this says nothing about now.
const FRESH: SignedDuration = SignedDuration::from_mins(3);
/// A night that ended longer ago than this must not pass for last night.
const RECENT: SignedDuration = SignedDuration::from_hours(30);
const MAX_SHOWN: SignedDuration = SignedDuration::from_hours(24);

#[derive(Template)]
#[template(path = "web/templates/now.html")]
struct NowPage {
    frame: Frame,
    time: String,
    cards: Vec<Card>,
}

struct Card {
    id: String,
    name: String,
    stage: Stage,
    state: &'static str,
    detail: String,
    vitals: Vec<Figure>,
    troubles: Vec<String>,
    so_far: Option<Chart>,
    last: Option<LastNight>,
}

struct LastNight {
    address: String,
    is_recent: bool,
    dates: String,
    facts: String,
}

pub(super) async fn page(State(app): State<Arc<App>>, viewer: Viewer) -> Page {
    let status = viewer.status(&app.hub);
    let mut frame =
        Frame { refresh_s: Some(REFRESH_S), ..Frame::new(&app, &viewer, Tab::Now, None) };
    let mut cards = Vec::new();
    for sleeper in &status.sleepers {
        // What is happening now is shown whatever has become of the store.
        let last =
            app.read(&sleeper.id, |store, id| store.last_main_night(id)).await.ok().flatten();
        frame.experimental |= last.as_ref().is_some_and(|night| night.experimental);
        cards.push(Card {
            so_far: so_far(&app, sleeper, status.time).await,
            last: last.map(|night| LastNight::new(&sleeper.id, &night, status.time)),
            ..Card::new(&app, sleeper, status.time)
        });
    }
    let now = LocalTime::new(status.time, app.hub.zone());
    let time = format!("{}, {}", words::day(now.civil().date()), words::clock(now));
    show(&NowPage { frame, time, cards })
}

impl Card {
    fn new(app: &App, sleeper: &SleeperStatus, now: Timestamp) -> Self {
        // A clock that runs fast outruns the pipeline by more.
        let fresh = FRESH.mul_f64(app.hub.clock.speed().max(1.0).sqrt());
        let is_fresh = |epoch: &&Epoch| epoch.time.is_some_and(|it| now.duration_since(it) < fresh);
        let epoch =
            sleeper.epoch.as_ref().filter(is_fresh).filter(|_| sleeper.in_bed != Some(false));
        let (stage, state) = state(sleeper.in_bed, epoch.map(|epoch| epoch.live_stage));

        let since =
            sleeper.since.map(|since| words::moment(LocalTime::new(since, app.hub.zone()), now));
        let place = match (sleeper.in_bed, since) {
            (Some(true), Some(since)) => Some(format!("In bed since {since}")),
            (Some(false), Some(since)) => Some(format!("Since {since}")),
            (None, _) if stage == Stage::Unknown => {
                Some("No sensor can tell whether anyone is in bed".into())
            }
            _ => None,
        };
        let confidence =
            epoch.and_then(|epoch| epoch.confidence).filter(|_| stage != Stage::Unknown);
        let sureness = confidence.map(|it| format!("stage {} sure", words::percent(100.0 * it)));

        let vital = |label, value: fn(&Epoch) -> Option<f32>, text: fn(f32) -> String| {
            Figure::new(label, epoch.and_then(value).map(text))
        };
        let vitals = [
            vital("Heart rate", |epoch| epoch.hr_bpm, words::heart_rate),
            vital("Breathing", |epoch| epoch.breaths_per_min, words::breathing_rate),
            vital("Variability", |epoch| epoch.rmssd_ms, words::variability),
        ];
        let troubles = sleeper.sensors.iter().filter_map(|sensor| match sensor.state {
            SensorState::Faulty => Some(format!("The sensor {} has a fault", sensor.name)),
            SensorState::Silent => Some(format!("The sensor {} is silent", sensor.name)),
            SensorState::Waiting | SensorState::Ok => None,
        });
        Self {
            id: sleeper.id.clone(),
            name: sleeper.name.clone(),
            stage,
            state,
            detail: [place, sureness].into_iter().flatten().collect::<Vec<_>>().join(" · "),
            vitals: if stage == Stage::Away { Vec::new() } else { vitals.into() },
            troubles: troubles.collect(),
            so_far: None,
            last: None,
        }
    }
}

/// Presence is known within seconds, so it overrules the last epoch.
fn state(in_bed: Option<bool>, stage: Option<Stage>) -> (Stage, &'static str) {
    let stage = match (in_bed, stage) {
        (Some(false), _) => Stage::Away,
        (Some(true), None | Some(Stage::Away | Stage::Unknown)) => {
            return (Stage::Unknown, "In bed");
        }
        (None, None | Some(Stage::Away)) => Stage::Unknown,
        (_, Some(stage)) => stage,
    };
    (stage, words::stage(stage))
}

/// The live stages of the night that is going on.
async fn so_far(app: &App, sleeper: &SleeperStatus, now: Timestamp) -> Option<Chart> {
    let start = sleeper.night_start?.max(now.checked_sub(MAX_SHOWN).ok()?);
    let epochs = app.read(&sleeper.id, move |store, id| store.epochs(id, start, now)).await.ok()?;
    let first = epochs.first()?.time?;
    let mut stages = Vec::new();
    for epoch in &epochs {
        let index = epoch.time?.duration_since(first).as_secs() / EPOCH_S;
        stages.resize(usize::try_from(index).ok()?, Stage::Unknown);
        stages.push(epoch.live_stage);
    }
    Some(hypnogram(&stages, &TimeAxis::from(first, stages.len(), app.hub.zone())))
}

impl LastNight {
    fn new(sleeper: &str, night: &Night, now: Timestamp) -> Self {
        let sleep = words::total_sleep(night).map(|sleep| format!("{sleep} asleep"));
        let partly = (!habits::is_well_seen(night)).then(|| "partly seen".into());
        let facts: Vec<String> =
            [sleep, words::hours(night), partly].into_iter().flatten().collect();
        Self {
            address: night::address(sleeper, night),
            is_recent: night.end.is_some_and(|end| now.duration_since(end.at) < RECENT),
            dates: words::dates(night).unwrap_or_default(),
            facts: facts.join(" · "),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn presence_overrules_the_last_stage_and_no_data_is_not_an_empty_bed() {
        assert_eq!(state(Some(false), Some(Stage::Deep)).1, "Out of bed");
        assert_eq!(state(Some(true), Some(Stage::Away)).1, "In bed");
        assert_eq!(state(Some(true), Some(Stage::Rem)).1, "REM sleep");
        assert_eq!(state(None, Some(Stage::Away)).1, "No data");
        assert_eq!(state(None, None).1, "No data");
    }
}
