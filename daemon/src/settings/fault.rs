//! A mistake in the configuration, with its line and key.

use std::ops::Range;
use std::path::Path;

/// It never quotes the file's own line, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {message}")]
pub(crate) struct Invalid {
    /// The file and the line.
    pub place: String,
    /// One line. It names the key at fault first, between backticks.
    pub message: String,
}

/// What is wrong, and about where.
pub(super) struct Fault {
    pub message: String,
    pub at: Option<usize>,
}

impl Fault {
    pub(super) fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { message: message.into(), at: Some(span.start) }
    }

    pub(super) fn locate(&self, path: &Path, text: &str) -> Invalid {
        let line = self.line(text).map_or(String::new(), |line| format!(", line {line}"));
        let message = self.message.split_whitespace().collect::<Vec<_>>().join(" ");
        Invalid { place: format!("{}{line}", path.display()), message }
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
