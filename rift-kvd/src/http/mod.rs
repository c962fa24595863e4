//! HTTP: Consul's KV API, JSON-RPC, health, service discovery, the fabric page and the metrics. It is a front end of
//! the service, on a thread of its own.
//!
//! The `server` takes connections, and `connection` serves one. `routes` finds out who asks, and which module answers. Each of those makes a `reply`.

mod agent;
mod connection;
mod discovery;
mod kv;
mod page;
mod reply;
mod request;
mod routes;
mod rpc;
mod server;

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result};
use routes::{Api, Site};
use tokio::sync::mpsc::UnboundedSender;

use crate::config::{Config, Endpoint};
use crate::engine::Engine;
use crate::rpc::Guest;
use crate::service::Desk;
use crate::unix_socket::{BACKLOG, UnixSocket};

enum Bound {
    Tcp(TcpListener),
    Unix(UnixSocket),
}

/// Dropping it removes the file of a Unix socket.
pub struct Listeners {
    api: Option<Bound>,
    metrics: Option<Bound>,
}

impl Listeners {
    pub fn bind(config: &Config) -> Result<Listeners> {
        let api = config.http.listen.as_ref().map(|endpoint| match endpoint {
            Endpoint::Tcp(address) => bind_tcp(*address, "http.listen"),
            Endpoint::Unix(path) => UnixSocket::bind(path, config.api.group, "http.listen").map(Bound::Unix),
        });
        let metrics = config.metrics_listen.map(|address| bind_tcp(address, "metrics.listen"));
        Ok(Listeners { api: api.transpose()?, metrics: metrics.transpose()? })
    }

    /// JSON-RPC's clients are handed on to `guests`.
    pub fn serve(&self, engine: &Engine, guests: UnboundedSender<Guest>, state_dir: &Path) -> io::Result<()> {
        let handle = engine.handle();
        if let Some(bound) = &self.metrics {
            let (listener, engine) = (bound.duplicate()?, handle.clone());
            handle.workers.http.run(|| listener.serve(Site::Metrics, engine))?;
        }
        if let Some(bound) = &self.api {
            let (listener, open_desk, engine) =
                (bound.duplicate()?, Desk::prepare(engine, state_dir), handle.clone());
            handle.workers.http.run(|| {
                listener.serve(Site::Api(Rc::new(Api::new(engine.clone(), open_desk(), guests))), engine)
            })?;
        }
        Ok(())
    }
}

impl Bound {
    fn duplicate(&self) -> io::Result<server::Listener> {
        Ok(match self {
            Bound::Tcp(listener) => server::Listener::Tcp(listener.try_clone()?),
            Bound::Unix(socket) => server::Listener::Unix(socket.listener.try_clone()?),
        })
    }
}

fn bind_tcp(address: SocketAddr, setting: &str) -> Result<Bound> {
    let bound = TcpListener::bind(address).and_then(|listener| {
        socket2::SockRef::from(&listener).listen(BACKLOG)?;
        listener.set_nonblocking(true).map(|()| Bound::Tcp(listener))
    });
    let is_denied = bound.as_ref().is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
    let hint = if is_denied { " without the capability CAP_NET_BIND_SERVICE" } else { "" };
    bound.with_context(|| format!("{setting}: cannot listen on {address}{hint}"))
}
