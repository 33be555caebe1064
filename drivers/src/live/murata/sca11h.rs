//! The SCA11H node. In local mode it serves a record a line over TCP; in cloud mode it posts.

use std::net::{IpAddr, SocketAddr};

use serde::Deserialize;

use super::cloud::Cloud;
use super::post::Posts;
use super::record::{Record, Records, simulated_fields};
use crate::live::framing::Lines;
use crate::live::kind::{Search, parse};
use crate::live::transport::tcp::{Tcp, with_port};
use crate::live::{
    ConfigError, Connection, Decoder, Driver, Feed, Field, Format, Framing, Input, Kind, Link,
    Need, Profile, Whole,
};
use crate::sim::{Second, Simulation, StandIn};
use crate::{Placement, Reading};

pub(super) const RECORD_PORT: u16 = 8080;

pub(in crate::live) static KIND: Kind = Kind {
    name: "sca11h",
    product: "Murata SCA11H",
    summary: "A Wi-Fi node on the bed frame or under the mattress. It gives heartbeats, breathing, movement and presence.",
    connection: Connection::Network,
    fields: &[
        Field::new(
            Need::Optional,
            Input::Text,
            ["address", "Address", "192.168.1.20"],
            "Its IP address or host name. Leave it empty only for cloud mode.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["listen", "Cloud mode: listen on", "0.0.0.0:80"],
            "Where hypnod takes the node's posts.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["node_id", "Cloud mode: node id", "left"],
            "Needed if several nodes post here.",
        ),
        Field::new(
            Need::Advanced,
            Input::Text,
            ["allow_from", "Cloud mode: allow only", "192.168.1.20"],
            "Posts from any other IP address are ignored.",
        ),
    ],
    parse: parse::<Settings>,
    formats: &[
        Format::new("sca11h", Framing::Stream, || Box::<Local>::default()),
        Format::new("sca11h-cloud", Framing::Messages, || Box::new(Whole(Posts::default())))
            .with_sample(sample_posts),
    ],
    search: Search::Own("murata", super::discovery::search),
    simulation: Some(Simulation::network(encode, |options| options.serve(RECORD_PORT))),
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    address: Option<String>,
    listen: Option<String>,
    node_id: Option<String>,
    allow_from: Option<String>,
}

impl Settings {
    fn cloud(&self, listen: &str) -> Result<Cloud, ConfigError> {
        let listen: SocketAddr = listen.parse().map_err(|_| {
            ConfigError::new(
                "listen",
                format!("is {listen:?}, which is not IP:PORT; write it like \"0.0.0.0:80\""),
            )
        })?;
        let allow_from = self.allow_from.as_ref().map(|from| {
            from.parse::<IpAddr>().map_err(|_| {
                ConfigError::new(
                    "allow_from",
                    format!("is {from:?}; give the IP address of the node"),
                )
            })
        });
        Ok(Cloud { listen, node_id: self.node_id.clone(), allow_from: allow_from.transpose()? })
    }
}

impl Driver for Settings {
    fn validate(&self) -> Result<(), ConfigError> {
        let (key, problem) = match (&self.address, &self.listen) {
            (None, None) => (
                "address",
                "is missing; give the node's address (`hypnod scan` finds it), or `listen` for cloud mode",
            ),
            (Some(_), Some(_)) => {
                ("listen", "is for cloud mode and `address` for local mode; keep one")
            }
            (None, Some(listen)) => return self.cloud(listen).map(drop),
            _ if self.node_id.is_some() => ("node_id", "is for cloud mode; remove it"),
            _ if self.allow_from.is_some() => ("allow_from", "is for cloud mode; remove it"),
            (Some(address), None) => return with_port(address, RECORD_PORT).map(drop),
        };
        Err(ConfigError::new(key, problem))
    }

    fn profile(&self) -> Profile {
        // In cloud mode the node may gather 90 records for a post.
        Profile::streaming(Placement::Bed, if self.listen.is_some() { 200.0 } else { 15.0 })
    }

    fn feed(&self) -> Feed {
        if let Some(Ok(cloud)) = self.listen.as_ref().map(|listen| self.cloud(listen)) {
            return Feed::Link(Link::new(cloud));
        }
        let address = self.address.as_deref().unwrap_or_default();
        Feed::Link(Link::new(Tcp {
            address: with_port(address, RECORD_PORT).unwrap_or_default(),
            decoder: || Box::<Local>::default(),
            if_silent: "check that the node is in local mode, in range of Wi-Fi and on its magnetic plate",
            if_garbled: "check the port in `address`, and that the node is not in raw mode (`hypnod calibrate` sets it back)",
        }))
    }
}

#[derive(Default)]
struct Local {
    lines: Lines,
    records: Records,
}

impl Decoder for Local {
    fn decode(&mut self, bytes: &[u8], readings: &mut Vec<Reading>) -> usize {
        let mut sound = 0;
        self.lines.feed(bytes, |line| {
            if let Some(record) = Record::parse(line) {
                self.records.push(record, readings);
                sound += 1;
            }
        });
        sound
    }

    fn buffered(&self) -> usize {
        self.lines.buffered()
    }
}

fn encode(device: &mut StandIn, second: &Second) -> Vec<u8> {
    let fields = simulated_fields(device, second).map(|field| field.to_string());
    (fields.join(",") + "\r\n").into_bytes()
}

fn sample_posts() -> Vec<Vec<u8>> {
    let post = |row: Vec<u8>| [b"<Values>", &row[..], b"</Values>"].concat();
    StandIn::sample(KIND.name).into_iter().map(post).collect()
}
