//! The first run, the settings pages, reloading, and the ways to install.

mod app;
mod journey;
mod reload;
mod settings;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::sync::{Arc, Mutex};

use crate::support::{Daemon, wait_for};

const PASSWORD: &str = "correct horse";

#[derive(Clone, Debug)]
pub struct Request {
    method: String,
    path: String,
    /// With their names in small letters.
    headers: Vec<(String, String)>,
    pub body: String,
}

impl Request {
    fn header(&self, name: &str) -> &str {
        self.headers.iter().find(|(own, _)| own == name).map_or("", |(_, value)| value)
    }
}

/// A web server on loopback that keeps what it was asked.
pub struct Server {
    port: u16,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    /// `answer` gives the status with any header lines after it, and the body.
    fn run(answer: impl Fn(&Request) -> (String, String) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), requests: Arc::default() };
        let (requests, answer) = (Arc::clone(&server.requests), Arc::new(answer));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().map_while(Result::ok) {
                let (requests, answer) = (Arc::clone(&requests), Arc::clone(&answer));
                std::thread::spawn(move || {
                    let Some(request) = read_request(&stream) else { return };
                    requests.lock().unwrap().push(request.clone());
                    let (head, body) = answer(&request);
                    let end = format!("Connection: close\r\nContent-Length: {}", body.len());
                    let _ = write!(stream, "HTTP/1.1 {head}\r\n{end}\r\n\r\n{body}");
                });
            }
        });
        server
    }

    pub fn accepting() -> Self {
        Self::run(|_| ("200 OK".into(), "{}".into()))
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

fn read_request(stream: impl Read) -> Option<Request> {
    let mut reader = BufReader::new(stream);
    let mut lines = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let header = |line: String| line.split_once(": ").map(|(a, b)| (a.to_lowercase(), b.into()));
    let mut words = first.split(' ').map(String::from);
    let (method, path, headers) =
        (words.next()?, words.next()?, lines.filter_map(header).collect());
    let mut request = Request { method, path, headers, body: String::new() };
    let length = request.header("content-length").parse().unwrap_or(0);
    reader.take(length).read_to_string(&mut request.body).ok()?;
    Some(request)
}

/// An mDNS responder on loopback that announces an ESPHome device on `port`, if there is one.
/// It is the value of `--mdns`, which keeps the pages' search from leaving this machine.
fn responder(port: Option<u16>) -> String {
    let name = |dotted: &str| -> Vec<u8> {
        let labels = dotted.split('.').chain([""]);
        labels.flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat()).collect()
    };
    let record = |owner: &str, kind: u8, data: &[u8]| {
        [&name(owner)[..], &[0, kind, 0, 1, 0, 0, 0, 10, 0, data.len() as u8], data].concat()
    };
    let (service, instance) = ("_esphomelib._tcp.local", "kit._esphomelib._tcp.local");
    let answer = port.map(|port| {
        let target = [&[0; 4][..], &port.to_be_bytes(), &name("kit.local")].concat();
        let header = vec![0, 0, 0x84, 0, 0, 0, 0, 1, 0, 0, 0, 3];
        [
            header,
            record(service, 12, &name(instance)),
            record(instance, 33, &target),
            record(instance, 16, b"\x1bfriendly_name=Bedroom radar"),
            record("kit.local", 1, &[127, 0, 0, 1]),
        ]
        .concat()
    });
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        while let Ok((_, from)) = socket.recv_from(&mut [0; 512]) {
            answer.iter().for_each(|answer| drop(socket.send_to(answer, from)));
        }
    });
    address
}

/// The set-up code, as the log gives it.
fn logged_code(daemon: &Daemon) -> String {
    wait_for("the code", || {
        Some(daemon.log().split_once("enter the code ")?.1.get(..11)?.to_owned())
    })
}

fn file(daemon: &Daemon) -> String {
    std::fs::read_to_string(daemon.path("hypnod.toml")).unwrap()
}
