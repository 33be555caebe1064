//! The listening socket, and the limits on connections.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

use super::Settings;
use super::throttle::Client;
use crate::hub::Hub;
use crate::sync::lock;

const MAX_CONNECTIONS: usize = 128;
const MAX_PER_CLIENT: usize = 24;
const MAX_HEAD: usize = 32 * 1024;
/// For a request's head to arrive, which also ends idle connections.
const HEAD_TIME: Duration = Duration::from_secs(15);
/// After this a connection takes no new request, and after as long again it is cut.
const CONNECTION_TIME: Duration = Duration::from_secs(300);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(200);

/// The other end of the connection that a request came over.
#[derive(Clone, Copy)]
pub(super) struct Peer(pub IpAddr);

pub(crate) fn bind(settings: &Settings) -> Result<std::net::TcpListener> {
    settings.validate_reach().map_err(anyhow::Error::msg)?;
    let address = settings.listen;
    std::net::TcpListener::bind(address).map_err(|error| {
        let (cause, fix) = match error.kind() {
            ErrorKind::AddrInUse => (
                "the port is in use".into(),
                "stop the program that has it, perhaps another hypnod, or choose another port",
            ),
            ErrorKind::AddrNotAvailable => {
                ("this machine has no such address".into(), "use 127.0.0.1 or 0.0.0.0")
            }
            ErrorKind::PermissionDenied => ("not allowed".into(), "choose a port above 1023"),
            _ => (error.to_string(), "choose another address"),
        };
        anyhow!("cannot listen on {address}: {cause}; {fix} (`listen` under [web])")
    })
}

/// Serves for as long as it is polled.
pub(super) async fn accept(listener: TcpListener, router: Router, hub: &Arc<Hub>) {
    let open = Arc::default();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of file descriptors, most likely; that passes.
            sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        let peer = Peer(peer.ip().to_canonical());
        // A proxy speaks for many.
        let is_proxy = peer.0.is_loopback() || hub.config.web.ingress == Some(peer.0);
        let share = if is_proxy { MAX_CONNECTIONS } else { MAX_PER_CLIENT };
        let Some(permit) = Permit::take(&open, Client::at(peer.0), share) else { continue };
        let (router, hub) = (router.clone(), Arc::clone(hub));
        tokio::spawn(async move {
            serve_connection(stream, peer, router, &hub).await;
            drop(permit);
        });
    }
}

async fn serve_connection(stream: TcpStream, peer: Peer, router: Router, hub: &Hub) {
    let _ = stream.set_nodelay(true);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request| {
        request.extensions_mut().insert(peer);
        routes.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_header_size(MAX_HEAD);
    builder.half_close(true);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = connection.as_mut() => return,
        () = sleep(CONNECTION_TIME) => {}
        // After a reload, the next request must meet the new logins and the new hub.
        () = hub.stopped() => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(CONNECTION_TIME, connection).await;
}

type OpenConnections = Arc<Mutex<HashMap<Client, usize>>>;

/// One of the limited connections, given back when dropped.
struct Permit {
    open: OpenConnections,
    client: Client,
}

impl Permit {
    fn take(open: &OpenConnections, client: Client, share: usize) -> Option<Self> {
        let mut counts = lock(open);
        let held = counts.get(&client).copied().unwrap_or(0);
        if held >= share || counts.values().sum::<usize>() >= MAX_CONNECTIONS {
            return None;
        }
        counts.insert(client, held + 1);
        Some(Self { open: Arc::clone(open), client })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = lock(&self.open);
        counts.entry(self.client).and_modify(|held| *held -= 1);
        counts.retain(|_, held| *held > 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_client_cannot_take_every_connection() {
        let open = OpenConnections::default();
        let client = |last: u8| Client::at(IpAddr::from([192, 0, 2, last]));
        let take = |last| Permit::take(&open, client(last), MAX_PER_CLIENT);
        let mut permits: Vec<_> = std::iter::from_fn(|| take(1)).collect();
        assert_eq!(permits.len(), MAX_PER_CLIENT);
        permits.extend((2..=u8::MAX).map_while(take));
        assert_eq!(permits.len(), MAX_CONNECTIONS);
        drop(permits);
        assert!(lock(&open).is_empty());
    }
}
