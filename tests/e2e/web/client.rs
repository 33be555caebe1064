//! Requests whose answer may be a refusal.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use ureq::http::{HeaderMap, Request};

use crate::support::{Daemon, TIMEOUT};

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

impl Answer {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

pub fn send(method: &str, url: &str, headers: &[(&str, &str)], body: &str) -> Answer {
    let config = ureq::Agent::config_builder().http_status_as_error(false).max_redirects(0);
    let agent = config.proxy(None).timeout_global(Some(TIMEOUT)).build().new_agent();
    let mut request = Request::builder().method(method).uri(url);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    let response = match method {
        "POST" => agent.run(request.body(body).unwrap()),
        _ => agent.run(request.body(()).unwrap()),
    };
    let (head, body) = response.unwrap().into_parts();
    let body = std::io::read_to_string(body.into_reader()).unwrap();
    Answer { status: head.status.as_u16(), headers: head.headers, body }
}

pub fn get(daemon: &Daemon, route: &str, headers: &[(&str, &str)]) -> Answer {
    send("GET", &daemon.url(route), headers, "")
}

pub fn post(daemon: &Daemon, route: &str, headers: &[(&str, &str)], body: &str) -> Answer {
    send("POST", &daemon.url(route), headers, body)
}

/// The value of an `Authorization` header.
pub fn basic(name: &str, password: &str) -> String {
    format!("Basic {}", STANDARD.encode(format!("{name}:{password}")))
}
