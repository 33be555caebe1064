//! Recordings, which the daemon plays as if they were a sensor.

use std::path::PathBuf;

use serde::Deserialize;

use super::kind::{Search, parse};
use super::{ConfigError, Connection, Driver, Feed, Field, Input, Kind, Need, Profile};
use crate::Placement;

pub(super) static KIND: Kind = Kind {
    name: "replay",
    product: "Recordings",
    summary: "Plays files as if they were a sensor.",
    connection: Connection::Files,
    fields: &[
        Field::new(
            Need::Required,
            Input::List,
            ["files", "Files", "night.csv"],
            "The recordings to play.",
        ),
        Field::new(
            Need::Advanced,
            Input::Number,
            ["rate_hz", "Sample rate", "100"],
            "Samples a second, for a waveform without times.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["column", "Column", "bcg"],
            "The column that holds the signal.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[],
    search: Search::None,
    simulation: None,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    pub files: Vec<PathBuf>,
    pub rate_hz: Option<f32>,
    pub column: Option<String>,
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        if self.files.is_empty() {
            return Err(ConfigError::new("files", "is empty; list the recordings to play"));
        }
        if let Some(rate) = self.rate_hz.filter(|rate| !(rate.is_finite() && *rate > 0.0)) {
            let problem = format!("is {rate}; give the samples a second of the recording");
            return Err(ConfigError::new("rate_hz", problem));
        }
        Ok(())
    }

    /// A recording may hold anything, so no vitals are expected of it.
    fn profile(&self) -> Profile {
        Profile {
            has_vitals: false,
            measures_rate: false,
            ..Profile::streaming(Placement::WornInBed, 600.0)
        }
    }

    fn feed(&self) -> Feed {
        Feed::Files {
            files: self.files.clone(),
            rate_hz: self.rate_hz,
            column: self.column.clone(),
        }
    }
}
