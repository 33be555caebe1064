//! Two simulated sleepers: one on an SCA11H over TCP, one on a raw sensor over a pseudo-terminal.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hypnod_drivers::sim::{Pty, Second, SimulatedNight, StandIn};

use crate::hub::Hub;

pub(super) const SLEEPERS: [&str; 2] = ["left", "right"];
const HOURS_IN_BED: [f64; 2] = [7.7, 7.3];
const DAY_S: usize = 24 * 3600;
/// The most that is written at once, so that the clock never leaps ahead of the sensors.
const MAX_STRIDE_S: i64 = 10;
const PAUSE: Duration = Duration::from_millis(4);

pub(super) struct Bedroom {
    node: TcpListener,
    board: Pty,
}

impl Bedroom {
    pub(super) fn open() -> io::Result<Self> {
        Ok(Self { node: TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, board: Pty::open()? })
    }

    /// The configuration of the two sleepers.
    pub(super) fn sleepers(&self) -> io::Result<String> {
        let [left, right] = SLEEPERS;
        Ok(format!(
            "[[sleeper]]\nid = \"{left}\"\nname = \"Left side\"\n\
             [[sleeper.sensor]]\nkind = \"sca11h\"\naddress = \"{}\"\n\
             [[sleeper]]\nid = \"{right}\"\nname = \"Right side\"\n\
             [[sleeper.sensor]]\nkind = \"serial-bcg\"\nport = \"{}\"\nrate_hz = 100\n",
            self.node.local_addr()?,
            self.board.path().display()
        ))
    }

    /// Plays night after night in the background, and lets the hub's clock follow.
    pub(super) fn play(self, hub: Arc<Hub>) {
        std::thread::spawn(move || {
            // The drivers hang up when the daemon stops.
            if let Err(error) = self.write_nights(&hub) {
                log::debug!("the simulated sensors stopped: {error}");
            }
        });
    }

    fn write_nights(mut self, hub: &Hub) -> io::Result<()> {
        let (mut client, _) = self.node.accept()?;
        client.set_nodelay(true)?;
        let kind = |kind| StandIn::new(kind).ok_or_else(|| io::Error::other("no such stand-in"));
        let (mut node, mut board) = (kind("sca11h")?, kind("serial-bcg")?);
        let mut seconds = days(0).zip(days(1));
        let (began, mut written_s) = (Instant::now(), 0);
        loop {
            let due_s = (began.elapsed().as_secs_f64() * hub.clock.speed()) as i64;
            let stride_s = (due_s - written_s).min(MAX_STRIDE_S);
            let (mut records, mut samples) = (Vec::new(), Vec::new());
            for (left, right) in seconds.by_ref().take(stride_s as usize) {
                records.extend(node.bytes(&left));
                samples.extend(board.bytes(&right));
            }
            written_s += stride_s;
            hub.clock.limit_to(written_s);
            client.write_all(&records)?;
            self.board.write_all(&samples)?;
            if written_s == due_s {
                std::thread::sleep(PAUSE);
            }
        }
    }
}

fn days(sleeper: usize) -> impl Iterator<Item = Second> {
    let night =
        move |day: u64| SimulatedNight::new(day * 2 + sleeper as u64 + 1, HOURS_IN_BED[sleeper]);
    (0..).flat_map(move |day| night(day).take(DAY_S))
}
