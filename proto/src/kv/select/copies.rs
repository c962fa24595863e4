//! Copies of keys, in the order of key, origin and TIE.

use std::cmp::Reverse;

use crate::kv::view::{Entry, SortKey, SortedEntries};
use crate::types::{Key, SystemId};
use crate::wire::TieId;

/// Names a key in one TIE. Of the copies from one origin, the one that counts sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::kv) struct CopyId {
    key: Key,
    pub origin: SystemId,
    tie_nr: Reverse<u32>,
}

impl CopyId {
    pub fn new(key: Key, tie: TieId) -> CopyId {
        CopyId { key, origin: tie.originator, tie_nr: Reverse(tie.tie_nr) }
    }

    pub fn first_of(key: Key) -> CopyId {
        CopyId::first_from(key, SystemId(0))
    }

    fn first_from(key: Key, origin: SystemId) -> CopyId {
        CopyId { key, origin, tie_nr: Reverse(u32::MAX) }
    }
}

impl SortKey for CopyId {
    const MAX: CopyId =
        CopyId { key: Key::unchecked(u32::MAX), origin: SystemId(u64::MAX), tie_nr: Reverse(0) };

    fn of(entry: &Entry) -> CopyId {
        CopyId::new(entry.key(), entry.tie.id)
    }

    fn key(self) -> Key {
        self.key
    }
}

/// Copies of one direction. No operation takes longer for a key that a neighbour repeats in many TIEs.
pub(in crate::kv) type Copies = SortedEntries<CopyId>;

impl Copies {
    pub fn set(&mut self, id: CopyId, copy: Option<Entry>) {
        if copy.is_some() || self.len() > 0 {
            self.swap(id, copy);
        }
    }

    pub fn insert(&mut self, copy: Entry) {
        self.set(CopyId::of(&copy), Some(copy));
    }

    pub fn remove(&mut self, copy: &Entry) {
        self.set(CopyId::of(copy), None);
    }

    /// The copies of a key from one origin, the highest TIE number first.
    pub fn of_origin(&self, key: Key, origin: SystemId) -> impl Iterator<Item = &Entry> {
        self.rest_of_key(CopyId::first_from(key, origin)).take_while(move |copy| copy.origin() == origin)
    }
}
