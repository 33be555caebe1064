//! Finds serial ports, and tells from what they send which device is on each.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serialport::SerialPort;

use super::{Found, ScanOptions, ScanReport};
use crate::live::kind::Search;
use crate::live::transport::ports;
use crate::live::{KINDS, Kind, Need};

/// The most common baud rate, which is tried first.
const FIRST_BAUD: u32 = 115_200;
/// Rates that sketches and converters are set to. A measured one is taken to mean the nearest.
const USUAL_RATES_HZ: [f32; 14] =
    [10.0, 20.0, 25.0, 40.0, 50.0, 64.0, 80.0, 100.0, 128.0, 200.0, 250.0, 400.0, 500.0, 1000.0];
const MAX_BYTES: usize = 256 * 1024;
/// One frame with a weak check can come about by chance.
const CONVINCING_FRAMES: usize = 2;

/// Words in the names of radio sticks, whose network a change of baud rate would bring down.
const RADIO_STICKS: [&str; 8] =
    ["zigbee", "z-wave", "zwave", "conbee", "nabu_casa", "sonoff", "zooz", "thread"];

/// A device that was recognised on a serial port.
#[derive(Clone, Debug, PartialEq)]
pub struct SerialDevice {
    pub kind: &'static str,
    pub baud: u32,
    /// The samples a second that arrived, for a `serial-bcg`.
    pub rate_hz: Option<f32>,
}

pub(super) fn search(options: &ScanOptions) -> ScanReport {
    let are_named = !options.ports.is_empty();
    let ports = if are_named { options.ports.clone() } else { serial_ports() };
    if ports.is_empty() {
        return ScanReport::note(
            "Serial: there are no ports. If an adapter is plugged in, brltty may have taken it; run `sudo apt remove brltty`.",
        );
    }
    ScanReport::gather(ports.iter().map(|port| {
        move || match examine(port, are_named, options.time) {
            Ok(found) => ScanReport { found: vec![found], notes: Vec::new() },
            Err(fault) => ScanReport::note(format!("Serial: {fault}.")),
        }
    }))
}

fn examine(port: &Path, is_named: bool, time: Duration) -> Result<Found, String> {
    if !is_named && let Some(reason) = SerialDevice::leave_alone(port) {
        let port = port.display();
        return Err(format!(
            "{port} was left alone, because {reason}; name it with --port to try it"
        ));
    }
    let device = SerialDevice::identify(port, time)?;
    let kind = Kind::named(device.kind).map_err(|error| error.to_string())?;
    let found =
        Found::new(kind, "").with("port", &*port.to_string_lossy()).with("baud", device.baud);
    let Some(measured) = device.rate_hz else { return Ok(found) };
    let usual = USUAL_RATES_HZ.into_iter().find(|usual| (measured / usual - 1.0).abs() < 0.04);
    Ok(found.with("rate_hz", usual.unwrap_or(measured).round() as i64))
}

fn serial_kinds() -> impl Iterator<Item = (&'static Kind, &'static [u32])> {
    KINDS.iter().filter_map(|kind| match kind.search {
        Search::Serial(bauds) => Some((*kind, bauds)),
        _ => None,
    })
}

/// The USB serial ports, each by its most stable name, and the Pi's own UART.
pub fn serial_ports() -> Vec<PathBuf> {
    ports_under(Path::new("/dev"))
}

fn ports_under(dev: &Path) -> Vec<PathBuf> {
    let is_port = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with("ttyUSB") || name.starts_with("ttyACM") || name == "serial0"
    };
    let names = ports::entries(dev)
        .filter(is_port)
        .chain(ports::entries(&dev.join("serial/by-path")))
        .chain(ports::entries(&dev.join("serial/by-id")));
    // A later name for the same port replaces an earlier one.
    let by_port: BTreeMap<_, _> =
        names.filter_map(|name| Some((fs::canonicalize(&name).ok()?, name))).collect();
    by_port.into_values().collect()
}

impl SerialDevice {
    /// Why a port had better not be opened unasked, if there is a reason.
    pub fn leave_alone(path: &Path) -> Option<String> {
        let name = path.to_string_lossy().to_lowercase();
        if RADIO_STICKS.iter().any(|word| name.contains(word)) {
            return Some("it looks like a radio stick".into());
        }
        ports::holder(path).map(|holder| format!("{holder} has it open"))
    }

    /// Listens for `time` at each usual baud rate, and sends nothing. It blocks.
    pub fn identify(path: &Path, time: Duration) -> Result<Self, String> {
        let builder =
            serialport::new(path.to_string_lossy(), FIRST_BAUD).timeout(Duration::from_millis(100));
        let mut port = builder.open_native().map_err(|error| ports::explain(path, &error))?;
        let mut verdict = Err(format!(
            "{} sends nothing by itself; an lsm800t or an r60abd1 may still answer `hypnod check`",
            path.display()
        ));
        let others: BTreeSet<u32> = serial_kinds().flat_map(|(_, bauds)| bauds).copied().collect();
        for baud in
            [FIRST_BAUD].into_iter().chain(others.into_iter().filter(|baud| *baud != FIRST_BAUD))
        {
            if port.set_baud_rate(baud).is_err() {
                continue;
            }
            let (bytes, lines_per_s) = listen(&mut port, time);
            if let Some(kind) = recognise(&bytes) {
                let needs_rate =
                    kind.field("rate_hz").is_some_and(|field| field.need == Need::Required);
                verdict =
                    Ok(Self { kind: kind.name, baud, rate_hz: needs_rate.then_some(lines_per_s) });
                break;
            } else if !bytes.is_empty() {
                verdict = Err(format!("{} sends something that no driver knows", path.display()));
            } else if baud == FIRST_BAUD {
                // At the wrong rate a device is garbled, not silent.
                break;
            }
        }
        // A pseudo-terminal stays locked after it is closed.
        let _ = port.set_exclusive(false);
        verdict
    }
}

/// What arrives in `time` from the first byte, and how many lines a second it has.
fn listen(port: &mut impl Read, time: Duration) -> (Vec<u8>, f32) {
    let mut bytes = Vec::new();
    let mut buffer = [0; 4096];
    let mut started = Instant::now();
    // The time and the length at each read.
    let mut reads = Vec::new();
    while started.elapsed() < time && bytes.len() < MAX_BYTES {
        match port.read(&mut buffer) {
            Ok(count @ 1..) => {
                if bytes.is_empty() {
                    started = Instant::now();
                }
                bytes.extend_from_slice(&buffer[..count]);
                reads.push((started.elapsed(), bytes.len()));
            }
            Err(error) if error.kind() == std::io::ErrorKind::TimedOut => {}
            _ => break,
        }
    }
    // The first half may hold a backlog, boot text or the pause of a reset.
    let from = reads.iter().rfind(|(at, _)| *at <= time / 2);
    let rate = from.zip(reads.last()).map(|((start, before), (end, _))| {
        memchr::memchr_iter(b'\n', &bytes[*before..]).count() as f32 / (*end - *start).as_secs_f32()
    });
    (bytes, rate.filter(|rate| rate.is_finite()).unwrap_or(0.0))
}

fn recognise(bytes: &[u8]) -> Option<&'static Kind> {
    let fits = |kind: &&Kind| {
        let mut decoders = kind.formats.iter().map(|format| format.decoder());
        decoders.any(|mut decoder| decoder.decode(bytes, &mut Vec::new()) >= CONVINCING_FRAMES)
    };
    serial_kinds().map(|(kind, _)| kind).find(fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_serial_device_is_told_from_the_others() {
        for (kind, _) in serial_kinds() {
            let bytes = kind.formats[0].sample()[..4].concat();
            assert_eq!(recognise(&bytes[3..]).unwrap().name, kind.name);
        }
        let mut rng = fastrand::Rng::with_seed(1);
        assert!(recognise(&[(); 20_000].map(|()| rng.u8(..))).is_none());
    }

    #[test]
    fn a_port_is_listed_once_by_its_most_stable_name() {
        let dev = tempfile::tempdir().unwrap();
        let dev = dev.path();
        fs::create_dir_all(dev.join("serial/by-id")).unwrap();
        for name in ["ttyUSB0", "ttyACM0", "tty1"] {
            fs::write(dev.join(name), "").unwrap();
        }
        std::os::unix::fs::symlink(dev.join("ttyUSB0"), dev.join("serial/by-id/usb-board"))
            .unwrap();
        assert_eq!(ports_under(dev), [dev.join("ttyACM0"), dev.join("serial/by-id/usb-board")]);
    }
}
