//! The ward: one tile a room, for this hub's sleepers and those of the hubs that it follows.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;

use super::{Frame, Page, Tab, show};
use crate::hub::ward::{Room, RoomState};
use crate::web::App;
use crate::web::viewer::Viewer;
use crate::web::words::{self, Now};

const REFRESH_S: u32 = 2;

#[derive(Template)]
#[template(path = "web/templates/ward.html")]
struct WardPage {
    frame: Frame,
    time: String,
    broker_lost_since: Option<String>,
    tiles: Vec<Tile>,
    /// Each with the room's name.
    notes: Vec<(String, String)>,
}

struct Tile {
    name: String,
    /// Another hub's room has its name; this hub's own has a page.
    hub: Option<String>,
    address: Option<String>,
    state: &'static str,
    class: &'static str,
    facts: String,
    has_alert: bool,
    flag: Option<&'static str>,
}

pub(super) async fn page(State(app): State<Arc<App>>, viewer: Viewer) -> Page {
    let (mut ward, now) = (viewer.ward(&app.hub), Now::of(&app.hub));
    let frame = Frame::new(&app, &viewer, Tab::Now, None);
    ward.rooms.sort_by_key(|room| (room.alerts.iter().all(|it| it.seen), room.alerts.is_empty()));
    let notes = ward.rooms.iter().flat_map(|room| {
        notes(room, &frame, &now).into_iter().map(|note| (room.name.clone(), note))
    });
    let sleepers = viewer.status(&app.hub).sleepers;
    let blind_spots = sleepers.iter().flat_map(|sleeper| {
        let texts = sleeper.sensors.iter().filter_map(|sensor| sensor.blind_spot.as_deref());
        texts.map(|text| (sleeper.name.clone(), words::sentence(text)))
    });
    show(&WardPage {
        time: now.dated(now.time),
        broker_lost_since: ward.broker_lost_since.map(|since| now.moment(since)),
        tiles: ward.rooms.iter().map(|room| Tile::new(room, &now)).collect(),
        notes: notes.chain(blind_spots).collect(),
        frame: Frame { title: "Rooms".into(), refresh_s: Some(REFRESH_S), is_ward: true, ..frame },
    })
}

/// Why a room may raise no alert when it should. The frame shows this hub's own faults already.
pub(super) fn notes(room: &Room, frame: &Frame, now: &Now) -> Vec<String> {
    let is_shown = |part: &str| room.is_local && frame.faults.iter().any(|(own, _)| own == part);
    let problems = room.problems.iter().filter(|(part, _)| !is_shown(part));
    let problems = problems.map(|(part, text)| words::sentence(&format!("{part}: {text}")));
    let paused = room.alerts_paused_until.map(|until| now.dated(until));
    let paused = paused.map(|until| format!("Alerts are paused until {until}."));
    let is_old = "Its hub has an old version of hypnod, whose alerts are not shown here.";
    problems.chain(paused).chain((!room.has_alerts).then(|| is_old.into())).collect()
}

impl Tile {
    fn new(room: &Room, now: &Now) -> Self {
        let exits = room.exits_tonight.map(|count| words::count(count as usize, "exit"));
        let flags = [
            (room.alerts.iter().any(|alert| !alert.seen), "Alert"),
            (!room.alerts.is_empty(), "Alert seen"),
            (room.alerts_paused_until.is_some(), "Paused"),
            (!room.has_alerts, "Old version"),
            (!room.problems.is_empty(), "Problem"),
        ];
        Self {
            name: room.name.clone(),
            hub: (!room.is_local && room.hub != room.name).then(|| room.hub.clone()),
            address: room.is_local.then(|| format!("/now/{}", room.sleeper)),
            state: room.state.words(),
            class: match room.state {
                RoomState::Asleep => "asleep",
                RoomState::Awake => "awake",
                RoomState::InBed => "in-bed",
                RoomState::OutOfBed => "out",
                RoomState::NoVitals => "no-vitals",
                RoomState::NoSignal | RoomState::HubOffline | RoomState::Unknown => "unseen",
            },
            facts: words::joined([room.since.map(|since| now.elapsed(since)), exits]),
            has_alert: !room.alerts.is_empty(),
            flag: flags.into_iter().find_map(|(applies, flag)| applies.then_some(flag)),
        }
    }
}
