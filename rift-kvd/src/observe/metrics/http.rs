//! The HTTP server for Prometheus's scrapes, with bounds on clients, bytes and time.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::observe::log::Throttle;

/// The most clients that are served at once. Others wait in the kernel's backlog.
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_BYTES: u64 = 8192;
/// The time that a client has for its request and the answer together.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The pause after `accept` fails. Without it, a lack of file descriptors would make the loop spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn bind(address: SocketAddr) -> Result<std::net::TcpListener> {
    let bound = std::net::TcpListener::bind(address)
        .and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
    let denied = bound.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
    let hint = if denied { " without the capability CAP_NET_BIND_SERVICE" } else { "" };
    bound.with_context(|| format!("metrics.listen: cannot listen on {address}{hint}"))
}

/// Answers each scrape with what `render` gives.
pub async fn serve<F: Future<Output = String> + Send>(
    listener: std::net::TcpListener,
    render: impl Fn() -> F + Clone + Send + Sync + 'static,
) {
    let listener = match TcpListener::from_std(listener) {
        Ok(listener) => listener,
        Err(error) => return tracing::error!(%error, "cannot serve the metrics"),
    };
    let (slots, throttle) = (Arc::new(Semaphore::new(MAX_CLIENTS)), Throttle::default());
    while let Ok(slot) = slots.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let render = render.clone();
                tokio::spawn(async move {
                    // A client that fails or dawdles harms only itself.
                    _ = tokio::time::timeout(TIMEOUT, answer_one_request(stream, &render)).await;
                    drop(slot);
                });
            }
            Err(error) => {
                if throttle.admit("cannot accept a metrics client") {
                    tracing::warn!(%error, "cannot accept a metrics client");
                }
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}

async fn answer_one_request<F: Future<Output = String>>(mut stream: TcpStream, render: &impl Fn() -> F) {
    let (reader, writer) = stream.split();
    let bounded = TokioIo::new(tokio::io::join(reader.take(MAX_REQUEST_BYTES), writer));
    let service = service_fn(|request| respond(request, render));
    // With `half_close`, a client such as `nc` may end its side before it has the answer.
    let mut server = http1::Builder::new();
    server.keep_alive(false).half_close(true).title_case_headers(true);
    let outcome = server.serve_connection(bounded, service).await;
    // hyper does not answer a request that is cut short, which is what happens to one that is too long.
    if outcome.is_err_and(|error| error.is_incomplete_message()) {
        _ = stream.write_all(b"HTTP/1.1 400 Bad Request\r\nContent-Length: 0\r\n\r\n").await;
    }
}

async fn respond<F: Future<Output = String>>(
    request: Request<Incoming>,
    render: &impl Fn() -> F,
) -> Result<Response<String>, Infallible> {
    let refuse = |status| (status, "text/plain", "GET /metrics\n".to_owned());
    let (status, content_type, body) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => (StatusCode::OK, PROMETHEUS_TEXT, render().await),
        (&Method::GET | &Method::HEAD, _) => refuse(StatusCode::NOT_FOUND),
        _ => refuse(StatusCode::METHOD_NOT_ALLOWED),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    Ok(response)
}
