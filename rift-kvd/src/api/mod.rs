//! The socket API: JSON-RPC 2.0 on a Unix socket, one message to a line.
//!
//! Each client has a task (`connection`) that cuts its input into `lines`, and a `session` that answers
//! them. Events reach a client's `outbox` from the `watches` of the `lane`, or thread, that it is in.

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

/// Admits clients, and takes them back from the workers. Never returns.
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
