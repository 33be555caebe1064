//! `hypnod check`: tries each configured part, and names the cause and the mend.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use hypnod_drivers::live::Feed;
use jiff::Timestamp;

use crate::playlist::Playlist;
use crate::settings::{Config, ConfigFlag, Sensor};
use crate::staging::Models;
use crate::{care, mqtt, web};

const MIN_FREE_BYTES: u64 = 100_000_000;
/// No clock that shows a time before this release can be right.
const RELEASED: Timestamp = Timestamp::constant(1_796_083_200, 0);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    config: ConfigFlag,
}

/// What was found, or the cause and the mend.
type Verdict = Result<String, String>;

pub(super) fn run(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let mut failed = 0;
    let mut show = |part: &str, verdict: Verdict| {
        failed += usize::from(verdict.is_err());
        let (mark, text) = verdict.map_or_else(|fault| ("FAIL", fault), |found| ("ok", found));
        writeln!(std::io::stdout(), "{mark:<5}{part}: {text}")
    };
    show("configuration", web::check(&config).map(|()| "valid".into()))?;
    show("clock", clock(&config))?;
    show("disk", disk(&config.data_dir))?;
    let is_running = is_hypnod_listening(&config);
    show("web", web_server(&config, is_running))?;
    let models = Models::default();
    for sleeper in &config.sleepers {
        let model = models.load(&sleeper.model).map_err(|error| error.to_string());
        let loaded = model.map(|model| format!("{} gives its known answer", model.manifest().name));
        show(&format!("{}, model", sleeper.id), loaded)?;
    }
    if let Some(mail) = &config.mail {
        show("mail", care::probe(mail))?;
    }
    super::block_on(async {
        if let Some(broker) = &config.mqtt {
            show("broker", mqtt::probe(broker).await)?;
        }
        let sensors = config
            .sleepers
            .iter()
            .flat_map(|sleeper| sleeper.sensors.iter().map(move |sensor| (sleeper, sensor)));
        let tries = sensors.map(async |(sleeper, sensor)| {
            (format!("{}, {}", sleeper.id, sensor.name), probe(sensor, &config).await)
        });
        for (part, verdict) in futures_util::future::join_all(tries).await {
            let hint = if is_running {
                "; the running hypnod may hold it, so see its dashboard"
            } else {
                ""
            };
            show(&part, verdict.map_err(|fault| fault + hint))?;
        }
        Ok(())
    })?;
    match failed {
        0 => Ok(()),
        1 => bail!("1 part failed; its line above says what to do"),
        _ => bail!("{failed} parts failed; their lines above say what to do"),
    }
}

async fn probe(sensor: &Sensor, config: &Config) -> Verdict {
    let Feed::Files { files, rate_hz, column } = sensor.device.feed() else {
        return sensor.device.probe().await;
    };
    let playlist = Playlist::replay(&files, rate_hz, column, &config.zone)
        .map_err(|error| error.to_string())?;
    Ok(playlist.files.iter().map(|file| file.recording.format).collect::<Vec<_>>().join(", "))
}

fn clock(config: &Config) -> Verdict {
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
fn disk(data_dir: &Path) -> Verdict {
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

fn web_server(config: &Config, is_running: bool) -> Verdict {
    if is_running {
        return Ok(format!("hypnod is running at http://{}", config.web.listen));
    }
    web::bind(&config.web)
        .map(|_| format!("{} is free", config.web.listen))
        .map_err(|error| format!("{error:#}"))
}
