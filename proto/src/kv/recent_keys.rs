//! Remembers something about each of very many keys for a while, such as the TIE that it was deleted from.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::paged_map::{Paged, PagedMap};
use crate::time::Time;

/// A batch takes keys for this long...
const BATCH_TIME: Duration = Duration::from_secs(10);
/// ...or until it holds a quarter of all the keys, and at least this many.
const MIN_FULL_BATCH: usize = 1 << 14;

/// Keys are kept in batches with one deadline each, so some stay up to [`BATCH_TIME`] longer than asked. A key then
/// takes 5 bytes, where it would take 90 in an [`Expiring`](crate::queues::Expiring).
#[derive(SmartDefault)]
pub(super) struct RecentKeys<K: Paged, V> {
    /// Oldest first. None is empty.
    batches: VecDeque<Batch<K, V>>,
    len: usize,
    is_last_open: bool,
}

struct Batch<K: Paged, V> {
    values: PagedMap<K, V>,
    first_deadline: Time,
    deadline: Time,
}

impl<K: Paged, V> RecentKeys<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The key is kept at least until the deadline given to the next [`start_clocks`](Self::start_clocks).
    pub fn insert(&mut self, key: K, value: V) {
        self.remove(key);
        let room = MIN_FULL_BATCH.max(self.len / 4);
        let is_open = std::mem::replace(&mut self.is_last_open, true);
        if self.batches.back().is_none_or(|last| !is_open || last.values.len() >= room) {
            let (first_deadline, deadline) = (Time::NEVER, Time::NEVER);
            self.batches.push_back(Batch { values: PagedMap::default(), first_deadline, deadline });
        }
        if let Some(last) = self.batches.back_mut() {
            last.values.insert(key, value);
            (last.deadline, self.len) = (Time::NEVER, self.len + 1);
        }
    }

    pub fn start_clocks(&mut self, deadline: Time) {
        for batch in self.batches.iter_mut().rev().take_while(|batch| batch.deadline == Time::NEVER) {
            (batch.first_deadline, batch.deadline) = (batch.first_deadline.min(deadline), deadline);
        }
        self.is_last_open &=
            self.batches.back().is_some_and(|last| deadline - last.first_deadline < BATCH_TIME);
    }

    pub fn get(&self, key: K) -> Option<&V> {
        self.batches.iter().find_map(|batch| batch.values.get(key))
    }

    /// Forgets the keys in a range of pages, and gives them in several lots.
    pub fn take_pages(&mut self, pages: RangeInclusive<K::Page>) -> Vec<PagedMap<K, V>> {
        let lots = self.batches.iter_mut().map(|batch| batch.values.take_pages(pages.clone()));
        let lots = Vec::from_iter(lots.filter(|lot| !lot.is_empty()));
        self.len -= lots.iter().map(PagedMap::len).sum::<usize>();
        self.is_last_open &= self.batches.back().is_some_and(|last| !last.values.is_empty());
        self.batches.retain(|batch| !batch.values.is_empty());
        lots
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        let mut batches = self.batches.iter_mut().enumerate();
        let (index, value) = batches.find_map(|(index, batch)| Some((index, batch.values.remove(key)?)))?;
        self.note_removal(index);
        Some(value)
    }

    /// Removes a key from the oldest batch, if that batch is due by `now`.
    pub fn pop_due(&mut self, now: Time) -> Option<(K, V)> {
        let oldest = self.batches.front_mut().filter(|first| first.deadline <= now)?.values.pop_first();
        self.note_removal(0);
        oldest
    }

    fn note_removal(&mut self, index: usize) {
        self.len -= 1;
        if self.batches[index].values.is_empty() {
            self.batches.remove(index);
            self.is_last_open &= index < self.batches.len();
        }
    }

    pub fn next_due(&self) -> Time {
        self.batches.front().map_or(Time::NEVER, |first| first.deadline)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_never_forgotten_early_and_not_kept_much_longer() {
        let at = |seconds: u32| Time::ZERO + Duration::from_secs(seconds.into());
        let mut recent = RecentKeys::default();
        for second in 0..1000 {
            if second % 3 == 0 && second < 800 {
                recent.insert(second % 100, second);
            }
            recent.start_clocks(at(second + 120));
            while let Some((_, since)) = recent.pop_due(at(second)) {
                assert!((120..=133).contains(&(second - since)), "{since} went at {second}");
            }
        }
        assert_eq!((recent.len(), recent.next_due()), (0, Time::NEVER));
    }
}
