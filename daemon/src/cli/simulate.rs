//! `hypnod simulate`: stands in for a device, and prints the configuration that reads it.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use hypnod_drivers::files;
use hypnod_drivers::sim::{Pty, SimulatedNight, StandIn};
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};

use super::scan::table;

const TOPIC: &str = "hypnod-simulate/bed";
/// A player that is further behind has been kept waiting, and goes on instead of catching up.
const MAX_BEHIND: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The kind of device. A `ble` sensor needs a radio, and has no stand-in
    #[arg(value_parser = ["sca11h", "sca10h", "serial-bcg", "lsm800t", "mr60bha2", "r60abd1", "push", "mqtt"])]
    kind: String,
    /// Play these recordings of one sleeper instead of a simulated night
    #[arg(long, value_name = "FILE", num_args = 1..)]
    from: Vec<PathBuf>,
    /// Seconds of the night in each real second; give `hypnod run` the same
    #[arg(long, default_value_t = 1.0, value_parser = super::speed)]
    speed: f64,
    /// Which simulated night
    #[arg(long, default_value_t = 1, conflicts_with = "from")]
    seed: u64,
    /// Where an sca11h serves its records
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The daemon's web server for push, or an open broker for mqtt
    #[arg(long, value_name = "IP:PORT", required_if_eq_any = [("kind", "push"), ("kind", "mqtt")])]
    to: Option<SocketAddr>,
    /// The token of the push sensor
    #[arg(long, required_if_eq("kind", "push"))]
    token: Option<String>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let device = StandIn::new(&args.kind).context("this kind of device has no stand-in")?;
    let device = device.starting_at(jiff::Timestamp::now().as_second());
    let player = Player {
        night: night(&args)?,
        device,
        speed: args.speed,
        due: Instant::now(),
        played_s: 0,
    };
    match (args.kind.as_str(), args.to, &args.token) {
        ("sca11h", ..) => serve(player, args.listen),
        ("push", Some(to), Some(token)) => post(player, to, token),
        ("mqtt", Some(to), _) => publish(player, to),
        (kind, ..) => plug_in(player, kind),
    }
}

fn night(args: &Args) -> Result<SimulatedNight> {
    if args.from.is_empty() {
        eprintln!("This night is simulated.");
        return Ok(SimulatedNight::new(args.seed, 8.0));
    }
    let mut recordings = Vec::new();
    for file in &args.from {
        recordings.push(files::open(file, &files::Options::default())?.collect::<Result<_, _>>()?);
    }
    eprintln!("The device's signals are made from the recorded beats and rates.");
    SimulatedNight::from_readings(&recordings).with_context(|| {
        format!(
            "{} holds neither beats nor a heart rate; give --from a file that does",
            args.from[0].display()
        )
    })
}

struct Player {
    night: SimulatedNight,
    device: StandIn,
    speed: f64,
    due: Instant,
    played_s: u64,
}

impl Player {
    /// Waits for the next second to pass, and returns what the device says about it.
    fn next(&mut self) -> Vec<u8> {
        let now = Instant::now();
        if now > self.due + MAX_BEHIND {
            self.due = now;
        }
        self.due += Duration::from_secs_f64(1.0 / self.speed);
        std::thread::sleep(self.due.saturating_duration_since(now));
        if self.played_s == self.night.length_s() {
            eprintln!("The night is over, and the bed stays empty.");
        }
        self.played_s += 1;
        self.device.bytes(&self.night.next().unwrap_or_default())
    }
}

fn announce(table: &str) -> Result<()> {
    eprintln!("Paste this under a [[sleeper]]. Ctrl-C stops the stand-in.");
    Ok(writeln!(std::io::stdout(), "{table}\n")?)
}

/// The night waits while no driver is connected.
fn serve(mut player: Player, address: SocketAddr) -> Result<()> {
    let listener = TcpListener::bind(address).map_err(|error| {
        anyhow::anyhow!("cannot listen on {address}: {error}; choose another with --listen")
    })?;
    announce(&table("sca11h", "address", &listener.local_addr()?.to_string()))?;
    loop {
        let (mut driver, _) = listener.accept()?;
        driver.set_nodelay(true)?;
        player.due = Instant::now();
        while driver.write_all(&player.next()).is_ok() {}
    }
}

fn plug_in(mut player: Player, kind: &str) -> Result<()> {
    let mut line = Pty::open().context("cannot make a pseudo-terminal")?;
    let rate = if kind == "serial-bcg" { "\nrate_hz = 100" } else { "" };
    announce(&(table(kind, "port", &line.path().to_string_lossy()) + rate))?;
    loop {
        line.write_all(&player.next())?;
        // Unread queries would fill the line.
        line.received()?;
    }
}

fn post(mut player: Player, to: SocketAddr, token: &str) -> Result<()> {
    announce(&table("push", "token", token))?;
    let config =
        ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(10)));
    let agent: ureq::Agent = config.build().into();
    let mut reached = true;
    loop {
        let request = agent
            .post(format!("http://{to}/api/v1/push"))
            .header("Authorization", format!("Bearer {token}"));
        match request.content_type("application/json").send(&player.next()[..]) {
            Ok(_) => reached = true,
            Err(ureq::Error::StatusCode(status @ (401 | 403 | 404))) => {
                bail!(
                    "{to} refused the post with status {status}; give the --token of a push sensor in its configuration"
                )
            }
            Err(error) if std::mem::take(&mut reached) => {
                eprintln!("Posts are lost until {to} takes them: {error}.")
            }
            Err(_) => {}
        }
    }
}

fn publish(mut player: Player, to: SocketAddr) -> Result<()> {
    let id = format!("hypnod-simulate-{}", std::process::id());
    let (client, mut connection) =
        Client::new(MqttOptions::new(id, to.ip().to_string(), to.port()), 16);
    match connection.recv() {
        Ok(Ok(Event::Incoming(Packet::ConnAck(_)))) => {}
        Ok(Err(error)) => {
            bail!("cannot connect to {to}: {error}; give --to a broker that needs no login")
        }
        _ => bail!("{to} is no MQTT broker; correct --to"),
    }
    std::thread::spawn(move || {
        for _ in connection.iter().filter(Result::is_err) {
            std::thread::sleep(RETRY);
        }
    });
    let keys = ["presence", "heart_rate", "breathing_rate", "movement"];
    let sources = keys.map(|key| format!("{key} = {{ topic = \"{TOPIC}\", field = \"{key}\" }}"));
    announce(&format!("[[sleeper.sensor]]\nkind = \"mqtt\"\n{}", sources.join("\n")))?;
    loop {
        client.publish(TOPIC, QoS::AtMostOnce, false, player.next())?;
    }
}
