//! Calls to one web address. The address is often the only key to a service, so it is a secret.

use std::time::Duration;

use jiff::Timestamp;
use ureq::http::Response;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::typestate::WithBody;
use ureq::{Agent, Body, Error, RequestBuilder};
use url::Url;

use super::Failure;
use crate::settings::trust::authorities;
use crate::settings::webhook::parse;
use crate::settings::{ConfigPath, Secret};

const TIMEOUT: Duration = Duration::from_secs(30);
/// A server that asks for a longer pause is tried again after this.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(6 * 3600);

pub(in crate::care) struct Endpoint {
    agent: Agent,
    pub url: Url,
}

impl Endpoint {
    pub(in crate::care) fn new(url: &Secret, ca_file: Option<&ConfigPath>) -> Result<Self, String> {
        let url = parse(&url.reveal()?)?;
        let trusted = if url.scheme() == "https" { authorities(ca_file)? } else { Vec::new() };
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
        Ok(Self { agent: config.build().into(), url })
    }

    /// It blocks.
    pub(in crate::care) fn get(&self) -> Result<(), Failure> {
        outcome(self.agent.get(self.url.as_str()).call(), ["check `url`"; 2])
    }

    pub(super) fn post(&self) -> RequestBuilder<WithBody> {
        self.agent.post(self.url.as_str())
    }
}

/// The fixes are for a refused login and for any other refusal.
pub(super) fn outcome(
    response: Result<Response<Body>, Error>,
    [login_fix, other_fix]: [&str; 2],
) -> Result<(), Failure> {
    let response = response.map_err(unreachable)?;
    let status = response.status().as_u16();
    let fix = match status {
        200..=299 => return Ok(()),
        300..=399 => "give the address that it redirects to as `url`",
        401 | 403 => login_fix,
        429 | 500.. => "wait for the server",
        _ => other_fix,
    };
    let asked = response.headers().get("Retry-After").and_then(|value| value.to_str().ok());
    Err(Failure {
        reason: format!("the server answered {status}; {fix}"),
        rejected: matches!(status, 400 | 413 | 422),
        retry_after: asked.and_then(|asked| retry_after(asked, Timestamp::now())),
    })
}

/// The header holds either seconds or a date.
fn retry_after(value: &str, now: Timestamp) -> Option<Duration> {
    let until_date = || {
        let date = jiff::fmt::rfc2822::parse(value).ok()?;
        date.timestamp().duration_since(now).try_into().ok()
    };
    let pause = value.trim().parse().ok().map(Duration::from_secs).or_else(until_date)?;
    Some(pause.min(MAX_RETRY_AFTER))
}

/// Many of the errors' own texts quote the address.
fn unreachable(error: Error) -> Failure {
    let is_tls =
        |cause: &std::io::Error| cause.get_ref().is_some_and(|it| it.is::<rustls::Error>());
    let no_tls = "no trusted TLS connection; check `url` and `ca_file`";
    Failure::new(match error {
        Error::Tls(_) | Error::Rustls(_) => no_tls.into(),
        Error::Io(cause) if is_tls(&cause) => no_tls.into(),
        Error::Io(cause) => {
            format!("no connection ({}); check `url` and the network", cause.kind())
        }
        Error::Timeout(_) => "no answer in time; check the server and the network".into(),
        _ => "no connection; check `url` and the network".to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_as_seconds_or_as_a_date() {
        let now = "2026-01-05T12:00:00Z".parse().unwrap();
        let values = ["120", "Mon, 05 Jan 2026 12:03:00 GMT", "9999999999999", "-1", "soon"];
        let seconds = values.map(|value| retry_after(value, now).map(|pause| pause.as_secs()));
        assert_eq!(seconds, [Some(120), Some(180), Some(21_600), None, None]);
    }
}
