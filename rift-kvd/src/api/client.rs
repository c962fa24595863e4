//! What a connection's task shares with the watches that write to it.

use std::cell::{Cell, RefCell};

use tokio::sync::Notify;

use super::access::{Credentials, Rights};
use super::outbox::Outbox;
use crate::config::Config;

pub(super) struct Client {
    pub credentials: Credentials,
    pub outbox: RefCell<Outbox>,
    /// Tells the task that the socket is full or closed, or that its watches need it.
    pub wake: Notify,
    /// Events were dropped, so all of the client's watches must start again with a snapshot.
    pub is_lagging: Cell<bool>,
}

impl Client {
    pub fn new(credentials: Credentials, outbox: Outbox) -> Client {
        Client { credentials, outbox: outbox.into(), wake: Notify::new(), is_lagging: false.into() }
    }

    pub fn rights<'a>(&'a self, config: &'a Config) -> Rights<'a> {
        Rights { client: &self.credentials, rules: &config.api.allow }
    }

    /// Sends events at once if the socket has room, and leaves the rest to the connection's task.
    pub fn flush_events(&self, max_backlog: usize) {
        let mut outbox = self.outbox.borrow_mut();
        let was_blocked = outbox.is_blocked();
        outbox.flush();
        if !was_blocked && !outbox.is_drained() {
            self.wake.notify_one();
        }
        if outbox.event_bytes() > max_backlog {
            outbox.drop_events();
            self.is_lagging.set(true);
            self.wake.notify_one();
        }
    }
}
