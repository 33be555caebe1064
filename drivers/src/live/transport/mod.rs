//! The ways in which bytes get from a device to its decoder.

pub(super) mod ports;
mod serial;
mod simulated;
pub(super) mod tcp;

use std::sync::mpsc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

pub(super) use serial::{BAUD, PORT, Serial, validate_port};
pub(super) use simulated::Simulated;

use super::Backoff;
use super::link::Outlet;

pub(super) trait Transport: Send + Sync {
    /// Makes one connection and delivers from it until it fails. Returns the cause and the fix.
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String>;

    /// The delays between connections.
    fn backoff(&self) -> Backoff {
        Backoff::new(Duration::from_millis(100), Duration::from_secs(10))
    }

    /// How long a probe waits for a connection to deliver or fail, and what it says then.
    fn probe_timeout(&self) -> (Duration, String) {
        (Duration::from_secs(30), "nothing was heard for 30 s; check the power and wiring".into())
    }
}

/// Completes when the future that started a thread is dropped.
pub(super) type Stop = oneshot::Receiver<()>;

/// Runs a connection on a thread of its own. Dropping the future tells the thread to stop, and
/// blocks for up to `grace` while it does.
pub(super) async fn on_thread(
    name: &str,
    grace: Duration,
    work: impl FnOnce(Stop) -> String + Send + 'static,
) -> String {
    struct Running {
        stop: Option<oneshot::Sender<()>>,
        ended: mpsc::Receiver<()>,
        grace: Duration,
    }

    impl Drop for Running {
        fn drop(&mut self) {
            self.stop = None;
            let _ = self.ended.recv_timeout(self.grace);
        }
    }

    let (stop, stopped) = oneshot::channel();
    let (end, ended) = mpsc::channel();
    let (report, fault) = oneshot::channel();
    let _running = Running { stop: Some(stop), ended, grace };
    let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
        let fault = work(stopped);
        drop(end);
        let _ = report.send(fault);
    });
    match thread {
        Ok(_) => fault.await.unwrap_or_else(|_| "the driver crashed; please report this".into()),
        Err(error) => format!("cannot start a thread: {error}; free some memory"),
    }
}
