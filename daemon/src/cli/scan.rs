//! `hypnod scan`: what it finds goes to standard output as configuration, the rest to standard error.

use std::io::Write;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use hypnod_drivers::live::{SerialDevice, ble, murata, serial_ports};

/// Rates that sketches and converters are set to. A measured one is taken to mean the nearest.
const USUAL_RATES_HZ: [f32; 14] =
    [10.0, 20.0, 25.0, 40.0, 50.0, 64.0, 80.0, 100.0, 128.0, 200.0, 250.0, 400.0, 500.0, 1000.0];

#[derive(clap::Args)]
pub(super) struct Args {
    /// Look only here; several with commas between them
    #[arg(long, value_delimiter = ',', value_name = "WHERE")]
    only: Vec<Place>,
    /// Listen to this serial port instead of those found
    #[arg(long, value_name = "PATH")]
    port: Vec<PathBuf>,
    /// Where to call for Murata nodes
    #[arg(long, value_name = "IP:PORT", default_value = "255.255.255.255:2000")]
    broadcast: SocketAddrV4,
    /// How long to listen
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Place {
    Serial,
    Ble,
    Murata,
}

/// A table to paste, or a remark on why there is none.
type Finding = Result<String, String>;

pub(super) fn run(args: Args) -> Result<()> {
    let time = Duration::from_secs(args.seconds);
    let wanted = |place| args.only.is_empty() || args.only.contains(&place);
    let ports = if args.port.is_empty() && wanted(Place::Serial) {
        serial_ports()
    } else {
        args.port.clone()
    };
    eprintln!("Listening for {} s or more...", args.seconds);
    let findings: Vec<Finding> = thread::scope(|scope| {
        let mut searches = Vec::new();
        for port in &ports {
            let named = args.port.contains(port);
            searches.push(scope.spawn(move || vec![on_serial(port, named, time)]));
        }
        if wanted(Place::Murata) {
            searches.push(scope.spawn(|| on_network(args.broadcast, time)));
        }
        if wanted(Place::Ble) {
            searches.push(scope.spawn(|| on_bluetooth(time)));
        }
        searches.into_iter().flat_map(|search| search.join().unwrap_or_default()).collect()
    });

    if ports.is_empty() && wanted(Place::Serial) {
        eprintln!(
            "Serial: no ports. If an adapter is plugged in, brltty may have taken it: `sudo apt remove brltty`."
        );
    }
    for remark in findings.iter().filter_map(|finding| finding.as_ref().err()) {
        eprintln!("{remark}.");
    }
    let tables: Vec<&String> = findings.iter().flatten().collect();
    if tables.is_empty() {
        eprintln!("No sensor was found.");
    } else {
        eprintln!("Paste each sensor under its [[sleeper]], then run `hypnod check`.");
    }
    for table in tables {
        writeln!(std::io::stdout(), "\n{table}")?;
    }
    Ok(())
}

/// A `[[sleeper.sensor]]` with one key of text.
pub(super) fn table(kind: &str, key: &str, value: &str) -> String {
    format!("[[sleeper.sensor]]\nkind = \"{kind}\"\n{key} = {}", toml::Value::from(value))
}

/// A name that a device gave itself, as a comment. It may hold anything.
fn comment(name: &str) -> String {
    let printable: String = name.chars().filter(|letter| !letter.is_control()).take(60).collect();
    format!("# {printable}\n")
}

fn on_serial(port: &Path, named: bool, time: Duration) -> Finding {
    if !named && let Some(reason) = SerialDevice::leave_alone(port) {
        return Err(format!(
            "Serial: {} was left alone, since {reason}; name it with --port to try it",
            port.display()
        ));
    }
    let device = SerialDevice::identify(port, time).map_err(|fault| format!("Serial: {fault}"))?;
    let mut text =
        format!("{}\nbaud = {}", table(device.kind, "port", &port.to_string_lossy()), device.baud);
    if let Some(measured) = device.rate_hz {
        let usual = USUAL_RATES_HZ.into_iter().find(|usual| (measured / usual - 1.0).abs() < 0.04);
        text += &format!(
            "\nrate_hz = {}  # measured: {measured:.1}",
            usual.unwrap_or(measured.round())
        );
    }
    Ok(text)
}

fn on_network(target: SocketAddrV4, time: Duration) -> Vec<Finding> {
    let found = |node: murata::Node| {
        let address = std::net::SocketAddr::new(node.ip, 8080).to_string();
        Ok(comment(&node.hostname) + &table("sca11h", "address", &address))
    };
    match murata::discover(target, time) {
        Ok(nodes) if nodes.is_empty() => {
            vec![Err("Murata: no node answered. A new one is its own Wi-Fi network, with a set-up page at 192.168.253.1".into())]
        }
        Ok(nodes) => nodes.into_iter().map(found).collect(),
        Err(error) => {
            vec![Err(format!("Murata: cannot call {target}: {error}; check the network"))]
        }
    }
}

fn on_bluetooth(time: Duration) -> Vec<Finding> {
    let found = |wearable: ble::Wearable| {
        Ok(comment(wearable.name.as_deref().unwrap_or("a heart-rate sensor"))
            + &table("ble", "address", &wearable.address))
    };
    match super::block_on(async { ble::scan(time).await.map_err(anyhow::Error::msg) }) {
        Ok(wearables) if wearables.is_empty() => {
            vec![Err("Bluetooth: nothing offers a heart rate. Wear the strap, or switch on the watch's broadcasting".into())]
        }
        Ok(wearables) => wearables.into_iter().map(found).collect(),
        Err(fault) => vec![Err(format!("Bluetooth: {fault}"))],
    }
}
