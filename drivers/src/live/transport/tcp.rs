//! A device that is a TCP server and speaks unasked.

use std::io::ErrorKind;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::Transport;
use crate::live::link::Outlet;
use crate::live::{ConfigError, Decoder};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A device that loses power closes nothing, so only its silence tells.
const READ_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Tcp {
    pub address: String,
    pub decoder: fn() -> Box<dyn Decoder>,
    /// The fix if the device accepts the connection and says nothing.
    pub if_silent: &'static str,
    /// The fix if what it says makes no sense.
    pub if_garbled: &'static str,
}

/// `HOST:PORT`, from that or from a bare host.
pub fn with_port(address: &str, usual_port: u16) -> Result<String, ConfigError> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !address.ends_with(']') => (host, port.parse().unwrap_or(0)),
        _ => (address, usual_port),
    };
    let in_brackets = host.starts_with('[') && host.ends_with(']');
    let plain = |letter: char| letter.is_ascii_alphanumeric() || ".-_".contains(letter);
    if port == 0 || host.is_empty() || !(in_brackets || host.chars().all(plain)) {
        let problem = format!(
            "is {address:?}, which is not HOST or HOST:PORT; write it like \"192.168.1.20:{usual_port}\""
        );
        return Err(ConfigError::new("address", problem));
    }
    Ok(format!("{host}:{port}"))
}

/// The error is the cause and the fix.
pub async fn connect(address: &str) -> Result<TcpStream, String> {
    let connected = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await;
    connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into())).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::ConnectionRefused => {
                "check the port in `address`, and that no other program is connected"
            }
            _ => "check that it is on and on this network, and `address` (`hypnod scan` finds it)",
        };
        format!("cannot connect to {address}: {error}; {fix}")
    })
}

impl Tcp {
    async fn read(&self, mut stream: TcpStream, outlet: Outlet) -> String {
        let address = &self.address;
        let mut decoder = (self.decoder)();
        let mut buffer = vec![0; 4096];
        let mut deadline = Instant::now() + READ_TIMEOUT;
        let mut garbled = false;
        loop {
            let count = match timeout_at(deadline, stream.read(&mut buffer)).await {
                Ok(Ok(0)) => {
                    return format!(
                        "{address} closed the connection; check its power and that no other program connects to it"
                    );
                }
                Ok(Ok(count)) => count,
                Ok(Err(error)) => {
                    return format!("lost {address}: {error}; check its power and Wi-Fi signal");
                }
                Err(_) => break,
            };
            let mut readings = Vec::new();
            garbled = decoder.decode(&buffer[..count], &mut readings) == 0;
            if !garbled {
                outlet.deliver(readings);
                deadline = Instant::now() + READ_TIMEOUT;
            } else if Instant::now() > deadline {
                break;
            }
        }
        if garbled {
            format!("{address} sends something other than records; {}", self.if_garbled)
        } else {
            format!("{address} sent nothing for {} s; {}", READ_TIMEOUT.as_secs(), self.if_silent)
        }
    }
}

impl Transport for Tcp {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        async move {
            match connect(&self.address).await {
                Ok(stream) => self.read(stream, outlet).await,
                Err(fault) => fault,
            }
        }
        .boxed()
    }
}
