//! Links and probes on pseudo-terminals and loopback sockets.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use hypnod_drivers::live::{Feed, Profile, Sink};
use hypnod_drivers::sim::Pty;
use hypnod_drivers::{Reading, Value};
use tokio::runtime::Runtime;

use crate::{device, hex, samples, values};

#[derive(Default)]
pub struct Heard {
    readings: Mutex<Vec<Reading>>,
    pub states: Mutex<Vec<Result<(), String>>>,
    pub profile: Mutex<Option<Profile>>,
}

impl Sink for Heard {
    fn readings(&self, readings: Vec<Reading>) {
        self.readings.lock().unwrap().extend(readings);
    }

    fn link(&self, state: Result<(), String>) {
        self.states.lock().unwrap().push(state);
    }

    fn profile(&self, profile: Profile) {
        *self.profile.lock().unwrap() = Some(profile);
    }

    fn speed(&self) -> f64 {
        50.0
    }
}

impl Heard {
    pub fn readings(&self) -> Vec<Reading> {
        self.readings.lock().unwrap().clone()
    }
}

pub fn start(runtime: &Runtime, config: &str) -> Arc<Heard> {
    let Feed::Link(link) = device(config).feed() else { panic!() };
    let heard = Arc::<Heard>::default();
    runtime.spawn(link.run(heard.clone()));
    heard
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "gave up waiting");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn on(line: &Pty, settings: &str) -> String {
    format!("port = {:?}\n{settings}", line.path())
}

/// Probes while the device sends `bytes` again and again.
fn probe(settings: &str, bytes: &[u8]) -> Result<String, String> {
    let (runtime, mut line) = (Runtime::new().unwrap(), Pty::open().unwrap());
    let device = device(&on(&line, settings));
    let probe = runtime.spawn(async move { device.probe().await });
    wait_until(|| line.write_all(bytes).is_err() || probe.is_finished());
    runtime.block_on(probe).unwrap()
}

#[test]
fn a_probe_says_what_it_heard() {
    let heard = probe("kind = 'r60abd1'", &hex("53 59 85 02 00 01 47 7B 54 43"));
    assert_eq!(heard.unwrap(), "heard 71 beats a minute");
}

#[test]
fn a_probe_that_hears_noise_names_the_baud_rate() {
    let fault =
        probe("kind = 'serial-bcg'\nrate_hz = 100\nbaud = 9600", b"\xF8\x80\x00").unwrap_err();
    assert!(fault.contains("9600 baud") && fault.contains("`baud`"), "{fault}");
}

#[test]
fn a_probe_of_a_c1001_in_fall_mode_names_the_setting() {
    let fault = probe("kind = 'r60abd1'", &hex("53 59 02 A8 00 01 01 58 54 43")).unwrap_err();
    assert!(fault.contains("`sleep_mode = true`"), "{fault}");
}

#[test]
fn columns_are_picked_by_number_or_label_and_stopping_frees_the_port() {
    let mut line = Pty::open().unwrap();
    for (columns, first) in [("[3, 1]", [3.0, 1.0]), ("['y']", [2.0, 2.0])] {
        let runtime = Runtime::new().unwrap();
        let heard = start(
            &runtime,
            &on(&line, &format!("kind = 'serial-bcg'\nrate_hz = 10\ncolumns = {columns}")),
        );
        wait_until(|| line.write_all(b"X:1,Y:2,Z:3\n").is_ok() && !heard.readings().is_empty());
        assert_eq!(samples(&heard.readings())[..2], first);
    }
}

#[test]
fn a_belt_is_asked_for_its_waveform_and_a_c1001_leaves_fall_mode_on_request() {
    let runtime = Runtime::new().unwrap();
    let await_bytes = |line: &mut Pty, wanted: &[u8]| {
        let mut sent = Vec::new();
        wait_until(|| {
            sent.extend(line.received().unwrap());
            sent.windows(wanted.len()).any(|window| window == wanted)
        });
    };
    let (mut belt, mut radar) = (Pty::open().unwrap(), Pty::open().unwrap());
    start(&runtime, &on(&belt, "kind = 'lsm800t'"));
    await_bytes(&mut belt, b"TAOSG");
    start(&runtime, &on(&radar, "kind = 'r60abd1'\nsleep_mode = true"));
    await_bytes(&mut radar, &hex("53 59 02 A8 00 01 0F 66 54 43"));
    radar.write_all(&hex("53 59 02 A8 00 01 01 58 54 43")).unwrap();
    await_bytes(&mut radar, &hex("53 59 02 08 00 01 02 B9 54 43"));
}

#[test]
fn a_node_that_hangs_up_is_reported_and_called_again() {
    let (runtime, node) = (Runtime::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let heard =
        start(&runtime, &format!("kind = 'sca11h'\naddress = '{}'", node.local_addr().unwrap()));
    for _ in 0..2 {
        node.accept().unwrap().0.write_all(b"1,0,0,0,0,95,0,0,0,0\n").unwrap();
    }
    wait_until(|| heard.states.lock().unwrap().len() >= 4);
    let up: Vec<bool> = heard.states.lock().unwrap().iter().map(Result::is_ok).collect();
    assert_eq!(up[..4], [true, false, true, false]);
}

fn post(address: SocketAddr, path: &str, body: &str) -> String {
    request(address, &format!("POST {path}"), body)
}

fn request(address: SocketAddr, line: &str, body: &str) -> String {
    let mut reply = String::new();
    if let Ok(mut stream) = TcpStream::connect(address) {
        let _ = write!(stream, "{line} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        let _ = stream.read_to_string(&mut reply);
    }
    reply
}

#[test]
fn two_nodes_share_one_cloud_port_and_their_calibration_is_left_alone() {
    let runtime = Runtime::new().unwrap();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let sensor =
        |more: &str| start(&runtime, &format!("kind = 'sca11h'\nlisten = '{address}'\n{more}"));
    let (left, right) = (sensor("node_id = 'left'"), sensor("node_id = 'right'"));
    let choosy = sensor("allow_from = '127.0.0.2'");
    wait_until(|| {
        for (node, rate) in [("left", 55), ("right", 70)] {
            let body =
                format!("<Node id='{node}'><Values>1,{rate},0,0,0,0,1,0,0,0</Values></Node>");
            post(address, "/data/push/", &body);
        }
        !left.readings().is_empty() && !right.readings().is_empty()
    });
    assert_eq!(values(&left.readings()), [Value::Presence(true), Value::HeartRate(55.0)]);
    assert_eq!(values(&right.readings()), [Value::Presence(true), Value::HeartRate(70.0)]);
    assert_eq!(choosy.readings(), []);
    assert!(post(address, "/firmware/device/00aabb/", r#"{"pars":"1"}"#).ends_with("\r\n\r\n{}"));
    let settings = request(address, "GET /firmware/device/00aabb/", "");
    assert!(
        settings.starts_with("HTTP/1.1 200") && settings.contains("Content-Length: 2"),
        "{settings}"
    );
    assert!(post(address, "/data/push/", "hello").starts_with("HTTP/1.1 400"));
    assert!(post(address, "/data/push/", &" ".repeat(64 * 1024 + 1)).starts_with("HTTP/1.1 413"));
}
