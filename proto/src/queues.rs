//! Queues that never stop the node to grow.

use std::collections::{BTreeMap, VecDeque};

use smart_default::SmartDefault;

use crate::paged_map::{Paged, PagedMap};
use crate::time::Time;

/// An emptied queue keeps no more room than this.
const KEPT_CAPACITY: usize = 4096;

/// First in, first out. It grows a chunk at a time: a `VecDeque` of 100,000 TIE IDs takes 2 ms to double.
#[derive(SmartDefault)]
pub(crate) struct Fifo<T> {
    /// It is empty only if the whole queue is.
    first: VecDeque<T>,
    later: VecDeque<VecDeque<T>>,
    len: usize,
}

impl<T> Fifo<T> {
    pub fn push(&mut self, item: T) {
        match self.later.back_mut().unwrap_or(&mut self.first) {
            last if last.len() < KEPT_CAPACITY => last.push_back(item),
            _ => self.later.push_back(VecDeque::from([item])),
        }
        self.len += 1;
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.first.pop_front()?;
        if let Some(next) = self.later.pop_front_if(|_| self.first.is_empty()) {
            self.first = next;
        }
        self.len -= 1;
        Some(item)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        for _ in 0..self.len {
            self.pop().filter(&mut keep).into_iter().for_each(|item| self.push(item));
        }
    }

    pub fn clear(&mut self) {
        self.first.clear();
        self.later.clear();
        self.len = 0;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }
}

/// First in, first out, and each item once.
#[derive(SmartDefault)]
pub(crate) struct WorkQueue<T: Paged> {
    order: Fifo<T>,
    members: PagedMap<T, ()>,
}

impl<T: Paged> WorkQueue<T> {
    pub fn push(&mut self, item: T) {
        if self.members.insert(item, ()).is_none() {
            self.order.push(item);
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let item = self.order.pop()?;
        self.members.remove(item);
        Some(item)
    }

    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}

/// A map whose entries all last equally long, so that they expire in the order of their insertion.
///
/// It is made of B-trees, since a hash table of a million entries stops the node for tens of milliseconds
/// when it grows.
#[derive(SmartDefault)]
pub(crate) struct Expiring<K, V> {
    /// Each value, with its ticket in `order`.
    entries: BTreeMap<K, (V, u64)>,
    order: BTreeMap<u64, (K, Time)>,
    tickets: u64,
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
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_queue_keeps_its_order_across_chunks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut queue, mut model) = (Fifo::default(), VecDeque::new());
        for number in 0..200_000 {
            // It grows to several chunks, and empties again.
            if rng.u8(..4) < if number / 25_000 % 2 == 0 { 3 } else { 1 } {
                queue.push(number);
                model.push_back(number);
            } else {
                assert_eq!(queue.pop(), model.pop_front());
            }
            if number % 20_000 == 0 {
                queue.retain(|number| number % 5 != 0);
                model.retain(|number| number % 5 != 0);
            }
            assert_eq!(queue.len(), model.len());
        }
    }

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
