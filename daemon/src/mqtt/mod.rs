//! The broker and Home Assistant.
//!
//! The `feed` turns the hub's news into messages and keeps the `board` of retained topics up to
//! date. A `session` sends them over a `link`, and begins by making the broker agree with the
//! board. So an outage needs no queue: what is still true is on the board, and the rest is stale.

mod board;
mod discovery;
mod feed;
mod link;
mod session;
mod topics;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rumqttc::{LastWill, MqttOptions, QoS};
use tokio::time::{Instant, sleep, timeout};

use crate::hub::Hub;
use crate::settings::Config;
use crate::settings::mqtt::{Settings, options};
use crate::store::Store;
use feed::Feed;
use link::Link;
use session::{Plan, Session};
use topics::{Leaf, Message, Topics};

const PART: &str = "mqtt";
/// The hub's note of the topics of the entities that Home Assistant was told of.
const ANNOUNCED: &str = "announced";
const MIN_PAUSE: Duration = Duration::from_millis(500);
const MAX_PAUSE: Duration = Duration::from_secs(30);
const FAREWELL: Duration = Duration::from_secs(3);
/// How long a command waits for the broker to take its messages.
const ERRAND: Duration = Duration::from_secs(20);

/// Publishes the hub's news until it stops.
pub(crate) fn serve(hub: Arc<Hub>) -> Result<impl Future<Output = ()> + Send> {
    let prepare = |settings: &Settings| -> Result<_> {
        let topics = topics(&hub.config, settings);
        // A fixed id makes the broker drop an earlier run's session now, not fire its will later.
        let client_id = if hub.simulated { passing_id() } else { format!("hypnod-{}", topics.hub) };
        let mut options = options(settings, &client_id).context("[mqtt]")?;
        let will = LastWill::new(topics.status(), "offline", QoS::AtLeastOnce, !hub.simulated);
        options.set_last_will(will);
        let entities = match settings.discovery() {
            true => discovery::entities(&topics, &hub.config.sleepers),
            false => BTreeMap::new(),
        };
        let feed = Feed::new(Arc::clone(&hub), topics.clone());
        let sensor_topics = hub.config.sensor_topics();
        Ok((Plan { hub: Arc::clone(&hub), topics, entities, sensor_topics }, feed, options))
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
    let mut pause = MIN_PAUSE;
    let mut is_first = true;
    loop {
        let (mut link, began) = (Link::open(options.clone()), Instant::now());
        let too_late = async {
            hub.stopped().await;
            sleep(FAREWELL / 2).await;
        };
        let fault = match holding(&mut feed, link.connected(), too_late).await {
            None => return,
            Some(Err(fault)) => fault,
            Some(Ok(())) => {
                if !is_first {
                    feed.drop_stale();
                }
                hub.report(PART, Ok(()));
                hub.set_broker_connected(true).await;
                let mut session = Session::new(&plan, &mut feed, link);
                let Err(fault) = session.run().await else {
                    // If this fails, the will says the same.
                    let _ = timeout(FAREWELL, session.take_leave()).await;
                    return;
                };
                // A broker that accepts and then drops us is given room as well.
                if began.elapsed() > MAX_PAUSE {
                    pause = MIN_PAUSE;
                }
                fault
            }
        };
        hub.report(PART, Err(fault));
        hub.set_broker_connected(false).await;
        is_first = false;
        feed.drop_stale();
        let jitter = 0.5 + fastrand::f64() / 2.0;
        let waited = sleep(hub.clock.real(pause).max(MIN_PAUSE).mul_f64(jitter));
        if holding(&mut feed, waited, hub.stopped()).await.is_none() {
            return;
        }
        pause = (pause * 2).min(MAX_PAUSE);
    }
}

/// Follows the hub with no broker until `work` is done, or `give_up` is.
async fn holding<T>(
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

/// Logs in and out again, and says how that went.
pub(crate) async fn probe(settings: &Settings) -> Result<String, String> {
    let broker = errand(settings, Vec::new()).await?;
    Ok(format!("the broker at {broker} lets hypnod in"))
}

/// Makes a sleeper's retained topics agree with the store, while no daemon runs. It blocks.
pub(crate) fn refresh_retained(config: &Config, store: &Store, sleeper: &str) -> Result<()> {
    let Some(settings) = &config.mqtt else { return Ok(()) };
    let topics = topics(config, settings);
    let night = store.last_main_night(sleeper)?.map(|night| topics::json(&night.without_epochs()));
    let mut cleared: Vec<_> =
        [Leaf::Presence, Leaf::State, Leaf::Health].map(|leaf| topics.of(sleeper, leaf)).into();
    match config.sleeper(sleeper) {
        Some(known) => cleared.extend(known.bed.iter().map(|bed| topics.of(bed, Leaf::Bed))),
        None => {
            let is_theirs = |topic: &String| discovery::owner(topic) == Some(sleeper);
            cleared.extend(announced(store).into_iter().filter(is_theirs));
        }
    }
    let mut messages: Vec<_> = cleared.iter().map(|topic| Message::retained(topic, "")).collect();
    messages.push(Message::retained(topics.of(sleeper, Leaf::Night), night.unwrap_or_default()));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(errand(settings, messages)).map(drop).map_err(anyhow::Error::msg)
}

/// Sends messages over a connection of their own, and names the broker that took them.
async fn errand(settings: &Settings, messages: Vec<Message>) -> Result<String, String> {
    let options = options(settings, &passing_id()).map_err(|error| format!("{error:#}"))?;
    let mut link = Link::open(options);
    let broker = link.broker.clone();
    let send = async {
        link.connected().await?;
        messages.into_iter().try_for_each(|message| link.publish(message))?;
        link.close().await
    };
    let stalled = |_| format!("the broker at {broker} stopped answering; check it and try again");
    timeout(ERRAND, send).await.map_err(stalled)??;
    Ok(broker)
}

/// A client id that does not push a running daemon off the broker.
fn passing_id() -> String {
    format!("hypnod-{:08x}", fastrand::u32(..))
}

fn topics(config: &Config, settings: &Settings) -> Topics {
    Topics { hub: config.hub.clone(), discovery_prefix: settings.discovery_prefix().to_owned() }
}

fn announced(store: &Store) -> BTreeSet<String> {
    store.note("", ANNOUNCED).unwrap_or_default()
}
