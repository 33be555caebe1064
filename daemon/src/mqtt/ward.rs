//! The ward's side of MQTT: reads what other hubs publish. No I/O.

use std::collections::BTreeMap;

use hypnod_drivers::live::topic_matches;
use serde::{Deserialize, Serialize};
use serde_json::{Value, from_slice};

use super::discovery;
use super::topics::Topics;
use crate::hub::ward::{Report, RoomReport};

/// The payload that marks one alert as seen.
#[derive(Serialize, Deserialize)]
pub(super) struct Seen {
    pub id: String,
    pub by: Option<String>,
}

#[derive(Deserialize)]
struct Health {
    faults: BTreeMap<String, String>,
    problems: Option<BTreeMap<String, String>>,
}

/// One for each kind of topic, since a broker limits how many messages it queues at once.
pub(super) fn filters(topics: &Topics) -> Vec<String> {
    let ends = [
        "status/#",
        "+/state/#",
        "+/health/#",
        "+/alerts/#",
        "+/closed_alerts",
        "+/night",
        "+/event",
    ];
    ends.iter().map(|end| format!("hypnod/+/{end}")).chain([names_filter(topics)]).collect()
}

/// The first release published a sleeper's name only for Home Assistant. Each sleeper has one
/// `event` entity, and few other devices have any.
fn names_filter(topics: &Topics) -> String {
    format!("{}/event/+/+/config", topics.discovery_prefix)
}

/// The hub that a message is from, and what it says. One that cannot be read says nothing, so
/// the state before it expires.
pub(super) fn read<'a>(
    topics: &Topics,
    topic: &'a str,
    payload: &[u8],
) -> Option<(&'a str, Report)> {
    if topic_matches(&names_filter(topics), topic) {
        let hub = topic.rsplit('/').nth(2)?.strip_prefix("hypnod_")?;
        let name = from_slice::<Value>(payload).ok()?["device"]["name"].as_str()?.to_owned();
        return Some((hub, Report::Room(discovery::owner(topic)?.into(), RoomReport::Name(name))));
    }
    let levels: Vec<_> = topic.strip_prefix("hypnod/")?.split('/').collect();
    let report = match (&levels[1..], payload) {
        (["status"] | ["status", "live"], b"online") => Report::Online,
        (["status"], b"offline") => Report::Offline,
        (["status"], b"") => Report::Removed,
        ([sleeper, leaf] | [sleeper, leaf, "live"], _) => {
            Report::Room((*sleeper).into(), room_report(leaf, payload)?)
        }
        _ => return None,
    };
    Some((levels[0], report))
}

fn room_report(leaf: &str, payload: &[u8]) -> Option<RoomReport> {
    Some(match (leaf, payload.is_empty()) {
        ("state", true) => RoomReport::Removed,
        ("state", false) => RoomReport::State(from_slice(payload).ok()?),
        ("alerts", true) => RoomReport::Alerts(Vec::new()),
        ("alerts", false) => RoomReport::Alerts(from_slice(payload).ok()?),
        ("closed_alerts", true) => RoomReport::ClosedAlerts(Vec::new()),
        ("closed_alerts", false) => RoomReport::ClosedAlerts(from_slice(payload).ok()?),
        ("night", true) => RoomReport::Night(None),
        ("night", false) => RoomReport::Night(Some(from_slice(payload).ok()?)),
        ("event", false) => RoomReport::Event(from_slice(payload).ok()?),
        ("health", false) => {
            let health: Health = from_slice(payload).ok()?;
            RoomReport::Problems(health.problems.unwrap_or(health.faults))
        }
        _ => return None,
    })
}
