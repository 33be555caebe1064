//! The broker, Home Assistant and the other hubs of a ward.
//!
//! The `feed` turns the hub's news into messages, and keeps what the `retained` topics should say.
//! A `session` sends them over a `connection`, and begins by bringing the broker up to date. So
//! an outage needs no queue: what is still true is sent again, and the rest is stale.

mod connection;
mod discovery;
mod echo;
mod error;
mod feed;
mod one_off;
mod retained;
mod sensors;
mod session;
mod topics;
mod ward;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hypnod_drivers::live::Backoff;
use rumqttc::{LastWill, MqttOptions, QoS};
use tokio::time::{Instant, sleep, timeout};

use crate::hub::Hub;
use crate::settings::mqtt::{Settings, options};
use crate::store::Store;
use connection::Connection;
pub(crate) use error::BrokerError;
use feed::Feed;
pub(crate) use one_off::{listen, probe, refresh_retained, test_broker};
use session::{Plan, Session};
use topics::Topics;

const PART: &str = "mqtt";
/// The hub's note of the topics of the entities that were announced to Home Assistant.
const ANNOUNCED: &str = "announced";
const MIN_RETRY_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

/// Publishes the hub's news until it stops.
pub(crate) fn serve(hub: Arc<Hub>) -> Result<impl Future<Output = ()> + Send> {
    let prepare = |settings: &Settings| -> Result<_> {
        let topics = Topics::new(&hub.config.hub, settings);
        // A fixed id makes the broker drop an earlier run's session now, not fire its will later.
        let client_id = if hub.simulated { random_id() } else { format!("hypnod-{}", topics.hub) };
        let mut options = options(settings, &client_id).context("[mqtt]")?;
        let will = LastWill::new(topics.status(), "offline", QoS::AtLeastOnce, !hub.simulated);
        options.set_last_will(will);
        let entities = match settings.discovery() {
            true => discovery::entities(&topics, &hub.config.sleepers),
            false => BTreeMap::new(),
        };
        let feed = Feed::new(Arc::clone(&hub), topics.clone());
        Ok((Plan { hub: Arc::clone(&hub), topics, entities }, feed, options))
    };
    let prepared = hub.config.mqtt.as_ref().map(prepare).transpose()?;
    Ok(async move {
        if let Some((plan, feed, options)) = prepared {
            stay_connected(plan, feed, options).await;
        }
    })
}

async fn stay_connected(plan: Plan, mut feed: Feed, options: MqttOptions) {
    let hub = &plan.hub;
    let mut backoff = Backoff::new(MIN_RETRY_DELAY, MAX_RETRY_DELAY);
    let mut is_first = true;
    // Filters whose retained message ends the connection by its size.
    let mut skipped = BTreeSet::new();
    loop {
        let (mut connection, began) = (Connection::open(options.clone()), Instant::now());
        let too_late = async {
            hub.stopped().await;
            sleep(CLOSE_TIMEOUT / 2).await;
        };
        let error = match while_offline(&mut feed, connection.connected(), too_late).await {
            None => return,
            Some(Err(error)) => error,
            Some(Ok(())) => {
                if !is_first {
                    feed.drop_stale();
                }
                let mut session = Session::new(&plan, &mut feed, connection, &skipped);
                let Err(error) = session.run().await else {
                    // If this fails, the will says the same.
                    let _ = timeout(CLOSE_TIMEOUT, session.close()).await;
                    return;
                };
                match (&error, session.filter_being_replayed()) {
                    (BrokerError::TooLarge { .. }, Some(filter)) => drop(skipped.insert(filter)),
                    _ => skipped.clear(),
                }
                // A broker that accepts and then drops us gets longer delays as well.
                if began.elapsed() > MAX_RETRY_DELAY {
                    backoff.reset();
                }
                error
            }
        };
        hub.report(PART, Err(error.to_string()));
        hub.set_ward_connected(false);
        hub.set_broker_connected(false).await;
        is_first = false;
        feed.drop_stale();
        let jitter = 0.5 + fastrand::f64() / 2.0;
        let delay = hub.clock.real(backoff.next_delay()).max(MIN_RETRY_DELAY).mul_f64(jitter);
        if while_offline(&mut feed, sleep(delay), hub.stopped()).await.is_none() {
            return;
        }
    }
}

/// Follows the hub with no broker until `work` is done, or `give_up` is.
async fn while_offline<T>(
    feed: &mut Feed,
    work: impl Future<Output = T>,
    give_up: impl Future<Output = ()>,
) -> Option<T> {
    tokio::pin!(work, give_up);
    loop {
        tokio::select! {
            done = &mut work => return Some(done),
            messages = feed.next() => feed.hold(messages),
            () = &mut give_up => return None,
        }
    }
}

/// A client id that does not push a running daemon off the broker.
fn random_id() -> String {
    format!("hypnod-{:08x}", fastrand::u32(..))
}

fn announced(store: &Store) -> BTreeSet<String> {
    store.note("", ANNOUNCED).unwrap_or_default()
}
