//! One watch: a snapshot, then every change.
//!
//! A snapshot is read from the latest view, a line at a time as the socket drains. Meanwhile the watch is
//! told of changes to what it has been sent; the rest it will meet on its way. So neither a snapshot
//! nor a stalled reader holds on to an old view.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use bytes::Bytes;
use rift_proto::{Position, View, WatchEvent};

use super::client::Client;
use super::encode::{self, Events};
use super::selection::Selection;
use crate::observe::count::Counted;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// Nothing was sent yet.
    New,
    /// What was sent no longer counts.
    Reset,
    /// The snapshot was sent up to this position.
    Reached(Position),
    Synced,
}

/// A watch apart from its client, as it moves between threads.
pub(super) struct WatchState {
    pub id: u64,
    /// The start of each of its notifications.
    pub head: Bytes,
    pub selection: RefCell<Selection>,
    pub progress: Cell<Progress>,
    _counted: Counted,
}

impl WatchState {
    /// It is silent until its snapshot is sent.
    pub fn new(id: u64, selection: Selection, counted: Counted) -> WatchState {
        let (head, progress) = (encode::events_head(id), Progress::New.into());
        WatchState { id, head, selection: selection.into(), progress, _counted: counted }
    }
}

pub(super) struct Watch {
    pub client: Rc<Client>,
    pub state: WatchState,
}

impl Watch {
    /// Whether it has had its snapshot, and has lost no event since.
    pub fn is_live(&self) -> bool {
        self.state.progress.get() == Progress::Synced && !self.client.is_lagging.get()
    }

    pub fn restart(&self) {
        if self.state.progress.get() != Progress::New {
            self.state.progress.set(Progress::Reset);
        }
    }

    pub fn send_snapshot_line(&self, view: &View, events: &mut Events) {
        events.begin(view.revision());
        let after = match self.state.progress.replace(Progress::Synced) {
            Progress::Reached(position) => Some(position),
            Progress::Reset => {
                events.push_reset();
                None
            }
            Progress::New | Progress::Synced => None,
        };
        for entry in self.state.selection.borrow().entries(view, after) {
            events.push(WatchEvent::Put(&entry));
            if events.is_full() {
                self.state.progress.set(Progress::Reached(entry.position()));
                break;
            }
        }
        if self.state.progress.get() == Progress::Synced {
            events.push_synced();
        }
        let mut outbox = self.client.outbox.borrow_mut();
        outbox.push(self.state.head.clone());
        outbox.push(events.finish());
        outbox.flush();
    }
}
