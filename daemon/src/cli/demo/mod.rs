//! `hypnod demo`: a simulated bedroom, through the real drivers, pipeline, store and a broker.

mod bedroom;
mod broker;
mod earlier_nights;
mod subscriber;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use hypnod_models::runtime;
use jiff::{Timestamp, ToSpan, ZonedDateTime};

use crate::run::{Daemon, Pace, stop_signal};
use crate::settings::Config;
use crate::staging::{DEFAULT_MODEL, Models, lacks_runtime};
use bedroom::Bedroom;

const USUAL_PORT: u16 = 8484;
const HUB: &str = "demo";
const NO_PORT: &str = "no port is free on 127.0.0.1";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Stop after one night
    #[arg(long)]
    once: bool,
    /// Simulated seconds a second [default: 600, or 1800 with --once]
    #[arg(long, value_name = "N", value_parser = super::speed)]
    speed: Option<f64>,
    /// Publish to this broker and not to the built-in one, such as mqtt://USER:PASSWORD@HOST
    #[arg(long, value_name = "URL")]
    broker: Option<String>,
    /// Where the dashboard listens [default: 127.0.0.1:8484, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let models = Models::default();
    if models.load(DEFAULT_MODEL).is_err_and(|error| lacks_runtime(&error)) {
        eprintln!("Getting ONNX Runtime {}, once.", runtime::VERSION);
        runtime::install()?;
    }
    models.load(DEFAULT_MODEL)?;

    let folder = tempfile::Builder::new().prefix("hypnod-demo-").tempdir();
    let folder =
        folder.context("cannot make a folder for the demo; set TMPDIR to a writable one")?;
    let bedroom = Bedroom::open().context("cannot set up the simulated sensors")?;
    let listen = match args.listen {
        Some(address) if address.port() != 0 => address,
        any_port => free_address(any_port.map_or(USUAL_PORT, |address| address.port()))?,
    };
    let (broker_url, built_in) = match args.broker.clone() {
        Some(url) => (url, None),
        None => {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context(NO_PORT)?;
            (format!("mqtt://{}", listener.local_addr()?), Some(listener))
        }
    };
    let text = format!(
        "hub = \"{HUB}\"\ndata_dir = \"data\"\n[mqtt]\nurl = {}\n[web]\nlisten = \"{listen}\"\n{}",
        toml::Value::from(broker_url),
        bedroom.sleepers()?
    );
    let mut config = Config::parse(&text, Path::new("the demo's settings"))?;
    config.data_dir = folder.path().join("data");

    let speed = args.speed.unwrap_or(if args.once { 1800.0 } else { 600.0 });
    let pace = Pace { start: Some(last_bedtime()?), speed, simulated: true };
    super::block_on(async {
        let stop = stop_signal()?;
        built_in.map_or(Ok(()), broker::start).context("cannot start the built-in broker")?;
        let broker = config.mqtt.clone().context("the demo has no broker")?;
        let daemon = Daemon::open(config, pace)?;
        let hub = Arc::clone(&daemon.hub);
        hub.clock.limit_to(0);
        println!(
            "The night is simulated, at {speed} times real speed. Your own data is not touched."
        );
        earlier_nights::store(&hub, &models, if args.once { 2 } else { 14 });
        let subscriber = subscriber::connect(&broker).await.context("the broker")?;
        println!("Dashboard: http://{listen}\n");
        bedroom.play(Arc::clone(&hub));
        let mut shown = Ok(());
        let until_morning = async {
            tokio::select! {
                () = stop => {}
                result = subscriber.show(&hub, args.once) => shown = result,
            }
        };
        daemon.run(until_morning).await?;
        shown
    })
}

/// A loopback address with the wanted port if that is free, else with any.
fn free_address(wanted: u16) -> Result<SocketAddr> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.local_addr();
    bind(wanted).or_else(|_| bind(0)).context(NO_PORT)
}

fn last_bedtime() -> Result<Timestamp> {
    let yesterday = ZonedDateTime::now().checked_sub(1.day())?;
    Ok(yesterday.with().time(jiff::civil::time(22, 40, 0, 0)).build()?.timestamp())
}
