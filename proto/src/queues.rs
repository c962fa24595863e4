//! Queues whose size is bounded by the number of distinct items in them.

use std::collections::{BTreeMap, VecDeque};

use crate::paged_map::{Paged, PagedMap};
use crate::time::Time;

/// First in, first out, and each item once.
pub(crate) struct WorkQueue<T: Paged> {
    order: VecDeque<T>,
    members: PagedMap<T, ()>,
}

impl<T: Paged> Default for WorkQueue<T> {
    fn default() -> Self {
        WorkQueue { order: VecDeque::new(), members: PagedMap::default() }
    }
}

impl<T: Paged> WorkQueue<T> {
    pub fn push(&mut self, item: T) {
        if self.members.insert(item, ()).is_none() {
            self.order.push_back(item);
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.order.pop_front()?;
        self.members.remove(item);
        if self.order.is_empty() && self.order.capacity() > KEPT_CAPACITY {
            *self = WorkQueue::default();
        }
        Some(item)
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

/// An emptied queue that grew past this gives its memory back.
pub(crate) const KEPT_CAPACITY: usize = 4096;

/// A map whose entries all last equally long, so that they expire in the order of their insertion.
///
/// It is made of B-trees, since a hash table of a million entries stops the node for tens of milliseconds
/// when it grows.
pub(crate) struct Expiring<K, V> {
    /// Each value, with its ticket in `order`.
    entries: BTreeMap<K, (V, u64)>,
    order: BTreeMap<u64, (K, Time)>,
    tickets: u64,
}

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        Expiring { entries: BTreeMap::new(), order: BTreeMap::new(), tickets: 0 }
    }
}

impl<K: Clone + Ord, V> Expiring<K, V> {
    /// The entry lasts until the deadline given to the next [`start_clocks`](Self::start_clocks).
    pub fn insert(&mut self, key: K, value: V) {
        self.tickets += 1;
        self.order.insert(self.tickets, (key.clone(), Time::NEVER));
        if let Some((_, replaced)) = self.entries.insert(key, (value, self.tickets)) {
            self.order.remove(&replaced);
        }
    }

    pub fn start_clocks(&mut self, deadline: Time) {
        for item in self.order.values_mut().rev().take_while(|item| item.1 == Time::NEVER) {
            item.1 = deadline;
        }
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.0)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let (value, ticket) = self.entries.remove(key)?;
        self.order.remove(&ticket);
        Some(value)
    }

    /// Takes the oldest entry if it is due by `now`.
    pub fn pop_due(&mut self, now: Time) -> Option<(K, V)> {
        let (key, _) = self.order.first_entry().filter(|oldest| oldest.get().1 <= now)?.remove();
        self.entries.remove(&key).map(|(value, _)| (key, value))
    }

    pub fn next_due(&self) -> Time {
        self.order.first_key_value().map_or(Time::NEVER, |(_, item)| item.1)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn an_entry_inserted_again_lasts_from_then_and_takes_no_more_room() {
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let mut map = Expiring::default();
        map.insert('a', 0);
        map.insert('b', 0);
        map.start_clocks(at(1));
        (1..=1000).for_each(|value| map.insert('a', value));
        map.start_clocks(at(2));
        assert!(map.order.len() < 100);
        assert_eq!([map.pop_due(at(1)), map.pop_due(at(1))], [Some(('b', 0)), None]);
        assert_eq!(map.pop_due(at(2)), Some(('a', 1000)));
    }
}
