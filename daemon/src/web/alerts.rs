//! What people do with alerts, on a page or through the API: see them, and pause them.

use axum::http::{Method, StatusCode, Uri};
use jiff::Timestamp;

use super::Refusal;
use super::viewer::{Viewer, Visit};
use crate::hub::Hub;
use crate::hub::alerts::AlertError;
use crate::hub::ward::SeenError;

pub(super) fn mark_seen(hub: &Hub, viewer: &Viewer, id: &str) -> Result<(), Refusal> {
    let is_theirs = || match hub.alert_owner(id) {
        Some(owner) => viewer.may_see(&owner),
        None => viewer.ward(hub).room_of_alert(id).is_some(),
    };
    // The same answer whether or not it exists, so that it says nothing about other sleepers.
    if viewer.is_limited() && !is_theirs() {
        let message = "none of this login's sleepers has that alert; it may have been closed";
        return Err(Refusal::new(StatusCode::FORBIDDEN, message));
    }
    Ok(hub.mark_seen_in_ward(id, viewer.name())?)
}

/// `None` ends a pause.
pub(super) fn pause(hub: &Hub, visit: &Visit, until: Option<Timestamp>) -> Result<(), Refusal> {
    Ok(hub.pause_alerts(&visit.sleeper.id, until, visit.viewer.name())?)
}

/// The token of a Seen button in a message. A request with one is judged by it alone, never by a
/// cookie, so it may come from any site's page.
pub(super) fn button_token(method: &Method, uri: &Uri) -> Option<String> {
    let id = uri.path().strip_prefix("/api/v1/alerts/").and_then(|rest| rest.strip_suffix("/seen"));
    let query = uri.query().filter(|_| id.is_some() && method == Method::POST)?;
    let mut pairs = url::form_urlencoded::parse(query.as_bytes());
    pairs.find(|(key, _)| key == "token").map(|(_, token)| token.into_owned())
}

impl From<AlertError> for Refusal {
    fn from(error: AlertError) -> Self {
        let status = match error {
            AlertError::UnknownAlert | AlertError::UnknownSleeper => StatusCode::NOT_FOUND,
            AlertError::WrongToken => StatusCode::FORBIDDEN,
            AlertError::BadPause => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error.to_string())
    }
}

impl From<SeenError> for Refusal {
    fn from(error: SeenError) -> Self {
        let status = match error {
            SeenError::UnknownAlert => StatusCode::NOT_FOUND,
            SeenError::HubOffline => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}
