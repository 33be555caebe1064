//! A device that is a TCP server and speaks unasked.

use std::io::ErrorKind;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::Transport;
use crate::live::Decoder;
use crate::live::link::Outlet;

const CONNECTING: Duration = Duration::from_secs(5);
/// A device that loses power closes nothing, so only its silence tells.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Tcp {
    pub address: String,
    pub decoder: fn() -> Box<dyn Decoder>,
    /// The mend if the device accepts the connection and says nothing.
    pub if_silent: &'static str,
    /// The mend if what it says makes no sense.
    pub if_garbled: &'static str,
}

impl Tcp {
    async fn open(&self) -> Result<TcpStream, String> {
        let address = &self.address;
        let connected = timeout(CONNECTING, TcpStream::connect(address)).await;
        connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into())).map_err(|error| {
            let mend = match error.kind() {
                ErrorKind::ConnectionRefused => "check the port in `address`, and that no other program is connected",
                _ => "check that it is on and on this network, and `address` (`hypnod scan` finds it)",
            };
            format!("cannot connect to {address}: {error}; {mend}")
        })
    }

    async fn read(&self, mut stream: TcpStream, outlet: Outlet) -> String {
        let address = &self.address;
        let mut decoder = (self.decoder)();
        let mut buffer = vec![0; 4096];
        let mut deadline = Instant::now() + PATIENCE;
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
                deadline = Instant::now() + PATIENCE;
            } else if Instant::now() > deadline {
                break;
            }
        }
        if garbled {
            format!("{address} sends something other than records; {}", self.if_garbled)
        } else {
            format!("{address} sent nothing for {} s; {}", PATIENCE.as_secs(), self.if_silent)
        }
    }
}

impl Transport for Tcp {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        async move {
            match self.open().await {
                Ok(stream) => self.read(stream, outlet).await,
                Err(fault) => fault,
            }
        }
        .boxed()
    }
}
