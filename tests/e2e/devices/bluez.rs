//! A stand-in for BlueZ on a private D-Bus, with one adapter and a Polar H10.

use std::collections::{BTreeSet, HashMap};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use dbus::arg::{PropMap, RefArg, Variant};
use dbus::blocking::Connection;
use dbus::channel::Channel;
use dbus::{Message, MessageType, Path};
use tempfile::TempDir;

pub const ADDRESS: &str = "A0:9E:1A:12:34:56";
const ADAPTER: &str = "/org/bluez/hci0";
const DEVICE: &str = "/org/bluez/hci0/dev_A0_9E_1A_12_34_56";
const HEART_RATE_SERVICE: &str = "0000180d-0000-1000-8000-00805f9b34fb";

pub const MEASUREMENT: &str = "/service01/char01";
pub const PMD_DATA: &str = "/service03/char02";
const BATTERY: &str = "/service02/char01";
const PMD_CONTROL: &str = "/service03/char01";
/// The services and characteristics, by their paths under the device.
const GATT: [(&str, &str); 7] = [
    ("/service01", HEART_RATE_SERVICE),
    (MEASUREMENT, "00002a37-0000-1000-8000-00805f9b34fb"),
    ("/service02", "0000180f-0000-1000-8000-00805f9b34fb"),
    (BATTERY, "00002a19-0000-1000-8000-00805f9b34fb"),
    ("/service03", "fb005c80-02e7-f387-1cad-8acd2d8df0c8"),
    (PMD_CONTROL, "fb005c81-02e7-f387-1cad-8acd2d8df0c8"),
    (PMD_DATA, "fb005c82-02e7-f387-1cad-8acd2d8df0c8"),
];
/// An H10's offer of acceleration settings, from Polar's specification.
const OFFER: [u8; 27] =
    [0xF0, 1, 2, 0, 0, 0, 4, 25, 0, 50, 0, 100, 0, 200, 0, 1, 1, 16, 0, 2, 3, 2, 0, 4, 0, 8, 0];

/// A bus of the test's own.
pub struct Bus {
    daemon: Child,
    pub address: String,
    _folder: TempDir,
}

impl Bus {
    pub fn run() -> Self {
        let folder = TempDir::new().unwrap();
        let config = format!(
            "<busconfig><listen>unix:path={}/bus</listen><policy context='default'>\
             <allow own='*'/><allow send_destination='*'/><allow receive_sender='*'/>\
             </policy></busconfig>",
            folder.path().display()
        );
        let path = folder.path().join("bus.conf");
        std::fs::write(&path, config).unwrap();
        let mut command = Command::new("dbus-daemon");
        command.args(["--nofork", "--print-address", "--config-file"]).arg(path);
        let mut daemon =
            command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().expect("install dbus");
        let address =
            BufReader::new(daemon.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { daemon, address, _folder: folder }
    }

    /// Makes this the system bus of a command.
    pub fn serve<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("DBUS_SYSTEM_BUS_ADDRESS", &self.address)
    }
}

impl Drop for Bus {
    fn drop(&mut self) {
        let _ = self.daemon.kill();
        let _ = self.daemon.wait();
    }
}

#[derive(Default)]
pub struct Radio {
    pub off: bool,
    pub in_range: bool,
    pub connected: bool,
    pub discovering: bool,
    pub streaming: bool,
    /// Like firmware 4, it drops the link when Polar's control point is used.
    pub needs_pairing: bool,
    pub drops: usize,
    /// How often a connection was tried while the sensor was away.
    pub blind_attempts: usize,
    notifying: BTreeSet<String>,
    signals: Vec<Message>,
    ended: bool,
}

/// A running bluetoothd. Dropping it is a crash: it says goodbye to nobody.
pub struct Bluez {
    pub radio: Arc<Mutex<Radio>>,
    thread: Option<JoinHandle<()>>,
}

impl Bluez {
    pub fn start(bus: &Bus) -> Self {
        let mut channel = Channel::open_private(&bus.address).unwrap();
        channel.register().unwrap();
        let connection = Connection::from(channel);
        connection.request_name("org.bluez", true, true, false).unwrap();
        let radio = Arc::new(Mutex::new(Radio { in_range: true, ..Radio::default() }));
        let shared = radio.clone();
        let thread = std::thread::spawn(move || {
            let channel = connection.channel();
            while let Ok(call) = channel.blocking_pop_message(Duration::from_millis(10)) {
                let mut radio = shared.lock().unwrap();
                if radio.ended {
                    return;
                }
                let call = call.filter(|call| call.msg_type() == MessageType::MethodCall);
                let reply = call.map(|call| radio.answer(&call));
                for message in reply.into_iter().chain(radio.signals.drain(..)) {
                    channel.send(message).unwrap();
                }
            }
        });
        Self { radio, thread: Some(thread) }
    }

    pub fn radio(&self) -> MutexGuard<'_, Radio> {
        self.radio.lock().unwrap()
    }
}

impl Drop for Bluez {
    fn drop(&mut self) {
        if let Ok(mut radio) = self.radio.lock() {
            radio.ended = true;
        }
        let _ = self.thread.take().unwrap().join();
    }
}

fn entry(name: &str, value: impl RefArg + 'static) -> (String, Variant<Box<dyn RefArg>>) {
    (name.to_owned(), Variant(Box::new(value)))
}

fn text(name: &str, value: &str) -> (String, Variant<Box<dyn RefArg>>) {
    entry(name, value.to_owned())
}

impl Radio {
    /// Sends a value to whoever has subscribed to the characteristic on this connection.
    pub fn notify(&mut self, characteristic: &str, value: Vec<u8>) {
        if self.notifying.contains(characteristic) {
            let path = format!("{DEVICE}{characteristic}");
            let signal =
                Message::new_signal(path, "org.freedesktop.DBus.Properties", "PropertiesChanged");
            let changed = PropMap::from([entry("Value", value)]);
            let signal = signal.unwrap().append3(
                "org.bluez.GattCharacteristic1",
                changed,
                Vec::<String>::new(),
            );
            self.signals.push(signal);
        }
    }

    /// A stream that was not stopped goes on, as an H10's does.
    pub fn disconnect(&mut self) {
        self.connected = false;
        self.notifying.clear();
    }

    fn properties(&self, path: &str) -> PropMap {
        let mut properties =
            PropMap::from([text("Address", ADDRESS), text("AddressType", "public")]);
        if path == ADAPTER {
            properties.extend([
                text("Name", "pi"),
                text("Alias", "pi"),
                text("Modalias", "usb:v1D6Bp0246d0542"),
            ]);
            properties
                .extend([entry("Powered", !self.off), entry("Discovering", self.discovering)]);
        } else if path == DEVICE {
            properties.extend([
                text("Name", "Polar H10 12345678"),
                entry("UUIDs", vec![HEART_RATE_SERVICE.to_owned()]),
            ]);
            properties.extend(
                ["Paired", "Trusted", "Blocked", "LegacyPairing"].map(|name| entry(name, false)),
            );
            properties
                .extend(["Connected", "ServicesResolved"].map(|name| entry(name, self.connected)));
            properties.extend((self.discovering && self.in_range).then(|| entry("RSSI", -60_i16)));
        } else {
            let (_, uuid) = GATT.iter().find(|(under, _)| path.ends_with(under)).unwrap();
            let flags = ["read", "write", "notify"].map(String::from).to_vec();
            properties =
                PropMap::from([text("UUID", uuid), entry("Primary", true), entry("Flags", flags)]);
        }
        properties
    }

    fn answer(&mut self, call: &Message) -> Message {
        let (path, method) = (call.path().unwrap(), call.member().unwrap());
        let under = path.strip_prefix(DEVICE).unwrap_or_default();
        let reply = call.method_return();
        let failure = |text| call.error(&"org.bluez.Error.Failed".into(), text);
        match &*method {
            "GetManagedObjects" => {
                let objects = [(ADAPTER, "org.bluez.Adapter1"), (DEVICE, "org.bluez.Device1")];
                let objects = objects.map(|(path, interface)| {
                    (Path::from(path), HashMap::from([(interface, self.properties(path))]))
                });
                return reply.append1(HashMap::from(objects));
            }
            "GetAll" => return reply.append1(self.properties(&path)),
            "Get" => {
                return reply.append1(
                    self.properties(&path).remove(call.read2::<&str, &str>().unwrap().1).unwrap(),
                );
            }
            "Introspect" => {
                let children = GATT
                    .iter()
                    .filter_map(|(child, _)| child.strip_prefix(under)?.strip_prefix('/'));
                let nodes: String = children
                    .filter(|child| !child.contains('/'))
                    .map(|child| format!("<node name=\"{child}\"/>"))
                    .collect();
                return reply.append1(format!("<node>{nodes}</node>"));
            }
            "StartDiscovery" | "StopDiscovery" => self.discovering = &*method == "StartDiscovery",
            "Connect" if self.in_range => self.connected = true,
            "Connect" => {
                self.blind_attempts += 1;
                return failure(c"le-connection-abort-by-local");
            }
            "Disconnect" => self.disconnect(),
            "StartNotify" | "ReadValue" | "WriteValue" if !self.connected => {
                return failure(c"Not connected");
            }
            "ReadValue" if self.needs_pairing && under == PMD_CONTROL => {
                self.drops += 1;
                self.disconnect();
                return failure(c"Not connected");
            }
            "StartNotify" => drop(self.notifying.insert(under.to_owned())),
            "ReadValue" => {
                return reply.append1(if under == BATTERY {
                    vec![83_u8]
                } else {
                    vec![0x0F, 0x05]
                });
            }
            "WriteValue" => self.control(&call.read1::<Vec<u8>>().unwrap()),
            _ => {}
        }
        reply
    }

    fn control(&mut self, request: &[u8]) {
        let status = match request {
            [1, 2] => return self.notify(PMD_CONTROL, OFFER.into()),
            [2, 2, ..] if self.streaming => 6,
            [2, 2, 0, 1, 25, 0, 1, 1, 16, 0, 2, 1, 8, 0] | [3, 2] => {
                self.streaming = request[0] == 2;
                0
            }
            _ => 5,
        };
        self.notify(PMD_CONTROL, vec![0xF0, request[0], request[1], status, 0]);
    }
}
