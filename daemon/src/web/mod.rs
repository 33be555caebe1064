//! The HTTP routes and the dashboard.

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {}

impl Settings {
    pub(crate) fn validate(&self, _: &[crate::config::Sleeper]) -> Result<(), String> {
        Ok(())
    }
}
