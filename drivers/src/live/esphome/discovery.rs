//! Finds ESPHome devices by mDNS, and asks each what it measures.
//!
//! The question is a one-shot query (RFC 6762, 5.1), whose answers come straight back. So it
//! needs no share of port 5353, which Avahi has.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::Instant;

use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, Question, TYPE};

use super::KIND;
use super::channel::ChannelError;
use super::entities::ChoiceError;
use super::session::{Session, SessionError};
use crate::live::scan::ask_around;
use crate::live::{Decoder, Found, ScanOptions, ScanReport};

const SERVICE: &str = "_esphomelib._tcp.local";
const MAX_DEVICES: usize = 128;

#[derive(Debug, PartialEq)]
struct Announcement {
    name: String,
    is_encrypted: bool,
}

pub fn search(options: &ScanOptions) -> ScanReport {
    match browse(options) {
        Err(error) => ScanReport::note(format!(
            "ESPHome: cannot ask {}: {error}. Check the network.",
            options.mdns
        )),
        Ok(devices) if devices.is_empty() => ScanReport::note(
            "ESPHome: no device answered. A new one opens its own Wi-Fi network, where you choose yours. If it is on another network or behind a firewall, give its address by hand.",
        ),
        Ok(devices) => ScanReport::gather(
            devices.into_iter().map(|(address, device)| move || examine(address, &device, options)),
        ),
    }
}

fn browse(options: &ScanOptions) -> io::Result<BTreeMap<SocketAddr, Announcement>> {
    let local =
        if options.mdns.ip().is_loopback() { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
    let socket = UdpSocket::bind((local, 0))?;
    socket.set_multicast_ttl_v4(255)?;
    let mut query = Packet::new_query(fastrand::u16(1..));
    let service = Name::new_unchecked(SERVICE);
    query.questions.push(Question::new(service, TYPE::PTR.into(), CLASS::IN.into(), false));
    let query = query.build_bytes_vec().map_err(io::Error::other)?;
    let mut devices = BTreeMap::new();
    ask_around(&socket, &[options.mdns], &query, options.time, |answer, from| {
        let room = MAX_DEVICES.saturating_sub(devices.len());
        devices.extend(announcements(answer, from).into_iter().take(room));
    })?;
    Ok(devices)
}

fn announcements(answer: &[u8], from: IpAddr) -> Vec<(SocketAddr, Announcement)> {
    let Ok(packet) = Packet::parse(answer) else { return Vec::new() };
    let records = || packet.answers.iter().chain(&packet.additional_records);
    let about = |name: &Name| {
        let found = records().filter(|record| record.name.to_string() == name.to_string());
        found.map(|record| &record.rdata).collect::<Vec<_>>()
    };
    let instances = records().filter_map(|record| match &record.rdata {
        RData::PTR(instance) if record.name.to_string() == SERVICE => Some(&instance.0),
        _ => None,
    });
    let announcement = |instance: &Name| {
        let mut address = SocketAddr::new(from, super::PORT);
        let mut name = instance.to_string().split('.').next().unwrap_or_default().to_owned();
        let mut is_encrypted = false;
        for data in about(instance) {
            match data {
                RData::SRV(service) => {
                    address.set_port(service.port);
                    if let Some(RData::A(host)) =
                        about(&service.target).iter().find(|data| matches!(data, RData::A(_)))
                    {
                        address.set_ip(Ipv4Addr::from(host.address).into());
                    }
                }
                RData::TXT(text) => {
                    let mut attributes = text.attributes();
                    is_encrypted = attributes.contains_key("api_encryption");
                    name = attributes.remove("friendly_name").flatten().unwrap_or(name);
                }
                _ => {}
            }
        }
        (address, Announcement { name, is_encrypted })
    };
    instances.map(announcement).collect()
}

/// A house has many ESPHome lamps and plugs, which are left out where that can be told.
fn examine(address: SocketAddr, device: &Announcement, options: &ScanOptions) -> ScanReport {
    let sensor = |label: &str| Found::new(&KIND, label).with("address", address.to_string());
    let found = sensor(&device.name);
    let verdict = match device.is_encrypted {
        true => Ok(Some(ChannelError::KeyNeeded.into())),
        false => list_entities(address, options),
    };
    let note = |problem: &dyn std::fmt::Display| {
        ScanReport::note(format!("ESPHome: {} at {address} {problem}.", found.label))
    };
    let found = match verdict {
        Ok(None) => vec![found],
        Ok(Some(SessionError::Channel(ChannelError::KeyNeeded))) => {
            vec![Found { missing: Some("key"), ..found }]
        }
        Ok(Some(SessionError::Choice(ChoiceError::Several { quantity, offered }))) => {
            let each = |name: String| {
                sensor(&format!("{}: {name}", device.name)).with(quantity.key(), name)
            };
            offered.into_iter().map(each).collect()
        }
        Ok(Some(SessionError::Choice(_))) => return note(&"does not look like a sleep sensor"),
        Ok(Some(error)) => return note(&error),
        Err(error) => return note(&format_args!("does not answer: {error}")),
    };
    ScanReport { found, notes: Vec::new() }
}

/// What would keep hypnod from using the device without further settings, if anything.
fn list_entities(address: SocketAddr, options: &ScanOptions) -> io::Result<Option<SessionError>> {
    let started = Instant::now();
    let mut stream = TcpStream::connect_timeout(&address, options.time)?;
    stream.set_read_timeout(Some(options.time))?;
    let mut session = Session::new(None, Default::default());
    stream.write_all(&session.request().unwrap_or_default())?;
    let mut buffer = [0; 4096];
    while !session.is_subscribed() && session.error.is_none() {
        let count = stream.read(&mut buffer)?;
        if count == 0 || started.elapsed() > 2 * options.time {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        session.decode(&buffer[..count], &mut Vec::new());
    }
    Ok(session.error)
}
