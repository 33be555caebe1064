//! Webhooks, as JSON or in ntfy's form. Sending blocks.

use serde_json::json;

use super::http::{Endpoint, outcome};
use super::{Failure, Post, encoded_word};
use crate::care::message::Kind;
use crate::settings::Secret;
use crate::settings::webhook::{Format, WebhookSettings};

pub(super) struct Webhook {
    endpoint: Endpoint,
    format: Format,
    token: Option<String>,
}

impl Webhook {
    pub(super) fn new(settings: &WebhookSettings) -> Result<Self, String> {
        let endpoint = Endpoint::new(&settings.url, settings.ca_file.as_ref())?;
        let token = settings.token.as_ref().map(Secret::reveal).transpose()?;
        if token.as_ref().is_some_and(|token| !token.chars().all(|it| it.is_ascii_graphic())) {
            return Err("`token` holds a space or a special character; copy it again".into());
        }
        Ok(Self { endpoint, format: settings.format, token })
    }

    pub(super) fn address(&self) -> String {
        self.endpoint.url.to_string()
    }

    pub(super) fn send(&self, post: &Post) -> Result<(), Failure> {
        let mut request = self.endpoint.post().header("Idempotency-Key", &post.id);
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let response = match self.format {
            Format::Json => request.content_type("application/json").send(json_body(post)),
            Format::Ntfy => {
                for (name, value) in ntfy_headers(post) {
                    request = request.header(name, value);
                }
                request.content_type("text/plain; charset=utf-8").send(post.message.text())
            }
        };
        outcome(response, ["check `url` and `token`", "check `url` and `format`"])
    }
}

fn json_body(post: &Post) -> String {
    let message = &post.message;
    let body = json!({
        "id": post.id,
        "kind": message.kind,
        "alert": message.alert,
        "alert_id": message.alert_id,
        "time": message.written,
        "hub": post.hub,
        "sleeper": post.sleeper,
        "name": post.name,
        "title": message.title,
        "text": message.text(),
        "night": message.night,
        "url": message.link,
        "seen_url": post.seen_url,
    });
    body.to_string()
}

fn ntfy_headers(Post { message, seen_url, .. }: &Post) -> Vec<(&'static str, String)> {
    let (priority, tag) = match message.kind {
        Kind::Alert => ("high", "warning"),
        Kind::AllClear => ("default", "white_check_mark"),
        Kind::Notice => ("default", "information_source"),
        Kind::Summary | Kind::Digest | Kind::Test => ("default", "bed"),
    };
    // Headers hold only ASCII; ntfy reads the rest in the form of RFC 2047.
    let is_plain = message.title.is_ascii() && !message.title.contains("=?");
    let title = if is_plain { message.title.clone() } else { encoded_word(&message.title) };
    let mut headers = vec![("Title", title), ("Priority", priority.into()), ("Tags", tag.into())];
    headers.extend(message.link.clone().map(|link| ("Click", link)));
    // Commas and semicolons would end the address in ntfy's list of actions.
    let seen_url = seen_url.as_ref().map(|url| url.replace(',', "%2C").replace(';', "%3B"));
    let button = |url| ("Actions", format!("http, Seen, {url}, method=POST, clear=true"));
    headers.extend(seen_url.map(button));
    headers
}
