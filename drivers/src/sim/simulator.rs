//! A stand-in that a driver can connect to, on a pseudo-terminal or a TCP port.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use toml::Table;

use super::stand_in::Encode;
use super::{Pty, Second, StandIn};
use crate::live::Kind;

/// A player that is further behind has been kept waiting, and goes on instead of catching up.
const MAX_BEHIND: Duration = Duration::from_secs(2);
const POLL_EVERY: Duration = Duration::from_millis(20);
/// A client that reads nothing for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// The part of a registration that says how to play the device.
#[derive(Clone, Copy)]
pub(crate) struct Simulation {
    pub encode: Encode,
    /// The setting that says where the device is, and how to open that place. Without one, the
    /// device sends messages, which the caller delivers.
    pub endpoint: Option<(&'static str, Open)>,
    /// Further settings for reading the stand-in, as TOML.
    pub more_settings: &'static str,
}

/// Gives the endpoint and its address.
pub(crate) type Open = fn(&SimulatorOptions) -> io::Result<(Box<dyn Endpoint>, String)>;

impl Simulation {
    pub const fn serial(encode: Encode) -> Self {
        let open: Open = |_| {
            let line = Pty::open()?;
            let path = line.path().to_string_lossy().into_owned();
            Ok((Box::new(line), path))
        };
        Self { encode, endpoint: Some(("port", open)), more_settings: "" }
    }

    pub const fn network(encode: Encode, open: Open) -> Self {
        Self { encode, endpoint: Some(("address", open)), more_settings: "" }
    }

    pub fn settings(&self, address: &str) -> Table {
        let mut settings: Table = self.more_settings.parse().unwrap_or_default();
        settings.extend(self.endpoint.map(|(key, _)| (key.into(), address.into())));
        settings
    }
}

/// The device's end of a connection.
pub(crate) trait Endpoint: Send {
    /// Takes new clients and answers their requests. Returns whether anyone is listening.
    fn poll(&mut self) -> io::Result<bool>;

    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SimulatorOptions {
    /// Where a network device serves. The default is its usual port on loopback.
    pub listen: Option<SocketAddr>,
    /// The key of a device that can encrypt.
    pub key: Option<String>,
}

impl SimulatorOptions {
    /// A listener that does not block, and its address.
    pub(crate) fn bind(&self, usual_port: u16) -> io::Result<(TcpListener, String)> {
        let address = self.listen.unwrap_or((Ipv4Addr::LOCALHOST, usual_port).into());
        let listener = TcpListener::bind(address).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
        })?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?.to_string();
        Ok((listener, address))
    }

    /// A server that sends to all its clients and reads nothing.
    pub(crate) fn serve(&self, usual_port: u16) -> io::Result<(Box<dyn Endpoint>, String)> {
        let (listener, address) = self.bind(usual_port)?;
        Ok((Box::new(Server { listener, clients: Vec::new() }), address))
    }
}

/// A simulated device. Dropping it unplugs the device.
pub struct Simulator {
    stand_in: StandIn,
    endpoint: Box<dyn Endpoint>,
    settings: Table,
}

impl Simulator {
    /// For a kind that [can be simulated](Kind::can_be_simulated) with nothing else running.
    pub fn open(kind: &Kind, options: &SimulatorOptions) -> io::Result<Self> {
        let endpoint = kind.simulation.and_then(|simulation| simulation.endpoint);
        let (endpoint, address) = endpoint.ok_or(io::ErrorKind::Unsupported)?.1(options)?;
        let mut simulator = Self::new(kind, endpoint, &address)?;
        let key = options.key.clone().filter(|_| kind.field("key").is_some());
        simulator.settings.extend(key.map(|key| ("key".into(), key.into())));
        Ok(simulator)
    }

    /// For a kind whose messages go to a broker or a web server, which `deliver` takes them to.
    pub fn sending(
        kind: &Kind,
        deliver: impl FnMut(&[u8]) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        Self::new(kind, Box::new(Sender(deliver)), "")
    }

    fn new(kind: &Kind, endpoint: Box<dyn Endpoint>, address: &str) -> io::Result<Self> {
        let (simulation, stand_in) =
            kind.simulation.zip(StandIn::new(kind.name)).ok_or(io::ErrorKind::Unsupported)?;
        let mut settings = simulation.settings(address);
        settings.insert("kind".into(), kind.name.into());
        let stand_in = stand_in.starting_at(jiff::Timestamp::now().as_second());
        Ok(Self { stand_in, endpoint, settings })
    }

    /// The table of the configuration that reads this device, with `kind`.
    pub fn settings(&self) -> &Table {
        &self.settings
    }

    /// Takes new clients and answers their requests. Returns whether a driver is listening.
    pub fn poll(&mut self) -> io::Result<bool> {
        self.endpoint.poll()
    }

    /// Sends bytes as the device, whether a [`StandIn`] made them or not.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.endpoint.send(bytes)
    }

    /// Plays `speed` seconds in each real one, for as long as it `is_wanted`. It blocks.
    ///
    /// The night waits while no driver is listening.
    pub fn run(
        &mut self,
        night: impl Iterator<Item = Second>,
        speed: f64,
        mut is_wanted: impl FnMut() -> bool,
    ) -> io::Result<()> {
        let mut due = Instant::now();
        for second in night {
            if due.elapsed() > MAX_BEHIND {
                due = Instant::now();
            }
            due += Duration::from_secs_f64(1.0 / speed);
            loop {
                if !is_wanted() {
                    return Ok(());
                } else if !self.poll()? {
                    due = due.max(Instant::now() + POLL_EVERY / 4);
                }
                match due.checked_duration_since(Instant::now()) {
                    Some(wait) => std::thread::sleep(wait.min(POLL_EVERY)),
                    None => break,
                }
            }
            let bytes = self.stand_in.bytes(&second);
            self.send(&bytes)?;
        }
        Ok(())
    }
}

impl Endpoint for Pty {
    fn poll(&mut self) -> io::Result<bool> {
        // Unread queries would fill the line.
        self.received()?;
        self.is_being_read()
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_all(bytes)
    }
}

struct Sender<F>(F);

impl<F: FnMut(&[u8]) -> io::Result<()> + Send> Endpoint for Sender<F> {
    fn poll(&mut self) -> io::Result<bool> {
        Ok(true)
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0(bytes)
    }
}

struct Server {
    listener: TcpListener,
    clients: Vec<TcpStream>,
}

/// The clients that are waiting at a listener that does not block.
pub(crate) fn accept(listener: &TcpListener) -> impl Iterator<Item = TcpStream> {
    listener.incoming().map_while(Result::ok).filter(|client| {
        client.set_nodelay(true).and(client.set_write_timeout(Some(WRITE_TIMEOUT))).is_ok()
    })
}

impl Endpoint for Server {
    fn poll(&mut self) -> io::Result<bool> {
        self.clients.extend(accept(&self.listener));
        Ok(!self.clients.is_empty())
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.clients.retain_mut(|client| client.write_all(bytes).is_ok());
        Ok(())
    }
}
