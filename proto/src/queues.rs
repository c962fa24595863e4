//! Queues whose size is bounded by the number of distinct items in them.

use std::collections::VecDeque;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use crate::time::Time;

/// First in, first out, and each item once.
pub(crate) struct WorkQueue<T> {
    order: VecDeque<T>,
    members: HashSet<T>,
}

impl<T> Default for WorkQueue<T> {
    fn default() -> Self {
        WorkQueue { order: VecDeque::new(), members: HashSet::default() }
    }
}

impl<T: Copy + Eq + Hash> WorkQueue<T> {
    pub fn push(&mut self, item: T) {
        if self.members.insert(item) {
            self.order.push_back(item);
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.order.pop_front()?;
        self.members.remove(&item);
        if self.order.is_empty() && self.order.capacity() > KEPT_CAPACITY {
            *self = WorkQueue::default();
        }
        Some(item)
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

/// An emptied queue that grew past this gives its memory back.
pub(crate) const KEPT_CAPACITY: usize = 4096;

/// A map whose entries all last equally long, so that they expire in the order of their insertion.
pub(crate) struct Expiring<K, V> {
    entries: HashMap<K, (V, u64)>,
    /// An item whose ticket is not its entry's was replaced or removed.
    order: VecDeque<(K, u64, Time)>,
    tickets: u64,
}

impl<K, V> Default for Expiring<K, V> {
    fn default() -> Self {
        Expiring { entries: HashMap::default(), order: VecDeque::new(), tickets: 0 }
    }
}

impl<K: Copy + Eq + Hash, V> Expiring<K, V> {
    /// The entry lasts until the deadline given to the next [`start_clocks`](Self::start_clocks).
    pub fn insert(&mut self, key: K, value: V) {
        self.tickets += 1;
        self.entries.insert(key, (value, self.tickets));
        self.order.push_back((key, self.tickets, Time::NEVER));
        if self.order.len() > 2 * self.entries.len() + 64 {
            let entries = &self.entries;
            self.order.retain(|(key, ticket, _)| entries.get(key).is_some_and(|entry| entry.1 == *ticket));
        }
    }

    pub fn start_clocks(&mut self, deadline: Time) {
        for item in self.order.iter_mut().rev().take_while(|item| item.2 == Time::NEVER) {
            item.2 = deadline;
        }
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.0)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        if self.entries.is_empty() { None } else { self.entries.remove(key).map(|entry| entry.0) }
    }

    /// Takes the oldest entry if it is due by `now`.
    pub fn pop_due(&mut self, now: Time) -> Option<(K, V)> {
        while let Some((key, ticket, _)) = self.order.pop_front_if(|item| item.2 <= now) {
            if self.entries.get(&key).is_some_and(|entry| entry.1 == ticket) {
                return self.remove(&key).map(|value| (key, value));
            }
        }
        if self.order.is_empty() && self.order.capacity() > KEPT_CAPACITY {
            *self = Expiring::default();
        }
        None
    }

    pub fn next_due(&self) -> Time {
        self.order.front().map_or(Time::NEVER, |item| item.2)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// In the order of their insertion.
    pub fn keys_where(&self, is_wanted: impl Fn(&K) -> bool) -> Vec<K> {
        let is_live = |key: &K, ticket: u64| self.entries.get(key).is_some_and(|entry| entry.1 == ticket);
        self.order
            .iter()
            .filter(|item| is_wanted(&item.0) && is_live(&item.0, item.1))
            .map(|item| item.0)
            .collect()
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
