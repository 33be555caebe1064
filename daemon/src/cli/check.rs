//! `hypnod check`: tries each configured part, and names the cause and the fix.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail};
use hypnod_drivers::live::{Feed, Messages, Received, describe};
use jiff::Timestamp;

use crate::playlist::Playlist;
use crate::settings::{Config, ConfigFlag, Sensor};
use crate::staging::Models;
use crate::{care, mqtt, web};

const LISTEN: Duration = Duration::from_secs(5);
const MIN_FREE_BYTES: u64 = 100_000_000;
/// No clock that shows a time before this release can be right.
const RELEASED: Timestamp = Timestamp::constant(1_796_083_200, 0);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
}

/// What was found, or the cause and the fix.
type Outcome = Result<String, String>;

enum Verdict {
    Ok(String),
    /// Nothing is known to be wrong, and nothing is known to work.
    Note(String),
    Failed(String),
}

impl From<Outcome> for Verdict {
    fn from(outcome: Outcome) -> Self {
        outcome.map_or_else(Self::Failed, Self::Ok)
    }
}

#[derive(Default)]
struct Report {
    failed: usize,
}

impl Report {
    fn show(&mut self, part: &str, verdict: impl Into<Verdict>) -> std::io::Result<()> {
        let (mark, text) = match verdict.into() {
            Verdict::Ok(text) => ("ok", text),
            Verdict::Note(text) => ("note", text),
            Verdict::Failed(text) => {
                self.failed += 1;
                ("FAIL", text)
            }
        };
        writeln!(std::io::stdout(), "{mark:<5}{part}: {text}")
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let mut report = Report::default();
    let settings = web::check(&config).and_then(|()| care::check(&config));
    report.show("configuration", settings.map(|()| "valid".to_owned()))?;
    report.show("clock", clock(&config))?;
    report.show("disk", disk(&config.data_dir))?;
    let is_running = is_hypnod_listening(&config);
    report.show("web", web_server(&config, is_running))?;
    let models = Models::default();
    for sleeper in &config.sleepers {
        let model = models.load(&sleeper.model).map_err(|error| error.to_string());
        let loaded = model.map(|model| format!("{} gives its known answer", model.manifest().name));
        report.show(&format!("{}, model", sleeper.id), loaded)?;
    }
    if let Some(mail) = &config.mail {
        report.show("mail", care::probe(mail))?;
    }
    super::block_on(async {
        if let Some(broker) = &config.mqtt {
            report.show("broker", mqtt::probe(broker).await)?;
        }
        let sensors = config
            .sleepers
            .iter()
            .flat_map(|sleeper| sleeper.sensors.iter().map(move |sensor| (sleeper, sensor)));
        let tries = sensors.map(async |(sleeper, sensor)| {
            let verdict = try_sensor(sensor, &config, is_running).await;
            (
                format!("{}, {}", sleeper.id, sensor.name),
                verdict,
                sensor.device.profile().blind_spot,
            )
        });
        for (part, verdict, blind_spot) in futures_util::future::join_all(tries).await {
            report.show(&part, verdict)?;
            if let Some(blind_spot) = blind_spot {
                report.show(&part, Verdict::Note(blind_spot.into()))?;
            }
        }
        Ok(())
    })?;
    match report.failed {
        0 => Ok(()),
        1 => bail!("1 part failed; its line above says what to do"),
        failed => bail!("{failed} parts failed; their lines above say what to do"),
    }
}

/// A sensor is `ok` only if it was heard.
async fn try_sensor(sensor: &Sensor, config: &Config, is_running: bool) -> Verdict {
    match (sensor.device.feed(), &config.mqtt) {
        (Feed::Link(_), _) => {
            let hint = if is_running {
                "; the running hypnod may be using it, so look at its dashboard"
            } else {
                ""
            };
            sensor.device.probe().await.map_err(|fault| fault + hint).into()
        }
        (Feed::Posts(_), _) => Verdict::Note(
            "not heard, because only the running hypnod takes its posts; look at the dashboard"
                .into(),
        ),
        (Feed::Topics(topics, decoder), Some(broker)) => {
            match mqtt::listen(broker, &topics, LISTEN).await {
                Ok(messages) => judge_messages(decoder, &topics, &messages),
                Err(fault) => Verdict::Failed(fault),
            }
        }
        (Feed::Topics(..), None) => {
            Verdict::Failed("it needs a broker; add an [mqtt] table".into())
        }
        (Feed::Files { files, rate_hz, column }, _) => {
            match Playlist::replay(&files, rate_hz, column, &config.zone) {
                Ok(playlist) => {
                    let formats: Vec<_> =
                        playlist.files.iter().map(|file| file.recording.format).collect();
                    Verdict::Ok(formats.join(", "))
                }
                Err(error) => Verdict::Failed(error.to_string()),
            }
        }
    }
}

fn judge_messages(
    mut decoder: Box<dyn Messages>,
    topics: &[String],
    messages: &[rumqttc::Publish],
) -> Verdict {
    let (mut heard, mut has_stored, mut fault) = (Vec::new(), false, None);
    for message in messages {
        match decoder.receive(&message.topic, &message.payload, message.retain) {
            Ok(Received::Live(readings)) if !readings.is_empty() => {
                heard.extend(readings);
                fault = None;
            }
            Ok(Received::Unavailable(cause)) | Err(cause) => fault = Some(cause),
            Ok(_) => has_stored |= message.retain,
        }
    }
    let unheard = format!("not heard on {} in {} s", topics.join(", "), LISTEN.as_secs());
    let advice = "get into or out of the bed while `hypnod check` runs";
    match fault {
        Some(fault) => Verdict::Failed(fault),
        None if !heard.is_empty() => Verdict::Ok(describe(&heard)),
        None if has_stored => Verdict::Note(format!(
            "{unheard}; the broker has only a stored message, which may be old, so {advice}"
        )),
        None => Verdict::Note(format!("{unheard}; check the topics, and {advice}")),
    }
}

fn clock(config: &Config) -> Outcome {
    let now = Timestamp::now();
    let local = now.to_zoned_datetime(config.zone.clone()).strftime("%F %H:%M %Q").to_string();
    if now < RELEASED {
        return Err(format!(
            "it shows {local}, which is past; set it, or let it reach a time server"
        ));
    }
    let source = if crate::run::is_synchronised() {
        "set by a time server"
    } else {
        "check that this is right"
    };
    Ok(format!("{local} ({source})"))
}

/// Tries the data folder, or the nearest folder above it if it is still to be made.
fn disk(data_dir: &Path) -> Outcome {
    let fault =
        |cause: String| format!("{}: {cause}, or choose another `data_dir`", data_dir.display());
    let existing = data_dir.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    tempfile::tempfile_in(existing)
        .map_err(|error| fault(format!("cannot write there ({error}); let hypnod's user write")))?;
    let space =
        rustix::fs::statvfs(existing).map_err(|error| fault(format!("{error}; check the disk")))?;
    let free = space.f_bavail.saturating_mul(space.f_frsize);
    if free < MIN_FREE_BYTES {
        return Err(fault(format!("only {} MB are free; make room", free / 1_000_000)));
    }
    Ok(format!("{} can be written, {} MB free", data_dir.display(), free / 1_000_000))
}

fn is_hypnod_listening(config: &Config) -> bool {
    web::bind(&config.web).is_err() && crate::commands::is_served(&config.data_dir)
}

fn web_server(config: &Config, is_running: bool) -> Outcome {
    if is_running {
        return Ok(format!("hypnod is running at http://{}", config.web.listen));
    }
    web::bind(&config.web)
        .map(|_| format!("{} is free", config.web.listen))
        .map_err(|error| format!("{error:#}"))
}
