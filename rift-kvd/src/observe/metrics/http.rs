//! Just enough HTTP for a Prometheus scrape, with bounds on clients, bytes and time.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::engine::Shared;
use crate::observe::log::Throttle;

/// Further clients wait in the kernel's backlog.
const MAX_CLIENTS: usize = 16;
const MAX_REQUEST_BYTES: u64 = 8192;
/// For the whole exchange.
const TIMEOUT: Duration = Duration::from_secs(5);
/// A lack of descriptors would otherwise make `accept` spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn bind(address: SocketAddr) -> Result<TcpListener> {
    let bind = || {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        TcpListener::from_std(listener)
    };
    let bound = bind();
    let denied = bound.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied);
    let hint = if denied { " without the capability CAP_NET_BIND_SERVICE" } else { "" };
    bound.with_context(|| format!("metrics.listen: cannot listen on {address}{hint}"))
}

pub async fn serve(listener: TcpListener, shared: Shared) {
    let (slots, throttle) = (Arc::new(Semaphore::new(MAX_CLIENTS)), Throttle::default());
    while let Ok(slot) = slots.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let exchange = tokio::time::timeout(TIMEOUT, respond(stream, shared.clone()));
                tokio::task::spawn_local(async move {
                    // A client that fails or dawdles harms only itself.
                    _ = exchange.await;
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

async fn respond(mut stream: TcpStream, shared: Shared) -> io::Result<()> {
    let request = request_line(&mut stream).await.unwrap_or_default();
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let refuse = |status| (status, "text/plain", "GET /metrics\n".to_owned());
    let (status, content_type, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => {
            ("200 OK", PROMETHEUS_TEXT, super::render(&shared.borrow()))
        }
        (Some("GET" | "HEAD"), Some(_)) => refuse("404 Not Found"),
        (_, Some(_)) => refuse("405 Method Not Allowed"),
        (_, None) => refuse("400 Bad Request"),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == Some("HEAD") { "" } else { &body },
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

/// Reads the headers too, since closing a socket with unread data resets the connection.
async fn request_line(stream: &mut TcpStream) -> Option<String> {
    let mut lines = BufReader::new(stream.take(MAX_REQUEST_BYTES)).lines();
    let request = lines.next_line().await.ok()??;
    while !lines.next_line().await.ok()??.is_empty() {}
    Some(request)
}
