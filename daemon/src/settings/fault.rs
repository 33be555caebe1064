//! A mistake in the configuration, told with its line and key.

use std::ops::Range;
use std::path::Path;

use super::is_id;

/// What is wrong, and about where.
pub(super) struct Fault {
    pub message: String,
    pub at: Option<usize>,
}

impl Fault {
    pub(super) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { message: message.into(), at: Some(span.start) }
    }

    /// One line. It never quotes the file's own line, which may hold a password.
    pub(super) fn describe(&self, path: &Path, text: &str) -> String {
        let message = self.message.split_whitespace().collect::<Vec<_>>().join(" ");
        let message =
            message.replace("unknown field", "unknown key").replace("missing field", "missing key");
        match self.line(text) {
            Some(line) => format!("{}, line {line}: {message}", path.display()),
            None => format!("{}: {message}", path.display()),
        }
    }

    /// A fault in a table points at its header: move on to the key that the message names.
    fn line(&self, text: &str) -> Option<usize> {
        let first = text.get(..self.at?)?.matches('\n').count();
        let mut lines = text.lines().map(str::trim).skip(first);
        let is_header = |line: &str| line.starts_with('[');
        let key = self.message.split('`').nth(1).filter(|_| lines.next().is_some_and(is_header));
        let sets =
            |line: &str| line.split('=').next().map(|left| left.trim().trim_matches('"')) == key;
        let below = lines.take_while(|line| !is_header(line)).position(sets);
        Some(first + 1 + below.map_or(0, |below| below + 1))
    }
}

/// Names the key whose value is at fault, which toml's message leaves to its quoted line.
pub(super) fn syntax_fault(error: &toml::de::Error, text: &str) -> Fault {
    let at = error.span().map(|span| span.start);
    let before = at.and_then(|at| text.get(..at)?.rsplit('\n').next());
    // On a broken line, what comes before a `=` may be half of a password.
    let key = before.and_then(|before| Some(before.split_once('=')?.0.trim()));
    let message = match key.filter(|key| key.split('.').all(|part| is_id(part.trim_matches('"')))) {
        Some(key) => format!("`{key}`: {}", error.message()),
        None => error.message().to_owned(),
    };
    Fault { message, at }
}
