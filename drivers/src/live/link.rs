//! Keeps a device connected for ever.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::Profile;
use super::transport::Transport;
use crate::Reading;

/// A connection that has lasted this long was a good one, so the back-off starts afresh.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// Where a link delivers.
pub trait Sink: Send + Sync {
    /// What one read brought. It may block briefly.
    fn readings(&self, readings: Vec<Reading>);

    /// The device was heard, or it was lost or not found: the cause and the fix.
    ///
    /// A device that answers but cannot measure, such as a radar in the wrong mode, gives an
    /// error too. It stands until the next call, whatever readings come.
    fn link(&self, state: Result<(), String>);

    /// The device has said what it is, which its settings left open.
    fn profile(&self, _profile: Profile) {}

    /// The seconds of the receiver's clock in each real one.
    fn speed(&self) -> f64 {
        1.0
    }
}

/// A connection to a device, not yet made.
pub struct Link {
    pub(super) transport: Box<dyn Transport>,
}

impl Link {
    pub(super) fn new(transport: impl Transport + 'static) -> Self {
        Self { transport: Box::new(transport) }
    }

    /// Connects, delivers, and reconnects with back-off. It never returns; drop it to stop.
    pub async fn run(self, sink: Arc<dyn Sink>) {
        let mut backoff = self.transport.backoff();
        let mut reported = None;
        loop {
            let started = Instant::now();
            let outlet = Outlet::new(sink.clone());
            let fault = self.transport.connect(outlet.clone()).await;
            if outlet.was_heard() && started.elapsed() > STABLE_AFTER {
                backoff.reset();
            }
            if outlet.was_heard() || reported.as_ref() != Some(&fault) {
                sink.link(Err(fault.clone()));
                reported = Some(fault);
            }
            tokio::time::sleep(backoff.next_delay()).await;
        }
    }
}

/// The sink as one connection sees it: the link is up once the device has made sense.
#[derive(Clone)]
pub(super) struct Outlet {
    sink: Arc<dyn Sink>,
    heard: Arc<AtomicBool>,
    has_fixed_profile: bool,
}

impl Outlet {
    pub fn new(sink: Arc<dyn Sink>) -> Self {
        Self { sink, heard: Arc::default(), has_fixed_profile: false }
    }

    pub fn with_fixed_profile(self) -> Self {
        Self { has_fixed_profile: true, ..self }
    }

    pub fn profile(&self, profile: Profile) {
        if !self.has_fixed_profile {
            self.sink.profile(profile);
        }
    }

    pub fn set_fault(&self, fault: Option<String>) {
        self.sink.link(fault.map_or(Ok(()), Err));
    }

    pub fn speed(&self) -> f64 {
        self.sink.speed()
    }

    /// Passes on what valid frames held, which may be nothing.
    pub fn deliver(&self, readings: Vec<Reading>) {
        if !self.heard.swap(true, Ordering::Relaxed) {
            self.sink.link(Ok(()));
        }
        if !readings.is_empty() {
            self.sink.readings(readings);
        }
    }

    pub fn was_heard(&self) -> bool {
        self.heard.load(Ordering::Relaxed)
    }
}
