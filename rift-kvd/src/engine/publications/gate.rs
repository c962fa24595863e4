//! Holds back writes to the table after a start. An entry can keep its version, and a delete can find its entry,
//! only once the node has its stored entries, and has learned from the fabric what it published before.

use std::collections::BTreeSet;
use std::time::Duration;

use rift_proto::{Name, Node, Time};

use super::change::{Change, Rollback};
use super::staging::MAX_BOUND_ENTRIES;
use crate::storage::{Items, Scope};

/// The longest that watches and writes to the table wait for the neighbours. One that does not see the restart
/// describes its database within five seconds.
pub const MAX_WAIT: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Startup {
    #[default]
    Loading,
    /// The neighbours are waited for until then.
    Learning(Time),
    Over,
}

#[derive(Default)]
pub(super) struct Gate {
    pub startup: Startup,
    /// The names that writes are waiting for. `None` is any name.
    awaited: BTreeSet<Option<Name>>,
}

impl Gate {
    pub fn note_loaded(&mut self, now: Time) {
        self.startup = Startup::Learning(now + MAX_WAIT);
    }

    /// Whether a change must wait. If so, [`has_opened`](Self::has_opened) tells when to try it again.
    pub fn holds_up(&mut self, node: &Node, change: &Change) -> bool {
        let is_closed = |name| self.is_closed_to(node, name);
        let awaited = match change {
            _ if self.startup == Startup::Over => None,
            Change::Put { items: Items::Entries(batch), .. } if batch.entries.len() <= MAX_BOUND_ENTRIES => {
                batch.entries.iter().map(|entry| Some(&entry.name)).find(|&name| is_closed(name))
            }
            Change::Delete { scope: Scope::Name(name), .. } | Change::Rollback(Rollback { name, .. }) => {
                is_closed(Some(name)).then_some(Some(name))
            }
            Change::Put { items: Items::Entries(_), .. }
            | Change::Delete { scope: Scope::NamesUnder(_), .. } => is_closed(None).then_some(None),
            _ => None,
        };
        awaited.map(|name| self.awaited.insert(name.cloned())).is_some()
    }

    /// Whether a change that was held up may now go on.
    pub fn has_opened(&mut self, node: &Node, now: Time) -> bool {
        if self.deadline() <= now {
            self.startup = Startup::Over;
        }
        let has_opened = self.awaited.iter().any(|name| !self.is_closed_to(node, name.as_ref()));
        if has_opened {
            self.awaited.clear();
        }
        has_opened
    }

    pub fn deadline(&self) -> Time {
        if let Startup::Learning(until) = self.startup { until } else { Time::NEVER }
    }

    fn is_closed_to(&self, node: &Node, name: Option<&Name>) -> bool {
        match self.startup {
            Startup::Loading => true,
            Startup::Learning(_) => node.table().arrival().awaits(name),
            Startup::Over => false,
        }
    }
}
