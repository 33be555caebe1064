//! The web server that SCA11H nodes post to in cloud mode.
//!
//! The node may insist on port 80, so the sensors of several sleepers share one listener.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{Mutex, broadcast};
use tokio::task::{AbortHandle, JoinSet};

use super::post::{Post, Posts};
use crate::live::link::Outlet;
use crate::live::transport::Transport;

/// The largest post, of 90 records, is about 5 KiB.
const MAX_BODY: usize = 64 * 1024;
const MAX_HEAD: usize = 16 * 1024;
const MAX_CONNECTIONS: usize = 16;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_WAITING_POSTS: usize = 256;

static LISTENERS: Mutex<BTreeMap<SocketAddr, Weak<Listener>>> = Mutex::const_new(BTreeMap::new());

type Deliveries = broadcast::Sender<(IpAddr, Post)>;

pub(super) struct Cloud {
    pub listen: SocketAddr,
    pub node_id: Option<String>,
    pub allow_from: Option<IpAddr>,
}

impl Cloud {
    async fn receive(&self, outlet: Outlet) -> String {
        let listener = match Listener::shared(self.listen).await {
            Ok(listener) => listener,
            Err(error) => return self.explain(&error),
        };
        let mut deliveries = listener.deliveries.subscribe();
        let mut posts = Posts::default();
        let mut node_id = self.node_id.clone();
        let mut warned = self.node_id.is_some();
        loop {
            let (from, post) = match deliveries.recv().await {
                Ok(delivery) => delivery,
                Err(RecvError::Lagged(_)) => continue,
                Err(RecvError::Closed) => return format!("stopped listening on {}", self.listen),
            };
            if self.allow_from.is_some_and(|allowed| allowed != from.to_canonical()) {
                continue;
            }
            // Two people's beats are never mixed: without `node_id` the first node is kept.
            if *node_id.get_or_insert_with(|| post.node_id.clone()) == post.node_id {
                outlet.deliver(posts.readings(post));
            } else if !std::mem::replace(&mut warned, true) {
                log::warn!(
                    "a second node posts to {}; give each sca11h its `node_id`",
                    self.listen
                );
            }
        }
    }

    fn explain(&self, error: &io::Error) -> String {
        let fix = match error.kind() {
            ErrorKind::PermissionDenied => {
                "a port below 1024 needs CAP_NET_BIND_SERVICE, so grant it or change `listen`"
            }
            ErrorKind::AddrInUse => {
                "stop the program that has the port, which may be the hypnod service, or change `listen`"
            }
            _ => "give `listen` an address of this machine",
        };
        format!("cannot listen on {}: {error}; {fix}", self.listen)
    }
}

impl Transport for Cloud {
    fn connect(&self, outlet: Outlet) -> BoxFuture<'_, String> {
        self.receive(outlet).boxed()
    }

    fn probe_timeout(&self) -> (Duration, String) {
        let unheard = format!(
            "no node posted to {} in 15 s; on the node's web page set cloud mode, this machine as its URL and a report interval of 5",
            self.listen
        );
        (Duration::from_secs(15), unheard)
    }
}

/// Serves one address for as long as any sensor holds it.
struct Listener {
    deliveries: Deliveries,
    task: AbortHandle,
}

impl Listener {
    async fn shared(address: SocketAddr) -> io::Result<Arc<Self>> {
        let mut listeners = LISTENERS.lock().await;
        if let Some(listener) = listeners.get(&address).and_then(Weak::upgrade) {
            return Ok(listener);
        }
        let socket = TcpListener::bind(address).await?;
        let deliveries = Deliveries::new(MAX_WAITING_POSTS);
        let task = tokio::spawn(accept(socket, deliveries.clone())).abort_handle();
        let listener = Arc::new(Self { deliveries, task });
        listeners.insert(address, Arc::downgrade(&listener));
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn accept(socket: TcpListener, deliveries: Deliveries) {
    let mut connections = JoinSet::new();
    loop {
        while connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        match socket.accept().await {
            Ok((stream, from)) => {
                drop(connections.spawn(serve(stream, from.ip(), deliveries.clone())))
            }
            // Out of file descriptors, most likely, which takes a moment to pass.
            Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
        }
    }
}

async fn serve(stream: TcpStream, from: IpAddr, deliveries: Deliveries) {
    let service = service_fn(|request| async {
        let (status, text) = answer(request, from, &deliveries).await;
        let mut response = Response::new(text);
        *response.status_mut() = status;
        Ok::<_, Infallible>(response)
    });
    let mut builder = http1::Builder::new();
    // The servers that nodes are known to work with write their headers in title case.
    builder.title_case_headers(true).keep_alive(false).half_close(true).max_buf_size(MAX_HEAD);
    let connection = builder.serve_connection(TokioIo::new(stream), service);
    let _ = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await;
}

async fn answer(
    request: Request<Incoming>,
    from: IpAddr,
    deliveries: &Deliveries,
) -> (StatusCode, String) {
    let path = request.uri().path().trim_end_matches('/');
    let asks_for_settings = path.starts_with("/firmware/device");
    let is_expected = match *request.method() {
        Method::POST => asks_for_settings || path == "/data/push",
        Method::GET => asks_for_settings,
        _ => false,
    };
    if !is_expected {
        return (StatusCode::NOT_FOUND, "this port takes only the posts of an SCA11H".into());
    }
    let Ok(body) = Limited::new(request.into_body(), MAX_BODY).collect().await else {
        return (StatusCode::PAYLOAD_TOO_LARGE, format!("a post is at most {MAX_BODY} bytes"));
    };
    if asks_for_settings {
        // Anything more would overwrite the node's calibration.
        return (StatusCode::OK, "{}".into());
    }
    match Post::parse(&body.to_bytes()) {
        Ok(post) => {
            let _ = deliveries.send((from, post));
            (StatusCode::OK, "done".into())
        }
        Err(fault) => (StatusCode::BAD_REQUEST, fault),
    }
}
