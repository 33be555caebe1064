//! A mail server and a web server on loopback that keep what they are given.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::mqtt::authority::Authority;
use crate::support::{free_port, wait_for};

pub const PASSWORD: &str = "battery-staple";

/// An e-mail or a request.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub head: String,
    pub body: String,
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
}

impl Server {
    pub fn new(protocol: Protocol, authority: &Authority) -> Self {
        let certificate = CertificateDer::from_pem_file(authority.path("cert.pem")).unwrap();
        let key = PrivateKeyDer::from_pem_file(authority.path("key.pem")).unwrap();
        #[allow(deprecated, reason = "ring is the one provider that is built")]
        let builder = ServerConfig::builder();
        let tls = builder.with_no_client_auth().with_single_cert(vec![certificate], key).unwrap();
        Self { port: free_port(), protocol, tls: Arc::new(tls), got: Arc::default() }
    }

    pub fn start(&self) -> Self {
        let (listener, server) =
            (TcpListener::bind(("127.0.0.1", self.port)).unwrap(), self.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().map_while(Result::ok) {
                // Clients that distrust the certificate hang up.
                let _ = server.serve(client);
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
        client.get_mut().write_all(greeting.as_bytes())?;
        loop {
            let line = read_until(&mut client, "\r\n")?;
            is_known |= line == login;
            let reply = match line.split(' ').next().unwrap() {
                "EHLO" => "250-hello\r\n250 AUTH PLAIN",
                "QUIT" => "221 bye",
                _ if !is_known => "535 who are you?",
                "AUTH" => "235 welcome",
                "DATA" => {
                    client.get_mut().write_all(b"354 go on\r\n")?;
                    let head = read_until(&mut client, "\r\n\r\n")?.replace("\r\n ", " ");
                    let body = read_until(&mut client, "\r\n.\r\n")?;
                    let body = body.replace("=\r\n", "").replace("=3D", "=");
                    self.got.lock().unwrap().push(Delivery { head, body });
                    "250 taken"
                }
                _ => "250 fine",
            };
            client.get_mut().write_all(format!("{reply}\r\n").as_bytes())?;
        }
    }

    /// A path that starts with `/moved` is redirected.
    fn http(&self, client: impl Read + Write) -> io::Result<()> {
        let mut client = BufReader::new(client);
        let head = read_until(&mut client, "\r\n\r\n")?;
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let body =
            io::read_to_string((&mut client).take(length.map_or(0, |n| n.parse().unwrap())))?;
        let status = if head.starts_with("POST /moved") { "302 Found" } else { "200 OK" };
        self.got.lock().unwrap().push(Delivery { head, body });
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
