//! Messages to caregivers.
//!
//! The core's alert rules and `schedule` decide what is due, and `words` writes the summaries.
//! A `watch` for each sleeper and one for the hub feed them. `delivery` takes the messages from
//! the stored `outbox` to the recipients in `send`.

mod chart;
mod delivery;
#[cfg(test)]
mod fixtures;
mod heartbeat;
mod message;
mod outages;
mod outbox;
mod schedule;
mod send;
mod summary;
mod trial;
mod watch;
mod words;

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::{join, join_all};
use hypnod_core::alerts::TimeFormat;
use hypnod_core::record::Night;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::hub::Hub;
use crate::settings::{Config, Sleeper};
use heartbeat::Heartbeat;
use message::Words;
use send::Recipient;
pub(crate) use trial::{probe, send_test, test_heartbeat, test_message};
use watch::Watch;
use words::{Background, Ending, Story};

/// Raises alerts, writes summaries and calls the heartbeat until the hub stops.
pub(crate) fn serve(hub: Arc<Hub>) -> Result<impl Future<Output = ()> + Send> {
    let Outputs { recipients, heartbeat } =
        Outputs::new(&hub.config).map_err(anyhow::Error::msg)?;
    let watch = |(sleeper, recipients)| Watch::new(Arc::clone(&hub), sleeper, recipients).run();
    let watches: Vec<_> = recipients.into_iter().map(watch).collect();
    let hub = Arc::clone(&hub);
    Ok(async move {
        join(join_all(watches), join_all(heartbeat.map(|heartbeat| heartbeat.run(&hub)))).await;
    })
}

/// Refuses what [`serve`] would refuse, and sends nothing.
pub(crate) fn check(config: &Config) -> Result<(), String> {
    Outputs::new(config).map(drop)
}

/// All that messages go to, with its secrets and certificates read.
struct Outputs<'a> {
    /// Of each sleeper, and of the hub itself.
    recipients: Vec<(Option<&'a Sleeper>, Vec<Recipient>)>,
    heartbeat: Option<Heartbeat>,
}

impl<'a> Outputs<'a> {
    fn new(config: &'a Config) -> Result<Self, String> {
        let cared_for = config.sleepers.iter().filter(|sleeper| sleeper.care.is_some());
        let owners = cared_for.map(Some).chain([None]);
        let recipients = owners.map(|sleeper| Ok((sleeper, Recipient::all(config, sleeper)?)));
        Ok(Self {
            recipients: recipients.collect::<Result<_, String>>()?,
            heartbeat: config.heartbeat.as_ref().map(Heartbeat::new).transpose()?,
        })
    }
}

/// What a caregiver would read of a night that was seen from going to bed to getting up.
pub(crate) fn summary_text(name: &str, night: &Night) -> String {
    let zone = night.start.map_or(TimeZone::UTC, |start| TimeZone::fixed(start.offset));
    let story = Story {
        name,
        night,
        saw_bedtime: true,
        ending: Ending::GotUp,
        others: &[],
        earlier: &[],
        background: &Background::default(),
        times: &TimeFormat { zone, twelve_hours: false },
    };
    let Words { title, paragraphs } = story.words();
    format!("{title}\n\n{}", paragraphs.join("\n"))
}

fn time_format(config: &Config) -> TimeFormat {
    TimeFormat { zone: config.zone.clone(), twelve_hours: config.twelve_hours }
}

/// Stores a note without holding up the runtime. The store reports its own faults.
async fn save(hub: &Hub, owner: &str, key: &'static str, note: impl Serialize + Send + 'static) {
    let (store, owner) = (hub.store.clone(), owner.to_owned());
    let _ = tokio::task::spawn_blocking(move || store.set_note(&owner, key, &note)).await;
}
