//! The rules about the hub itself, and about the other hubs of a ward.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::log::NewAlert;
use super::{AlertKind, AlertLog, Context, list};

/// A write that fails once and then works is not worth a message.
const STORE_FAILS_FOR: SignedDuration = SignedDuration::from_mins(2);
/// A disk that is nearly full works now and then, and must not be reported each time.
const STORE_WORKS_FOR: SignedDuration = SignedDuration::from_mins(30);
/// The subject of the alert about the ward's own broker. No hub can have this name.
const BROKER: &str = "(broker)";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct HubMemory {
    /// Whether the store is failing, and since when that has been so.
    #[serde(skip)]
    store: Option<(bool, Timestamp)>,
}

#[derive(Clone, Debug, Default)]
pub struct HubHealth {
    pub name: String,
    pub is_store_failing: bool,
    /// The rest is for a ward only.
    pub broker_lost_since: Option<Timestamp>,
    pub peers: Vec<Peer>,
}

/// Another hub of the ward.
#[derive(Clone, Debug)]
pub struct Peer {
    pub name: String,
    pub sleepers: Vec<String>,
    pub reach: Reach,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Online,
    OfflineSince(Timestamp),
    /// It neither raises an alert nor closes one.
    Unknown,
}

pub(super) fn evaluate(log: &mut AlertLog, health: &HubHealth, context: &Context) {
    store(log, health, context);
    let open_id = |log: &AlertLog, subject: &str| {
        let open = log.open.iter().find(|open| open.subjects.iter().any(|it| it == subject));
        open.map(|open| open.alert.id.clone())
    };
    let is_over =
        |since: Timestamp| context.age(since.max(context.started)) >= context.rules.offline;
    let mut raise = Vec::new();
    let now = || context.times.moment(context.now);

    match (health.broker_lost_since, open_id(log, BROKER)) {
        (Some(since), None) if is_over(since) => {
            let text = format!(
                "The ward has had no connection to its MQTT broker since {}. It shows no room, \
                 and gets no alert from any of them. Please check on the residents, then have the \
                 broker and the network checked.",
                context.times.moment(since)
            );
            raise.push((BROKER, since, "The ward cannot reach any room".to_owned(), text));
        }
        (None, Some(id)) => {
            let text = format!("The ward had its broker again at {}.", now());
            log.clear(&id, "the ward is connected again", text, context);
        }
        _ => {}
    }
    for Peer { name, sleepers, reach } in &health.peers {
        match (*reach, open_id(log, name)) {
            (Reach::OfflineSince(since), None)
                if is_over(since) && health.broker_lost_since.is_none() =>
            {
                let who = if sleepers.is_empty() { "that room".into() } else { list(sleepers) };
                let text = format!(
                    "The hub {name} has been offline since {}. No alert about {who} reaches the \
                     ward until it is back. Please go and look, then check its power and network.",
                    context.times.moment(since)
                );
                raise.push((name, since, format!("The hub {name} is offline"), text));
            }
            (Reach::Online, Some(id)) => {
                let text = format!("The hub {name} was online again at {}.", now());
                log.clear(&id, &format!("the hub {name} is back"), text, context);
            }
            _ => {}
        }
    }
    for (subject, since, title, text) in raise {
        let (kind, subjects, headline) =
            (AlertKind::HubOffline, vec![subject.into()], title.clone());
        log.raise(NewAlert { kind, since, subjects, headline, title, text }, context);
    }

    let has_heard_all =
        health.broker_lost_since.is_none() && context.age(context.started) >= super::sight::PROOF;
    let is_gone = |name: &String| name != BROKER && health.peers.iter().all(|it| it.name != *name);
    let gone = log.open.iter().filter(|open| has_heard_all && open.subjects.iter().any(is_gone));
    for id in gone.map(|open| open.alert.id.clone()).collect::<Vec<_>>() {
        log.withdraw(&id, "That hub is no longer a part of the ward.", context);
    }
}

fn store(log: &mut AlertLog, health: &HubHealth, context: &Context) {
    let HubHealth { name, is_store_failing, .. } = health;
    let state = log.hub.store.filter(|(was_failing, _)| was_failing == is_store_failing);
    let (_, since) = *log.hub.store.insert(state.unwrap_or((*is_store_failing, context.now)));
    let (age, from) = (context.age(since), || context.times.moment(since));
    match log.first_open(AlertKind::StoreFailed).map(|alert| alert.id.clone()) {
        None if *is_store_failing && age >= STORE_FAILS_FOR => {
            let title = format!("The hub {name} cannot store its nights");
            let text = format!(
                "The hub {name} has not been able to write to its disk since {}. It still watches \
                 and sends alerts, but nights may be lost. The disk may be full or worn out; the \
                 dashboard shows the cause.",
                from()
            );
            let (kind, subjects, headline) = (AlertKind::StoreFailed, Vec::new(), title.clone());
            log.raise(NewAlert { kind, since, subjects, headline, title, text }, context);
        }
        Some(id) if !is_store_failing && age >= STORE_WORKS_FOR => {
            let text = format!("Its disk has been working since {}.", from());
            log.clear(&id, &format!("the hub {name} stores its nights again"), text, context);
        }
        _ => {}
    }
}
