//! `hypnod simulate`: stands in for a device, and prints the configuration that reads it.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use clap::builder::PossibleValuesParser;
use hypnod_drivers::files;
use hypnod_drivers::live::{Connection, DeviceConfig, Feed, KINDS, Kind};
use hypnod_drivers::sim::{SimulatedNight, Simulator, SimulatorOptions};
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};

const RETRY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The kind of device. A `ble` sensor needs a radio, and has no stand-in
    #[arg(value_parser = PossibleValuesParser::new(KINDS.iter().filter(|kind| kind.has_stand_in()).map(|kind| kind.name)))]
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
    /// Where a network device serves [default: its usual port on 127.0.0.1]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// The encryption key of an esphome device: 32 bytes in base64
    #[arg(long)]
    key: Option<String>,
    /// The daemon's web server for push, or an open broker for mqtt
    #[arg(long, value_name = "IP:PORT", required_if_eq_any = [("kind", "push"), ("kind", "mqtt")])]
    to: Option<SocketAddr>,
    /// The token of the push sensor
    #[arg(long, required_if_eq("kind", "push"))]
    token: Option<String>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let kind = Kind::named(&args.kind)?;
    if args.key.is_some() && kind.field("key").is_none() {
        bail!("a device of kind {} has no key; leave out --key", kind.name);
    }
    let night = night(&args)?;
    let mut simulator = match (kind.connection, args.to, args.token.clone()) {
        (Connection::Http, Some(to), Some(token)) => Simulator::sending(kind, poster(to, token))?,
        (Connection::Mqtt, Some(to), _) => Simulator::sending(kind, publisher(kind, to)?)?,
        _ => open(kind, &args)?,
    };
    let mut settings = simulator.settings().clone();
    settings.extend(args.token.map(|token| ("token".into(), token.into())));
    eprintln!("Paste this below a [[sleeper]] line. Ctrl-C stops the simulator.");
    writeln!(io::stdout(), "{}\n", kind.to_toml(&settings))?;

    let length_s = night.length_s();
    let seconds = (0..).zip(night).map(|(played_s, second)| {
        if played_s == length_s {
            eprintln!("The night is over, and the bed stays empty.");
        }
        second
    });
    Ok(simulator.run(seconds, args.speed, || true)?)
}

fn open(kind: &Kind, args: &Args) -> Result<Simulator> {
    let mut options = SimulatorOptions::default();
    (options.listen, options.key) = (args.listen, args.key.clone());
    Simulator::open(kind, &options).map_err(|error| match error.kind() {
        io::ErrorKind::Other => error.into(),
        _ if kind.connection == Connection::Serial => {
            anyhow!("cannot make a pseudo-terminal: {error}")
        }
        _ => anyhow!("{error}; choose another address with --listen"),
    })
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

fn poster(to: SocketAddr, token: String) -> impl FnMut(&[u8]) -> io::Result<()> {
    let config =
        ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(10)));
    let agent: ureq::Agent = config.build().into();
    let mut reached = true;
    move |body| {
        let request = agent
            .post(format!("http://{to}/api/v1/push"))
            .header("Authorization", format!("Bearer {token}"));
        match request.content_type("application/json").send(body) {
            Ok(_) => reached = true,
            Err(ureq::Error::StatusCode(status @ (401 | 403 | 404))) => {
                return Err(io::Error::other(format!(
                    "{to} refused the post with status {status}; give the --token of a push sensor in its configuration"
                )));
            }
            Err(error) if std::mem::take(&mut reached) => {
                eprintln!("Posts are lost until {to} takes them: {error}.")
            }
            Err(_) => {}
        }
        Ok(())
    }
}

/// Publishes on the topic that the stand-in's own settings read.
fn publisher(kind: &Kind, to: SocketAddr) -> Result<impl FnMut(&[u8]) -> io::Result<()> + use<>> {
    let settings = Simulator::sending(kind, |_| Ok(()))?.settings().clone();
    let Feed::Topics(mut topics, _) = DeviceConfig::from_table(settings)?.feed() else {
        bail!("a device of kind {} does not use a broker; leave out --to", kind.name);
    };
    let topic = topics.pop().unwrap_or_default();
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
    Ok(move |message: &[u8]| {
        client.publish(&topic, QoS::AtMostOnce, false, message).map_err(io::Error::other)
    })
}
