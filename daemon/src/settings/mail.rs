//! The `[mail]` table.

use std::net::IpAddr;

use lettre::transport::smtp::client::{Certificate, CertificateStore, TlsParameters};
use lettre::transport::smtp::{Error, SUBMISSIONS_PORT};
use serde::Deserialize;

use super::care::mailbox;
use super::trust::authorities;
use super::{ConfigPath, Secret};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct MailSettings {
    pub host: String,
    pub port: Option<u16>,
    pub security: Option<Security>,
    pub from: String,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub ca_file: Option<ConfigPath>,
    /// The name with which hypnod greets the server.
    pub helo: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Security {
    Starttls,
    Tls,
    None,
}

impl MailSettings {
    pub(crate) fn validate(&self) -> Result<(), String> {
        let ip = self.host.parse::<IpAddr>().ok();
        if ip.is_none() && url::Host::parse(&self.host).is_err() {
            return Err("`host` must be a bare name, such as \"smtp.example.org\"; \
                        the port goes in `port`"
                .into());
        }
        let in_name = |letter: char| letter.is_ascii_alphanumeric() || "-.".contains(letter);
        if self.helo.as_ref().is_some_and(|name| name.is_empty() || !name.chars().all(in_name)) {
            return Err("`helo` must be a bare name, such as \"bedroom.example.org\"".into());
        }
        mailbox("from", &self.from)?;
        let is_local = self.host == "localhost" || ip.is_some_and(|ip| ip.is_loopback());
        match (&self.username, &self.password) {
            (Some(_), None) => Err("`username` needs a `password`; add one".into()),
            (None, Some(_)) => Err("`password` needs a `username`; add one".into()),
            (Some(_), Some(_)) if self.security() == Security::None && !is_local => {
                Err("`security` \"none\" would send the password unencrypted; \
                     use \"starttls\" or \"tls\""
                    .into())
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn security(&self) -> Security {
        let by_port =
            if self.port == Some(SUBMISSIONS_PORT) { Security::Tls } else { Security::Starttls };
        self.security.unwrap_or(by_port)
    }

    pub(crate) fn tls(&self) -> Result<TlsParameters, String> {
        let unusable = |error: Error| format!("cannot set up TLS ({error}); check `ca_file`");
        let mut builder = TlsParameters::builder(self.host.clone());
        if self.ca_file.is_some() {
            builder = builder.certificate_store(CertificateStore::None);
            for authority in authorities(self.ca_file.as_ref())? {
                let authority = Certificate::from_der(authority.to_vec()).map_err(unusable)?;
                builder = builder.add_root_certificate(authority);
            }
        }
        builder.build().map_err(unusable)
    }
}
