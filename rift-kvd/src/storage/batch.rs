//! The keys of one put.

use rift_proto::{Direction, Key, KeyTarget};

use super::Slot;

/// The keys and values of one request. The values share one buffer, so reusing a batch allocates nothing.
#[derive(Clone, Debug)]
pub struct Batch {
    pub direction: Direction,
    pub target: KeyTarget,
    /// Each key, and where its value ends.
    keys: Vec<(Key, usize)>,
    values: Vec<u8>,
}

impl Default for Batch {
    fn default() -> Batch {
        Batch { direction: Direction::North, target: KeyTarget::ALL, keys: Vec::new(), values: Vec::new() }
    }
}

impl Batch {
    pub fn restart(&mut self, direction: Direction, target: KeyTarget) {
        (self.direction, self.target) = (direction, target);
        self.keys.clear();
        self.values.clear();
    }

    /// Adds a key. `append` adds its value to the buffer, and that value is returned.
    pub fn push<E>(
        &mut self,
        key: Key,
        append: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<&[u8], E> {
        let start = self.values.len();
        append(&mut self.values).inspect_err(|_| self.values.truncate(start))?;
        self.keys.push((key, self.values.len()));
        Ok(&self.values[start..])
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Empties the batch, and frees all but about `bytes` of each buffer.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.restart(self.direction, self.target);
        self.keys.shrink_to(bytes / size_of::<(Key, usize)>());
        self.values.shrink_to(bytes);
    }

    pub fn value_bytes(&self) -> usize {
        self.values.len()
    }

    /// A batch with these entries in order of key, and only the last value of each key. It may leave this one
    /// empty.
    pub fn sorted(&mut self) -> Batch {
        let mut sorted = Batch { direction: self.direction, target: self.target, ..Batch::default() };
        if self.keys().is_sorted_by(|one, next| one < next) {
            return std::mem::replace(self, sorted);
        }
        let mut order: Vec<usize> = (0..self.len()).rev().collect();
        order.sort_by_key(|&index| self.keys[index].0);
        order.dedup_by_key(|index| self.keys[*index].0);
        for (key, value) in order.into_iter().map(|index| self.entry(index)) {
            sorted.values.extend_from_slice(value);
            sorted.keys.push((key, sorted.values.len()));
        }
        sorted
    }

    /// The index of the first key for which `is_before` is false. The batch must be [sorted](Self::sorted).
    pub fn partition_point(&self, is_before: impl Fn(Key) -> bool) -> usize {
        self.keys.partition_point(|&(key, _)| is_before(key))
    }

    pub fn entry(&self, index: usize) -> (Key, &[u8]) {
        let start = index.checked_sub(1).map_or(0, |before| self.keys[before].1);
        let (key, end) = self.keys[index];
        (key, &self.values[start..end])
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.keys.iter().map(|&(key, _)| key)
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.keys().map(|key| Slot::new(self.direction, key))
    }

    pub fn entries(&self) -> impl Iterator<Item = (Key, &[u8])> {
        (0..self.len()).map(|index| self.entry(index))
    }
}
