//! Trying the settings at once, with no running daemon. These functions block.

use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;

use super::heartbeat::Heartbeat;
use super::message::{Kind, Message, Words};
use super::send::{Mailer, Post, Recipient};
use super::time_format;
use crate::settings::mail::MailSettings;
use crate::settings::{Config, Sleeper};

/// Somebody is waiting for the answer.
const TIMEOUT: Duration = Duration::from_secs(90);

/// A recipient's label, and the cause and fix if the message did not reach them.
type Outcome = (String, Result<(), String>);

/// Sends a test to each recipient of a sleeper, or of the `[care]` table.
pub(crate) fn send_test(
    config: &Config,
    sleeper: Option<&Sleeper>,
) -> Result<Vec<Outcome>, String> {
    let now = Timestamp::now();
    let (about, topic) = match sleeper {
        Some(Sleeper { name, .. }) => (name.clone(), format!("{name}'s nights")),
        None => (format!("the hub {}", config.hub), format!("the hub {}", config.hub)),
    };
    let text = format!(
        "This test was sent at {}. Messages about {topic} will reach you the same way. \
         There is nothing that you need to do.",
        time_format(config).moment(now)
    );
    let words =
        Words { title: format!("A test of the messages about {about}"), paragraphs: vec![text] };
    let message = Message::new(format!("test-{}", now.as_millisecond()), Kind::Test, now, words);
    let post = Post::new(config, sleeper, Message { link: config.web.link("/"), ..message });
    let send = async |recipient: &Recipient| {
        let sent = tokio::time::timeout(TIMEOUT, recipient.send(post.clone())).await;
        let outcome = sent.map_or_else(|_| Err(too_slow()), |sent| sent.map_err(|it| it.reason));
        (recipient.label.clone(), outcome)
    };
    let recipients = Recipient::listed(config, sleeper)?;
    block_on(|| join_all(recipients.iter().map(&send)))
}

/// [`send_test`], with the outcomes in one text.
pub(crate) fn test_message(config: &Config, sleeper: Option<&str>) -> Result<String, String> {
    let find = |id| config.sleeper(id).ok_or_else(|| format!("there is no sleeper {id:?}"));
    let (mut reached, mut failures) = (Vec::new(), Vec::new());
    for (label, outcome) in send_test(config, sleeper.map(find).transpose()?)? {
        match outcome {
            Ok(()) => reached.push(label),
            Err(reason) => failures.push(format!("{label}: {reason}")),
        }
    }
    match (reached.is_empty(), failures.is_empty()) {
        (_, false) => Err(failures.join(". ")),
        (true, true) => {
            Err("there is nobody to send to; add an e-mail address or a webhook".into())
        }
        (false, true) => Ok(format!("a test was sent to {}", hypnod_core::alerts::list(&reached))),
    }
}

/// Logs in to the mail server without sending anything.
pub(crate) fn probe(settings: &MailSettings) -> Result<String, String> {
    let mailer = Mailer::new(settings)?;
    block_on(async || tokio::time::timeout(TIMEOUT / 2, mailer.probe()).await)?
        .unwrap_or_else(|_| Err(too_slow()))
}

/// Calls the heartbeat's address once.
pub(crate) fn test_heartbeat(config: &Config) -> Result<String, String> {
    let settings = config.heartbeat.as_ref().ok_or("there is no heartbeat; add its address")?;
    Heartbeat::new(settings)?.call().map(|()| "the heartbeat service answered".into())
}

fn too_slow() -> String {
    "the server did not finish in time; check the server and the network".into()
}

/// On a thread of its own, so that it does not matter whether the caller is inside a runtime.
fn block_on<F: Future<Output: Send>>(work: impl FnOnce() -> F + Send) -> Result<F::Output, String> {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| format!("cannot start the test: {error}"))?;
        Ok(runtime.block_on(work()))
    };
    let joined = std::thread::scope(|scope| scope.spawn(run).join());
    joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
