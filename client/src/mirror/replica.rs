//! The entries of a mirror, and which of them the daemon has yet to confirm.

use std::collections::{BTreeMap, BTreeSet};

use rift_proto::{Direction, Key, SystemId};

use super::Change;
use crate::messages::Entry;

/// The origin is `None` for a south entry, which its key alone identifies.
pub(super) type Identity = (Key, Option<SystemId>);

pub(super) fn identity(key: Key, direction: Direction, origin: Option<SystemId>) -> Identity {
    (key, origin.filter(|_| direction == Direction::North))
}

#[derive(Debug, Default)]
pub(super) struct Replica {
    pub entries: BTreeMap<Identity, Entry>,
    /// Held from before the latest snapshot began, and not seen since.
    unconfirmed: BTreeSet<Identity>,
    /// Not yet handed to the application.
    pub changes: Vec<Change>,
}

impl Replica {
    pub fn put(&mut self, entry: Entry) {
        let identity = identity(entry.key, entry.direction, Some(entry.origin));
        self.unconfirmed.remove(&identity);
        let is_same =
            |old: &Entry| (&old.value, old.mask, old.transit) == (&entry.value, entry.mask, entry.transit);
        if !self.entries.get(&identity).is_some_and(is_same) {
            self.changes.push(Change::Put(entry.clone()));
        }
        self.entries.insert(identity, entry);
    }

    pub fn delete(&mut self, identity: Identity) {
        self.unconfirmed.remove(&identity);
        self.changes.extend(self.entries.remove(&identity).map(Change::Delete));
    }

    pub fn begin_snapshot(&mut self) {
        self.unconfirmed = self.entries.keys().copied().collect();
    }

    pub fn is_confirmed(&self) -> bool {
        self.unconfirmed.is_empty()
    }

    pub fn delete_unconfirmed(&mut self) {
        std::mem::take(&mut self.unconfirmed).into_iter().for_each(|identity| self.delete(identity));
    }
}
