//! The daemon's end: a socket in the private data folder, so only its owner and root get in.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};

use super::{Reply, Request, SOCKET, answer, at_socket};
use crate::hub::{Hub, News};
use crate::store::PRIVATE_FILE;

const RETRY: Duration = Duration::from_secs(5);

/// Answers the commands until the daemon stops.
pub(crate) async fn serve_commands(hub: Arc<Hub>) {
    let serve = async {
        loop {
            // It fails on a disk that takes nothing, which the store reports.
            if let Err(error) = listen(&hub).await {
                log::debug!("cannot listen for commands: {error}");
            }
            tokio::time::sleep(RETRY).await;
        }
    };
    tokio::select! {
        () = serve => {}
        () = hub.stopped() => {}
    }
    if let Some(folder) = hub.store.held_folder() {
        let _ = fs::remove_file(folder.join(SOCKET));
    }
}

async fn listen(hub: &Arc<Hub>) -> io::Result<()> {
    // Only the holder of the folder may take the place of a socket that is there.
    let folder = hub.store.held_folder().ok_or(io::ErrorKind::NotFound)?;
    let _ = fs::remove_file(folder.join(SOCKET));
    let listener = at_socket(&folder, UnixListener::bind)?;
    fs::set_permissions(folder.join(SOCKET), Permissions::from_mode(PRIVATE_FILE))?;
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(converse(Arc::clone(hub), stream));
    }
}

async fn converse(hub: Arc<Hub>, mut stream: UnixStream) -> io::Result<()> {
    let (reader, mut writer) = stream.split();
    let mut lines = BufReader::new(reader).lines();
    while let Some(line) = lines.next_line().await? {
        let reply = match serde_json::from_str(&line) {
            Ok(request) => reply_to(&hub, request).await?,
            Err(_) => Reply::Failed("the running daemon is another version; restart it".into()),
        };
        let mut line = serde_json::to_vec(&reply)?;
        line.push(b'\n');
        writer.write_all(&line).await?;
    }
    Ok(())
}

async fn reply_to(hub: &Arc<Hub>, request: Request) -> io::Result<Reply> {
    let mut _guard = None;
    let rewritten = match &request {
        Request::Forget { sleeper, span } => {
            let span = span.clone().unwrap_or(Timestamp::MIN..Timestamp::MAX);
            _guard = hub.forget(sleeper, span.start, span.end).await;
            Some(sleeper.clone())
        }
        Request::EndImport { sleeper } => Some(sleeper.clone()),
        _ => None,
    };
    let (store, zone) = (hub.store.clone(), hub.zone().clone());
    let reply = tokio::task::spawn_blocking(move || answer(&store, &zone, request)).await?;
    if let Some(sleeper) = rewritten {
        hub.tell(&sleeper, News::Rewritten);
    }
    Ok(reply)
}
