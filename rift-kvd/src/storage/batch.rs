//! The units in which this node's own keys are stored and published.

use std::ops::RangeInclusive;

use rift_proto::{Direction, Key, KeyTarget, Prefix};

/// A key and a direction: what one publication occupies. Its number is the row ID in the state file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(pub(super) i64);

/// The slots of one direction under one prefix.
pub type Slots = RangeInclusive<Slot>;

impl Slot {
    pub const MIN: Slot = Slot(i64::MIN);

    pub fn new(direction: Direction, key: Key) -> Slot {
        Slot::from_bits(direction, key.bits())
    }

    pub fn under(direction: Direction, prefix: Prefix) -> Slots {
        let (first, last) = prefix.range().into_inner();
        Slot::from_bits(direction, first)..=Slot::from_bits(direction, last)
    }

    fn from_bits(direction: Direction, bits: u32) -> Slot {
        Slot((direction as i64) << 32 | i64::from(bits))
    }

    /// `None` for a number that no publication can have.
    pub fn parts(self) -> Option<(Direction, Key)> {
        let direction =
            [Direction::South, Direction::North].into_iter().find(|&d| d as i64 == self.0 >> 32)?;
        Some((direction, Key::new(self.0 as u32).ok()?))
    }
}

/// The keys and values of one request. The values share one buffer, so a batch that is used again
/// allocates nothing.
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

    /// Adds a key with the bytes that `append` adds to the buffer, and returns them.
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

    /// Empties it, and keeps about this many bytes of each buffer.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.restart(self.direction, self.target);
        self.keys.shrink_to(bytes / size_of::<(Key, usize)>());
        self.values.shrink_to(bytes);
    }

    pub fn value_bytes(&self) -> usize {
        self.values.len()
    }

    /// Takes the entries, in order of key and with only the last value of each key.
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

    /// The lowest and the highest key of a [sorted](Self::sorted) batch.
    pub fn span(&self) -> Option<RangeInclusive<u32>> {
        Some(self.keys.first()?.0.bits()..=self.keys.last()?.0.bits())
    }

    /// For a [sorted](Self::sorted) batch.
    pub fn has_key_in(&self, bits: &RangeInclusive<u32>) -> bool {
        let index = self.keys.partition_point(|(key, _)| key.bits() < *bits.start());
        self.keys.get(index).is_some_and(|(key, _)| key.bits() <= *bits.end())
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
