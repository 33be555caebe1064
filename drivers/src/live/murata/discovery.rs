//! Finds SCA11H nodes, which answer a UDP broadcast.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::Duration;

use serde::Deserialize;
use socket2::{Domain, Socket, Type};

use super::sca11h::{KIND, RECORD_PORT};
use crate::live::scan::ask_around;
use crate::live::{Found, ScanOptions, ScanReport};

const CALL: &[u8] = br#"{"type":"SCS-DISCOVER","hostname":"Host-SCS"}"#;
const MAX_NODES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Node {
    pub ip: IpAddr,
    pub hostname: String,
}

/// Calls `target` for `time` and returns the nodes that answered. It blocks.
///
/// 255.255.255.255 stands for every network that this machine is on.
pub fn discover(target: SocketAddrV4, time: Duration) -> io::Result<Vec<Node>> {
    let socket = bind(target)?;
    let mut addresses = vec![*target.ip()];
    if target.ip().is_broadcast() {
        // A plain broadcast leaves by one interface only.
        addresses
            .extend(broadcasts(&std::fs::read_to_string("/proc/net/route").unwrap_or_default()));
    }
    let mut nodes = BTreeSet::new();
    let targets: Vec<_> =
        addresses.into_iter().map(|ip| SocketAddrV4::new(ip, target.port())).collect();
    ask_around(&socket, &targets, CALL, time, |datagram, from| {
        let has_room = nodes.len() < MAX_NODES;
        nodes.extend(node(datagram, from).filter(|_| has_room));
    })?;
    Ok(nodes.into_iter().collect())
}

pub(super) fn search(options: &ScanOptions) -> ScanReport {
    let found = |node: Node| {
        let address = SocketAddr::new(node.ip, RECORD_PORT).to_string();
        Found::new(&KIND, &node.hostname).with("address", address)
    };
    match discover(options.broadcast, options.time) {
        Ok(nodes) => ScanReport::of(
            nodes.into_iter().map(found),
            "Murata: no node answered. A new one opens its own Wi-Fi network, with a set-up page at 192.168.253.1.",
        ),
        Err(error) => ScanReport::note(format!(
            "Murata: cannot call {}: {error}. Check the network.",
            options.broadcast
        )),
    }
}

/// Nodes are known to answer only a call that comes from their own port.
fn bind(target: SocketAddrV4) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_broadcast(true)?;
    let local = match target.ip().is_loopback() {
        true => SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
        false => SocketAddr::from((Ipv4Addr::UNSPECIFIED, target.port())),
    };
    socket.bind(&local.into())?;
    Ok(socket.into())
}

/// The broadcast address of each directly attached network in the kernel's routing table.
fn broadcasts(routes: &str) -> impl Iterator<Item = Ipv4Addr> {
    routes.lines().filter_map(|route| {
        let fields: Vec<&str> = route.split_whitespace().collect();
        let address = |index: usize| {
            Some(Ipv4Addr::from(u32::from_str_radix(fields.get(index)?, 16).ok()?.to_ne_bytes()))
        };
        let (network, gateway, mask) = (address(1)?, address(2)?, address(7)?);
        let attached = gateway.is_unspecified() && !mask.is_unspecified() && !mask.is_broadcast();
        attached.then(|| network | !mask)
    })
}

fn node(datagram: &[u8], from: IpAddr) -> Option<Node> {
    #[derive(Deserialize)]
    struct Notice {
        r#type: String,
        ip: Option<String>,
        #[serde(default)]
        hostname: String,
    }

    // Nodes pad the object.
    let object = &datagram[..=memchr::memchr(b'}', datagram)?];
    let notice: Notice = serde_json::from_slice(object).ok()?;
    let ip = notice.ip.and_then(|ip| ip.parse().ok()).unwrap_or(from);
    (notice.r#type == "SCS-NOTIFY").then_some(Node { ip, hostname: notice.hostname })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_padded_notice_is_a_node_and_our_own_call_is_not() {
        let from = IpAddr::from([10, 0, 0, 9]);
        let notice = b"{\"type\":\"SCS-NOTIFY\",\"ip\":\"10.0.0.7\",\"hostname\":\"bed\"}\0\0junk}";
        assert_eq!(
            node(notice, from),
            Some(Node { ip: [10, 0, 0, 7].into(), hostname: "bed".into() })
        );
        assert_eq!(node(CALL, from), None);
    }

    #[test]
    fn each_attached_network_has_a_broadcast_address() {
        let routes = "Iface Destination Gateway Flags RefCnt Use Metric Mask\n\
                      eth0 00000000 0101A8C0 0003 0 0 100 00000000\n\
                      eth0 0001A8C0 00000000 0001 0 0 100 00FFFFFF\n\
                      wlan0 0000000A 00000000 0001 0 0 600 0000FFFF\n";
        let found: Vec<_> = broadcasts(routes).map(|ip| ip.to_string()).collect();
        assert_eq!(found, ["192.168.1.255", "10.0.255.255"]);
    }
}
