//! One list of rooms: this hub's own sleepers and, with `[ward]`, those of the other hubs.

mod remote;
mod room;
#[cfg(test)]
mod tests;

use std::sync::Mutex;
use std::time::Instant;

use hypnod_core::alerts::Alert;
use hypnod_core::record::Night;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use tokio::sync::broadcast;

use super::Hub;
use crate::clock::Clock;
use crate::settings::Config;
use crate::store::Store;
use crate::sync::lock;
pub(crate) use remote::{EXPIRY, Report, RoomReport};
use remote::{Now, Remote};
pub(crate) use room::{ClosedAlert, Room, RoomState, problems};

/// The note of the hubs and sleepers known so far. Without it, a hub that died in the same power
/// cut as the broker and the ward would just be missing from the list.
const ROSTER_NOTE: &str = "ward";
/// How long a closed alert stays on the handover sheet.
const HANDOVER_SPAN: SignedDuration = SignedDuration::from_hours(24);
const SEEN_BACKLOG: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct WardView {
    /// This hub's own come first.
    pub rooms: Vec<Room>,
    /// The other hubs.
    pub hubs: Vec<HubStatus>,
    /// Only with `[ward]`.
    pub broker_lost_since: Option<Timestamp>,
}

/// A hub that is neither online nor offline has not been heard yet, or the broker is lost.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct HubStatus {
    pub name: String,
    pub is_online: bool,
    pub offline_since: Option<Timestamp>,
    /// Their names. Empty for an expected hub that was never heard.
    pub sleepers: Vec<String>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SeenError {
    #[error("there is no such alert; it may have been closed")]
    UnknownAlert,
    #[error("the hub of this alert cannot be reached; try again when it is back")]
    HubOffline,
}

/// Asks another hub to mark one of its alerts as seen.
#[derive(Clone, Debug)]
pub(crate) struct SeenRequest {
    pub hub: String,
    pub sleeper: String,
    pub id: String,
    pub by: String,
}

pub(super) struct Ward {
    /// `None` without `[ward]`.
    remote: Option<Mutex<Remote>>,
    seen_requests: broadcast::Sender<SeenRequest>,
}

impl Ward {
    pub(super) fn new(config: &Config, clock: &Clock, store: &Store) -> Self {
        let remote = config.ward.clone().map(|mut settings| {
            settings.ignore.push(config.hub.clone());
            let roster = store.note("", ROSTER_NOTE).unwrap_or_default();
            Mutex::new(Remote::new(settings, roster, now(clock)))
        });
        Self { remote, seen_requests: broadcast::channel(SEEN_BACKLOG).0 }
    }
}

impl WardView {
    pub(crate) fn room_of_alert(&self, id: &str) -> Option<&Room> {
        self.rooms.iter().find(|room| room.alerts.iter().any(|alert| alert.id == id))
    }
}

impl Hub {
    pub(crate) fn ward(&self) -> WardView {
        let mut view = self.other_hubs();
        let status = self.status();
        view.rooms.splice(..0, status.sleepers.iter().map(|sleeper| Room::own(&status, sleeper)));
        view
    }

    pub(super) fn other_hubs(&self) -> WardView {
        let remote = self.ward.remote.as_ref();
        remote.map(|it| lock(it).view(now(&self.clock))).unwrap_or_default()
    }

    /// The room's latest main night, without its epochs. It may be days old.
    pub(crate) fn last_night_of(&self, room: &Room) -> Option<Night> {
        if room.is_local {
            return Some(self.store.last_main_night(&room.sleeper).ok()??.without_epochs());
        }
        lock(self.ward.remote.as_ref()?).last_night(&room.hub, &room.sleeper)
    }

    /// The room's open alerts and those closed in the last day, oldest first, each with its end.
    pub(crate) fn alerts_of(&self, room: &Room) -> Vec<(Alert, Option<Timestamp>)> {
        let closed = match &self.ward.remote {
            _ if room.is_local => Some(self.closed_alerts(&room.sleeper)),
            remote => {
                remote.as_ref().and_then(|it| lock(it).closed_alerts(&room.hub, &room.sleeper))
            }
        };
        let closed = closed.into_iter().flatten().filter(|it| self.is_for_handover(it));
        let closed = closed.map(|ClosedAlert { alert, closed }| (alert, Some(closed)));
        let mut all: Vec<_> =
            closed.chain(room.alerts.iter().map(|it| (it.clone(), None))).collect();
        all.sort_by_key(|(alert, _)| alert.raised);
        all
    }

    /// An own sleeper's alerts that were closed in the last day.
    pub(crate) fn closed_alerts(&self, sleeper: &str) -> Vec<ClosedAlert> {
        let history = self.alert_history(sleeper).into_iter();
        let closed =
            history.filter_map(|(alert, closed)| Some(ClosedAlert { alert, closed: closed? }));
        closed.filter(|it| self.is_for_handover(it)).collect()
    }

    fn is_for_handover(&self, alert: &ClosedAlert) -> bool {
        self.clock.now().duration_since(alert.closed) < HANDOVER_SPAN
    }

    /// Another hub's alert shows as seen once that hub says so.
    pub(crate) fn mark_seen_in_ward(&self, id: &str, by: &str) -> Result<(), SeenError> {
        if self.mark_seen(id, by).is_ok() {
            return Ok(());
        }
        let view = self.ward();
        let room = view.room_of_alert(id).ok_or(SeenError::UnknownAlert)?;
        if !view.hubs.iter().any(|hub| hub.name == room.hub && hub.is_online) {
            return Err(SeenError::HubOffline);
        }
        let (hub, sleeper) = (room.hub.clone(), room.sleeper.clone());
        let request = SeenRequest { hub, sleeper, id: id.into(), by: by.into() };
        self.ward.seen_requests.send(request).map(drop).map_err(|_| SeenError::HubOffline)
    }

    pub(crate) fn seen_requests(&self) -> broadcast::Receiver<SeenRequest> {
        self.ward.seen_requests.subscribe()
    }

    /// Takes what another hub published. A retained message may be from a hub that is long dead.
    pub(crate) fn report_to_ward(&self, hub: &str, report: Report, is_retained: bool) {
        self.change_ward(|remote, now| remote.take(hub, report, is_retained, now));
    }

    pub(crate) fn set_ward_connected(&self, is_connected: bool) {
        self.change_ward(|remote, now| remote.set_connected(is_connected, now));
    }

    /// Stores the hubs and sleepers known so far, if they have changed. It blocks.
    pub(crate) fn save_ward(&self) {
        let Some(roster) = self.ward.remote.as_ref().map(|it| lock(it).roster()) else { return };
        if self.store.note("", ROSTER_NOTE).as_ref() != Some(&roster) {
            self.store.set_note("", ROSTER_NOTE, &roster);
        }
    }

    fn change_ward(&self, change: impl FnOnce(&mut Remote, Now)) {
        if let Some(remote) = &self.ward.remote {
            change(&mut lock(remote), now(&self.clock));
        }
    }
}

fn now(clock: &Clock) -> Now {
    Now { instant: Instant::now(), time: clock.now() }
}
