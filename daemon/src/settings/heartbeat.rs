//! The `[heartbeat]` table: a service that raises the alarm when hypnod stops calling it.

use std::time::Duration;

use serde::Deserialize;

use super::care::check_minutes;
use super::webhook::parse;
use super::{ConfigPath, Secret};

const DEFAULT_EVERY_MIN: u32 = 5;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub url: Secret,
    every_min: Option<u32>,
    pub ca_file: Option<ConfigPath>,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        check_minutes("every_min", self.every_min, 1)?;
        // An address in a file that this user may not read is checked when it is needed.
        self.url.reveal().map_or(Ok(()), |url| parse(&url).map(drop))
    }

    pub(crate) fn period(&self) -> Duration {
        Duration::from_secs(60 * u64::from(self.every_min.unwrap_or(DEFAULT_EVERY_MIN)))
    }
}
