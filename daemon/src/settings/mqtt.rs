//! The `[mqtt]` table, and the connection that it describes.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use rumqttc::{MqttOptions, TlsConfiguration, Transport};
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde::Deserialize;
use url::Url;

use crate::settings::trust::{Verifier, certificates};
use crate::settings::{ConfigPath, Secret};

/// A dead link is noticed within twice this, by both ends.
const KEEP_ALIVE: Duration = Duration::from_secs(30);
/// rumqttc cannot skip a larger packet, and ends the connection.
const MAX_PACKET: usize = 16 << 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    /// A secret, since it may hold a login.
    url: Secret,
    username: Option<String>,
    password: Option<Secret>,
    ca_file: Option<ConfigPath>,
    cert_file: Option<ConfigPath>,
    key_file: Option<ConfigPath>,
    discovery: Option<bool>,
    discovery_prefix: Option<String>,
}

struct Address {
    host: String,
    port: u16,
    tls: bool,
    username: Option<String>,
    password: Option<String>,
}

impl Settings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        let prefix = self.discovery_prefix();
        let is_special = |letter: char| letter.is_control() || "+#$".contains(letter);
        if prefix.split('/').any(str::is_empty) || prefix.contains(is_special) {
            return Err(
                "`discovery_prefix` must be a plain topic, such as \"homeassistant\"".into()
            );
        }
        match (&self.cert_file, &self.key_file) {
            (Some(_), None) => return Err("`cert_file` needs its key; add `key_file`".into()),
            (None, Some(_)) => return Err("`key_file` needs a `cert_file`; add one".into()),
            _ => {}
        }
        // An address in a file that this user may not read is checked when it is needed.
        self.url.reveal().map_or(Ok(()), |url| self.address(&url).map(drop))
    }

    pub(crate) fn discovery(&self) -> bool {
        self.discovery.unwrap_or(true)
    }

    pub(crate) fn discovery_prefix(&self) -> &str {
        self.discovery_prefix.as_deref().unwrap_or("homeassistant")
    }

    fn address(&self, url: &str) -> Result<Address, String> {
        let wrong = "`url` is not a broker's address; \
                     write \"mqtt://HOST:1883\", or \"mqtts://HOST:8883\" for TLS";
        let url = Url::parse(url).map_err(|_| wrong)?;
        let (tls, usual_port) = match url.scheme() {
            "mqtt" | "tcp" => (false, 1883),
            "mqtts" | "ssl" => (true, 8883),
            _ => return Err(wrong.into()),
        };
        // A `/`, `?` or `#` in a password would end the host early, and show the rest as one.
        if url.path().len() > 1 || url.query().is_some() || url.fragment().is_some() {
            return Err(wrong.into());
        }
        let in_url = Some(url.username()).filter(|name| !name.is_empty()).map(unescape);
        let username = self.username.clone().or(in_url);
        if self.password.is_some() && username.is_none() {
            return Err("`password` needs a `username`; add one".into());
        } else if !tls && (self.ca_file.is_some() || self.cert_file.is_some()) {
            return Err("`url` must begin with mqtts:// for the certificates to be used".into());
        }
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or(wrong)?;
        Ok(Address {
            // TLS takes an IPv6 address only without its brackets.
            host: host.trim_matches(['[', ']']).to_owned(),
            port: url.port().unwrap_or(usual_port),
            tls,
            username,
            password: url.password().map(unescape),
        })
    }

    fn tls(&self) -> Result<TlsConfiguration> {
        let provider =
            rustls::crypto::CryptoProvider::get_default().context("TLS is not set up")?;
        let verifier =
            Verifier::new(self.ca_file.as_ref(), provider).map_err(anyhow::Error::msg)?;
        let builder = rustls::ClientConfig::builder_with_provider(Arc::clone(provider))
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match self.cert_file.as_ref().zip(self.key_file.as_ref()) {
            None => builder.with_no_client_auth(),
            Some((cert_file, ConfigPath(key_file))) => {
                let chain = certificates("cert_file", cert_file).map_err(anyhow::Error::msg)?;
                let unusable = || {
                    format!(
                        "`key_file` {} cannot be used; give the readable, unencrypted PEM key \
                         of `cert_file`",
                        key_file.display()
                    )
                };
                // The parser's own error would quote the key.
                let key = PrivateKeyDer::from_pem_file(key_file).ok().with_context(unusable)?;
                let key = provider.key_provider.load_private_key(key).with_context(unusable)?;
                let identity = CertifiedKey::new(chain, key);
                // A version 1 certificate cannot be compared with its key, but a broker takes it.
                if identity.keys_match() == Err(rustls::InconsistentKeys::KeyMismatch.into()) {
                    return Err(anyhow!(unusable()));
                }
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
        };
        Ok(TlsConfiguration::Rustls(Arc::new(config)))
    }
}

/// How to reach the broker, with its secrets and certificates read.
pub(crate) fn options(settings: &Settings, client_id: &str) -> Result<MqttOptions> {
    let reveal =
        |key: &str, secret: &Secret| secret.reveal().map_err(|fault| anyhow!("`{key}`: {fault}"));
    let address = settings.address(&reveal("url", &settings.url)?).map_err(anyhow::Error::msg)?;
    let mut options = MqttOptions::new(client_id, address.host, address.port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET, MAX_PACKET);
    if let Some(username) = address.username {
        let password = settings.password.as_ref().map(|secret| reveal("password", secret));
        let password = password.transpose()?.or(address.password);
        options.set_credentials(username, password.unwrap_or_default());
    }
    if address.tls {
        options.set_transport(Transport::Tls(settings.tls()?));
    }
    Ok(options)
}

/// Undoes the `%40` escapes of a login in an address.
fn unescape(text: &str) -> String {
    let as_form = text.replace('+', "%2B").replace('&', "%26");
    url::form_urlencoded::parse(as_form.as_bytes()).map(|(name, _)| name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(table: &str) -> Settings {
        toml::from_str(table).unwrap()
    }

    #[test]
    fn a_login_may_be_part_of_the_address_and_is_never_printed() {
        let settings = settings("url = 'mqtt://anna:p%40ss+w&rd=@pi.local'");
        let options = options(&settings, "test").unwrap();
        assert_eq!(options.broker_address(), ("pi.local".into(), 1883));
        assert_eq!(options.credentials().unwrap().password, "p@ss+w&rd=");
        assert!(!format!("{settings:?}").contains("w&rd"));
    }

    #[test]
    fn a_table_that_makes_no_sense_is_refused_by_its_key() {
        for (table, key) in [
            ("url = 'pi.local:1883'", "`url`"),
            ("url = 'http://pi.local'", "`url`"),
            ("url = 'mqtt://anna:12/hunter2@pi.local'", "`url`"),
            ("url = 'mqtt://pi'\nca_file = 'ca.pem'", "`url`"),
            ("url = 'mqtt://pi'\npassword = 'hunter2'", "`password`"),
            ("url = 'mqtts://pi'\ncert_file = 'me.pem'", "`cert_file`"),
            ("url = 'mqtt://pi'\ndiscovery_prefix = 'home/#'", "`discovery_prefix`"),
        ] {
            let fault = settings(table).validate().unwrap_err();
            assert!(fault.starts_with(key) && !fault.contains("hunter2"), "{table}: {fault}");
        }
    }
}
