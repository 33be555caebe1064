//! Night: one night or nap, or the one that is going on.

use std::sync::Arc;

use askama::Template;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::Deserialize;

use super::{Frame, Page, Tab, show};
use crate::store::{Store, StoreError};
use crate::web::lookup::{last_nights, night_after, start_of};
use crate::web::night_view::NightView;
use crate::web::viewer::Visit;
use crate::web::words::Now;
use crate::web::{App, Refusal};
use hypnod_core::record::Night;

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
    let stored = match start.as_deref() {
        Some(GOING_ON) => None,
        Some(start) => Some(stored_at(&app, id, start).await?),
        None => app.read(id, last_stored).await?,
    };
    let mut frame = Frame::new(&app, &viewer, Tab::Night, Some(&sleeper));
    frame.refresh_s = stored.is_none().then_some(REFRESH_S);
    let (night, is_ongoing) = match stored {
        Some(night) => (Some(night), false),
        None => match app.hub.night_so_far(id).await {
            Some(night) => (Some(night), true),
            None => (app.read(id, last_stored).await?, false),
        },
    };
    let Some(night) = night else {
        return show(&NightPage {
            frame,
            name: sleeper.name,
            view: None,
            earlier: None,
            later: None,
        });
    };
    frame.experimental = night.experimental;

    let start = start_of(&night);
    let earlier = app.read(id, move |store, id| last_nights(store, id, Timestamp::MIN..start, 1));
    let later = app.read(id, move |store, id| night_after(store, id, start));
    let has_begun = app.hub.sleeper_status(id).is_some_and(|status| status.night_start.is_some());
    let ongoing =
        (has_begun && !is_ongoing).then(|| format!("{}?start={GOING_ON}", Tab::Night.address(id)));
    let (zone, hours) = (app.hub.zone(), Now::of(&app.hub).hours);
    let view = NightView::new(&night, zone, hours).with_readout(&night, zone, hours);
    show(&NightPage {
        frame,
        view: Some(if is_ongoing { view.unfinished() } else { view }),
        earlier: earlier.await?.first().map(|night| address(id, night)),
        later: later.await?.map(|night| address(id, &night)).or(ongoing),
        name: sleeper.name,
    })
}

/// A nap never replaces last night.
fn last_stored(store: &Store, sleeper: &str) -> Result<Option<Night>, StoreError> {
    let last = match store.last_main_night(sleeper)? {
        Some(night) => Some(night),
        None => store.last_night(sleeper)?,
    };
    last.map_or(Ok(None), |night| store.night(sleeper, start_of(&night)))
}

/// The night that holds a time, so that a link outlives late data moving the start earlier.
async fn stored_at(app: &App, sleeper: &str, second: &str) -> Result<Night, Refusal> {
    let missing = || {
        Refusal::new(StatusCode::NOT_FOUND, "no night is stored there; pick one from the history")
    };
    let second_ends = |second: i64| Timestamp::from_second(second.checked_add(1)?).ok();
    let time = second.parse().ok().and_then(second_ends).ok_or_else(missing)?;
    let holding = app.read(sleeper, move |store, id| {
        let last = last_nights(store, id, Timestamp::MIN..time, 1)?.pop();
        let holding = last.filter(|night| night.end.is_some_and(|end| end.at >= time));
        holding.map_or(Ok(None), |night| store.night(id, start_of(&night)))
    });
    holding.await?.ok_or_else(missing)
}
