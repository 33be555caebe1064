//! The settings of one sensor, checked, and what follows from them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use toml::{Table, Value};

use super::link::Outlet;
use super::transport::{Simulated, Transport};
use super::{Driver, Feed, Input, Kind, Link, probe};
use crate::Placement;

/// One `[[sleeper.sensor]]` of the configuration, less the keys that all sensors share.
#[derive(Clone)]
pub struct DeviceConfig {
    kind: &'static Kind,
    driver: Arc<dyn Driver>,
    settings: Table,
    folder: PathBuf,
    is_simulated: bool,
    /// Why one of its secrets could not be read.
    secret_fault: Option<String>,
}

/// A setting that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` {problem}")]
#[non_exhaustive]
pub struct ConfigError {
    pub key: String,
    /// What is wrong and what to write, as the rest of a sentence that starts with the key.
    pub problem: String,
}

impl ConfigError {
    pub(crate) fn new(key: &str, problem: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }
}

/// What can be expected of a sensor, and so what its silence means.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// Where such a device usually is.
    pub placement: Placement,
    /// How long it may say nothing before it counts as silent.
    pub silence_s: f64,
    /// It states presence only when that changes, and does not repeat it.
    pub speaks_on_change: bool,
    /// It should give a pulse or breathing for as long as someone is in bed.
    pub has_vitals: bool,
    /// Its readings always come as they are made, and not in a batch hours later.
    pub is_live: bool,
    /// No setting gives the rate of its waveform, so a rate that differs is no mistake of the user.
    pub measures_rate: bool,
    /// Says so if hypnod cannot notice that this sensor is dead.
    pub blind_spot: Option<&'static str>,
}

impl Profile {
    /// A device that sends vitals all the time.
    pub(super) const fn streaming(placement: Placement, silence_s: f64) -> Self {
        Self {
            placement,
            silence_s,
            speaks_on_change: false,
            has_vitals: true,
            is_live: true,
            measures_rate: true,
            blind_spot: None,
        }
    }
}

impl DeviceConfig {
    /// Checks the settings, `kind` among them, without touching the device.
    pub fn from_table(table: Table) -> Result<Self, ConfigError> {
        Self::with_secrets(table, |_| Err("a secret has to be text in quotes".into()))
    }

    /// The same, with `reveal` to fetch each secret that is not given as text.
    ///
    /// A secret that cannot be fetched is a fault of the sensor, not of the configuration, so that
    /// commands which need no sensor work for a user who may not read it.
    pub fn with_secrets(
        settings: Table,
        reveal: impl Fn(Value) -> Result<String, String>,
    ) -> Result<Self, ConfigError> {
        let mut table = settings.clone();
        let kind = match table.remove("kind") {
            Some(Value::String(name)) => Kind::named(&name)?,
            other => {
                let problem = if other.is_some() { "is not in quotes" } else { "is missing" };
                let problem = format!("{problem}; write one of {}", Kind::names());
                return Err(ConfigError::new("kind", problem));
            }
        };
        let is_simulated = take_simulated(kind, &mut table)?;
        let mut secret_fault = None;
        for field in kind.fields.iter().filter(|field| field.input == Input::Secret) {
            match table.remove(field.key) {
                Some(source @ Value::Table(_)) => match reveal(source) {
                    Ok(secret) => table.extend([(field.key.into(), secret.into())]),
                    Err(cause) => secret_fault = Some(format!("`{}`: {cause}", field.key)),
                },
                value => table.extend(value.map(|value| (field.key.into(), value))),
            }
        }
        let driver = (kind.parse)(table).map_err(|error| explain(kind, &error))?;
        if !is_simulated {
            driver.validate()?;
        }
        Ok(Self { kind, driver, settings, folder: PathBuf::new(), is_simulated, secret_fault })
    }

    /// Takes relative names of files to be in `folder`.
    pub fn in_folder(self, folder: &Path) -> Self {
        Self { folder: folder.to_owned(), ..self }
    }

    /// The `kind` of the configuration.
    pub fn kind(&self) -> &'static str {
        self.kind.name
    }

    pub fn registration(&self) -> &'static Kind {
        self.kind
    }

    pub fn is_simulated(&self) -> bool {
        self.is_simulated
    }

    pub fn profile(&self) -> Profile {
        let profile = self.driver.profile();
        let simulated = "This sensor is simulated. Nothing that it reports is about a real person.";
        Profile {
            blind_spot: self.is_simulated.then_some(simulated).or(profile.blind_spot),
            ..profile
        }
    }

    pub fn placement(&self) -> Placement {
        self.profile().placement
    }

    pub fn silence_s(&self) -> f64 {
        self.profile().silence_s
    }

    pub fn feed(&self) -> Feed {
        if let Some(fault) = &self.secret_fault {
            return Feed::Link(Link::new(Failing(fault.clone())));
        } else if self.is_simulated {
            return Feed::Link(Link::new(Simulated(self.kind)));
        }
        let mut feed = self.driver.feed();
        if let Feed::Files { files, .. } = &mut feed {
            files.iter_mut().for_each(|file| *file = self.folder.join(&file));
        }
        feed
    }

    /// Tries the device once: what was heard, or the cause and the fix.
    ///
    /// Only a [`Feed::Link`] is listened to. The others are heard by the daemon.
    pub async fn probe(&self) -> Result<String, String> {
        probe::probe(self.feed()).await
    }
}

impl PartialEq for DeviceConfig {
    fn eq(&self, other: &Self) -> bool {
        (&self.settings, &self.folder) == (&other.settings, &other.folder)
    }
}

/// It leaves out the settings, which may hold a secret.
impl std::fmt::Debug for DeviceConfig {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("DeviceConfig").field("kind", self.kind).finish_non_exhaustive()
    }
}

/// If the sensor is simulated, its settings become those of the stand-in.
fn take_simulated(kind: &Kind, table: &mut Table) -> Result<bool, ConfigError> {
    let simulation = kind.simulation.filter(|_| kind.can_be_simulated());
    let problem = match (table.remove("simulated"), simulation) {
        (None | Some(Value::Boolean(false)), _) => return Ok(false),
        (Some(Value::Boolean(true)), Some(simulation)) if table.is_empty() => {
            *table = simulation.settings("");
            return Ok(true);
        }
        (Some(Value::Boolean(true)), Some(_)) => {
            "takes no settings of a real device; remove either it or them"
        }
        (Some(Value::Boolean(true)), None) => "is not possible for this `kind`; remove it",
        _ => "is neither true nor false; write simulated = true, or remove it",
    };
    Err(ConfigError::new("simulated", problem))
}

/// serde's complaint, with the key at fault and what to write.
fn explain(kind: &Kind, error: &toml::de::Error) -> ConfigError {
    let (message, whole) = (error.message(), error.to_string());
    let quoted = message.split('`').nth(1).unwrap_or_default();
    let example = |key| kind.field(key).map(|field| field.example_line()).unwrap_or_default();
    // The path to a wrong value is given only in the error's last line, as "in `presence.topic`".
    let path = whole.trim_end().strip_suffix('`').and_then(|rest| rest.rsplit_once("\nin `"));
    if let Some(key) = path.and_then(|(_, path)| path.split('.').next()) {
        let is_secret = kind.field(key).is_some_and(|field| field.input == Input::Secret);
        let cause = if is_secret { "it is not text" } else { message };
        ConfigError::new(key, format!("is wrong ({cause}); write it like {}", example(key)))
    } else if message.starts_with("missing field") {
        ConfigError::new(quoted, format!("is missing; add a line like {}", example(quoted)))
    } else {
        let keys: Vec<_> = kind.fields.iter().map(|field| field.key).collect();
        let (name, keys) = (kind.name, keys.join(", "));
        ConfigError::new(quoted, format!("is not a setting of \"{name}\", which takes {keys}"))
    }
}

struct Failing(String);

impl Transport for Failing {
    fn connect(&self, _outlet: Outlet) -> BoxFuture<'_, String> {
        std::future::ready(self.0.clone()).boxed()
    }
}
