//! What a ward knows of the other hubs. No I/O.
//!
//! A broker keeps a dead hub's last messages, `online` among them. So a state is shown only while
//! messages that are not retained keep coming.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hypnod_core::alerts::Alert;
use hypnod_core::record::{Event, EventType, Night};
use jiff::Timestamp;
use serde::Deserialize;

use super::{ClosedAlert, HubStatus, Room, RoomState, WardView};
use crate::settings::is_id;
use crate::settings::ward::Settings;

/// How long a state holds. Hubs send theirs every 30 s, so two may be lost.
pub(crate) const EXPIRY: Duration = Duration::from_secs(100);
const MAX_HUBS: usize = 2000;
const MAX_ROOMS_PER_HUB: usize = 500;
const MAX_NAME: usize = 80;

/// Sleepers' names by hub and id.
pub(super) type Roster = BTreeMap<String, BTreeMap<String, String>>;

/// Silence is measured by the instant, which never steps. The time is for showing.
#[derive(Clone, Copy)]
pub(super) struct Now {
    pub instant: Instant,
    pub time: Timestamp,
}

pub(crate) enum Report {
    Online,
    Offline,
    /// Someone cleared the hub's status: it is gone for good.
    Removed,
    Room(String, RoomReport),
}

pub(crate) enum RoomReport {
    State(StateReport),
    Name(String),
    Alerts(Vec<Alert>),
    ClosedAlerts(Vec<ClosedAlert>),
    Problems(BTreeMap<String, String>),
    Night(Option<Box<Night>>),
    Event(Event),
    Removed,
}

/// The part of a `state` message that a ward needs. The first release sent only the first four.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct StateReport {
    time: Option<Timestamp>,
    sensing: bool,
    in_bed: Option<bool>,
    asleep: Option<bool>,
    name: Option<String>,
    state: Option<RoomState>,
    state_since: Option<Timestamp>,
    night_start: Option<Timestamp>,
    exits_tonight: Option<u32>,
    alerts_paused_until: Option<Timestamp>,
}

pub(super) struct Remote {
    settings: Settings,
    is_connected: bool,
    /// When `is_connected` last changed.
    since: Now,
    hubs: BTreeMap<String, RemoteHub>,
}

#[derive(Default)]
struct RemoteHub {
    /// Its last sign of life on this connection.
    heard: Option<Now>,
    /// When it was found to be offline, other than by silence on this connection.
    offline_since: Option<Timestamp>,
    rooms: BTreeMap<String, RemoteRoom>,
}

#[derive(Default)]
struct RemoteRoom {
    name: Option<String>,
    /// It was listed before this connection.
    is_remembered: bool,
    state: Option<StateReport>,
    /// When the state came, if it was not retained and the hub has not left since.
    heard: Option<Now>,
    /// These two are the ward's own count, for a hub that does not send them.
    changed: Option<Timestamp>,
    exits: Option<u32>,
    alerts: Vec<Alert>,
    closed_alerts: Vec<ClosedAlert>,
    problems: BTreeMap<String, String>,
    night: Option<Box<Night>>,
}

impl Now {
    fn is_fresh(self, now: Self) -> bool {
        now.instant.saturating_duration_since(self.instant) <= EXPIRY
    }
}

impl Remote {
    pub(super) fn new(settings: Settings, mut roster: Roster, now: Now) -> Self {
        for expected in &settings.hubs {
            roster.entry(expected.clone()).or_default();
        }
        let room = |(id, name)| {
            (id, RemoteRoom { name: Some(name), is_remembered: true, ..RemoteRoom::default() })
        };
        let hubs = roster.into_iter().filter(|(name, _)| settings.follows(name));
        let hubs = hubs.map(|(name, rooms)| {
            let rooms = rooms.into_iter().map(room).collect();
            (name, RemoteHub { rooms, ..RemoteHub::default() })
        });
        Self { hubs: hubs.collect(), settings, is_connected: false, since: now }
    }

    pub(super) fn set_connected(&mut self, is_connected: bool, now: Now) {
        if is_connected == self.is_connected {
            return;
        }
        let listening_since = self.is_connected.then_some(self.since);
        for hub in self.hubs.values_mut() {
            hub.offline_since = hub.offline_since(listening_since, now);
            let listed: Vec<_> = hub.listed().map(|(id, _)| id.clone()).collect();
            hub.rooms.retain(|id, _| listed.contains(id));
            hub.lose_contact();
            for room in hub.rooms.values_mut() {
                (room.is_remembered, room.state) = (true, None);
            }
        }
        (self.is_connected, self.since) = (is_connected, now);
    }

    pub(super) fn take(&mut self, name: &str, report: Report, is_retained: bool, now: Now) {
        let has_space = self.hubs.len() < MAX_HUBS || self.hubs.contains_key(name);
        if !(has_space && is_id(name) && self.settings.follows(name)) {
            return;
        }
        let hub = self.hubs.entry(name.to_owned()).or_default();
        let is_sign_of_life =
            matches!(report, Report::Online | Report::Room(_, RoomReport::State(_)));
        if is_sign_of_life && !is_retained {
            (hub.heard, hub.offline_since) = (Some(now), None);
        }
        match report {
            Report::Online => {}
            Report::Offline => {
                let silent_since = hub.heard.and(hub.offline_since(None, now));
                hub.offline_since.get_or_insert(silent_since.unwrap_or(now.time));
                hub.lose_contact();
            }
            Report::Removed => hub.rooms.clear(),
            Report::Room(id, RoomReport::Removed) => drop(hub.rooms.remove(&id)),
            Report::Room(id, report) => {
                if is_id(&id)
                    && (hub.rooms.len() < MAX_ROOMS_PER_HUB || hub.rooms.contains_key(&id))
                {
                    hub.rooms.entry(id).or_default().take(report, is_retained, now);
                }
            }
        }
    }

    pub(super) fn view(&self, now: Now) -> WardView {
        let broker_lost_since = (!self.is_connected).then_some(self.since.time);
        let mut view = WardView { broker_lost_since, ..WardView::default() };
        for (name, hub) in &self.hubs {
            let offline_since = hub.offline_since(self.is_connected.then_some(self.since), now);
            let blank = Room {
                hub: name.clone(),
                name: name.clone(),
                state: if offline_since.is_some() {
                    RoomState::HubOffline
                } else {
                    RoomState::Unknown
                },
                since: offline_since.or(broker_lost_since),
                has_alerts: true,
                ..Room::default()
            };
            let rooms = hub.listed().map(|(id, room)| room.show(id, blank.clone(), now));
            let mut rooms: Vec<_> = rooms.collect();
            let sleepers = rooms.iter().map(|room| room.name.clone()).collect();
            if rooms.is_empty() {
                // A hub with no sleeper is another ward, unless it is expected.
                if !self.settings.hubs.contains(name) {
                    continue;
                }
                rooms.push(blank);
            }
            view.rooms.append(&mut rooms);
            let is_online = hub.heard.is_some_and(|heard| heard.is_fresh(now));
            view.hubs.push(HubStatus { name: name.clone(), is_online, offline_since, sleepers });
        }
        view.rooms.sort_by_cached_key(|room| [&room.hub, &room.sleeper].map(|id| sort_key(id)));
        view.hubs.sort_by_cached_key(|hub| sort_key(&hub.name));
        view
    }

    pub(super) fn last_night(&self, hub: &str, sleeper: &str) -> Option<Night> {
        self.hubs.get(hub)?.rooms.get(sleeper)?.night.as_deref().cloned()
    }

    pub(super) fn closed_alerts(&self, hub: &str, sleeper: &str) -> Option<Vec<ClosedAlert>> {
        Some(self.hubs.get(hub)?.rooms.get(sleeper)?.closed_alerts.clone())
    }

    pub(super) fn roster(&self) -> Roster {
        let names = |hub: &RemoteHub| -> BTreeMap<_, _> {
            hub.listed().map(|(id, room)| (id.clone(), room.name(id).to_owned())).collect()
        };
        let all = self.hubs.iter().map(|(name, hub)| (name.clone(), names(hub)));
        all.filter(|(_, names)| !names.is_empty()).collect()
    }
}

impl RemoteHub {
    /// Silence counts only while the ward is listening.
    fn offline_since(&self, listening_since: Option<Now>, now: Now) -> Option<Timestamp> {
        let quiet_since = self.heard.or(listening_since).filter(|since| !since.is_fresh(now));
        self.offline_since.or(quiet_since.map(|since| since.time))
    }

    /// Remembered rooms stand in until the hub's own list is known.
    fn listed(&self) -> impl Iterator<Item = (&String, &RemoteRoom)> {
        let has_list = self.rooms.values().any(|room| room.state.is_some());
        let is_listed = move |room: &RemoteRoom| {
            if has_list { room.state.is_some() } else { room.is_remembered }
        };
        self.rooms.iter().filter(move |(_, room)| is_listed(room))
    }

    fn lose_contact(&mut self) {
        self.heard = None;
        for room in self.rooms.values_mut() {
            (room.heard, room.changed, room.exits) = (None, None, None);
        }
    }
}

impl RemoteRoom {
    fn take(&mut self, report: RoomReport, is_retained: bool, now: Now) {
        match report {
            RoomReport::State(state) => {
                let before = self.current(now).map(StateReport::room_state);
                self.changed = match before {
                    Some(before) if before != state.room_state() => Some(now.time),
                    Some(_) => self.changed,
                    None => None,
                };
                self.name = state.name.as_deref().map(one_line).or(self.name.take());
                self.heard = if is_retained { self.heard } else { Some(now) };
                self.state = Some(state);
            }
            RoomReport::Name(name) => self.name = Some(one_line(&name)),
            RoomReport::Alerts(alerts) => self.alerts = alerts,
            RoomReport::ClosedAlerts(alerts) => self.closed_alerts = alerts,
            RoomReport::Problems(problems) => self.problems = problems,
            RoomReport::Night(night) => self.night = night,
            RoomReport::Event(event) if !is_retained => match event.event_type {
                EventType::WentToBed => self.exits = Some(0),
                EventType::LeftBed => self.exits = self.exits.map(|exits| exits.saturating_add(1)),
                EventType::NightEnded => self.exits = None,
                _ => {}
            },
            RoomReport::Event(_) | RoomReport::Removed => {}
        }
    }

    fn current(&self, now: Now) -> Option<&StateReport> {
        self.state.as_ref().filter(|_| self.heard.is_some_and(|heard| heard.is_fresh(now)))
    }

    fn name<'a>(&'a self, id: &'a str) -> &'a str {
        self.name.as_deref().filter(|name| !name.is_empty()).unwrap_or(id)
    }

    /// Fills in `blank`, which holds what is shown if the state is not current.
    fn show(&self, id: &str, blank: Room, now: Now) -> Room {
        let room = Room {
            sleeper: id.to_owned(),
            name: self.name(id).to_owned(),
            alerts: self.alerts.clone(),
            has_alerts: self.state.as_ref().is_none_or(|state| state.state.is_some()),
            ..blank
        };
        let Some(state) = self.current(now) else {
            // A hub that was gone before the ward came has left the time of its last epoch.
            let left =
                self.state.as_ref().and_then(|state| state.time).filter(|_| self.heard.is_none());
            let since = room.since.map(|since| left.map_or(since, |left| left.min(since)));
            return Room { since, ..room };
        };
        let (since, exits_tonight) = match state.state {
            Some(_) => (state.state_since, state.exits_tonight),
            None => (self.changed, self.exits),
        };
        Room {
            state: state.room_state(),
            since,
            night_start: state.night_start,
            exits_tonight,
            alerts_paused_until: state.alerts_paused_until,
            problems: self.problems.clone(),
            ..room
        }
    }
}

impl StateReport {
    fn room_state(&self) -> RoomState {
        self.state.unwrap_or(match (self.in_bed.filter(|_| self.sensing), self.asleep) {
            (None, _) => RoomState::NoSignal,
            (Some(false), _) => RoomState::OutOfBed,
            (Some(true), None) => RoomState::InBed,
            (Some(true), Some(true)) => RoomState::Asleep,
            (Some(true), Some(false)) => RoomState::Awake,
        })
    }
}

fn one_line(name: &str) -> String {
    name.trim().chars().filter(|letter| !letter.is_control()).take(MAX_NAME).collect()
}

/// Pads each number, so that `room2` comes before `room10`.
fn sort_key(id: &str) -> String {
    let runs = id.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let pad = |run: &[u8]| match String::from_utf8_lossy(run) {
        number if run[0].is_ascii_digit() => format!("{number:0>10}"),
        text => text.to_lowercase(),
    };
    runs.map(pad).collect()
}
