//! The TIE that each recently deleted north key was in.

use std::collections::VecDeque;
use std::time::Duration;

use crate::paged_map::PagedMap;
use crate::time::Time;
use crate::types::Key;

/// A batch takes deletions for this long...
const BATCH_TIME: Duration = Duration::from_secs(20);
/// ...or until it has a quarter of them all, and at least so many.
const MIN_FULL_BATCH: usize = 1 << 14;

/// Deletions are kept in batches with one deadline each, so some are remembered longer than asked. A key then takes
/// 5 bytes, where it would take 90 in an [`Expiring`](crate::queues::Expiring).
#[derive(Default)]
pub(super) struct Deletions {
    /// Oldest first. None is empty.
    batches: VecDeque<Batch>,
    len: usize,
    is_last_open: bool,
    /// Some were added since the clocks were last started.
    has_news: bool,
}

struct Batch {
    tie_of_key: PagedMap<Key, u32>,
    first_deadline: Time,
    deadline: Time,
}

impl Deletions {
    pub fn len(&self) -> usize {
        self.len
    }

    /// For a key that is not among them. It lasts at least until the deadline given to the next
    /// [`start_clocks`](Self::start_clocks).
    pub fn insert(&mut self, key: Key, tie_nr: u32) {
        let room = MIN_FULL_BATCH.max(self.len / 4);
        let is_open = std::mem::replace(&mut self.is_last_open, true);
        if self.batches.back().is_none_or(|last| !is_open || last.tie_of_key.len() >= room) {
            let (first_deadline, deadline) = (Time::NEVER, Time::NEVER);
            self.batches.push_back(Batch { tie_of_key: PagedMap::default(), first_deadline, deadline });
        }
        if let Some(last) = self.batches.back_mut() {
            last.tie_of_key.insert(key, tie_nr);
            (last.deadline, self.len, self.has_news) = (Time::NEVER, self.len + 1, true);
        }
    }

    pub fn start_clocks(&mut self, deadline: Time) {
        if std::mem::take(&mut self.has_news) {
            for batch in self.batches.iter_mut().rev().take_while(|batch| batch.deadline == Time::NEVER) {
                (batch.first_deadline, batch.deadline) = (batch.first_deadline.min(deadline), deadline);
            }
        }
        self.is_last_open &=
            self.batches.back().is_some_and(|last| deadline - last.first_deadline < BATCH_TIME);
    }

    pub fn remove(&mut self, key: Key) -> Option<u32> {
        let mut batches = self.batches.iter_mut().enumerate();
        let (index, tie_nr) =
            batches.find_map(|(index, batch)| Some((index, batch.tie_of_key.remove(key)?)))?;
        self.note_removal(index);
        Some(tie_nr)
    }

    /// Takes one of the oldest if it is due by `now`, and gives its TIE.
    pub fn pop_due(&mut self, now: Time) -> Option<u32> {
        let (_, tie_nr) =
            self.batches.front_mut().filter(|first| first.deadline <= now)?.tie_of_key.pop_first()?;
        self.note_removal(0);
        Some(tie_nr)
    }

    fn note_removal(&mut self, index: usize) {
        self.len -= 1;
        if self.batches[index].tie_of_key.is_empty() {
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
    fn a_deletion_is_never_forgotten_early_and_not_kept_much_longer() {
        let at = |seconds: u32| Time::ZERO + Duration::from_secs(seconds.into());
        let mut deletions = Deletions::default();
        for second in 0..1000 {
            if second % 7 == 0 && second < 800 {
                deletions.insert(Key::unchecked(1000 - second), second);
            }
            deletions.start_clocks(at(second + 120));
            while let Some(deleted_at) = deletions.pop_due(at(second)) {
                assert!((120..=140).contains(&(second - deleted_at)), "{deleted_at} went at {second}");
            }
        }
        assert_eq!((deletions.len(), deletions.next_due()), (0, Time::NEVER));
    }
}
