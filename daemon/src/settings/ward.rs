//! The `[ward]` table: which other hubs this one follows.

use serde::Deserialize;

use super::is_id;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    /// Only these are followed, and each is expected. Empty means every hub on the broker.
    #[serde(default)]
    pub hubs: Vec<String>,
    #[serde(default)]
    pub ignore: Vec<String>,
}

impl Settings {
    pub(crate) fn validate(&self, has_broker: bool) -> Result<(), String> {
        if !has_broker {
            return Err("[ward] follows the other hubs over MQTT; add an [mqtt] table".into());
        }
        for (key, names) in [("hubs", &self.hubs), ("ignore", &self.ignore)] {
            if let Some(name) = names.iter().find(|name| !is_id(name)) {
                return Err(format!(
                    "`{key}` has {name:?}, which is not a hub's name; \
                     copy the `hub` value from that hub's configuration"
                ));
            }
        }
        match self.hubs.iter().find(|name| self.ignore.contains(name)) {
            Some(name) => Err(format!("`ignore` and `hubs` both have {name:?}; remove one")),
            None => Ok(()),
        }
    }

    pub(crate) fn follows(&self, hub: &str) -> bool {
        let is_in = |names: &[String]| names.iter().any(|name| name == hub);
        (self.hubs.is_empty() || is_in(&self.hubs)) && !is_in(&self.ignore)
    }
}
