//! `POST /api/v1/push`: the one thing that a sensor's token can do.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use futures_util::StreamExt;
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use serde_json::{Value, json};
use tokio::time::timeout;

use super::guard::header;
use super::throttle::{Client, Throttle};
use super::{App, Fingerprint, Refusal};
use crate::settings::Config;
use crate::sync::lock;

const MAX_BODY_MIB: usize = 16;
const MAX_BODY: usize = MAX_BODY_MIB << 20;
const BODY_TIME: Duration = Duration::from_secs(120);
/// A phone that lost its network in mid-post must not hold up its next one for long.
const MAX_STALL: Duration = Duration::from_secs(15);

pub(super) struct Tokens {
    sensors: Vec<PushSensor>,
    guesses: Mutex<Throttle>,
}

struct PushSensor {
    token: Fingerprint,
    sleeper: String,
    name: String,
    /// One body at a time is in memory for a sensor.
    turn: tokio::sync::Mutex<()>,
}

impl Tokens {
    pub(super) fn load(config: &Config) -> Result<Self, String> {
        let mut sensors: Vec<PushSensor> = Vec::new();
        for sleeper in &config.sleepers {
            for sensor in &sleeper.sensors {
                let Some(secret) = &sensor.token else { continue };
                let token = Fingerprint::of(secret.reveal()?.trim());
                if let Some(other) = sensors.iter().find(|other| other.token == token) {
                    return Err(format!(
                        "`token` is the same for the sensors {}/{} and {}/{}; give each its own",
                        other.sleeper, other.name, sleeper.id, sensor.name
                    ));
                }
                let (sleeper, name) = (sleeper.id.clone(), sensor.name.clone());
                sensors.push(PushSensor { token, sleeper, name, turn: Default::default() });
            }
        }
        Ok(Self { sensors, guesses: Mutex::new(Throttle::for_guesses()) })
    }

    fn sensor(&self, client: Client, token: Option<&str>) -> Result<&PushSensor, Refusal> {
        let refused = |message: &str| Refusal::new(StatusCode::UNAUTHORIZED, message);
        let token = token.map(Fingerprint::of).ok_or_else(|| {
            refused("no token; send the sensor's as `Authorization: Bearer TOKEN` or ?token=TOKEN")
        })?;
        let (mut guesses, now) = (lock(&self.guesses), Instant::now());
        if let Some(wait) = guesses.wait(client, now) {
            return Err(Refusal::too_many("wrong tokens", wait));
        }
        self.sensors.iter().find(|sensor| sensor.token == token).ok_or_else(|| {
            guesses.count(client, now);
            log::warn!("web: a wrong token from {client}");
            refused("wrong token; use the `token` of a push sensor in the configuration")
        })
    }
}

pub(super) async fn post(
    State(app): State<Arc<App>>,
    Extension(client): Extension<Client>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, Refusal> {
    // A token holds no space, so a `+` that was pasted into an address stands for itself.
    let query = query.unwrap_or_default().replace('+', "%2B");
    let in_query = url::form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == "token");
    let bearer = headers.typed_get::<Authorization<Bearer>>();
    let token =
        bearer.as_ref().map(Authorization::token).or(in_query.as_ref().map(|(_, token)| &**token));
    let sensor = app.tokens.sensor(client, token)?;

    let declared = header(&headers, "content-length").and_then(|length| length.parse().ok());
    if declared.is_some_and(|length: u64| length > MAX_BODY as u64) {
        return Err(too_large());
    }
    let _turn = sensor.turn.lock().await;
    let body = timeout(BODY_TIME, read(body)).await.map_err(|_| too_slow())??;
    let readings = app.hub.post(&sensor.sleeper, &sensor.name, body).await.map_err(Refusal::bad)?;
    Ok(Json(json!({ "readings": readings })))
}

async fn read(body: Body) -> Result<Vec<u8>, Refusal> {
    let (mut pieces, mut whole) = (body.into_data_stream(), Vec::new());
    while let Some(piece) = timeout(MAX_STALL, pieces.next()).await.map_err(|_| too_slow())? {
        let piece = piece.map_err(|_| Refusal::bad("the body was cut short; post it again"))?;
        if whole.len() + piece.len() > MAX_BODY {
            return Err(too_large());
        }
        whole.extend_from_slice(&piece);
    }
    Ok(whole)
}

fn too_large() -> Refusal {
    let message = format!("the body is over {MAX_BODY_MIB} MiB; send it in batches");
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message)
}

fn too_slow() -> Refusal {
    Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body took too long; post it again, in batches")
}
