//! Messages to caregivers.

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {}

impl Settings {
    pub(crate) fn validate(&self, _has_mail: bool) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MailSettings {}

impl MailSettings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        Ok(())
    }
}
