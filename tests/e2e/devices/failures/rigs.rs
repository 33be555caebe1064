//! One sensor for each registered kind, which can be made to fail.

use std::collections::VecDeque;
use std::net::SocketAddr;

use hypnod_drivers::Placement;
use hypnod_drivers::live::{Connection, DeviceConfig, Feed, KINDS, Kind};
use hypnod_drivers::sim::{Second, Simulator, SimulatorOptions, StandIn};
use tempfile::TempDir;

use super::super::ble::measurement;
use super::super::bluez::{ADDRESS, Bluez, Bus, MEASUREMENT};
use crate::support::{Listener, free_port};

const KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
const TOKEN: &str = "a-token-for-the-test";

#[derive(Clone, Copy, PartialEq)]
pub enum Condition {
    Working,
    Unplugged,
    Mute,
    Frozen,
    Garbage,
}

pub struct Surroundings<'a> {
    pub publisher: Option<&'a Listener>,
    /// The daemon's web server.
    pub port: u16,
    pub now_s: i64,
}

pub struct Rig {
    pub id: String,
    /// Its `[[sleeper.sensor]]`.
    pub sensor: String,
    kind: &'static Kind,
    placement: Placement,
    wiring: Wiring,
    condition: Condition,
    stand_in: Option<StandIn>,
    /// What it sent for the last still second, which it repeats when it is frozen.
    last: Vec<u8>,
    rng: fastrand::Rng,
}

enum Wiring {
    /// `unsent` waits while the driver is behind.
    Serial {
        folder: TempDir,
        line: Option<Simulator>,
        unsent: VecDeque<Vec<u8>>,
    },
    Network {
        options: SimulatorOptions,
        server: Option<Simulator>,
    },
    Bluetooth(Bluez),
    Posts,
    Topic(String),
    /// An SCA11H in cloud mode.
    Cloud {
        address: SocketAddr,
        rows: Vec<u8>,
    },
    /// As Zigbee2MQTT has it: the state only on a change and not retained, and an availability.
    Mat {
        said: Option<bool>,
        is_back: bool,
    },
}

impl Rig {
    /// All unplugged at first.
    pub fn all(bus: &Bus) -> Vec<Self> {
        let devices = KINDS.iter().filter(|kind| kind.connection != Connection::Files);
        let mut rigs: Vec<Self> = devices.map(|kind| Self::usual(kind, bus)).collect();
        let address = local_address();
        let cloud = Wiring::Cloud { address, rows: Vec::new() };
        rigs.push(Self::new("cloud", format!("kind = 'sca11h'\nlisten = '{address}'"), cloud));
        let mat = "kind = 'mqtt'\npresence = 'étage/lit'\navailability = 'étage/lit/availability'";
        rigs.push(Self::new("mat", mat.into(), Wiring::Mat { said: None, is_back: false }));
        rigs
    }

    fn usual(kind: &'static Kind, bus: &Bus) -> Self {
        let own_settings = || Simulator::sending(kind, |_| Ok(())).unwrap().settings().clone();
        let (settings, wiring) = match kind.connection {
            Connection::Serial => {
                let (folder, mut settings) = (TempDir::new().unwrap(), own_settings());
                settings["port"] = folder.path().join("port").to_str().unwrap().into();
                (settings, Wiring::Serial { folder, line: None, unsent: VecDeque::new() })
            }
            Connection::Network => {
                let mut options = SimulatorOptions::default();
                (options.listen, options.key) = (Some(local_address()), Some(KEY.into()));
                let settings = Simulator::open(kind, &options).unwrap().settings().clone();
                (settings, Wiring::Network { options, server: None })
            }
            Connection::Bluetooth => {
                let settings = format!("kind = '{}'\naddress = '{ADDRESS}'", kind.name);
                (settings.parse().unwrap(), Wiring::Bluetooth(Bluez::start(bus)))
            }
            Connection::Http => (own_settings(), Wiring::Posts),
            Connection::Mqtt => {
                let feed = DeviceConfig::from_table(own_settings()).unwrap().feed();
                let Feed::Topics(topics, _) = feed else { panic!("{kind:?} has no topic") };
                (own_settings(), Wiring::Topic(topics[0].clone()))
            }
            other => panic!("give this test a way to connect a device by {other:?}"),
        };
        let lines = settings.iter().map(|(key, value)| format!("{key} = {value}\n"));
        Self::new(kind.name, lines.collect(), wiring)
    }

    fn new(id: &str, settings: String, wiring: Wiring) -> Self {
        let device = DeviceConfig::from_table(settings.parse().unwrap()).unwrap();
        let token = if matches!(wiring, Wiring::Posts) {
            format!("token = '{TOKEN}'")
        } else {
            String::new()
        };
        Self {
            id: id.into(),
            sensor: format!("[[sleeper.sensor]]\n{settings}\n{token}"),
            kind: device.registration(),
            placement: device.placement(),
            wiring,
            condition: Condition::Unplugged,
            stand_in: None,
            last: Vec::new(),
            rng: fastrand::Rng::with_seed(1),
        }
    }

    pub fn is_worn(&self) -> bool {
        self.placement == Placement::Worn
    }

    pub fn is_in_bed(&self) -> bool {
        self.placement == Placement::Bed
    }

    pub fn is_mat(&self) -> bool {
        matches!(self.wiring, Wiring::Mat { .. })
    }

    pub fn uses_broker(&self) -> bool {
        self.kind.connection == Connection::Mqtt
    }

    /// The others on Wi-Fi lose it together with the broker.
    pub fn is_on_wifi(&self) -> bool {
        matches!(self.kind.connection, Connection::Network | Connection::Http)
    }

    pub fn set(&mut self, condition: Condition, publisher: Option<&Listener>) {
        let was_plugged = std::mem::replace(&mut self.condition, condition) != Condition::Unplugged;
        let is_plugged = condition != Condition::Unplugged;
        if let (Wiring::Mat { said, is_back }, Some(publisher)) = (&mut self.wiring, publisher) {
            let state = if is_plugged { r#"{"state":"online"}"# } else { r#"{"state":"offline"}"# };
            publisher.publish("étage/lit/availability", state, true);
            (*said, *is_back) = (None, true);
        }
        if is_plugged == was_plugged {
            return;
        }
        self.stand_in = StandIn::new(self.kind.name);
        match &mut self.wiring {
            Wiring::Serial { folder, line, unsent } => {
                let _ = std::fs::remove_file(folder.path().join("port"));
                unsent.clear();
                *line =
                    is_plugged.then(|| Simulator::open(self.kind, &Default::default()).unwrap());
                if let Some(line) = line {
                    let terminal = line.settings()["port"].as_str().unwrap();
                    std::os::unix::fs::symlink(terminal, folder.path().join("port")).unwrap();
                }
            }
            Wiring::Network { options, server } => {
                *server = is_plugged.then(|| Simulator::open(self.kind, options).unwrap());
            }
            Wiring::Bluetooth(bluez) => {
                bluez.radio().in_range = is_plugged;
                if !is_plugged {
                    bluez.radio().disconnect();
                }
            }
            _ => {}
        }
    }

    /// `second` may have vitals and not be `present`: only a worn sensor follows the sleeper out.
    pub fn play(&mut self, second: &Second, around: &Surroundings) {
        let empty = Second::default();
        let second = if second.present || self.is_worn() { second } else { &empty };
        let bytes = match self.condition {
            Condition::Unplugged | Condition::Mute => return,
            Condition::Frozen => self.last.clone(),
            // The radio checks each packet, so one that is wrong is one that is cut short.
            Condition::Garbage if self.kind.connection == Connection::Bluetooth => {
                vec![self.rng.u8(..)]
            }
            Condition::Garbage => (0..40).map(|_| self.rng.u8(..)).collect(),
            Condition::Working => self.encode(second, around.now_s),
        };
        if self.condition == Condition::Working
            && second.movement == 0.0
            && !second.beats.is_empty()
            && !bytes.is_empty()
        {
            self.last.clone_from(&bytes);
        }
        self.send(bytes, second.present, around);
    }

    fn encode(&mut self, second: &Second, now_s: i64) -> Vec<u8> {
        match self.wiring {
            Wiring::Bluetooth(_) => measurement(second),
            Wiring::Posts if !is_time_to_post(now_s) => Vec::new(),
            // A watch has a heart rate in every fifth second.
            Wiring::Posts => {
                let mut watch = StandIn::new(self.kind.name).unwrap().starting_at(now_s - 5);
                (0..5).map(|_| watch.bytes(second)).collect::<Vec<_>>().remove(4)
            }
            _ => self.stand_in.as_mut().unwrap().bytes(second),
        }
    }

    fn send(&mut self, bytes: Vec<u8>, present: bool, around: &Surroundings) {
        match (&mut self.wiring, around.publisher) {
            (Wiring::Serial { line: Some(line), unsent, .. }, _) => {
                unsent.push_back(bytes);
                unsent.drain(..unsent.len().saturating_sub(60));
                while line.poll().unwrap()
                    && let Some(bytes) = unsent.pop_front()
                {
                    line.send(&bytes).unwrap();
                }
            }
            (Wiring::Network { server: Some(server), .. }, _) => {
                server.poll().unwrap();
                server.send(&bytes).unwrap();
            }
            (Wiring::Bluetooth(bluez), _) => bluez.radio().notify(MEASUREMENT, bytes),
            (Wiring::Posts, _) if is_time_to_post(around.now_s) => {
                let url = format!("http://127.0.0.1:{}/api/v1/push?token={TOKEN}", around.port);
                post(url, bytes);
            }
            (Wiring::Cloud { address, rows }, _) => {
                rows.extend(bytes);
                if is_time_to_post(around.now_s) {
                    let body = [b"<Values>", &std::mem::take(rows)[..], b"</Values>"].concat();
                    post(format!("http://{address}/data/push/"), body);
                }
            }
            (Wiring::Topic(topic), Some(publisher)) if around.now_s % 3 == 0 => {
                publisher.publish(topic, &String::from_utf8_lossy(&bytes), false)
            }
            (Wiring::Mat { .. }, Some(publisher)) if self.condition == Condition::Garbage => {
                publisher.publish("étage/lit", &String::from_utf8_lossy(&bytes), false)
            }
            (Wiring::Mat { said, is_back }, Some(publisher)) if *said != Some(present) => {
                // Its first word after an outage has to wait for hypnod to subscribe again.
                let is_retained = std::mem::take(is_back) && present;
                publisher.publish("étage/lit", if present { "ON" } else { "OFF" }, is_retained);
                *said = Some(present);
            }
            _ => {}
        }
    }
}

fn local_address() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

/// The other sensors do not wait for the answer.
fn post(url: String, body: Vec<u8>) {
    std::thread::spawn(move || drop(ureq::post(url).send(body)));
}

/// Devices that post do so once in each epoch.
fn is_time_to_post(now_s: i64) -> bool {
    now_s % 30 == 10
}
