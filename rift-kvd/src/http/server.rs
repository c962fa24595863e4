//! Takes connections, with bounds on their number, their headers and their time.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::TokioTimer;
use nix::sys::resource::{Resource, getrlimit};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::sync::Notify;
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tracing::warn;

use super::connection;
use super::routes::Site;
use crate::engine::Handle;
use crate::observe::count::Count;
use crate::observe::log::Throttle;
use crate::service::Credentials;
use crate::unix_socket::credentials;

const MAX_HEAD_BYTES: usize = 16 << 10;
/// The time for a TLS handshake, and for the head of each request, counted from the end of the last.
const HEAD_PATIENCE: Duration = Duration::from_secs(30);
/// A scrape gets this long for its request and the answer together, and only a few are served at once.
const SCRAPE_PATIENCE: Duration = Duration::from_secs(5);
const MAX_SCRAPES: usize = 16;
/// A client that has vanished, or takes no byte, is dropped after this long.
const SILENCE: Duration = Duration::from_secs(60);
/// The pause after `accept` fails. Without it, a lack of file descriptors would make the loop spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub enum Listener {
    Tcp(std::net::TcpListener),
    Unix(std::os::unix::net::UnixListener),
}

struct Server {
    site: Site,
    engine: Arc<Handle>,
    connections: Count,
    has_room: Notify,
    throttle: Throttle,
}

impl Listener {
    pub fn serve(self, site: Site, engine: Arc<Handle>) {
        let (connections, has_room, throttle) = Default::default();
        let server = Rc::new(Server { site, engine, connections, has_room, throttle });
        let started = match self {
            Listener::Tcp(listener) => TcpListener::from_std(listener).map(|listener| {
                spawn_local(
                    server.accept(async move |server| Ok(server.serve_tcp(listener.accept().await?.0))),
                )
            }),
            Listener::Unix(listener) => UnixListener::from_std(listener).map(|listener| {
                spawn_local(server.accept(async move |server| {
                    let stream = listener.accept().await?.0;
                    let user = credentials(&stream)?;
                    Ok(server.converse(stream, Some(user)))
                }))
            }),
        };
        if let Err(error) = started {
            tracing::error!(%error, "cannot serve HTTP");
        }
    }
}

impl Server {
    /// Beyond the limit, clients wait in the kernel's backlog.
    async fn accept<F>(self: Rc<Self>, next: impl AsyncFn(Rc<Self>) -> io::Result<F>)
    where
        F: Future<Output = ()> + 'static,
    {
        // The links and the state directory need descriptors too.
        let descriptors =
            getrlimit(Resource::RLIMIT_NOFILE).map_or(usize::MAX, |(soft, _)| soft as usize / 4 * 3);
        loop {
            let max = match self.site {
                Site::Metrics => MAX_SCRAPES,
                Site::Api(_) => self.engine.config().limits.http_connections.min(descriptors),
            };
            let Some(counted) = self.connections.try_add(1, max) else {
                self.warn("HTTP clients wait", format_args!("there are {max} connections already"));
                self.has_room.notified().await;
                continue;
            };
            match next(self.clone()).await {
                Ok(connection) => {
                    let (server, connection) = (self.clone(), Box::pin(connection));
                    spawn_local(async move {
                        connection.await;
                        drop(counted);
                        server.has_room.notify_one();
                    });
                }
                Err(error) => {
                    self.warn("cannot accept an HTTP client", error);
                    sleep(PAUSE_AFTER_ERROR).await;
                }
            }
        }
    }

    fn warn(&self, what: &str, why: impl std::fmt::Display) {
        if self.throttle.admit(what) {
            warn!("{what}: {why}");
        }
    }

    async fn serve_tcp(self: Rc<Self>, stream: TcpStream) {
        let socket = SockRef::from(&stream);
        // These fail only if the client has gone.
        _ = socket.set_tcp_nodelay(true);
        _ = socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(SILENCE / 2).with_interval(SILENCE / 6));
        _ = socket.set_tcp_user_timeout(Some(SILENCE));
        // Each case has its own box, so that a connection takes only the memory of its own.
        let tls = self.engine.config().http.tls.as_ref().map(|tls| TlsAcceptor::from(tls.server.clone()));
        match (&self.site, tls) {
            (Site::Metrics, _) => _ = Box::pin(timeout(SCRAPE_PATIENCE, self.converse(stream, None))).await,
            (Site::Api(_), None) => Box::pin(self.converse(stream, None)).await,
            (Site::Api(_), Some(tls)) => {
                match Box::pin(timeout(HEAD_PATIENCE, shake_hands(tls, stream))).await {
                    Ok(Ok(stream)) => Box::pin(self.converse(stream, None)).await,
                    Ok(Err(error)) => self.warn("a TLS handshake failed", error),
                    Err(_) => {}
                }
            }
        }
    }

    /// `user` is known on a Unix socket.
    async fn converse(
        self: Rc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        user: Option<Credentials>,
    ) {
        let is_scrape = matches!(self.site, Site::Metrics);
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEAD_PATIENCE).max_buf_size(MAX_HEAD_BYTES);
        // With `half_close`, a client such as `nc` may end its side before it has the answer. But a query that waits
        // would then not notice that its client has gone.
        builder.keep_alive(!is_scrape).half_close(is_scrape).title_case_headers(true);
        connection::serve(stream, &builder, |request| self.site.answer(&self.engine, request, user.as_ref()))
            .await;
    }
}

/// A client that speaks plain HTTP is told so in plain HTTP, since it could not read an alert.
async fn shake_hands(tls: TlsAcceptor, mut stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
    let mut first = [0];
    stream.peek(&mut first).await?;
    if !first[0].is_ascii_uppercase() {
        return tls.accept(stream).await;
    }
    stream.write_all(b"HTTP/1.0 400 Bad Request\r\n\r\nthis port has TLS: use https://\n").await?;
    stream.shutdown().await?;
    // Closing with input unread would reset the connection, and the client might lose the answer.
    tokio::io::copy(&mut stream.take(MAX_HEAD_BYTES as u64), &mut tokio::io::sink()).await?;
    Err(io::Error::other("the client speaks plain HTTP"))
}
