//! An ordinary MQTT client that prints what it receives.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use rumqttc::Event::Incoming;
use rumqttc::{AsyncClient, EventLoop, Packet, QoS};

use super::HUB;
use super::bedroom::SLEEPERS;
use crate::care;
use crate::cli::hypnogram;
use crate::hub::Hub;
use hypnod_core::record::{Epoch, Event, Night, Stage};

pub(super) struct Subscriber {
    /// The connection ends when this is dropped.
    _client: AsyncClient,
    events: EventLoop,
}

pub(super) async fn connect(broker: &crate::settings::mqtt::Settings) -> Result<Subscriber> {
    let options = crate::settings::mqtt::options(
        broker,
        &format!("hypnod-demo-reader-{}", std::process::id()),
    )?;
    let (client, mut events) = AsyncClient::new(options, 16);
    client.try_subscribe(format!("hypnod/{HUB}/#"), QoS::AtMostOnce)?;
    let failed = |error| anyhow!("cannot subscribe ({error}); check the address and the login");
    while !matches!(events.poll().await.map_err(failed)?, Incoming(Packet::SubAck(_))) {}
    Ok(Subscriber { _client: client, events })
}

impl Subscriber {
    /// Prints each change of stage, each event and each morning; with `once`, until all are up.
    pub(super) async fn show(mut self, hub: &Hub, once: bool) -> Result<()> {
        let mut stages = HashMap::<String, Stage>::new();
        let mut woken = HashSet::new();
        let clock = |time: Timestamp| hub.zone().to_datetime(time).strftime("%H:%M:%S").to_string();
        while !(once && woken.len() == SLEEPERS.len()) {
            let event = self.events.poll().await.context("the broker went away")?;
            let Incoming(Packet::Publish(message)) = event else { continue };
            let topic = message.topic.as_str();
            let [_, _, sleeper, kind] = topic.split('/').collect::<Vec<_>>()[..] else { continue };
            let text = match kind {
                "epoch" => {
                    let epoch: Epoch = serde_json::from_slice(&message.payload)?;
                    if stages.insert(sleeper.to_owned(), epoch.stage) == Some(epoch.stage) {
                        continue;
                    }
                    let time = epoch.time.map(clock).unwrap_or_default();
                    format!("{time}  {topic:<24} {:<8}{}", epoch.stage.name(), vitals(&epoch))
                }
                "event" => {
                    let event: Event = serde_json::from_slice(&message.payload)?;
                    let name = serde_json::to_value(event.event_type)?;
                    format!(
                        "{}  {topic:<24} {}",
                        clock(event.time),
                        name.as_str().unwrap_or_default()
                    )
                }
                "night" if !message.payload.is_empty() => {
                    woken.insert(sleeper.to_owned());
                    morning(hub, sleeper, serde_json::from_slice(&message.payload)?)
                }
                _ => continue,
            };
            writeln!(std::io::stdout(), "{}", text.trim_end_matches(' '))?;
        }
        Ok(())
    }
}

fn vitals(epoch: &Epoch) -> String {
    let heart = epoch.hr_bpm.map(|rate| format!("heart {rate:.0}/min"));
    let breathing = epoch.breaths_per_min.map(|rate| format!("breathing {rate:.0}/min"));
    heart.into_iter().chain(breathing).collect::<Vec<_>>().join(", ")
}

/// The message has no epochs, so the hypnogram comes from the store.
fn morning(hub: &Hub, sleeper: &str, summary: Night) -> String {
    let name = hub.config.sleeper(sleeper).map_or(sleeper, |sleeper| &sleeper.name);
    let stored = summary.start.and_then(|start| hub.store.night(sleeper, start.at).ok()?);
    let night = stored.unwrap_or(summary);
    format!(
        "\nMorning summary of a simulated night: {name}\n\n{}\n{}\n",
        hypnogram::page(&night, hub.zone()),
        care::summary_text(name, &night)
    )
}
