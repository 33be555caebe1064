//! Trying a configuration before it is used.

use anyhow::{Context, Result, anyhow, bail};
use hypnod_drivers::live::Feed;

use crate::playlist::Playlist;
use crate::settings::editor::Part;
use crate::settings::{self, Config};
use crate::staging::{Models, lacks_runtime};
use crate::{care, mqtt, web};

/// Refuses what the daemon could not start with. It reads files, and connects to nothing.
pub(crate) fn check(config: &Config, models: &Models) -> Result<()> {
    check_settings(config, models)?;
    for sleeper in &config.sleepers {
        for sensor in &sleeper.sensors {
            if let Feed::Files { files, rate_hz, column } = sensor.device.feed() {
                Playlist::replay(&files, rate_hz, column, &config.zone)
                    .with_context(|| format!("sleeper \"{}\"", sleeper.id))?;
            }
        }
    }
    Ok(())
}

/// The same without the recordings to replay, which may be pipes that can be read only once.
pub(super) fn check_settings(config: &Config, models: &Models) -> Result<()> {
    web::check(config).map_err(|fault| anyhow!(fault))?;
    care::check(config).map_err(|fault| anyhow!(fault))?;
    if let Some(broker) = &config.mqtt {
        settings::mqtt::options(broker, "hypnod").context("[mqtt]")?;
    }
    for sleeper in &config.sleepers {
        // Without the runtime the night is still recorded; a wrong model is a wrong configuration.
        if let Some(error) = models.load(&sleeper.model).err().filter(|it| !lacks_runtime(it)) {
            bail!("sleeper \"{}\": {error}", sleeper.id);
        }
    }
    Ok(())
}

/// What a Test button does. It blocks, on a thread of the runtime.
pub(super) fn test(config: &Config, part: &Part) -> Result<String, String> {
    match part {
        Part::Broker => {
            let broker = config.mqtt.as_ref().ok_or("there is no broker; enter its address")?;
            let tried = mqtt::test_broker(broker, &config.hub);
            tokio::runtime::Handle::current().block_on(tried).map_err(|error| error.to_string())
        }
        Part::Mail => care::probe(config.mail.as_ref().ok_or("enter a mail server first")?),
        Part::Heartbeat => care::test_heartbeat(config),
        Part::Caregivers(sleeper) => care::test_message(config, sleeper.as_deref()),
    }
}
