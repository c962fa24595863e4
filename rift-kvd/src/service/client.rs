//! What a session shares with the watches that write to its client, and what both need of a front end.

use std::cell::{Cell, RefCell};

use bytes::Bytes;
use rift_proto::Removal;
use tokio::sync::Notify;

use super::access::{Credentials, Rights};
use super::selection::Item;
use crate::config::Config;

/// A front end's way to one client. No method waits.
pub trait Outlet: Send + 'static {
    type Encoder: EventEncoder;
    /// Names a write until it is answered.
    type RequestId: Send;

    /// Queues part of a snapshot, which must arrive.
    fn push_snapshot(&mut self, head: Bytes, body: Bytes);
    /// Queues events, which may be dropped for as long as none of their bytes has been sent.
    fn push_events(&mut self, head: Bytes, body: Bytes);
    /// Drops those events if they take more than `max_bytes`. Returns whether it did.
    fn drop_events_beyond(&mut self, max_bytes: usize) -> bool;
    /// Sends as much as the client takes now.
    fn flush(&mut self);
    /// Whether the front end's task is waiting for the client to read.
    fn is_blocked(&self) -> bool;
    /// Whether everything has been sent, and more can be.
    fn is_drained(&self) -> bool;
}

/// Encodes a message of events in two parts: a head for one watch, and a body that many watches share.
pub trait EventEncoder: Default {
    fn head(watch: u64) -> Bytes;
    fn begin(&mut self, revision: u64);
    /// Adds a delete if there is a `removal`, and otherwise a put.
    fn push(&mut self, item: Item, removal: Option<Removal>);
    fn push_synced(&mut self);
    fn push_reset(&mut self);
    fn is_full(&self) -> bool;
    fn finish(&mut self) -> Bytes;
}

pub struct Client<O> {
    credentials: Credentials,
    pub outlet: RefCell<O>,
    /// Tells the front end's task that the outlet is full or closed, or that its watches need it.
    pub wake: Notify,
    /// Events were dropped, so all of the client's watches must start again with a snapshot.
    pub(super) is_lagging: Cell<bool>,
}

impl<O: Outlet> Client<O> {
    pub(super) fn new(credentials: Credentials, outlet: O) -> Self {
        Client { credentials, outlet: outlet.into(), wake: Notify::new(), is_lagging: false.into() }
    }

    pub fn rights<'a>(&'a self, config: &'a Config) -> Rights<'a> {
        self.credentials.rights(config)
    }

    /// Sends events at once if the client takes them, and leaves the rest to the front end's task.
    pub fn flush_events(&self, max_backlog: usize) {
        let mut outlet = self.outlet.borrow_mut();
        let was_blocked = outlet.is_blocked();
        outlet.flush();
        if !was_blocked && !outlet.is_drained() {
            self.wake.notify_one();
        }
        if outlet.drop_events_beyond(max_backlog) {
            self.is_lagging.set(true);
            self.wake.notify_one();
        }
    }
}
