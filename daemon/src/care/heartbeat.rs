//! Calls a service that raises the alarm when the calls stop, as they do when the hub is dead.

use std::sync::Arc;
use std::time::Duration;

use hypnod_drivers::live::Backoff;
use tokio::time::sleep;

use super::send::Endpoint;
use crate::hub::Hub;
use crate::settings::heartbeat::Settings;

const MIN_RETRY: Duration = Duration::from_secs(15);
/// However fast a replay's clock runs, a real server is not called more often.
const MIN_REAL_PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Heartbeat {
    endpoint: Endpoint,
    period: Duration,
}

impl Heartbeat {
    pub(super) fn new(settings: &Settings) -> Result<Self, String> {
        let endpoint = Endpoint::new(&settings.url, settings.ca_file.as_ref());
        let endpoint = endpoint.map_err(|fault| format!("[heartbeat]: {fault}"))?;
        Ok(Self { endpoint, period: settings.period() })
    }

    /// It blocks. The call carries nothing about a sleeper.
    pub(super) fn call(&self) -> Result<(), String> {
        self.endpoint.get().map_err(|failure| failure.reason)
    }

    pub(super) async fn run(self, hub: &Hub) {
        let (period, heartbeat) = (self.period, Arc::new(self));
        let mut retry = Backoff::new(MIN_RETRY, period);
        let beat = async {
            // A pipeline that hangs never answers, and so the calls stop.
            while hub.pipeline_answers().await {
                let (began, heartbeat) = (tokio::time::Instant::now(), Arc::clone(&heartbeat));
                let called = tokio::task::spawn_blocking(move || heartbeat.call()).await;
                let Ok(outcome) = called else { return };
                let pause = if outcome.is_ok() {
                    retry.reset();
                    period
                } else {
                    retry.next_delay()
                };
                hub.report("heartbeat", outcome);
                sleep(hub.clock.real(pause).saturating_sub(began.elapsed()).max(MIN_REAL_PERIOD))
                    .await;
            }
        };
        tokio::select! {
            () = beat => {}
            () = hub.stopped() => {}
        }
    }
}
