//! What is known about this node's keys beyond their values. A `memory` key with no ttl has no record.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use rift_proto::Time;

use super::{Retention, SessionId};
use crate::storage::{Slot, Slots};

/// All B-trees, which never stop the daemon to grow and give memory back as they empty.
#[derive(Default)]
pub struct Ledger {
    stored: BTreeSet<Slot>,
    /// How many queued `disk` puts there are of each slot.
    incoming: BTreeMap<Slot, usize>,
    deadlines: Index<Time>,
    sessions: Index<SessionId>,
}

impl Ledger {
    /// Replaces all that was known of the slot's publication.
    pub fn record(&mut self, slot: Slot, retention: Retention, deadline: Option<Time>) {
        match retention {
            Retention::Disk => self.stored.insert(slot),
            _ => self.stored.remove(&slot),
        };
        let session = if let Retention::Session(session) = retention { Some(session) } else { None };
        self.sessions.set(slot, session);
        self.deadlines.set(slot, deadline);
    }

    pub fn forget(&mut self, slot: Slot) {
        self.record(slot, Retention::Memory, None);
    }

    pub fn add_incoming(&mut self, slot: Slot) {
        *self.incoming.entry(slot).or_default() += 1;
    }

    pub fn remove_incoming(&mut self, slot: Slot) {
        if let Entry::Occupied(mut count) = self.incoming.entry(slot) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// Whether the slot has a row, or is about to.
    pub fn is_on_disk(&self, slot: Slot) -> bool {
        self.stored.contains(&slot) || self.incoming.contains_key(&slot)
    }

    pub fn is_any_on_disk(&self, slots: &Slots) -> bool {
        self.stored.range(slots.clone()).next().is_some()
            || self.incoming.range(slots.clone()).next().is_some()
    }

    /// Whether the slot has a row that no queued put is about to replace.
    pub fn has_settled_row(&self, slot: Slot) -> bool {
        self.stored.contains(&slot) && !self.incoming.contains_key(&slot)
    }

    pub fn next_to_expire(&self) -> Option<(Time, Slot)> {
        self.deadlines.by_value.first().copied()
    }

    pub fn first_of_session(&self, session: SessionId) -> Option<Slot> {
        let &(owner, slot) = self.sessions.by_value.range((session, Slot::MIN)..).next()?;
        (owner == session).then_some(slot)
    }
}

/// At most one value for each slot, which can be searched from either side.
struct Index<V> {
    by_slot: BTreeMap<Slot, V>,
    by_value: BTreeSet<(V, Slot)>,
}

impl<V> Default for Index<V> {
    fn default() -> Self {
        Index { by_slot: BTreeMap::new(), by_value: BTreeSet::new() }
    }
}

impl<V: Copy + Ord> Index<V> {
    fn set(&mut self, slot: Slot, new: Option<V>) {
        let old = match new {
            Some(value) => self.by_slot.insert(slot, value),
            None => self.by_slot.remove(&slot),
        };
        if old != new {
            old.map(|value| self.by_value.remove(&(value, slot)));
            self.by_value.extend(new.map(|value| (value, slot)));
        }
    }
}
