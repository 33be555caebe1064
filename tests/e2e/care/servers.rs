//! A mail server and a web server on loopback that keep what they are given.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::mqtt::authority::Authority;
use crate::support::{free_port, wait_for};

pub const PASSWORD: &str = "battery-staple";
pub const PAUSE: Duration = Duration::from_secs(4);

/// An e-mail or a request.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub head: String,
    pub body: String,
    pub at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    SmtpStarttls,
    SmtpTls,
    Http,
    Https,
}

/// It refuses connections until it is started.
#[derive(Clone)]
pub struct Server {
    pub port: u16,
    protocol: Protocol,
    tls: Arc<ServerConfig>,
    got: Arc<Mutex<Vec<Delivery>>>,
    /// While it is set, the first e-mail is not accepted, and its answer trickles.
    is_slow: Arc<AtomicBool>,
}

impl Server {
    pub fn new(protocol: Protocol, authority: &Authority) -> Self {
        let certificate = CertificateDer::from_pem_file(authority.path("cert.pem")).unwrap();
        let key = PrivateKeyDer::from_pem_file(authority.path("key.pem")).unwrap();
        #[allow(deprecated, reason = "ring is the one provider that is built")]
        let builder = ServerConfig::builder();
        let tls = builder.with_no_client_auth().with_single_cert(vec![certificate], key).unwrap();
        let (got, is_slow) = Default::default();
        Self { port: free_port(), protocol, tls: Arc::new(tls), got, is_slow }
    }

    pub fn set_slow(&self, is_slow: bool) {
        self.is_slow.store(is_slow, Ordering::Relaxed);
    }

    pub fn start(&self) -> Self {
        let (listener, server) =
            (TcpListener::bind(("127.0.0.1", self.port)).unwrap(), self.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                let server = server.clone();
                // Clients that distrust the certificate hang up.
                std::thread::spawn(move || server.serve(client));
            }
        });
        self.clone()
    }

    pub fn got(&self) -> Vec<Delivery> {
        self.got.lock().unwrap().clone()
    }

    /// Waits for a delivery that holds `words`, and gives all so far.
    pub fn wait_for(&self, words: &str) -> Vec<Delivery> {
        let holds = |delivery: &Delivery| (delivery.head.clone() + &delivery.body).contains(words);
        wait_for(words, || Some(self.got()).filter(|got| got.iter().any(holds)))
    }

    fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        let secure =
            |client| StreamOwned::new(ServerConnection::new(self.tls.clone()).unwrap(), client);
        match self.protocol {
            Protocol::Http => self.http(client),
            Protocol::Https => self.http(secure(client)),
            Protocol::SmtpTls => self.smtp(secure(client), "220 ready\r\n"),
            Protocol::SmtpStarttls => {
                for reply in ["220 ready\r\n", "250-hello\r\n250 STARTTLS\r\n"] {
                    client.write_all(reply.as_bytes())?;
                    BufReader::new(&client).read_line(&mut String::new())?;
                }
                client.write_all(b"220 go ahead\r\n")?;
                self.smtp(secure(client), "")
            }
        }
    }

    fn smtp(&self, client: impl Read + Write, greeting: &str) -> io::Result<()> {
        let login = format!("AUTH PLAIN {}", BASE64_STANDARD.encode(format!("\0hub\0{PASSWORD}")));
        let (mut client, mut is_known) = (BufReader::new(client), false);
        let mut hello = String::new();
        client.get_mut().write_all(greeting.as_bytes())?;
        loop {
            let line = read_until(&mut client, "\r\n")?;
            is_known |= line == login;
            let reply = match line.split(' ').next().unwrap() {
                "EHLO" => {
                    hello = line;
                    "250-hello\r\n250 AUTH PLAIN"
                }
                "QUIT" => "221 bye",
                _ if !is_known => "535 who are you?",
                "AUTH" => "235 welcome",
                "DATA" => {
                    client.get_mut().write_all(b"354 go on\r\n")?;
                    let head = read_until(&mut client, "\r\n\r\n")?.replace("\r\n ", " ");
                    let body = read_until(&mut client, "\r\n.\r\n")?;
                    let body = body.replace("=\r\n", "").replace("=3D", "=");
                    let is_first = self.keep(format!("{hello}\r\n{head}"), body) == 1;
                    while is_first && self.is_slow.load(Ordering::Relaxed) {
                        client.get_mut().write_all(b"250-one moment\r\n")?;
                        std::thread::sleep(Duration::from_secs(1));
                    }
                    "250 taken"
                }
                _ => "250 fine",
            };
            client.get_mut().write_all(format!("{reply}\r\n").as_bytes())?;
        }
    }

    /// Gives the number of deliveries so far.
    fn keep(&self, head: String, body: String) -> usize {
        let mut got = self.got.lock().unwrap();
        got.push(Delivery { head, body, at: Instant::now() });
        got.len()
    }

    /// A path that starts with `/moved` is redirected. `/busy` asks for a pause the first time.
    fn http(&self, client: impl Read + Write) -> io::Result<()> {
        let mut client = BufReader::new(client);
        let head = read_until(&mut client, "\r\n\r\n")?;
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let body =
            io::read_to_string((&mut client).take(length.map_or(0, |n| n.parse().unwrap())))?;
        let (is_moved, is_busy) = (head.starts_with("POST /moved"), head.starts_with("POST /busy"));
        let status = match self.keep(head, body) {
            _ if is_moved => "302 Found".to_owned(),
            1 if is_busy => format!("429 Too Many Requests\r\nretry-after: {}", PAUSE.as_secs()),
            _ => "200 OK".to_owned(),
        };
        write!(client.get_mut(), "HTTP/1.1 {status}\r\nlocation: /\r\ncontent-length: 0\r\n\r\n")
    }
}

fn read_until(client: &mut impl BufRead, end: &str) -> io::Result<String> {
    let mut text = String::new();
    loop {
        if client.read_line(&mut text)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        } else if let Some(text) = text.strip_suffix(end) {
            return Ok(text.to_owned());
        }
    }
}
