//! `simulate`, `scan`, `check` and `calibrate`. Nothing here leaves loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use serde_json::json;

use super::{Bedroom, SPEED};
use crate::recordings::recording;
use crate::support::{Broker, Daemon, free_port, hypnod, refusal, stdout};

/// A running `hypnod simulate`, and the keys of the sensor that it printed.
struct Simulator {
    child: Child,
    sensor: String,
}

impl Simulator {
    fn run(arguments: &[&str]) -> Self {
        let mut command = hypnod();
        command.arg("simulate").args(arguments).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let lines: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        assert_eq!(lines[0], "[[sleeper.sensor]]");
        Self { child, sensor: lines[1..].join("\n") }
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn the_configuration_that_simulate_prints_reads_its_recorded_night() {
    let Some(night) = recording("labelled/slpdb/slp01a.beats.csv.gz") else { return };
    let (night, speed) = (night.to_str().unwrap(), SPEED.to_string());
    let simulator =
        Simulator::run(&["sca11h", "--listen", "127.0.0.1:0", "--speed", &speed, "--from", night]);
    Bedroom::with(&simulator.sensor).epoch(|epoch| epoch["rmssd_ms"].is_number());
}

#[test]
fn simulate_feeds_a_broker_and_is_told_of_a_wrong_token() {
    let mut bedroom = Bedroom::configure("kind = 'push'\ntoken = 'the-right-token'");
    let broker = format!("127.0.0.1:{}", bedroom.broker.port);
    let simulator = Simulator::run(&["mqtt", "--to", &broker, "--speed", "200"]);
    assert!(simulator.sensor.contains("hypnod-simulate/bed"));
    bedroom.listener.wait_for_json("hypnod-simulate/bed", |message| message["presence"] == true);

    bedroom.daemon.start(&[]);
    let daemon = format!("127.0.0.1:{}", bedroom.daemon.port);
    let fault =
        refusal(hypnod().args(["simulate", "push", "--to", &daemon, "--token", "the-wrong-token"]));
    assert!(fault.contains("--token"), "{fault}");
}

#[test]
fn check_calls_a_sensor_ok_only_if_it_hears_it_and_names_blind_spots() {
    let broker = Broker::run();
    let listener = broker.listen();
    listener.publish("stored", "ON", true);
    listener.publish("gone/status", "offline", true);
    listener.wait_until("gone/status", "offline");
    let to = format!("127.0.0.1:{}", broker.port);
    let key = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
    let on_broker = Simulator::run(&["mqtt", "--to", &to, "--speed", "5"]);
    let radar = Simulator::run(&["esphome", "--listen", "127.0.0.1:0", "--key", key]);
    let sensors = [
        ("heard", on_broker.sensor.as_str()),
        ("radar", &radar.sensor),
        ("stored", "kind = 'mqtt'\npresence = 'stored'"),
        ("gone", "kind = 'mqtt'\npresence = 'stored'\navailability = 'gone/status'"),
        ("watch", "kind = 'push'\ntoken = 'a-token-for-the-test'"),
    ];
    let sensors =
        sensors.map(|(name, keys)| format!("[[sleeper.sensor]]\nname = '{name}'\n{keys}\n"));
    let daemon = Daemon::configure(&format!(
        "{}[[sleeper]]\nid = 'a'\n{}",
        broker.table(),
        sensors.concat()
    ));
    let report = String::from_utf8(daemon.command("check").output().unwrap().stdout).unwrap();
    for line in [
        "ok   a, heard: heard ",
        "ok   a, radar: heard nobody there",
        "note a, stored: not heard",
        "note a, stored: hypnod cannot notice if this sensor dies",
        "FAIL a, gone: gone/status says that the sensor is offline",
        "note a, watch: not heard",
        "note a, watch: If the app posts only in the morning",
    ] {
        assert!(report.contains(line), "{line}:\n{report}");
    }
}

#[test]
fn scan_recognises_what_is_on_a_serial_port() {
    let simulator = Simulator::run(&["mr60bha2", "--speed", "5"]);
    let port = simulator.sensor.split('"').nth(3).unwrap();
    let found =
        stdout(hypnod().args(["scan", "--only", "serial", "--seconds", "2", "--port", port]));
    assert!(found.contains(&simulator.sensor), "{found}");
}

#[test]
fn scan_prints_a_node_that_answers_as_configuration_whatever_its_name() {
    let node = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = node.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        let mut call = [0; 256];
        while let Ok((count, from)) = node.recv_from(&mut call) {
            assert_eq!(&call[..count], br#"{"type":"SCS-DISCOVER","hostname":"Host-SCS"}"#);
            let notice =
                json!({"type": "SCS-NOTIFY", "ip": "127.0.0.7", "hostname": "bed\nkind = 1"});
            node.send_to(format!("{notice}\0\0").as_bytes(), from).unwrap();
        }
    });
    let found = stdout(hypnod().args([
        "scan",
        "--only",
        "murata",
        "--seconds",
        "3",
        "--broadcast",
        &address,
    ]));
    let sensor = toml::toml! { [[sleeper.sensor]] kind = "sca11h" address = "127.0.0.7:8080" };
    assert_eq!(found.parse::<toml::Table>().unwrap(), sensor);
}

/// The web side of a node in raw mode whose occupied phase ends with `status`. It keeps its posts.
fn web_node(status: i32) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, posts) =
        (listener.local_addr().unwrap().to_string(), Arc::<Mutex<Vec<String>>>::default());
    let kept = posts.clone();
    std::thread::spawn(move || {
        let mut polls = 0;
        for stream in listener.incoming().map_while(Result::ok) {
            let mut reader = BufReader::new(&stream);
            let head: Vec<String> = reader
                .by_ref()
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let length =
                head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
            let body = std::io::read_to_string(reader.take(length.unwrap_or(0))).unwrap();
            let path = head[0].split(' ').nth(1).unwrap();
            let logged_in = head.iter().any(|line| line == "Authorization: Basic YWRtaW46YWRtaW4=");
            let reply = match path {
                _ if !body.is_empty() => {
                    kept.lock().unwrap().push(format!("{path} {body}"));
                    json!({"errno": 0})
                }
                "/bcg/cali" => {
                    polls += 1;
                    json!({"status": ([-1, 0, status][polls - 1]), "step": 30})
                }
                _ => json!({"mode": "1", "dir": 1, "pars": "7000,270,5000,0,1400,7"}),
            };
            let code = if logged_in { "200 OK" } else { "401 Unauthorized" };
            let _ = write!(&stream, "HTTP/1.1 {code}\r\nConnection: close\r\n\r\n{reply}");
        }
    });
    (address, posts)
}

fn calibrate(address: &str, keys: &str) -> Command {
    let (input, mut keyboard) = std::io::pipe().unwrap();
    keyboard.write_all(keys.as_bytes()).unwrap();
    let mut command = hypnod();
    command.args(["calibrate", address]).stdin(input);
    command
}

#[test]
fn calibrate_measures_the_empty_bed_and_then_the_occupied_one_and_passes_on_a_warning() {
    let (address, posts) = web_node(3);
    let output = calibrate(&address, "\n\n").arg("--flip").output().unwrap();
    assert!(output.status.success() && output.stdout.starts_with(b"Calibrated"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("the signal was weak"));
    let expected = [
        r#"/bcg/mode {"mode":0}"#,
        r#"/bcg/dir {"dir":0}"#,
        r#"/bcg/cali {"phase":1}"#,
        r#"/bcg/cali {"phase":2}"#,
    ];
    assert_eq!(*posts.lock().unwrap(), expected);
}

#[test]
fn calibrate_names_each_fault_and_changes_nothing_unasked() {
    let (address, posts) = web_node(8);
    assert!(
        refusal(calibrate(&address, "\n\n").args(["--password", "no"]))
            .contains("refused the login")
    );
    assert!(refusal(&mut calibrate(&address, "")).contains("terminal"));
    assert!(posts.lock().unwrap().is_empty());
    assert!(refusal(&mut calibrate(&address, "\n\n")).contains("does not answer"));
    assert!(
        refusal(&mut calibrate(&format!("127.0.0.1:{}", free_port()), "")).contains("no answer")
    );
}
