//! The handover sheet: the night of every room, to print.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use hypnod_core::alerts::Alert;
use hypnod_core::record::Night;
use hypnod_core::usual::is_well_seen;
use jiff::{SignedDuration, Timestamp};

use super::banner::AlertLine;
use super::{Frame, Page, Tab, show, ward};
use crate::hub::ward::Room;
use crate::web::viewer::Viewer;
use crate::web::words::{self, Now};
use crate::web::{App, Refusal, habits};

/// So soon after a night, a stay in bed is a nap, and the sheet is still about the night.
const SAME_DAY: SignedDuration = SignedDuration::from_hours(12);
const ALERTS_SPAN: SignedDuration = SignedDuration::from_hours(24);

#[derive(Template)]
#[template(path = "web/templates/handover.html")]
struct HandoverPage {
    frame: Frame,
    time: String,
    /// About no one room.
    alerts: Vec<String>,
    rows: Vec<Row>,
}

struct Row {
    name: String,
    hub: Option<String>,
    state: &'static str,
    in_bed: String,
    sleep: String,
    exits: String,
    alerts: Vec<String>,
    notes: Vec<String>,
}

pub(super) async fn page(State(app): State<Arc<App>>, viewer: Viewer) -> Page {
    let (rooms, now) = (viewer.ward(&app.hub).rooms, Now::of(&app.hub));
    let hub = Arc::clone(&app.hub);
    let read = move || rooms.into_iter().map(|room| (hub.last_night_of(&room), room)).collect();
    let rooms: Vec<_> = tokio::task::spawn_blocking(read).await.map_err(Refusal::internal)?;
    let mut frame = Frame { title: "Handover".into(), ..Frame::new(&app, &viewer, Tab::Now, None) };
    let mut rows = Vec::new();
    for (last, room) in rooms {
        let mut row = Row {
            name: room.name.clone(),
            hub: (!room.is_local && room.hub != room.name).then(|| room.hub.clone()),
            state: room.state.words(),
            in_bed: words::MISSING.into(),
            sleep: words::MISSING.into(),
            exits: words::MISSING.into(),
            alerts: recent(app.hub.alerts_of(&room), &now),
            notes: ward::notes(&room, &frame, &now),
        };
        let span = if room.night_start.is_some() { SAME_DAY } else { habits::RECENT };
        frame.experimental |= last.as_ref().is_some_and(|night| night.experimental);
        match (last.filter(|night| habits::ended_within(night, span, now.time)), room.night_start) {
            (Some(night), _) => row.describe(&night, &now),
            (None, Some(start)) => row.describe_ongoing(&app, &room, start, &now).await,
            (None, None) => row.notes.push("No night was recorded.".into()),
        }
        rows.push(row);
    }
    let of_hub = if viewer.is_limited() { Vec::new() } else { app.hub.alert_history("") };
    show(&HandoverPage { frame, time: now.dated(now.time), alerts: recent(of_hub, &now), rows })
}

/// The open alerts, and those that closed within the last day.
fn recent(alerts: Vec<(Alert, Option<Timestamp>)>, now: &Now) -> Vec<String> {
    let is_recent = |closed: Timestamp| now.time.duration_since(closed) < ALERTS_SPAN;
    let line = |(alert, closed): (Alert, Option<Timestamp>)| {
        let AlertLine { title, since, seen, .. } = AlertLine::new(&alert, now);
        let end = closed.map_or("still open".into(), |time| format!("until {}", now.moment(time)));
        let seen = seen.unwrap_or_else(|| "Not marked as seen".into());
        format!("{} (since {since}, {end}). {seen}.", title.trim_end_matches('.'))
    };
    alerts.into_iter().filter(|(_, closed)| closed.is_none_or(is_recent)).map(line).collect()
}

impl Row {
    fn describe(&mut self, night: &Night, now: &Now) {
        let hours = night.start.zip(night.end);
        let hours = hours.map(|(start, end)| (now.hours.clock(start), now.moment(end.at)));
        self.in_bed = words::or_missing(hours.map(|(start, end)| format!("{start} – {end}")));
        self.sleep = words::or_missing(words::total_sleep(night));
        self.exits = words::or_missing(night.summary.bed_exits.map(|exits| exits.to_string()));
        if !is_well_seen(night) {
            self.notes.push(format!("Only {} of the night was seen.", words::coverage(night)));
        }
        self.notes.extend(night.warnings.iter().map(|warning| warning.text.clone()));
    }

    async fn describe_ongoing(&mut self, app: &App, room: &Room, start: Timestamp, now: &Now) {
        if room.is_local
            && let Some(night) = app.hub.night_so_far(&room.sleeper).await
        {
            self.describe(&night, now);
        }
        self.in_bed = format!("from {}", now.moment(start));
        self.exits = words::or_missing(room.exits_tonight.map(|exits| exits.to_string()));
    }
}
