//! The socket API: JSON-RPC 2.0 on a Unix socket, one message to a line.
//!
//! Each client has a task (`connection`) that cuts its input into `lines`, and a `session` that answers
//! them. Events reach a client's `outbox` from `watches`, in the engine's own turn.

mod access;
mod connection;
mod encode;
mod inspect;
mod lines;
mod listener;
mod names;
mod outbox;
mod page;
mod readiness;
mod reads;
mod request;
mod selection;
mod session;
mod watches;
mod writes;

use std::time::Duration;

pub use listener::Listener;
use rift_proto::Time;
pub use watches::Watches;

use crate::engine::{Engine, Shared};

/// Serves clients, and carries out what publications have left for later. Never returns.
pub async fn serve(listener: Listener, engine: Shared) {
    tokio::join!(listener.accept_clients(&engine), advance_publications(&engine));
}

/// Applies a changed configuration to the open connections.
pub fn reload(engine: &mut Engine) {
    engine.watches.reconfigure(&engine.config);
}

async fn advance_publications(engine: &Shared) {
    let wake = engine.borrow().publications.wake();
    loop {
        let pause = {
            let engine = &mut *engine.borrow_mut();
            let now = engine.now();
            let next = engine.publications.advance(&mut engine.node, now);
            engine.turn();
            (next != Time::NEVER).then(|| next - now)
        };
        match pause {
            Some(Duration::ZERO) => tokio::task::yield_now().await,
            Some(pause) => _ = tokio::time::timeout(pause, wake.notified()).await,
            None => wake.notified().await,
        }
    }
}
