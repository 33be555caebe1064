//! The SCA11H node. In local mode it serves a record a line over TCP.

use serde::Deserialize;

use super::record::{Record, Records};
use crate::live::framing::Lines;
use crate::live::transport::Tcp;
use crate::live::{Decoder, Driver, Feed, Link};
use crate::{Placement, Reading};

const RECORD_PORT: u16 = 8080;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    address: String,
}

impl Driver for Settings {
    fn kind(&self) -> &'static str {
        "sca11h"
    }

    fn placement(&self) -> Placement {
        Placement::Bed
    }

    fn validate(&self) -> Result<(), String> {
        with_port(&self.address, RECORD_PORT)
            .map(drop)
            .map_err(|fault| format!("`address` {fault}"))
    }

    fn silence_s(&self) -> f64 {
        15.0
    }

    fn feed(&self) -> Feed {
        Feed::Link(Link::new(Tcp {
            address: with_port(&self.address, RECORD_PORT).unwrap_or_default(),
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
