//! A device on a serial port, read by a thread of its own.

use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serialport::{SerialPort, TTYPort};
use tokio::sync::oneshot::error::TryRecvError;

use super::{Stop, Transport, on_thread, ports};
use crate::live::link::Outlet;
use crate::live::{ConfigError, Decoder, Field, Input, Need};

const TICK: Duration = Duration::from_secs(1);
const MAX_NAP: Duration = Duration::from_millis(250);
/// How long bytes may make no sense at one baud rate. It outlasts any boot text.
const GARBLED_FOR: Duration = Duration::from_secs(6);
/// Fewer bytes than this are a glitch on the line, which says nothing about the baud rate.
const GLITCH_BYTES: usize = 24;

#[derive(Clone)]
pub struct Serial {
    port: PathBuf,
    /// The rates to try in turn. There is at least one.
    bauds: Vec<u32>,
    decoder: Arc<dyn Fn() -> Box<dyn Decoder> + Send + Sync>,
    timeout: Duration,
    if_garbled: &'static str,
}

pub const PORT: Field = Field::new(
    Need::Required,
    Input::Text,
    ["port", "Serial port", "/dev/serial/by-id/usb-board"],
    "A name under /dev/serial/by-id stays the same when you plug it in again.",
);
pub const BAUD: Field = Field::new(
    Need::Advanced,
    Input::Number,
    ["baud", "Baud rate", "115200"],
    "Leave it empty, and hypnod tries the device's usual rates.",
);

/// Checks the two keys that every serial device has.
pub fn validate_port(port: &Path, baud: Option<u32>) -> Result<(), ConfigError> {
    if port.as_os_str().is_empty() {
        let problem =
            "is empty; give a path such as /dev/serial/by-id/... (`hypnod scan` lists them)";
        return Err(ConfigError::new("port", problem));
    }
    if let Some(baud) = baud.filter(|baud| !(300..=4_000_000).contains(baud)) {
        let problem =
            format!("is {baud}, which no port can do; use the device's rate, such as 115200");
        return Err(ConfigError::new("baud", problem));
    }
    Ok(())
}

impl Serial {
    /// `usual` are the device's rates, tried in turn unless the user gave a `baud`.
    pub fn new<D: Decoder + 'static>(
        port: &Path,
        baud: Option<u32>,
        usual: &[u32],
        decoder: impl Fn() -> D + Send + Sync + 'static,
    ) -> Self {
        Self {
            port: port.to_owned(),
            bauds: baud.map_or_else(|| usual.to_vec(), |baud| vec![baud]),
            decoder: Arc::new(move || Box::new(decoder())),
            // Opening the port resets many boards, which are then silent for up to 3 s.
            timeout: Duration::from_secs(12),
            if_garbled: "check `kind`",
        }
    }

    /// A second fix, after the baud rate, for bytes that make no sense.
    pub fn if_garbled(self, if_garbled: &'static str) -> Self {
        Self { if_garbled, ..self }
    }

    /// For a device that may rightly be silent for longer.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    fn serve(&self, outlet: &Outlet, mut stop: Stop) -> String {
        // The path is resolved anew each time, since a device may come back under another name.
        let builder = serialport::new(self.port.to_string_lossy(), self.bauds[0]).timeout(TICK);
        let mut port = match builder.open_native() {
            Ok(port) => port,
            Err(error) => return ports::explain(&self.port, &error),
        };
        let fault = self.try_bauds(&mut port, outlet, &mut stop);
        // A pseudo-terminal stays locked after it is closed, and could never be opened again.
        let _ = port.set_exclusive(false);
        fault
    }

    fn try_bauds(&self, port: &mut TTYPort, outlet: &Outlet, stop: &mut Stop) -> String {
        let name = self.port.display();
        for (tried, &baud) in self.bauds.iter().enumerate() {
            if tried > 0 && port.set_baud_rate(baud).is_err() {
                continue;
            }
            let mut decoder = (self.decoder)();
            let end = self.read(port, decoder.as_mut(), outlet, stop);
            let mut rest = Vec::new();
            decoder.finish(&mut rest);
            if !rest.is_empty() && end != End::Stopped {
                outlet.deliver(rest);
            }
            match end {
                End::Garbled if !outlet.was_heard() => {}
                End::Garbled => {
                    return format!(
                        "{name} has stopped making sense; check the wiring and the power supply"
                    );
                }
                End::Stopped => return "stopped".into(),
                End::Unplugged => return ports::explain_loss(&self.port),
                End::Silent => {
                    let seconds = self.timeout.as_secs();
                    return format!(
                        "{name} sent nothing for {seconds} s; check the power, that TX goes to RX, and `port`"
                    );
                }
            }
        }
        let bauds: Vec<String> = self.bauds.iter().map(u32::to_string).collect();
        format!(
            "{name} sends bytes that make no sense at {} baud; set `baud` to the device's baud rate, or {}",
            bauds.join(" or "),
            self.if_garbled
        )
    }

    fn read(
        &self,
        port: &mut TTYPort,
        decoder: &mut dyn Decoder,
        outlet: &Outlet,
        stop: &mut Stop,
    ) -> End {
        let mut buffer = [0; 4096];
        let mut pace = Pace::default();
        let mut next_request = Instant::now();
        let opened = Instant::now();
        let mut made_sense = opened;
        let mut fault = None;
        let (mut senseless_bytes, mut senseless_since) = (0, made_sense);
        loop {
            if Instant::now() >= next_request {
                next_request = Instant::now() + TICK;
                if let Some(request) = decoder.request() {
                    // A device wired only to talk still works, and the next read finds a loss.
                    let _ = port.write_all(&request);
                }
            }
            let count = match port.read(&mut buffer) {
                Ok(0) => return End::Unplugged,
                Ok(count) => count,
                Err(error)
                    if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) =>
                {
                    0
                }
                Err(_) => return End::Unplugged,
            };
            if stop.try_recv() != Err(TryRecvError::Empty) {
                return End::Stopped;
            }
            let now = Instant::now();
            if senseless_bytes < GLITCH_BYTES {
                senseless_since = now;
            }
            senseless_bytes += count;
            let mut readings = Vec::new();
            decoder.set_time((now - opened).as_secs_f64() * outlet.speed());
            if decoder.decode(&buffer[..count], &mut readings) > 0 {
                (made_sense, senseless_bytes) = (now, 0);
                if !readings.is_empty() {
                    pace.note_readings(now);
                }
                outlet.deliver(readings);
                if decoder.fault() != fault {
                    fault = decoder.fault();
                    outlet.set_fault(fault.clone());
                }
            } else if count > 0 && now - senseless_since > GARBLED_FOR {
                return End::Garbled;
            } else if now - made_sense > self.timeout {
                let garbled = senseless_bytes >= GLITCH_BYTES && !outlet.was_heard();
                return if garbled { End::Garbled } else { End::Silent };
            }
            if count > 0 && count < buffer.len() / 2 {
                std::thread::sleep(pace.nap(now));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Stopped,
    Unplugged,
    Silent,
    Garbled,
}

/// Lets bytes gather between reads, so that the thread does not wake for each of them.
///
/// A nap is half of the time between readings, so it shrinks when a replay runs fast.
struct Pace {
    latest: Instant,
    period: Duration,
}

impl Default for Pace {
    fn default() -> Self {
        Self { latest: Instant::now(), period: Duration::ZERO }
    }
}

impl Pace {
    fn note_readings(&mut self, now: Instant) {
        *self = Self { latest: now, period: now - self.latest };
    }

    fn nap(&self, now: Instant) -> Duration {
        (self.period.max(now - self.latest) / 2).min(MAX_NAP)
    }
}

impl Transport for Serial {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        let serial = self.clone();
        on_thread("serial", Duration::ZERO, move |stop| serial.serve(&outlet, stop)).boxed()
    }
}
