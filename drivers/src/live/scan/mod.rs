//! Looks for sensors, in each way that a registered kind can be found.

mod serial;

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddrV4, UdpSocket};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use toml::{Table, Value};

pub use self::serial::{SerialDevice, serial_ports};
use super::kind::Search;
use super::{KINDS, Kind};

const SERIAL: &str = "serial";
const MAX_LABEL: usize = 80;
const ASK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScanOptions {
    /// Some of [`ScanOptions::places`], or none for all of them.
    pub only: Vec<String>,
    /// The serial ports to listen to, instead of those that are found.
    pub ports: Vec<PathBuf>,
    /// Where to call for Murata nodes.
    pub broadcast: SocketAddrV4,
    /// Where to send mDNS questions.
    pub mdns: SocketAddrV4,
    /// How long to listen. A serial port takes this long for each baud rate.
    pub time: Duration,
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self {
            only: Vec::new(),
            ports: Vec::new(),
            broadcast: SocketAddrV4::new(Ipv4Addr::BROADCAST, 2000),
            mdns: SocketAddrV4::new(Ipv4Addr::new(224, 0, 0, 251), 5353),
            time: Duration::from_secs(6),
        }
    }
}

impl ScanOptions {
    /// The names of the places where a scan can look.
    pub fn places() -> Vec<&'static str> {
        [SERIAL].into_iter().chain(own_searches().map(|(place, _)| place)).collect()
    }

    fn wants(&self, place: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|wanted| wanted == place)
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ScanReport {
    pub found: Vec<Found>,
    /// Why nothing was found in some place, each in whole sentences.
    pub notes: Vec<String>,
}

impl ScanReport {
    pub(super) fn note(note: impl Into<String>) -> Self {
        Self { found: Vec::new(), notes: vec![note.into()] }
    }

    /// What was found, or else the note.
    pub(super) fn of(found: impl IntoIterator<Item = Found>, if_none: &str) -> Self {
        let found: Vec<Found> = found.into_iter().collect();
        if found.is_empty() { Self::note(if_none) } else { Self { found, notes: Vec::new() } }
    }

    /// Runs the searches side by side.
    pub(super) fn gather(searches: impl IntoIterator<Item = impl FnOnce() -> Self + Send>) -> Self {
        std::thread::scope(|scope| {
            let threads: Vec<_> = searches.into_iter().map(|search| scope.spawn(search)).collect();
            let mut all = Self::default();
            for report in threads.into_iter().filter_map(|thread| thread.join().ok()) {
                all.found.extend(report.found);
                all.notes.extend(report.notes);
            }
            all
        })
    }
}

/// A sensor that answered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Found {
    pub kind: &'static Kind,
    /// What the device calls itself, or else its product name. It is one short line of any text.
    pub label: String,
    /// Its table in the configuration, with `kind`.
    pub settings: Table,
    /// The key of a setting that the user still has to give.
    pub missing: Option<&'static str>,
}

impl Found {
    pub(super) fn new(kind: &'static Kind, label: &str) -> Self {
        let label = printable(if label.is_empty() { kind.product } else { label });
        Self { kind, label, settings: Table::new(), missing: None }.with("kind", kind.name)
    }

    pub(super) fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.settings.insert(key.into(), value.into());
        self
    }

    /// The lines to paste into the configuration.
    pub fn to_toml(&self) -> String {
        let missing = self.missing.and_then(|key| self.kind.field(key));
        let reminder = missing.map(|field| format!("\n# Add `{}`: {}", field.key, field.help));
        let table = self.kind.to_toml(&self.settings);
        format!("# {}\n{table}{}", self.label, reminder.unwrap_or_default())
    }
}

/// A name that came from a device, made safe for a terminal and for a comment.
pub(super) fn printable(name: &str) -> String {
    name.chars().filter(|letter| !letter.is_control()).take(MAX_LABEL).collect()
}

/// Looks everywhere at once. It blocks, so async code calls it on a blocking thread.
pub fn scan(options: &ScanOptions) -> ScanReport {
    let serial =
        (options.wants(SERIAL) || !options.ports.is_empty()).then_some(serial::search as _);
    let own = own_searches().filter(|(place, _)| options.wants(place)).map(|(_, search)| search);
    ScanReport::gather(own.chain(serial).map(|search| move || search(options)))
}

fn own_searches() -> impl Iterator<Item = (&'static str, fn(&ScanOptions) -> ScanReport)> {
    KINDS.iter().filter_map(|kind| match kind.search {
        Search::Own(place, search) => Some((place, search)),
        _ => None,
    })
}

/// Sends `question` to each target once a second for `time`, and shows `each` what comes back.
pub(super) fn ask_around(
    socket: &UdpSocket,
    targets: &[SocketAddrV4],
    question: &[u8],
    time: Duration,
    mut each: impl FnMut(&[u8], IpAddr),
) -> io::Result<()> {
    let mut buffer = vec![0; 9000];
    let end = Instant::now() + time;
    while Instant::now() < end {
        let sent: Vec<_> = targets.iter().map(|target| socket.send_to(question, target)).collect();
        sent.into_iter().reduce(Result::or).transpose()?;
        let next = end.min(Instant::now() + ASK_EVERY);
        while let Some(wait) =
            next.checked_duration_since(Instant::now()).filter(|wait| !wait.is_zero())
        {
            socket.set_read_timeout(Some(wait))?;
            match socket.recv_from(&mut buffer) {
                Ok((count, from)) => each(&buffer[..count], from.ip()),
                Err(error)
                    if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error),
            }
        }
    }
    Ok(())
}
