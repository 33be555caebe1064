//! Logs go to the journal under systemd, else to standard error. They never hold vitals.

use std::io::Write;

use log::{LevelFilter, Log, Metadata, Record};
use systemd_journal_logger::{JournalLog, connected_to_journal};

struct Logger {
    journal: Option<JournalLog>,
}

/// `HYPNOD_LOG` overrides the level.
pub(crate) fn start(level: LevelFilter) {
    let journal = connected_to_journal().then(JournalLog::new).and_then(Result::ok);
    let chosen = std::env::var("HYPNOD_LOG").ok().and_then(|name| name.parse().ok());
    if log::set_logger(Box::leak(Box::new(Logger { journal }))).is_ok() {
        log::set_max_level(chosen.unwrap_or(level));
    }
}

impl Log for Logger {
    /// Libraries log payloads and logins at their lower levels, so only our own lines pass.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("hypnod")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        match &self.journal {
            Some(journal) => journal.log(record),
            None => {
                let time = jiff::Timestamp::now().strftime("%FT%TZ");
                let line = format!("{time} {:5} {}\n", record.level(), record.args());
                let _ = std::io::stderr().write_all(line.as_bytes());
            }
        }
    }

    fn flush(&self) {}
}
