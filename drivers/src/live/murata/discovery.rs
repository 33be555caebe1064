//! Finds SCA11H nodes, which answer a UDP broadcast.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

use serde::Deserialize;
use socket2::{Domain, Socket, Type};

const CALL: &[u8] = br#"{"type":"SCS-DISCOVER","hostname":"Host-SCS"}"#;
const CALL_EVERY: Duration = Duration::from_secs(1);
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
    let mut buffer = [0; 2048];
    let end = Instant::now() + time;
    while Instant::now() < end {
        let sent: Vec<_> =
            addresses.iter().map(|ip| socket.send_to(CALL, (*ip, target.port()))).collect();
        sent.into_iter().reduce(Result::or).transpose()?;
        let next_call = end.min(Instant::now() + CALL_EVERY);
        while let Some(wait) =
            next_call.checked_duration_since(Instant::now()).filter(|wait| !wait.is_zero())
        {
            socket.set_read_timeout(Some(wait))?;
            match socket.recv_from(&mut buffer) {
                Ok((count, from)) if nodes.len() < MAX_NODES => {
                    nodes.extend(node(&buffer[..count], from.ip()))
                }
                Err(error)
                    if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
                {
                    return Err(error);
                }
                _ => {}
            }
        }
    }
    Ok(nodes.into_iter().collect())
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
