//! The SCA11H node. In local mode it serves a record a line over TCP; in cloud mode it posts.

use std::net::{IpAddr, SocketAddr};

use serde::Deserialize;

use super::cloud::Cloud;
use super::record::{Record, Records};
use crate::live::framing::Lines;
use crate::live::transport::Tcp;
use crate::live::{Decoder, Driver, Feed, Link};
use crate::{Placement, Reading};

const RECORD_PORT: u16 = 8080;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    address: Option<String>,
    listen: Option<String>,
    node_id: Option<String>,
    allow_from: Option<String>,
}

impl Settings {
    fn cloud(&self, listen: &str) -> Result<Cloud, String> {
        let listen: SocketAddr = listen.parse().map_err(|_| {
            format!("`listen` is {listen:?}, which is not IP:PORT; write it like \"0.0.0.0:80\"")
        })?;
        let allow_from = self.allow_from.as_ref().map(|from| {
            from.parse::<IpAddr>()
                .map_err(|_| format!("`allow_from` is {from:?}; give the IP address of the node"))
        });
        Ok(Cloud { listen, node_id: self.node_id.clone(), allow_from: allow_from.transpose()? })
    }
}

impl Driver for Settings {
    fn kind(&self) -> &'static str {
        "sca11h"
    }

    fn placement(&self) -> Placement {
        Placement::Bed
    }

    fn validate(&self) -> Result<(), String> {
        match (&self.address, &self.listen) {
            (None, None) => Err("`address` is missing; give the node's HOST:PORT (`hypnod scan` finds it), or `listen` for cloud mode".into()),
            (Some(_), Some(_)) => Err("`listen` is for cloud mode and `address` for local mode; keep one".into()),
            (None, Some(listen)) => self.cloud(listen).map(drop),
            _ if self.node_id.is_some() => Err("`node_id` is for cloud mode; remove it".into()),
            _ if self.allow_from.is_some() => Err("`allow_from` is for cloud mode; remove it".into()),
            (Some(address), None) => with_port(address, RECORD_PORT).map(drop).map_err(|fault| format!("`address` {fault}")),
        }
    }

    fn silence_s(&self) -> f64 {
        // In cloud mode the node may gather 90 records for a post.
        if self.listen.is_some() { 200.0 } else { 15.0 }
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

/// `HOST:PORT`, from that or from a bare host.
pub(super) fn with_port(address: &str, usual_port: u16) -> Result<String, String> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !address.ends_with(']') => (host, port.parse().unwrap_or(0)),
        _ => (address, usual_port),
    };
    let in_brackets = host.starts_with('[') && host.ends_with(']');
    let plain = |letter: char| letter.is_ascii_alphanumeric() || ".-_".contains(letter);
    if port == 0 || host.is_empty() || !(in_brackets || host.chars().all(plain)) {
        return Err(format!(
            "is {address:?}, which is not HOST or HOST:PORT; write it like \"192.168.1.20:{usual_port}\""
        ));
    }
    Ok(format!("{host}:{port}"))
}

#[derive(Default)]
pub(in crate::live) struct Local {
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
