//! What every request passes first: it is meant for us, no other site sent it, and it is no flood.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::http::header::SET_COOKIE;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use url::Url;

use super::server::Peer;
use super::throttle::{Client, Throttle};
use super::{App, Refusal, Settings, alerts, prefix};
use crate::settings::web::{is_path_prefix, path_prefix};
use crate::sync::lock;

const REQUEST_BURST: u32 = 200;
const REQUEST_PACE: Duration = Duration::from_millis(50);

macro_rules! policy {
    ($framed_by:literal) => {
        concat!(
            "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; ",
            "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors ",
            $framed_by
        )
    };
}

const HEADERS: [(&str, &str); 6] = [
    ("content-security-policy", policy!("'none'")),
    ("x-frame-options", "DENY"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    // With `no-referrer`, a browser would send our own forms with `Origin: null`.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Home Assistant shows the pages in a frame, under its own origin.
const INGRESS_HEADERS: [(&str, &str); 2] =
    [("content-security-policy", policy!("'self'")), ("x-frame-options", "SAMEORIGIN")];

pub(super) struct Guard {
    /// A login or the like is asked for, so other machines may call.
    networked: bool,
    hosts: Vec<String>,
    machine_name: Option<String>,
    public_url: Option<Url>,
    supervisor: Option<IpAddr>,
    requests: Mutex<Throttle>,
}

/// How a request that passed the guard came in.
#[derive(Clone)]
pub(super) struct Arrival {
    /// What a proxy took off the path; empty if nothing.
    pub prefix: String,
    /// The user's name, if Home Assistant has logged them in.
    pub ingress_user: Option<String>,
    /// The browser speaks TLS to a proxy.
    pub is_secure: bool,
    /// A session's cookie to send again with the answer.
    pub renewed_cookie: Arc<OnceLock<String>>,
}

pub(super) async fn check(
    State(app): State<Arc<App>>,
    mut request: Request,
    next: Next,
) -> Response {
    let (mut response, is_framed) = match app.guard.admit(&request) {
        Ok((client, arrival)) => {
            request.extensions_mut().insert(client);
            request.extensions_mut().insert(arrival.clone());
            let mut response = prefix::add(&arrival.prefix, next.run(request).await).await;
            if let Some(Ok(cookie)) = arrival.renewed_cookie.get().map(HeaderValue::try_from) {
                response.headers_mut().entry(SET_COOKIE).or_insert(cookie);
            }
            (response, arrival.ingress_user.is_some())
        }
        Err(refusal) => (refusal.into_response(), false),
    };
    for (name, value) in INGRESS_HEADERS.into_iter().filter(|_| is_framed).chain(HEADERS) {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

impl Guard {
    pub(super) fn new(settings: &Settings) -> Self {
        let machine_name = std::fs::read_to_string("/proc/sys/kernel/hostname").ok();
        let public_host = settings.url.as_ref().and_then(Url::host_str);
        let hosts = settings.hosts.iter().map(String::as_str).chain(public_host);
        Self {
            networked: !settings.is_open(),
            hosts: hosts.filter(|_| !settings.is_open()).map(plain_name).collect(),
            machine_name: machine_name.map(|name| plain_name(name.trim())),
            public_url: settings.url.clone(),
            supervisor: settings.ingress,
            requests: Mutex::new(Throttle::new(REQUEST_BURST, REQUEST_PACE)),
        }
    }

    fn admit(&self, request: &Request) -> Result<(Client, Arrival), Refusal> {
        let forbidden = |message: &str| Err(Refusal::new(StatusCode::FORBIDDEN, message));
        let Some(&Peer(peer)) = request.extensions().get() else {
            return Err(Refusal::internal("a request came over no connection"));
        };
        let (headers, is_ingress) = (request.headers(), self.supervisor == Some(peer));
        let host = header(headers, "host").and_then(|host| host.parse::<Authority>().ok());
        let Some(host) = host.filter(|host| is_ingress || self.answers_to(host.host())) else {
            return forbidden(
                "hypnod does not answer to this host name; use its address, \
                 or add the name to `hosts` under [web]",
            );
        };
        let has_token = alerts::button_token(request.method(), request.uri()).is_some();
        if !has_token && self.is_from_another_site(request, &host, is_ingress) {
            return forbidden("another site's page sent this request; open hypnod's own address");
        }
        let arrival = self.arrival(headers, &host, is_ingress)?;
        let client =
            Client::at(forwarded_for(headers).filter(|_| peer.is_loopback()).unwrap_or(peer));
        if client.is_local() || is_ingress {
            return Ok((client, arrival));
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
        Ok((client, arrival))
    }

    fn arrival(
        &self,
        headers: &HeaderMap,
        host: &Authority,
        is_ingress: bool,
    ) -> Result<Arrival, Refusal> {
        // A proxy may drop the port from `Host`.
        let public_url = self.public_url.as_ref().filter(|url| {
            url.host_str().map(plain_name) == Some(plain_name(host.host()))
                && host.port_u16().is_none_or(|port| Some(port) == url.port_or_known_default())
        });
        let prefix = if is_ingress {
            header(headers, "x-ingress-path").map(|path| path.trim_end_matches('/'))
        } else {
            public_url.map(path_prefix)
        };
        if !prefix.is_none_or(is_path_prefix) {
            return Err(Refusal::bad("`X-Ingress-Path` is not a plain path"));
        }
        let user = || {
            let names = ["x-remote-user-display-name", "x-remote-user-name"];
            let name = names.iter().filter_map(|name| headers.get(*name)).find(|it| !it.is_empty());
            name.map_or("Home Assistant".into(), |it| String::from_utf8_lossy(it.as_bytes()).into())
        };
        let is_https = |origin: &str| origin.starts_with("https:");
        Ok(Arrival {
            prefix: prefix.unwrap_or_default().to_owned(),
            ingress_user: is_ingress.then(user),
            is_secure: header(headers, "origin").is_some_and(is_https)
                || header(headers, "x-forwarded-proto") == Some("https"),
            renewed_cookie: Arc::default(),
        })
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

    fn is_from_another_site(&self, request: &Request, host: &Authority, is_ingress: bool) -> bool {
        let headers = request.headers();
        let follows_link = request.method() == Method::GET
            && header(headers, "sec-fetch-dest") == Some("document");
        let site = header(headers, "sec-fetch-site");
        if matches!(site, Some("cross-site" | "same-site")) && !follows_link {
            return true;
        } else if is_ingress && site == Some("same-origin") {
            // A proxy before Home Assistant may have changed `Host`, and we know none of its names.
            return false;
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

/// The last address is the one that our proxy wrote; the visitor may have made up the others.
fn forwarded_for(headers: &HeaderMap) -> Option<IpAddr> {
    let list = headers.get_all("x-forwarded-for").iter().next_back()?.to_str().ok()?;
    list.rsplit(',').next()?.trim().parse().ok()
}

fn plain_name(host: &str) -> String {
    host.trim_end_matches('.').to_ascii_lowercase()
}
