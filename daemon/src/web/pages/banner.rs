//! The open alerts, at the top of every page.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, State};
use axum::response::Redirect;
use hypnod_core::alerts::Alert;

use super::{Page, show};
use crate::hub::ward::{Room, RoomState, WardView};
use crate::web::viewer::Viewer;
use crate::web::words::Now;
use crate::web::{App, Refusal, alerts};

#[derive(Template)]
#[template(path = "web/templates/banner.html")]
pub(in crate::web) struct Banner {
    /// Those that nobody has seen come first, and then the oldest.
    alerts: Vec<AlertLine>,
    /// Rooms out of reach, for a login that does not get the hub's own alerts about them.
    lost_rooms: Vec<String>,
}

pub(super) struct AlertLine {
    pub id: String,
    pub title: String,
    /// Empty if it adds nothing to the title.
    pub text: String,
    pub since: String,
    /// Who saw it, and when.
    pub seen: Option<String>,
}

impl AlertLine {
    pub(super) fn new(alert: &Alert, now: &Now) -> Self {
        let (title, text) = match (alert.title.clone(), alert.text.clone()) {
            (title, text) if title.is_empty() => (text, title),
            both => both,
        };
        let by = alert.seen_by.as_ref().map(|name| format!(" by {name}")).unwrap_or_default();
        let at = alert.seen_at.map(|time| format!(" at {}", now.moment(time))).unwrap_or_default();
        let seen = alert.seen.then(|| format!("Seen{by}{at}"));
        Self { id: alert.id.clone(), title, text, since: now.moment(alert.since), seen }
    }

    /// Says whose it is and where to go, unless the title does.
    fn about(mut self, room: &Room) -> Self {
        if !self.title.contains(&room.name) {
            self.title = format!("{}: {}", room.name, self.title);
        }
        if !room.is_local && !self.title.contains(&room.hub) {
            self.title = format!("{} ({})", self.title, room.hub);
        }
        self
    }
}

impl Banner {
    pub(super) fn new(viewer: &Viewer, ward: &WardView, of_hub: &[Alert], now: &Now) -> Self {
        let of_rooms = ward.rooms.iter().flat_map(|room| {
            room.alerts.iter().map(move |alert| (alert, AlertLine::new(alert, now).about(room)))
        });
        let of_hub = of_hub.iter().map(|alert| (alert, AlertLine::new(alert, now)));
        let mut alerts: Vec<_> = of_rooms.chain(of_hub).collect();
        alerts.sort_by_key(|(alert, _)| (alert.seen, alert.raised));
        let is_lost = |room: &&Room| {
            room.state == RoomState::HubOffline
                || !room.is_local && ward.broker_lost_since.is_some()
        };
        let lost = ward.rooms.iter().filter(is_lost).filter(|_| viewer.is_limited());
        Self {
            alerts: alerts.into_iter().map(|(_, line)| line).collect(),
            lost_rooms: lost.map(|room| room.name.clone()).collect(),
        }
    }
}

/// The banner alone. Every open page asks for it each second.
pub(super) async fn fragment(State(app): State<Arc<App>>, viewer: Viewer) -> Page {
    let (ward, of_hub) = (viewer.ward(&app.hub), viewer.status(&app.hub).alerts);
    show(&Banner::new(&viewer, &ward, &of_hub, &Now::of(&app.hub)))
}

/// The Seen button where no script runs.
pub(super) async fn seen(
    State(app): State<Arc<App>>,
    viewer: Viewer,
    Path(id): Path<String>,
) -> Result<Redirect, Refusal> {
    alerts::mark_seen(&app.hub, &viewer, &id)?;
    Ok(Redirect::to("/"))
}
