//! The socket API: JSON-RPC 2.0 on a Unix socket, one message to a line.
//!
//! Each client has a task, its `connection`, which cuts its input into `lines`. Its `session` answers the
//! requests, and its `outbox` holds what is yet to be sent. The thread that serves a client is its `lane`.
//! Each lane has `watches`, which turn the engine's changes into events for the clients there.

mod access;
mod changes;
mod client;
mod connection;
mod encode;
mod inspect;
mod lane;
mod lines;
mod listener;
mod names;
mod outbox;
mod own;
mod page;
mod readiness;
mod reads;
mod request;
mod routing;
mod selection;
mod session;
mod table;
mod watch;
mod watches;
mod writes;

use lane::Lane;
pub use listener::Listener;

use crate::engine::Engine;

/// Admits clients to the fast lane, and takes them back when they return from a worker. It never returns.
pub async fn serve(listener: Listener, engine: Engine) {
    let (lane, mut arrivals) = Lane::fast(engine);
    let take_back = async {
        while let Some(arrival) = arrivals.recv().await {
            arrival(lane.clone());
            tokio::task::yield_now().await;
        }
    };
    tokio::join!(listener.accept_clients(&lane), take_back);
}
