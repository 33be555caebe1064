//! Finds serial ports, and tells from what they send which device is on each.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serialport::SerialPort;

use super::transport::ports;

/// Each device's usual rate, then those of common sketches.
const BAUDS: [u32; 5] = [115_200, 230_400, 57_600, 9600, 1_382_400];
const MAX_BYTES: usize = 256 * 1024;
/// One frame with a weak check can come about by chance.
const CONVINCING_FRAMES: usize = 2;
/// The most exacting first, since any line of numbers passes for `serial-bcg`.
const KINDS: [&str; 5] = ["r60abd1", "mr60bha2", "lsm800t", "sca10h", "serial-bcg"];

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
            serialport::new(path.to_string_lossy(), BAUDS[0]).timeout(Duration::from_millis(100));
        let mut port = builder.open_native().map_err(|error| ports::explain(path, &error))?;
        let mut verdict = Err(format!(
            "{} sends nothing by itself; an lsm800t or an r60abd1 may still answer `hypnod check`",
            path.display()
        ));
        for baud in BAUDS {
            if port.set_baud_rate(baud).is_err() {
                continue;
            }
            let (bytes, lines_per_s) = listen(&mut port, time);
            if let Some(kind) = recognise(&bytes) {
                verdict =
                    Ok(Self { kind, baud, rate_hz: (kind == "serial-bcg").then_some(lines_per_s) });
                break;
            } else if !bytes.is_empty() {
                verdict = Err(format!("{} sends something that no driver knows", path.display()));
            } else if baud == BAUDS[0] {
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

fn recognise(bytes: &[u8]) -> Option<&'static str> {
    let mut decoders = super::decoders();
    KINDS.into_iter().find(|kind| {
        let decoder = decoders.iter_mut().find(|(name, _)| name == kind);
        decoder
            .is_some_and(|(_, decoder)| decoder.decode(bytes, &mut Vec::new()) >= CONVINCING_FRAMES)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::{SimulatedNight, StandIn};

    #[test]
    fn each_serial_device_is_told_from_the_others() {
        for kind in KINDS {
            let mut device = StandIn::new(kind).unwrap();
            let night = SimulatedNight::new(1, 1.0).skip(600).take(4);
            let bytes: Vec<u8> = night.flat_map(|second| device.bytes(&second)).collect();
            assert_eq!(recognise(&bytes[3..]), Some(kind));
        }
        let mut rng = fastrand::Rng::with_seed(1);
        assert_eq!(recognise(&[(); 20_000].map(|()| rng.u8(..))), None);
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
