//! Webhooks, as JSON or in ntfy's form. An address is often the only key to one, so it is a secret.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Error};
use url::Url;

use super::{Failure, Post, TIMEOUT};
use crate::care::letter::Kind;
use crate::settings::Secret;
use crate::settings::trust::authorities;
use crate::settings::webhook::{Format, WebhookSettings, parse};

pub(super) struct Webhook {
    agent: Agent,
    url: Url,
    format: Format,
    token: Option<String>,
}

impl Webhook {
    pub(super) fn new(settings: &WebhookSettings) -> Result<Self, String> {
        let url = parse(&settings.url.reveal()?)?;
        let token = settings.token.as_ref().map(Secret::reveal).transpose()?;
        if token.as_ref().is_some_and(|token| !token.chars().all(|it| it.is_ascii_graphic())) {
            return Err("`token` holds a space or a special letter; copy it again".into());
        }
        let trusted = match url.scheme() {
            "https" => authorities(settings.ca_file.as_ref())?,
            _ => Vec::new(),
        };
        let roots = trusted.iter().map(|der| Certificate::from_der(der).to_owned());
        // Neither a proxy nor a redirection may take a night anywhere but to this address.
        let config = Agent::config_builder()
            .tls_config(TlsConfig::builder().root_certs(RootCerts::from(roots)).build())
            .proxy(None)
            .max_redirects(0)
            .max_idle_connections(0)
            .http_status_as_error(false)
            .timeout_global(Some(TIMEOUT))
            .user_agent(concat!("hypnod/", env!("CARGO_PKG_VERSION")));
        Ok(Self { agent: config.build().into(), url, format: settings.format, token })
    }

    pub(super) fn address(&self) -> String {
        self.url.to_string()
    }

    pub(super) fn send(&self, post: &Post) -> Result<(), Failure> {
        let letter = post.letter;
        let mut request = self.agent.post(self.url.as_str()).header("Idempotency-Key", &post.id);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let response = match self.format {
            Format::Json => request.content_type("application/json").send(json_body(post)),
            Format::Ntfy => {
                let (priority, tag) = match letter.kind {
                    Kind::Alert => ("high", "warning"),
                    Kind::AllClear => ("default", "white_check_mark"),
                    Kind::Summary | Kind::Test => ("default", "bed"),
                };
                let request = request.header("Title", header_text(&letter.title));
                let request = request.header("Priority", priority).header("Tags", tag);
                request.content_type("text/plain; charset=utf-8").send(letter.text())
            }
        };
        let status = response.map_err(unreachable)?.status().as_u16();
        let mend = match status {
            200..=299 => return Ok(()),
            300..=399 => "give the address that it redirects to as `url`",
            401 | 403 => "check `url` and `token`",
            429 | 500.. => "wait for the server",
            _ => "check `url` and `format`",
        };
        let reason = format!("the server answered {status}; {mend}");
        Err(Failure { reason, rejected: matches!(status, 400 | 413 | 422) })
    }
}

fn json_body(post: &Post) -> String {
    let letter = post.letter;
    let body = json!({
        "id": post.id,
        "kind": letter.kind,
        "alert": letter.alert,
        "time": letter.written,
        "hub": post.hub,
        "sleeper": post.sleeper,
        "name": post.name,
        "title": letter.title,
        "text": letter.text(),
        "night": letter.night,
    });
    body.to_string()
}

/// Headers hold only ASCII; ntfy reads the rest in the form of RFC 2047.
fn header_text(text: &str) -> String {
    if text.is_ascii() && !text.contains("=?") {
        return text.to_owned();
    }
    format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(text))
}

/// Many of the errors' own texts quote the address.
fn unreachable(error: Error) -> Failure {
    let is_tls =
        |cause: &std::io::Error| cause.get_ref().is_some_and(|it| it.is::<rustls::Error>());
    let no_tls = "no trusted TLS connection; check `url` and `ca_file`";
    let reason = match error {
        Error::Tls(_) | Error::Rustls(_) => no_tls.into(),
        Error::Io(cause) if is_tls(&cause) => no_tls.into(),
        Error::Io(cause) => {
            format!("no connection ({}); check `url` and the network", cause.kind())
        }
        Error::Timeout(_) => "no answer in time; check the server and the network".into(),
        _ => "no connection; check `url` and the network".into(),
    };
    Failure { reason, rejected: false }
}
