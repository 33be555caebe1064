//! The configuration, checked for sense as well as syntax.

mod advice;
pub(crate) mod care;
pub(crate) mod edit;
pub(crate) mod editor;
mod fault;
mod file;
pub(crate) mod heartbeat;
pub(crate) mod mail;
pub(crate) mod mqtt;
mod parse;
mod setup_code;
pub(crate) mod store;
mod supervisor;
#[cfg(test)]
mod tests;
pub(crate) mod trust;
mod values;
pub(crate) mod ward;
pub(crate) mod web;
pub(crate) mod webhook;
mod zone;

use std::path::{Path, PathBuf};

use anyhow::Result;
use hypnod_drivers::Placement;
use hypnod_drivers::live::DeviceConfig;
use jiff::tz::TimeZone;

pub(crate) use fault::Invalid;
pub(crate) use file::{ConfigFile, ConfigFlag};
use hypnod_core::night::NightRules;
pub(crate) use setup_code::SetupCode;
use supervisor::Supervisor;
pub(crate) use values::{ConfigPath, Secret, is_id};
pub(crate) use zone::system_zone;

#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// Made of `A-Z`, `a-z`, `0-9`, `-` and `_`, as is every id.
    pub hub: String,
    pub data_dir: PathBuf,
    pub zone: TimeZone,
    /// Pages and messages write "10:30 pm" for "22:30".
    pub twelve_hours: bool,
    pub night: NightRules,
    pub mqtt: Option<mqtt::Settings>,
    pub ward: Option<ward::Settings>,
    pub web: web::Settings,
    pub store: store::Settings,
    pub mail: Option<mail::MailSettings>,
    /// The `[care]` table alone. Each sleeper's `care` has it merged in.
    pub care: Option<care::Settings>,
    pub heartbeat: Option<heartbeat::Settings>,
    pub sleepers: Vec<Sleeper>,
}

#[derive(Clone, Debug)]
pub(crate) struct Sleeper {
    pub id: String,
    /// Any text on one line.
    pub name: String,
    /// An id that the sleepers of one bed have in common; `None` for someone who sleeps alone.
    pub bed: Option<String>,
    /// A shipped model's name or a folder.
    pub model: String,
    pub care: Option<care::Settings>,
    pub sensors: Vec<Sensor>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sensor {
    pub name: String,
    pub placement: Placement,
    /// What a `push` sensor's posts must carry.
    pub token: Option<Secret>,
    pub device: DeviceConfig,
}

impl Config {
    /// Reads the text of the file at `path`.
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self> {
        Ok(Self::read(text, path, None)?)
    }

    fn read(text: &str, path: &Path, supervisor: Option<&Supervisor>) -> Result<Self, Invalid> {
        let folder = path.parent().unwrap_or(Path::new(""));
        values::within(folder, || parse::config(text, folder, supervisor))
            .map_err(|fault| fault.locate(path, text))
    }

    /// There is nobody to watch yet.
    pub(crate) fn is_empty(&self) -> bool {
        self.sleepers.is_empty() && self.ward.is_none()
    }

    pub(crate) fn sleeper(&self, id: &str) -> Option<&Sleeper> {
        self.sleepers.iter().find(|sleeper| sleeper.id == id)
    }

    /// The topics that the `mqtt` sensors listen to.
    pub(crate) fn sensor_topics(&self) -> Vec<String> {
        let sensors = self.sleepers.iter().flat_map(|sleeper| &sleeper.sensors);
        let topics = sensors.flat_map(|sensor| match sensor.device.feed() {
            hypnod_drivers::live::Feed::Topics(topics, _) => topics,
            _ => Vec::new(),
        });
        topics.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }
}

/// hypnod's folder under an XDG base directory.
fn user_folder(variable: &str, under_home: &str) -> PathBuf {
    let base = std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from);
    base.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(under_home)).join("hypnod")
}
