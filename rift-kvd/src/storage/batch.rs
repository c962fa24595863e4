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

    pub fn reserve(&mut self, keys: usize, value_bytes: usize) {
        self.keys.reserve(keys);
        self.values.reserve(value_bytes);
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

    /// The memory that its buffers hold.
    pub fn capacity(&self) -> usize {
        self.keys.capacity() * size_of::<(Key, usize)>() + self.values.capacity()
    }

    pub fn value_bytes(&self) -> usize {
        self.values.len()
    }

    /// Puts the entries in order of key, and keeps only the last value of each key.
    pub fn sort(&mut self) {
        if self.keys().is_sorted_by(|one, next| one < next) {
            return;
        }
        let mut sorted = Batch { direction: self.direction, target: self.target, ..Batch::default() };
        sorted.reserve(self.len(), self.value_bytes());
        let mut order: Vec<usize> = (0..self.len()).rev().collect();
        order.sort_by_key(|&index| self.keys[index].0);
        order.dedup_by_key(|index| self.keys[*index].0);
        for (key, value) in order.into_iter().map(|index| self.entry(index)) {
            sorted.values.extend_from_slice(value);
            sorted.keys.push((key, sorted.values.len()));
        }
        *self = sorted;
    }

    /// The index of the first key for which `is_before` is false. The batch must be [sorted](Self::sort).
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
