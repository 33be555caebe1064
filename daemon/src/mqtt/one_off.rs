//! Short connections of their own, for commands and for testing settings.

use std::collections::BTreeSet;
use std::time::Duration;

use rumqttc::Publish;
use tokio::time::timeout;

use super::connection::{Connection, Incoming};
use super::topics::{Leaf, Message, Topics, json};
use super::{BrokerError, announced, discovery, echo, random_id};
use crate::settings::Config;
use crate::settings::mqtt::{Settings, options};
use crate::store::Store;

/// How long a command waits for the broker to take its messages.
const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_COLLECTED_BYTES: usize = 4 << 20;

/// Logs in, and sees whether the access rules let the hub of this name publish and read.
pub(crate) async fn test_broker(settings: &Settings, hub: &str) -> Result<String, BrokerError> {
    let topics = Topics::new(hub, settings);
    let mut awaited = BTreeSet::from([topics.check()]);
    awaited.extend(settings.discovery().then(|| topics.entity("sensor", "check")));
    with_connection(settings, TIMEOUT, async |connection| {
        for topic in &awaited {
            connection.subscribe(topic)?;
            connection.publish(Message::unretained(topic, ""))?;
        }
        let echoes = async {
            while !awaited.is_empty() {
                if let Incoming::Message(publish) = connection.next().await? {
                    awaited.remove(&publish.topic);
                }
            }
            Ok::<_, BrokerError>(())
        };
        timeout(echo::TIMEOUT, echoes).await.unwrap_or(Ok(()))?;
        match awaited.last() {
            Some(topic) => Err(topics.denied(&connection.broker, topic)),
            None => {
                Ok(format!("the broker at {} lets hypnod log in and publish", connection.broker))
            }
        }
    })
    .await
}

/// Logs in and out again.
pub(crate) async fn probe(settings: &Settings) -> Result<String, String> {
    let name = async |connection: &mut Connection| Ok(connection.broker.clone());
    let broker =
        with_connection(settings, TIMEOUT, name).await.map_err(|error| error.to_string())?;
    Ok(format!("the broker at {broker} lets hypnod log in"))
}

/// The messages that come on `topics` within `time`.
pub(crate) async fn listen(
    settings: &Settings,
    topics: &[String],
    time: Duration,
) -> Result<Vec<Publish>, String> {
    let listened = with_connection(settings, TIMEOUT + time, async |connection| {
        topics.iter().try_for_each(|topic| connection.subscribe(topic))?;
        let (mut messages, mut bytes) = (Vec::new(), 0);
        let collect = async {
            while bytes < MAX_COLLECTED_BYTES {
                if let Incoming::Message(publish) = connection.next().await? {
                    bytes += publish.size();
                    messages.push(publish);
                }
            }
            Ok::<_, BrokerError>(())
        };
        timeout(time, collect).await.unwrap_or(Ok(()))?;
        Ok(messages)
    });
    listened.await.map_err(|error| error.to_string())
}

/// Makes a sleeper's retained topics match the store, while no daemon runs. It blocks.
pub(crate) fn refresh_retained(
    config: &Config,
    store: &Store,
    sleeper: &str,
) -> anyhow::Result<()> {
    let Some(settings) = &config.mqtt else { return Ok(()) };
    let topics = Topics::new(&config.hub, settings);
    let night = store.last_main_night(sleeper)?.map(|night| json(&night.without_epochs()));
    let leaves = [Leaf::Presence, Leaf::State, Leaf::Health, Leaf::Alerts, Leaf::ClosedAlerts];
    let mut cleared: Vec<_> = leaves.map(|leaf| topics.of(sleeper, leaf)).into();
    match config.sleeper(sleeper) {
        Some(known) => cleared.extend(known.bed.iter().map(|bed| topics.of(bed, Leaf::Bed))),
        None => {
            let is_theirs = |topic: &String| discovery::owner(topic) == Some(sleeper);
            cleared.extend(announced(store).into_iter().filter(is_theirs));
        }
    }
    let mut messages: Vec<_> = cleared.iter().map(|topic| Message::retained(topic, "")).collect();
    messages.push(Message::retained(topics.of(sleeper, Leaf::Night), night.unwrap_or_default()));
    let send = async |connection: &mut Connection| {
        messages.into_iter().try_for_each(|message| connection.publish(message))
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(runtime.block_on(with_connection(settings, TIMEOUT, send))?)
}

async fn with_connection<T>(
    settings: &Settings,
    limit: Duration,
    work: impl AsyncFnOnce(&mut Connection) -> Result<T, BrokerError>,
) -> Result<T, BrokerError> {
    let options = options(settings, &random_id());
    let mut connection =
        Connection::open(options.map_err(|error| BrokerError::Settings(format!("{error:#}")))?);
    let broker = connection.broker.clone();
    let whole = async {
        connection.connected().await?;
        let result = work(&mut connection).await?;
        connection.close().await?;
        Ok(result)
    };
    timeout(limit, whole).await.unwrap_or(Err(BrokerError::Stalled { broker }))
}
