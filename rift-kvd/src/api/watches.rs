//! Watches: a snapshot, then every change.
//!
//! A snapshot is read from the live view, a line at a time as the socket drains. Meanwhile the watch is
//! told of changes to what it has been sent; the rest it will meet on its way. So neither a snapshot
//! nor a stalled reader holds on to an old view.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use bytes::Bytes;
use foldhash::HashMap;
use rift_proto::{Change, Node, Position, View, WatchEvent};
use tokio::sync::Notify;

use super::access::{Credentials, Rights};
use super::encode::{self, Events};
use super::outbox::Outbox;
use super::selection::Selection;
use crate::config::Config;

/// Room for changes that is kept between turns.
const IDLE_CHANGES: usize = 4096;

/// What the engine and a connection's task share.
pub(super) struct Client {
    pub credentials: Credentials,
    pub outbox: RefCell<Outbox>,
    /// Tells the task that the socket is full or closed, or that there is a snapshot to send.
    pub wake: Notify,
    /// Events were dropped, so all of its watches must start again.
    is_lagging: Cell<bool>,
}

impl Client {
    pub fn new(credentials: Credentials, outbox: Outbox) -> Client {
        Client { credentials, outbox: outbox.into(), wake: Notify::new(), is_lagging: false.into() }
    }

    pub fn rights<'a>(&'a self, config: &'a Config) -> Rights<'a> {
        Rights { client: &self.credentials, rules: &config.api.allow }
    }

    /// Sends events at once if the socket has room, and leaves the rest to the connection's task.
    fn flush_events(&self, max_backlog: usize) {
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    /// Nothing was sent yet.
    New,
    /// What was sent no longer counts.
    Reset,
    /// The snapshot was sent up to this position.
    Reached(Position),
    Synced,
}

pub(super) struct Watch {
    pub id: u64,
    client: Rc<Client>,
    head: Bytes,
    selection: RefCell<Selection>,
    progress: Cell<Progress>,
}

impl Watch {
    fn takes_changes(&self) -> bool {
        self.progress.get() == Progress::Synced && !self.client.is_lagging.get()
    }

    fn restart(&self) {
        if self.progress.get() != Progress::New {
            self.progress.set(Progress::Reset);
        }
    }

    fn send_snapshot_line(&self, view: &View, events: &mut Events) {
        events.begin(view.revision());
        let after = match self.progress.replace(Progress::Synced) {
            Progress::Reached(position) => Some(position),
            Progress::Reset => {
                events.push_reset();
                None
            }
            Progress::New | Progress::Synced => None,
        };
        for entry in self.selection.borrow().entries(view, after) {
            events.push(WatchEvent::Put(&entry));
            if events.is_full() {
                self.progress.set(Progress::Reached(entry.position()));
                break;
            }
        }
        if self.progress.get() == Progress::Synced {
            events.push_synced();
        }
        let mut outbox = self.client.outbox.borrow_mut();
        outbox.push(self.head.clone());
        outbox.push(events.finish());
        outbox.flush();
    }
}

/// The clients of the API, and what they watch.
#[derive(Default)]
pub struct Watches {
    /// Watches with the same selection share the encoding of their events.
    groups: HashMap<Selection, Vec<Rc<Watch>>>,
    len: usize,
    clients: usize,
    max_backlog: usize,
    changes: Vec<Change>,
    events: Events,
}

impl Watches {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clients(&self) -> usize {
        self.clients
    }

    /// Drains the node's changes, and sends each watch those that it asked for.
    pub fn deliver(&mut self, node: &mut Node) {
        let Watches { groups, changes, events, max_backlog, .. } = self;
        changes.extend(std::iter::from_fn(|| node.poll_change()).filter(|_| !groups.is_empty()));
        if changes.is_empty() {
            return;
        }
        // Stable, so that the changes of one entry keep their order.
        changes.sort_by_key(Change::position);
        let mut courier = Courier { events, revision: node.view().revision(), max_backlog: *max_backlog };
        for (selection, watches) in groups.iter() {
            if selection.narrow(changes).next().is_none() {
                continue;
            }
            courier.send(selection, changes, || watches.iter().filter(|watch| watch.takes_changes()));
            for watch in watches {
                if let Progress::Reached(cursor) = watch.progress.get() {
                    let passed = &changes[..changes.partition_point(|change| change.position() <= cursor)];
                    let audience = || Some(watch).filter(|watch| !watch.client.is_lagging.get()).into_iter();
                    courier.send(selection, passed, audience);
                }
            }
        }
        changes.clear();
        changes.shrink_to(IDLE_CHANGES);
    }

    pub(super) fn connect(&mut self, config: &Config) {
        self.clients += 1;
        self.max_backlog = config.limits.watch_buffer_bytes;
    }

    pub(super) fn disconnect(&mut self) {
        self.clients -= 1;
    }

    /// The watch is silent until [`send_snapshots`](Self::send_snapshots) starts it.
    pub(super) fn add(&mut self, client: &Rc<Client>, id: u64, selection: Selection) -> Rc<Watch> {
        let watch = Rc::new(Watch {
            id,
            client: client.clone(),
            head: encode::events_head(id),
            selection: selection.clone().into(),
            progress: Progress::New.into(),
        });
        self.groups.entry(selection).or_default().push(watch.clone());
        self.len += 1;
        watch
    }

    pub(super) fn remove(&mut self, watch: &Rc<Watch>) {
        let selection = &*watch.selection.borrow();
        if let Some(group) = self.groups.get_mut(selection) {
            group.retain(|other| !Rc::ptr_eq(other, watch));
            if group.is_empty() {
                self.groups.remove(selection);
            }
        }
        self.len -= 1;
    }

    /// Sends the next line of a client's snapshots, if it has taken all before. Returns whether it did.
    pub(super) fn send_snapshots(&mut self, client: &Client, watches: &[Rc<Watch>], node: &Node) -> bool {
        if client.is_lagging.take() {
            watches.iter().for_each(|watch| watch.restart());
        }
        let unsynced = watches.iter().find(|watch| watch.progress.get() != Progress::Synced);
        let next = unsynced.filter(|_| client.outbox.borrow().is_drained());
        next.inspect(|watch| watch.send_snapshot_line(&node.view(), &mut self.events)).is_some()
    }

    /// A watch that may now read more or less than before is reset.
    pub(super) fn reconfigure(&mut self, config: &Config) {
        self.max_backlog = config.limits.watch_buffer_bytes;
        for watch in std::mem::take(&mut self.groups).into_values().flatten() {
            let selection = watch.selection.borrow().under(watch.client.rights(config));
            if watch.selection.replace(selection.clone()) != selection {
                watch.restart();
                watch.client.wake.notify_one();
            }
            self.groups.entry(selection).or_default().push(watch);
        }
    }
}

/// Sends the changes of one turn.
struct Courier<'a> {
    events: &'a mut Events,
    revision: u64,
    max_backlog: usize,
}

impl Courier<'_> {
    /// Encodes each line once for the whole audience, and only while there is one.
    fn send<'w, I>(&mut self, selection: &Selection, changes: &[Change], audience: impl Fn() -> I)
    where
        I: Iterator<Item = &'w Rc<Watch>>,
    {
        let filter = selection.filter();
        let mut pending = selection.narrow(changes).filter_map(|change| filter.event(change)).peekable();
        while pending.peek().is_some() && audience().next().is_some() {
            self.events.begin(self.revision);
            while !self.events.is_full()
                && let Some(event) = pending.next()
            {
                self.events.push(event);
            }
            let body = self.events.finish();
            for watch in audience() {
                watch.client.outbox.borrow_mut().push_events(watch.head.clone(), body.clone());
            }
            // Apart from the above, so that a client with many watches gets them in one write.
            audience().for_each(|watch| watch.client.flush_events(self.max_backlog));
        }
    }
}
