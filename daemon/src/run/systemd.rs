//! What the daemon tells systemd, where it listens.

use std::time::{Duration, Instant};

use sd_notify::NotifyState;

pub(super) fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        log::debug!("cannot notify systemd: {error}");
    }
}

pub(super) struct Watchdog {
    /// A quarter of systemd's timeout; `None` where it keeps no watchdog.
    every: Option<Duration>,
    fed_at: Option<Instant>,
}

impl Watchdog {
    pub(super) fn new() -> Self {
        let timeout = std::env::var("WATCHDOG_USEC").ok().and_then(|text| text.parse().ok());
        Self { every: timeout.map(|micros| Duration::from_micros(micros) / 4), fed_at: None }
    }

    pub(super) fn feed(&mut self) {
        if self.every.is_some_and(|every| self.fed_at.is_none_or(|then| then.elapsed() >= every)) {
            self.fed_at = Some(Instant::now());
            notify(NotifyState::Watchdog);
        }
    }
}
