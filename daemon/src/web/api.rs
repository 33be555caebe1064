//! The routes under `/api/v1`.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, to_bytes};
use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::{Stream, StreamExt, stream};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::lookup::{self, DAY};
use super::viewer::{Viewer, Visit};
use super::{App, Refusal, alerts, push};
use crate::hub::ward::WardView;
use hypnod_core::record::{Night, Status};

const DEFAULT_NIGHTS: usize = 31;
const MAX_BODY: usize = 4096;
const BODY_TIME: Duration = Duration::from_secs(15);

pub(super) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/v1/status", get(status))
        .route("/api/v1/sleepers/{id}/nights", get(nights))
        .route("/api/v1/sleepers/{id}/epochs", get(epochs))
        .route("/api/v1/sleepers/{id}/pause", post(pause))
        .route("/api/v1/alerts/{id}/seen", post(seen))
        .route("/api/v1/ward", get(ward))
        .route("/api/v1/push", post(push::post))
}

async fn status(State(app): State<Arc<App>>, viewer: Viewer) -> Json<Status> {
    Json(viewer.status(&app.hub))
}

async fn ward(State(app): State<Arc<App>>, viewer: Viewer) -> Json<WardView> {
    Json(viewer.ward(&app.hub))
}

async fn seen(State(app): State<Arc<App>>, mut parts: Parts) -> Result<Response, Refusal> {
    let id = Path::<String>::from_request_parts(&mut parts, &app).await;
    let id = id.map(|Path(id)| id).unwrap_or_default();
    let done = Json(json!({ "id": id, "seen": true }));
    if let Some(token) = alerts::button_token(&parts.method, &parts.uri) {
        let marked =
            app.hub.mark_seen_with_token(&id, &token).map(|()| done).map_err(Refusal::from);
        // ntfy's web app shows the button as failed unless it may read the answer.
        return Ok(([(ACCESS_CONTROL_ALLOW_ORIGIN, "*")], marked).into_response());
    }
    let viewer = Viewer::from_request_parts(&mut parts, &app).await?;
    alerts::mark_seen(&app.hub, &viewer, &id)?;
    Ok(done.into_response())
}

async fn pause(
    State(app): State<Arc<App>>,
    visit: Visit,
    body: Body,
) -> Result<Json<Value>, Refusal> {
    let body = tokio::time::timeout(BODY_TIME, to_bytes(body, MAX_BODY)).await;
    let read = |body: Bytes| serde_json::from_slice::<Value>(&body).ok()?.get("until").cloned();
    let until = match body.ok().and_then(Result::ok).and_then(read) {
        Some(Value::Null) => None,
        Some(Value::Number(seconds)) => instant("until", Some(seconds.to_string()))?,
        Some(Value::String(text)) if !text.is_empty() => instant("until", Some(text))?,
        _ => {
            let message =
                r#"send {"until": TIME} to pause alerts, or {"until": null} to end a pause"#;
            return Err(Refusal::bad(message));
        }
    };
    alerts::pause(&app.hub, &visit, until)?;
    Ok(Json(json!({ "alerts_paused_until": until })))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NightsQuery {
    from: Option<String>,
    to: Option<String>,
    limit: Option<String>,
    epochs: Option<bool>,
}

async fn nights(
    State(app): State<Arc<App>>,
    Visit { sleeper, .. }: Visit,
    query: Result<Query<NightsQuery>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(query) = query?;
    let (from, to) = span(query.from, query.to)?;
    let limit = match query.limit.map(|limit| limit.parse::<NonZeroUsize>()) {
        Some(Ok(limit)) => limit.get(),
        Some(Err(_)) => {
            return Err(Refusal::bad("`limit` is not a count; give a whole number from 1"));
        }
        None if from.is_some() => usize::MAX,
        None => DEFAULT_NIGHTS,
    };
    let span = from.unwrap_or(Timestamp::MIN)..to.unwrap_or(Timestamp::MAX);
    let nights =
        app.read(&sleeper.id, move |store, id| lookup::last_nights(store, id, span, limit)).await?;
    if query.epochs == Some(false) {
        return Ok(list("nights", stream::iter([Ok(nights)])));
    }
    let whole = move |night: Night| {
        let (app, id) = (Arc::clone(&app), sleeper.id.clone());
        let start = lookup::start_of(&night);
        async move { app.read(&id, move |store, id| store.night(id, start)).await.map(Vec::from_iter) }
    };
    Ok(list("nights", stream::iter(nights).then(whole)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EpochsQuery {
    from: Option<String>,
    to: Option<String>,
}

async fn epochs(
    State(app): State<Arc<App>>,
    Visit { sleeper, .. }: Visit,
    query: Result<Query<EpochsQuery>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(query) = query?;
    let (from, to) = span(query.from, query.to)?;
    let to = to.unwrap_or_else(|| app.hub.clock.now());
    let from = from.unwrap_or(to.checked_sub(DAY).unwrap_or(Timestamp::MIN));
    let days = stream::try_unfold(from, move |from| {
        let (app, id) = (Arc::clone(&app), sleeper.id.clone());
        async move { app.read(&id, move |store, id| lookup::first_day(store, id, from..to)).await }
    });
    Ok(list("epochs", days))
}

/// `{"key": [...]}`, written a batch at a time so that years of epochs need no more memory than
/// a day. A failure midway cuts the answer short, which no client can take for whole.
fn list<T: Serialize>(
    key: &str,
    batches: impl Stream<Item = Result<Vec<T>, Refusal>> + Send + 'static,
) -> Response {
    let mut separator: &[u8] = b"";
    let items = batches.map(move |batch| {
        let mut json = Vec::new();
        for item in batch.map_err(|refusal| std::io::Error::other(refusal.message))? {
            json.extend(std::mem::replace(&mut separator, b","));
            serde_json::to_writer(&mut json, &item)?;
        }
        Ok::<_, std::io::Error>(json)
    });
    let text = |text: String| stream::iter([Ok(text.into_bytes())]);
    let body = text(format!("{{\"{key}\":[")).chain(items).chain(text("]}".into()));
    ([(CONTENT_TYPE, "application/json")], Body::from_stream(body)).into_response()
}

fn span(
    from: Option<String>,
    to: Option<String>,
) -> Result<(Option<Timestamp>, Option<Timestamp>), Refusal> {
    let (from, to) = (instant("from", from)?, instant("to", to)?);
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(Refusal::bad("`from` is later than `to`; swap them"));
    }
    Ok((from, to))
}

fn instant(key: &str, text: Option<String>) -> Result<Option<Timestamp>, Refusal> {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return Ok(None) };
    let unix = || {
        let seconds = SignedDuration::try_from_secs_f64(text.parse().ok()?).ok()?;
        Timestamp::UNIX_EPOCH.checked_add(seconds).ok()
    };
    // In a query, the `+` of an offset that was not escaped arrives as a space.
    let with_plus = || {
        let (time, offset) = text.rsplit_once(' ')?;
        format!("{time}+{offset}").parse().ok()
    };
    let time = unix().or_else(|| text.parse().ok()).or_else(with_plus).ok_or_else(|| {
        Refusal::bad(format!(
            "`{key}` is not a time; give Unix seconds or RFC 3339, as in 2026-03-01T22:00:00+01:00"
        ))
    })?;
    Ok(Some(time))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_in_each_spelling() {
        let read = |text: &str| instant("from", Some(text.into())).ok().flatten();
        let spellings = [
            "1699022340",
            "1699022340.0",
            "2023-11-03T14:39:00Z",
            "2023-11-03T22:39:00+08:00",
            "2023-11-03T22:39:00 08:00",
            "2023-11-03 22:39:00 08:00",
        ];
        for text in spellings {
            assert_eq!(read(text).map(Timestamp::as_second), Some(1_699_022_340), "{text}");
        }
        for text in ["yesterday", "2023-11-03T22:39:00", "1699022340000", "NaN", "1e99"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
