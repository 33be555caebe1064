//! What every request passes first: it is meant for us, no other site sent it, and it is no flood.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::server::Peer;
use super::throttle::{Client, Throttle};
use super::{App, Refusal, Settings};
use crate::sync::lock;

const REQUEST_BURST: u32 = 200;
const REQUEST_PACE: Duration = Duration::from_millis(50);

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

const HEADERS: [(&str, &str); 6] = [
    ("content-security-policy", POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    // With `no-referrer`, a browser would send our own forms with `Origin: null`.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub(super) struct Guard {
    /// There are logins, so other machines may call.
    networked: bool,
    hosts: Vec<String>,
    machine_name: Option<String>,
    requests: Mutex<Throttle>,
}

pub(super) async fn check(
    State(app): State<Arc<App>>,
    mut request: Request,
    next: Next,
) -> Response {
    let mut response = match app.guard.admit(&request) {
        Ok(client) => {
            request.extensions_mut().insert(client);
            next.run(request).await
        }
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

impl Guard {
    pub(super) fn new(settings: &Settings) -> Self {
        let machine_name = std::fs::read_to_string("/proc/sys/kernel/hostname").ok();
        Self {
            networked: !settings.logins.is_empty(),
            hosts: settings.hosts.iter().map(|host| plain_name(host)).collect(),
            machine_name: machine_name.map(|name| plain_name(name.trim())),
            requests: Mutex::new(Throttle::new(REQUEST_BURST, REQUEST_PACE)),
        }
    }

    fn admit(&self, request: &Request) -> Result<Client, Refusal> {
        let forbidden = |message: &str| Err(Refusal::new(StatusCode::FORBIDDEN, message));
        let headers = request.headers();
        let host = header(headers, "host").and_then(|host| host.parse::<Authority>().ok());
        let Some(host) = host.filter(|host| self.answers_to(host.host())) else {
            return forbidden(
                "hypnod does not answer to this host name; use its address, \
                 or add the name to `hosts` under [web]",
            );
        };
        if self.is_from_another_site(request, &host) {
            return forbidden("another site's page sent this request; open hypnod's own address");
        }
        let Some(&Peer(peer)) = request.extensions().get() else {
            return Err(Refusal::internal("a request came over no connection"));
        };
        let client =
            Client::at(forwarded_for(headers).filter(|_| peer.is_loopback()).unwrap_or(peer));
        if client.is_local() {
            return Ok(client);
        } else if !self.networked {
            return forbidden(
                "a proxy passed this on from the network, and no password is set; \
                 add a [[web.login]] with a hash from `hypnod password`",
            );
        }
        let (mut requests, now) = (lock(&self.requests), Instant::now());
        if let Some(wait) = requests.wait(client, now) {
            return Err(Refusal::too_many("requests", wait));
        }
        requests.count(client, now);
        Ok(client)
    }

    /// A site can point its own name at us (DNS rebinding), but it cannot be called by our name.
    fn answers_to(&self, host: &str) -> bool {
        let name = plain_name(host);
        if let Ok(address) = name.trim_matches(['[', ']']).parse::<IpAddr>() {
            return self.networked || address.to_canonical().is_loopback();
        }
        let short = name.strip_suffix(".local").unwrap_or(&name);
        let is_machine = self.machine_name.as_deref() == Some(short);
        name == "localhost" || self.hosts.contains(&name) || (self.networked && is_machine)
    }

    fn is_from_another_site(&self, request: &Request, host: &Authority) -> bool {
        let headers = request.headers();
        let follows_link = request.method() == Method::GET
            && header(headers, "sec-fetch-dest") == Some("document");
        let site = header(headers, "sec-fetch-site");
        if matches!(site, Some("cross-site" | "same-site")) && !follows_link {
            return true;
        }
        let is_ours = |origin: &HeaderValue| {
            let origin = Uri::try_from(origin.as_bytes()).ok();
            origin.as_ref().and_then(Uri::authority).is_some_and(|origin| {
                // A proxy may drop the port from `Host`, or put our address there.
                let proxied = site == Some("same-origin") || origin.port().is_none();
                origin == host || (proxied && self.hosts.contains(&plain_name(origin.host())))
            })
        };
        !headers.get_all("origin").iter().all(is_ours)
    }
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// What follows a scheme such as `Basic` in the `Authorization` header.
pub(super) fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, rest) = header(headers, "authorization")?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| rest.trim())
}

/// The last address is the one that our proxy wrote; the visitor may have made up the others.
fn forwarded_for(headers: &HeaderMap) -> Option<IpAddr> {
    let list = headers.get_all("x-forwarded-for").iter().next_back()?.to_str().ok()?;
    list.rsplit(',').next()?.trim().parse().ok()
}

fn plain_name(host: &str) -> String {
    host.trim_end_matches('.').to_ascii_lowercase()
}
