//! Home Assistant's Supervisor, which runs hypnod as an app and knows the broker's login.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use toml::{Table, Value};
use url::Url;

use super::mqtt;
use crate::sync::lock;

/// Only the app's own manifest sets this. Every app has a token, so that would prove nothing.
const ADDRESS: &str = "HYPNOD_SUPERVISOR";
const TOKEN: &str = "SUPERVISOR_TOKEN";
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Supervisor {
    /// Ingress requests come from here and from nowhere else.
    pub address: IpAddr,
    url: Url,
    token: String,
    /// The last answer, as an `[mqtt]` table.
    broker: Arc<Mutex<Option<Table>>>,
}

#[derive(Deserialize)]
struct Answer {
    data: Service,
}

#[derive(Deserialize)]
struct Service {
    host: String,
    /// A number or a text.
    port: serde_json::Value,
    #[serde(default)]
    ssl: bool,
    username: Option<String>,
    password: Option<String>,
}

impl Supervisor {
    /// `None` outside the app.
    pub(super) fn from_environment() -> Result<Option<Self>> {
        let Ok(text) = std::env::var(ADDRESS) else { return Ok(None) };
        let url = Url::parse(&text).and_then(|url| url.join("/services/mqtt")).ok();
        let address = url.as_ref().and_then(|url| url.host_str()?.parse().ok());
        let Some((url, address)) = url.zip(address) else {
            bail!("{ADDRESS} must be an IP address with http:// before it; or remove it");
        };
        let token = std::env::var(TOKEN).ok().with_context(|| {
            format!("{ADDRESS} is set but {TOKEN} is not; remove it outside Home Assistant")
        })?;
        let supervisor = Self { address, url, token, broker: Arc::default() };
        supervisor.refresh();
        Ok(Some(supervisor))
    }

    pub(crate) fn broker(&self) -> Option<mqtt::Settings> {
        lock(&self.broker).clone()?.try_into().ok()
    }

    /// Asks again, and returns whether the broker has changed. It blocks.
    ///
    /// A broker that has gone is kept, so that its absence shows as a fault.
    pub(crate) fn refresh(&self) -> bool {
        match self.ask() {
            Ok(table) => lock(&self.broker).replace(table.clone()) != Some(table),
            Err(error) => {
                log::debug!("Home Assistant names no MQTT broker: {error}");
                false
            }
        }
    }

    fn ask(&self) -> Result<Table> {
        let request = ureq::get(self.url.as_str()).config().proxy(None).max_redirects(0);
        let request = request.timeout_global(Some(TIMEOUT)).build();
        let mut answer =
            request.header("Authorization", format!("Bearer {}", self.token)).call()?;
        // serde's complaint could quote the password.
        let answer = serde_json::from_slice(&answer.body_mut().read_to_vec()?).ok();
        let Answer { data } = answer.context("its answer cannot be read")?;
        let scheme = if data.ssl { "mqtts" } else { "mqtt" };
        let url = format!("{scheme}://{}:{}", data.host, data.port.to_string().trim_matches('"'));
        let keys = [("url", Some(url)), ("username", data.username), ("password", data.password)];
        Ok(keys
            .into_iter()
            .filter_map(|(key, text)| Some((key.into(), Value::from(text?))))
            .collect())
    }
}
