//! The HTTP routes and the dashboard.
//!
//! A request comes in through `server` and `guard`. A route that shows anything takes a `Viewer`
//! or a `Visit`, which is where logins are enforced. Pages are drawn here, charts included; the
//! script only refreshes them and sounds the alarm.

mod alerts;
mod api;
mod charts;
mod fingerprint;
mod guard;
mod habits;
mod logins;
mod lookup;
mod night_view;
mod pages;
mod prefix;
mod push;
mod refusal;
mod report;
mod server;
mod sessions;
mod setup;
mod throttle;
mod viewer;
mod words;

use std::sync::Arc;

use anyhow::Context;
use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;

use crate::hub::Hub;
use crate::settings::Config;
use crate::settings::editor::Editor;
use crate::settings::web::Settings;
use crate::store::{Store, StoreError};
use fingerprint::Fingerprint;
pub(crate) use logins::hash_password;
use refusal::Refusal;
pub(crate) use report::report;
pub(crate) use server::bind;

struct App {
    hub: Arc<Hub>,
    guard: guard::Guard,
    logins: Arc<logins::Logins>,
    sessions: sessions::Sessions,
    tokens: push::Tokens,
    /// `None` in the demo.
    setup: Option<setup::Setup>,
}

/// Whether the secrets can be read and the hashes are hashes.
pub(crate) fn check(config: &Config) -> Result<(), String> {
    logins::Logins::load(&config.web)?;
    push::Tokens::load(config).map(drop)
}

/// Serves until the hub stops.
pub(crate) async fn serve(
    hub: Arc<Hub>,
    listener: std::net::TcpListener,
    editor: Option<Editor>,
) -> anyhow::Result<()> {
    let logins = logins::Logins::load(&hub.config.web).map_err(anyhow::Error::msg)?;
    let is_current = |credential: &Fingerprint| logins.with_credential(credential).is_some();
    let app = Arc::new(App {
        guard: guard::Guard::new(&hub.config.web),
        sessions: sessions::Sessions::load(&hub.store, is_current).await,
        logins: logins.into(),
        tokens: push::Tokens::load(&hub.config).map_err(anyhow::Error::msg)?,
        setup: editor.map(setup::Setup::new),
        hub: Arc::clone(&hub),
    });
    let listener = listener
        .set_nonblocking(true)
        .and_then(|()| tokio::net::TcpListener::from_std(listener))
        .context("cannot start the web server")?;
    tokio::select! {
        () = server::accept(listener, router(app), &hub) => {}
        () = hub.stopped() => {}
    }
    Ok(())
}

fn router(app: Arc<App>) -> Router {
    let no_route = async |_: viewer::Viewer| {
        Refusal::new(StatusCode::NOT_FOUND, "there is nothing at this address; check its spelling")
    };
    let wrong_method = async || {
        let message = "this address does not take that method; use the one under `Allow`";
        Refusal::new(StatusCode::METHOD_NOT_ALLOWED, message)
    };
    api::routes()
        .merge(pages::routes())
        .merge(setup::routes())
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(from_fn_with_state(Arc::clone(&app), setup::lead_on))
        .layer(from_fn_with_state(Arc::clone(&app), pages::refusal_page))
        .layer(from_fn_with_state(Arc::clone(&app), guard::check))
        .with_state(app)
}

impl App {
    /// Reads the store, which blocks, off the server's threads.
    async fn read<T: Send + 'static>(
        &self,
        sleeper: &str,
        read: impl FnOnce(&Store, &str) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (store, sleeper) = (self.hub.store.clone(), sleeper.to_owned());
        let read = tokio::task::spawn_blocking(move || read(&store, &sleeper));
        read.await.map_err(Refusal::internal)?.map_err(Refusal::internal)
    }
}
