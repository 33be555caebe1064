//! Night: one night or nap, or the one that is going on.

use std::sync::Arc;

use askama::Template;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::Deserialize;

use super::{Frame, Page, Tab, show};
use crate::record::{Kind, Night};
use crate::web::night_view::NightView;
use crate::web::viewer::Visit;
use crate::web::{App, Refusal};

/// The value of `start` for the night that is going on.
const GOING_ON: &str = "now";
const REFRESH_S: u32 = 30;

#[derive(Template)]
#[template(path = "web/templates/night.html")]
struct NightPage {
    frame: Frame,
    name: String,
    view: Option<NightView>,
    earlier: Option<String>,
    later: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Choice {
    /// Unix seconds within the night.
    start: Option<String>,
}

pub(super) fn address(sleeper: &str, night: &Night) -> String {
    format!("{}?start={}", Tab::Night.address(sleeper), start_of(night).as_second())
}

pub(super) async fn page(
    State(app): State<Arc<App>>,
    Visit { viewer, sleeper }: Visit,
    choice: Result<Query<Choice>, QueryRejection>,
) -> Page {
    let Query(Choice { start }) = choice?;
    let id = sleeper.id.as_str();
    let all = app.read(id, |store, id| store.nights(id, Timestamp::MIN, Timestamp::MAX)).await?;
    let wants_ongoing = start.as_ref().map_or(all.is_empty(), |start| start == GOING_ON);
    let ongoing = if wants_ongoing { app.hub.night_so_far(id).await } else { None };
    let is_ongoing = ongoing.is_some();

    let index = match start.as_deref() {
        _ if is_ongoing => all.len(),
        Some(GOING_ON) => all.len().saturating_sub(1),
        Some(start) => find(&all, start)?,
        // A nap never replaces last night.
        None => {
            let main = all.iter().rposition(|night| night.kind == Kind::Main);
            main.unwrap_or(all.len().saturating_sub(1))
        }
    };
    let night = match all.get(index).map(start_of) {
        Some(start) => app.read(id, move |store, id| store.night(id, start)).await?,
        None => ongoing,
    };

    let mut frame = Frame::new(&app, &viewer, Tab::Night, Some(&sleeper));
    frame.experimental = night.as_ref().map_or(frame.experimental, |night| night.experimental);
    frame.refresh_s = wants_ongoing.then_some(REFRESH_S);
    let zone = app.hub.zone();
    let view = night.map(|night| NightView::new(&night, zone).with_readout(&night, zone));
    let link = |index: usize| all.get(index).map(|night| address(id, night));
    let has_begun = app.hub.sleeper_status(id).is_some_and(|status| status.night_start.is_some());
    let to_ongoing = format!("{}?start={GOING_ON}", Tab::Night.address(id));
    show(&NightPage {
        frame,
        view: if is_ongoing { view.map(NightView::unfinished) } else { view },
        earlier: index.checked_sub(1).and_then(link),
        later: link(index + 1).or((has_begun && !is_ongoing).then_some(to_ongoing)),
        name: sleeper.name,
    })
}

fn start_of(night: &Night) -> Timestamp {
    night.start.map_or(Timestamp::MIN, |start| start.at)
}

/// A link still leads to its night after late data has moved the start earlier.
fn find(nights: &[Night], start: &str) -> Result<usize, Refusal> {
    let time = start.parse().ok().and_then(|second| Timestamp::from_second(second).ok());
    let holds_it = |night: &Night| {
        time.zip(night.end).is_some_and(|(time, end)| (start_of(night)..end.at).contains(&time))
    };
    nights.iter().rposition(holds_it).ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, "no night is stored there; pick one from the history")
    })
}
