//! A `[[sleeper.care.webhook]]` table.

use serde::Deserialize;
use url::Url;

use super::{ConfigPath, Secret};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WebhookSettings {
    pub url: Secret,
    /// Who has seen an alert when the button in this webhook's message is pressed.
    pub name: Option<String>,
    #[serde(default)]
    pub format: Format,
    pub token: Option<Secret>,
    pub ca_file: Option<ConfigPath>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Json,
    Ntfy,
}

impl WebhookSettings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        // An address in a file that this user may not read is checked when it is needed.
        self.url.reveal().map_or(Ok(()), |url| parse(&url).map(drop))
    }
}

pub(crate) fn parse(url: &str) -> Result<Url, String> {
    let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "`url` must be an address that begins with https:// or http://".into())
}
