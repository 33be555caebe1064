//! Now: each sleeper at this moment.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use hypnod_core::record::{EPOCH_S, Epoch, Night, SensorState, SensorStatus, SleeperStatus, Stage};
use hypnod_core::usual::is_well_seen;
use jiff::SignedDuration;

use super::{Frame, Page, Tab, night, show, ward};
use crate::hub::ward::RoomState;
use crate::settings::Sleeper;
use crate::web::charts::time_axis::TimeAxis;
use crate::web::charts::{Chart, night as night_charts};
use crate::web::viewer::{Viewer, Visit};
use crate::web::words::{self, Figure, Now};
use crate::web::{App, habits};

const REFRESH_S: u32 = 2;
/// More sleepers than this are shown as tiles.
const MAX_CARDS: usize = 3;
/// An epoch that began longer ago than this says nothing about now.
const FRESH: SignedDuration = SignedDuration::from_mins(3);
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
    class: &'static str,
    state: &'static str,
    detail: String,
    vitals: Vec<Figure>,
    troubles: Vec<String>,
    paused_until: Option<String>,
    /// Each with its sensor's name.
    blind_spots: Vec<(String, String)>,
    so_far: Option<Chart>,
    last: Option<LastNight>,
}

struct LastNight {
    address: String,
    is_recent: bool,
    dates: String,
    facts: String,
}

pub(super) async fn home(State(app): State<Arc<App>>, viewer: Viewer) -> Page {
    if app.hub.config.ward.is_some() || viewer.status(&app.hub).sleepers.len() > MAX_CARDS {
        return ward::page(State(app), viewer).await;
    }
    cards(&app, &viewer, None).await
}

pub(super) async fn page(State(app): State<Arc<App>>, Visit { viewer, sleeper }: Visit) -> Page {
    cards(&app, &viewer, Some(&sleeper)).await
}

async fn cards(app: &App, viewer: &Viewer, only: Option<&Sleeper>) -> Page {
    let (sleepers, now) = (viewer.status(&app.hub).sleepers, Now::of(&app.hub));
    let frame = Frame::new(app, viewer, Tab::Now, only);
    let mut frame = Frame { refresh_s: Some(REFRESH_S), sleepers: Vec::new(), ..frame };
    // A clock that runs fast outruns the pipeline by more.
    let fresh = FRESH.mul_f64(app.hub.clock.speed().max(1.0).sqrt());
    let mut cards = Vec::new();
    for sleeper in sleepers.iter().filter(|it| only.is_none_or(|only| only.id == it.id)) {
        // What is happening now is shown whatever has become of the store.
        let last =
            app.read(&sleeper.id, |store, id| store.last_main_night(id)).await.ok().flatten();
        frame.experimental |= last.as_ref().is_some_and(|night| night.experimental);
        cards.push(Card {
            so_far: so_far(app, sleeper, &now).await,
            last: last.map(|night| LastNight::new(&sleeper.id, &night, &now)),
            ..Card::new(sleeper, &now, fresh)
        });
    }
    show(&NowPage { frame, time: now.dated(now.time), cards })
}

impl Card {
    fn new(sleeper: &SleeperStatus, now: &Now, fresh: SignedDuration) -> Self {
        let (room, sight) = (RoomState::of(sleeper, now.time).0, sleeper.sight);
        // The last epoch outlives a sensor by minutes, so what is seen now overrules it.
        let is_seen = match sleeper.in_bed {
            Some(in_bed) => in_bed && sight.vitals_stopped_since.is_none(),
            None => sight.sees_vitals,
        };
        let is_fresh =
            |epoch: &&Epoch| epoch.time.is_some_and(|it| now.time.duration_since(it) < fresh);
        let epoch = sleeper.epoch.as_ref().filter(is_fresh).filter(|_| is_seen);
        let staged = epoch.filter(|it| !matches!(it.live_stage, Stage::Away | Stage::Unknown));
        let (class, state) = match (staged, room) {
            (Some(epoch), _) => (epoch.live_stage.name(), words::stage(epoch.live_stage)),
            (None, RoomState::OutOfBed) => ("away", room.words()),
            (None, RoomState::NoSignal | RoomState::NoVitals) => ("unknown", room.words()),
            (None, _) => ("in-bed", RoomState::InBed.words()),
        };

        let since = |time: Option<_>| time.map(|time| now.moment(time));
        let place = match (sleeper.in_bed, since(sleeper.since), since(sight.bed_unseen_since)) {
            (Some(true), Some(since), _) if room == RoomState::NoVitals => {
                Some(format!("The bed has seemed occupied since {since}"))
            }
            (Some(true), Some(since), _) => Some(format!("In bed since {since}")),
            (Some(false), Some(since), _) => Some(format!("Since {since}")),
            (Some(_), None, _) => None,
            (None, _, Some(since)) => {
                Some(format!("Since {since}, no sensor can tell whether anyone is in bed"))
            }
            (None, _, None) => Some("No sensor can tell whether anyone is in bed".into()),
        };
        let sureness = staged.and_then(|epoch| epoch.confidence);
        let sureness = sureness.map(|it| format!("stage {} sure", words::percent(100.0 * it)));

        let vital = |label, value: fn(&Epoch) -> Option<f32>, text: fn(f32) -> String| {
            Figure::new(label, epoch.and_then(value).map(text))
        };
        let vitals = [
            vital("Heart rate", |epoch| epoch.hr_bpm, words::heart_rate),
            vital("Breathing", |epoch| epoch.breaths_per_min, words::breathing_rate),
            vital("Variability", |epoch| epoch.rmssd_ms, words::variability),
        ];
        let mut troubles: Vec<_> =
            sleeper.sensors.iter().filter_map(|it| trouble(it, now)).collect();
        // Where nothing is wrong and nothing is measured, the sensor is a plain mat.
        let unseen = sight.vitals_unseen_since.filter(|_| !troubles.is_empty());
        let unseen = since(sight.vitals_stopped_since.or(unseen))
            .filter(|_| room != RoomState::OutOfBed)
            .map(|since| format!("No pulse or breathing has been measured since {since}"));
        let is_trouble = room == RoomState::NoVitals;
        troubles.splice(..0, unseen.clone().filter(|_| is_trouble));
        let blind_spot = |sensor: &SensorStatus| {
            Some((sensor.name.clone(), words::sentence(sensor.blind_spot.as_ref()?)))
        };
        Self {
            id: sleeper.id.clone(),
            name: sleeper.name.clone(),
            class,
            state,
            detail: words::joined([place, sureness, unseen.filter(|_| !is_trouble)]),
            vitals: if is_seen && sight.sees_vitals { vitals.into() } else { Vec::new() },
            troubles,
            paused_until: sleeper.alerts_paused_until.map(|until| now.dated(until)),
            blind_spots: sleeper.sensors.iter().filter_map(blind_spot).collect(),
            so_far: None,
            last: None,
        }
    }
}

fn trouble(sensor: &SensorStatus, now: &Now) -> Option<String> {
    let name = &sensor.name;
    match (sensor.state, sensor.lost_since.map(|since| now.moment(since))) {
        (SensorState::Waiting, _) | (SensorState::Ok, None) => None,
        (_, Some(since)) => {
            Some(format!("The sensor {name} has sent nothing usable since {since}"))
        }
        (SensorState::Silent, None) => Some(format!("The sensor {name} is silent")),
        (SensorState::Faulty, None) => Some(format!("The sensor {name} has a problem")),
    }
}

/// The live stages of the night that is going on.
async fn so_far(app: &App, sleeper: &SleeperStatus, now: &Now) -> Option<Chart> {
    let (start, end) = (sleeper.night_start?.max(now.time.checked_sub(MAX_SHOWN).ok()?), now.time);
    let stored = app.read(&sleeper.id, move |store, id| store.epochs(id, start, end)).await.ok()?;
    let first = stored.first()?.time?;
    let mut epochs = Vec::new();
    for epoch in stored {
        let index = epoch.time?.duration_since(first).as_secs() / EPOCH_S;
        epochs.resize_with(usize::try_from(index).ok()?, Epoch::default);
        epochs.push(Epoch { stage: epoch.live_stage, ..epoch });
    }
    let axis = TimeAxis::from(first, epochs.len(), app.hub.zone(), now.hours);
    Some(night_charts::overview(&epochs, &axis))
}

impl LastNight {
    fn new(sleeper: &str, night: &Night, now: &Now) -> Self {
        let result = words::result(night).map(|(length, what)| format!("{length} {what}"));
        let partly = (!is_well_seen(night)).then(|| "partly seen".into());
        Self {
            address: night::address(sleeper, night),
            is_recent: habits::ended_within(night, habits::RECENT, now.time),
            dates: words::dates(night).unwrap_or_default(),
            facts: words::joined([result, now.hours.span(night), partly]),
        }
    }
}

#[cfg(test)]
mod tests {
    use hypnod_core::record::Sight;
    use jiff::Timestamp;

    use super::*;

    fn at(time: &str) -> Option<Timestamp> {
        format!("2026-03-01T{time}Z").parse().ok()
    }

    /// At 02:00, a minute after an epoch of deep sleep.
    fn card(in_bed: Option<bool>, sight: Sight) -> Card {
        let epoch = Epoch::plain(at("01:59").unwrap(), 0, Stage::Deep);
        let epoch = Some(Epoch { hr_bpm: Some(55.0), ..epoch });
        let status =
            SleeperStatus { in_bed, since: at("00:10"), sight, epoch, ..Default::default() };
        Card::new(&status, &Now::in_utc(at("02:00").unwrap()), FRESH)
    }

    #[test]
    fn a_stage_and_a_pulse_are_shown_only_while_they_are_seen() {
        let seen = Sight { sees_bed: true, sees_vitals: true, ..Sight::default() };
        let asleep = card(Some(true), seen);
        assert_eq!((asleep.state, asleep.vitals[0].value.as_str()), ("Deep sleep", "55 bpm"));
        assert_eq!(card(Some(false), seen).state, "Out of bed");

        let blind = card(None, Sight { bed_unseen_since: at("01:58"), ..Sight::default() });
        assert_eq!((blind.state, blind.vitals.len()), ("No signal", 0));
        assert!(blind.detail.starts_with("Since 01:58, no sensor can tell"));

        let stopped =
            card(Some(true), Sight { vitals_stopped_since: at("01:15"), ..Sight::default() });
        assert_eq!((stopped.state, stopped.vitals.len()), (RoomState::NoVitals.words(), 0));
        assert_eq!(stopped.troubles, ["No pulse or breathing has been measured since 01:15"]);
    }
}
