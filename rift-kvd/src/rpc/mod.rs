//! The socket API: JSON-RPC 2.0 on a Unix socket, one message to a line. It is a front end of the service.
//!
//! Each client has a task, its `connection`, which cuts its input into `lines`. Its `responder` parses each
//! `request`, calls the service and encodes the answer. Its `outbox` holds what is yet to be sent.

mod array;
mod connection;
mod encode;
mod lines;
mod listener;
mod outbox;
mod request;
mod responder;

pub use encode::reply;
pub use listener::Guest;
pub use request::NULL_ID;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::engine::Engine;
use crate::service::Lane;
use crate::unix_socket::UnixSocket;

/// Admits clients to the fast lane, and takes them back when they return from a worker. It never returns.
pub async fn serve(socket: UnixSocket, guests: UnboundedReceiver<Guest>, engine: Engine) {
    let (lane, take_back) = Lane::fast(engine);
    tokio::join!(listener::accept_clients(&socket, &lane), listener::accept_guests(guests, &lane), take_back);
}
