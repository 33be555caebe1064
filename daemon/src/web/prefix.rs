//! Pages under a path prefix, such as Home Assistant's.
//!
//! The proxy takes the prefix off each request. Every page writes its addresses from the root, and
//! the prefix is put back here, so that no page can forget it. Text from users cannot be taken for
//! an address, because the templates escape its quotes.

use axum::body::{Body, to_bytes};
use axum::http::HeaderValue;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, LOCATION};
use axum::response::{IntoResponse, Response};

use super::Refusal;
use super::guard::header;

const ATTRIBUTES: [&str; 5] = ["href", "src", "action", "formaction", "data-url"];

/// `prefix` has passed [`is_path_prefix`](crate::settings::web::is_path_prefix).
pub(super) async fn add(prefix: &str, response: Response) -> Response {
    if prefix.is_empty() {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let location = header(&head.headers, "location").filter(|location| location.starts_with('/'));
    if let Some(Ok(location)) = location.map(|it| HeaderValue::try_from(format!("{prefix}{it}"))) {
        head.headers.insert(LOCATION, location);
    }
    if !head.headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"text/html")) {
        return Response::from_parts(head, body);
    }
    let html = match to_bytes(body, usize::MAX).await {
        Ok(html) => in_html(prefix, &String::from_utf8_lossy(&html)),
        Err(error) => return Refusal::internal(error).into_response(),
    };
    head.headers.remove(CONTENT_LENGTH);
    Response::from_parts(head, Body::from(html))
}

fn in_html(prefix: &str, html: &str) -> String {
    let mut result = String::with_capacity(html.len());
    for (index, piece) in html.split("=\"/").enumerate() {
        if index > 0 {
            let name = result.rsplit(char::is_whitespace).next().unwrap_or_default();
            let is_address = ATTRIBUTES.contains(&name);
            result.extend(["=\"", if is_address { prefix } else { "" }, "/"]);
        }
        result.push_str(piece);
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_get_the_prefix_and_values_do_not() {
        let html = "<form\naction=\"/login\"><input value=\"/x\"><a href=\"/\"><a href=\"#top\">";
        assert_eq!(
            in_html("/p", html),
            "<form\naction=\"/p/login\"><input value=\"/x\"><a href=\"/p/\"><a href=\"#top\">"
        );
    }
}
