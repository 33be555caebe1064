//! Messages to caregivers.
//!
//! `schedule` and `alerts` decide what is owed and `words` says it; none of them does I/O. Each
//! sleeper's `watch` feeds them, and its `courier` takes the letters from the stored `outbox` to
//! the recipients in `send`.

mod alerts;
mod chart;
mod courier;
#[cfg(test)]
mod fixtures;
mod letter;
mod outbox;
mod schedule;
mod send;
mod summary;
mod watch;
mod words;

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::hub::Hub;
use crate::settings::{Config, Sleeper};
use hypnod_core::record::Night;
use letter::{Kind, Letter, Words};
use send::Recipient;
pub(crate) use send::probe;
use watch::Watch;
use words::{Ending, Story};

/// Keeps the caregivers told until the hub stops.
pub(crate) fn serve(hub: Arc<Hub>) -> Result<impl Future<Output = ()> + Send> {
    let mut watches = Vec::new();
    for sleeper in &hub.config.sleepers {
        let Some(care) = &sleeper.care else { continue };
        let recipients = Recipient::all(&hub.config, sleeper, care)?;
        watches.push(Watch::new(Arc::clone(&hub), &sleeper.id, care.clone(), recipients).run());
    }
    Ok(async move {
        futures_util::future::join_all(watches).await;
    })
}

/// What a caregiver would read of a night that was seen from going to bed to getting up.
pub(crate) fn summary_text(name: &str, night: &Night) -> String {
    let zone = &night.start.map_or(TimeZone::UTC, |start| TimeZone::fixed(start.offset));
    let ending = Ending::GotUp;
    let story = Story { name, night, saw_bedtime: true, ending, others: &[], earlier: &[], zone };
    let Words { title, paragraphs } = story.words();
    format!("{title}\n\n{}", paragraphs.join("\n"))
}

/// Sends each of a sleeper's recipients a test at once, and gives their labels with the outcomes.
pub(crate) fn send_test(
    config: &Config,
    sleeper: &Sleeper,
) -> Result<Vec<(String, Result<(), String>)>> {
    let Some(care) = &sleeper.care else { return Ok(Vec::new()) };
    let (name, now) = (&sleeper.name, Timestamp::now());
    let text = format!(
        "This test was sent at {}. Messages about {name}'s nights will reach you the same way. \
         There is nothing that you need to do.",
        words::moment(now, &config.zone)
    );
    let words =
        Words { title: format!("A test of the messages about {name}"), paragraphs: vec![text] };
    let letter = Letter::new(format!("test-{}", now.as_millisecond()), Kind::Test, now, words);
    let send = |recipient: Recipient| {
        let outcome = recipient.send(&letter).map_err(|failure| failure.reason);
        (recipient.label, outcome)
    };
    Ok(Recipient::all(config, sleeper, care)?.into_iter().map(send).collect())
}

/// Stores a note without holding up the runtime. The store reports its own faults.
async fn save(hub: &Hub, sleeper: &str, key: &'static str, note: impl Serialize + Send + 'static) {
    let (store, sleeper) = (hub.store.clone(), sleeper.to_owned());
    let _ = tokio::task::spawn_blocking(move || store.set_note(&sleeper, key, &note)).await;
}
