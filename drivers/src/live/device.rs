//! The sensors of the first release as an enum, for programs that were written against it.

use std::path::PathBuf;

use serde::Deserialize;

use super::murata::{sca10h, sca11h};
use super::{
    Driver, Feed, Kind, ble, lsm800t, mqtt, mr60bha2, probe, push, r60abd1, replay, serial_bcg,
};
use crate::Placement;

/// The settings of one sensor. It gains no further kinds: [`super::DeviceConfig`] reads them all.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Device {
    Sca11h(sca11h::Settings),
    Sca10h(sca10h::Settings),
    SerialBcg(serial_bcg::Settings),
    Lsm800t(lsm800t::Settings),
    Mr60bha2(mr60bha2::Settings),
    R60abd1(r60abd1::Settings),
    Ble(ble::Settings),
    Push(push::Settings),
    Mqtt(Box<mqtt::Settings>),
    Replay { files: Vec<PathBuf>, rate_hz: Option<f32>, column: Option<String> },
}

impl Device {
    fn parts(&self) -> (&'static Kind, Box<dyn Driver>) {
        match self.clone() {
            Self::Sca11h(settings) => (&sca11h::KIND, Box::new(settings)),
            Self::Sca10h(settings) => (&sca10h::KIND, Box::new(settings)),
            Self::SerialBcg(settings) => (&serial_bcg::KIND, Box::new(settings)),
            Self::Lsm800t(settings) => (&lsm800t::KIND, Box::new(settings)),
            Self::Mr60bha2(settings) => (&mr60bha2::KIND, Box::new(settings)),
            Self::R60abd1(settings) => (&r60abd1::KIND, Box::new(settings)),
            Self::Ble(settings) => (&ble::KIND, Box::new(settings)),
            Self::Push(settings) => (&push::KIND, Box::new(settings)),
            Self::Mqtt(settings) => (&mqtt::KIND, settings),
            Self::Replay { files, rate_hz, column } => {
                (&replay::KIND, Box::new(replay::Settings { files, rate_hz, column }))
            }
        }
    }

    pub fn kind(&self) -> &'static str {
        self.parts().0.name
    }

    pub fn placement(&self) -> Placement {
        self.parts().1.profile().placement
    }

    pub fn validate(&self) -> Result<(), String> {
        self.parts().1.validate().map_err(|error| error.to_string())
    }

    pub fn silence_s(&self) -> f64 {
        self.parts().1.profile().silence_s
    }

    pub fn feed(&self) -> Feed {
        self.parts().1.feed()
    }

    pub async fn probe(&self) -> Result<String, String> {
        probe::probe(self.feed()).await
    }
}
