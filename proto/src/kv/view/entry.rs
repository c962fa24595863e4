//! An entry, and its position among the others.

use std::sync::Arc;

use crate::types::Key;
use crate::wire::{Direction, KeyTarget, SystemId, Tie};

/// A value of a key. It shares the keys of the TIE that it came in.
#[derive(Clone, derive_more::Debug)]
#[debug("{} {key} from {} = {}", self.direction(), self.origin(), self.value().escape_ascii())]
pub struct Entry {
    pub(in crate::kv) tie: Arc<Tie>,
    key: Key,
    index: u16,
    pub(in crate::kv) in_transit: bool,
}

/// Identifies an entry, and orders it among the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    pub key: Key,
    /// `None` for the south entry.
    pub origin: Option<SystemId>,
}

impl Entry {
    /// `index` is that of `key` in `tie`.
    pub(in crate::kv) fn new(key: Key, tie: &Arc<Tie>, index: usize) -> Entry {
        Entry { tie: tie.clone(), key, index: index as u16, in_transit: false }
    }

    /// The same copy in another TIE that has the same keys.
    pub(in crate::kv) fn in_equal_tie(&self, tie: &Arc<Tie>) -> Entry {
        Entry::new(self.key, tie, self.index())
    }

    pub(in crate::kv) fn index(&self) -> usize {
        self.index.into()
    }

    pub fn key(&self) -> Key {
        self.key
    }

    pub fn direction(&self) -> Direction {
        self.tie.id.direction
    }

    /// North: the publisher. South: the neighbour, or this node, whose copy it is.
    pub fn origin(&self) -> SystemId {
        self.tie.id.originator
    }

    pub fn value(&self) -> &[u8] {
        self.tie.keys().value(self.index())
    }

    /// The key's target. A north key is for all nodes, whatever its TIE says (RFC 9992 3.2.1).
    pub fn mask(&self) -> KeyTarget {
        match self.direction() {
            Direction::North => KeyTarget::ALL,
            Direction::South => self.tie.keys().target(self.index()),
        }
    }

    /// Whether this south winner's target leaves this node out.
    pub fn in_transit(&self) -> bool {
        self.in_transit
    }

    pub fn position(&self) -> Position {
        Position { key: self.key, origin: (self.direction() == Direction::North).then(|| self.origin()) }
    }

    /// Whether no watcher could tell the two apart.
    pub(super) fn look_alike(one: Option<&Entry>, other: Option<&Entry>) -> bool {
        match (one, other) {
            (Some(one), Some(other)) => one.says_the_same_as(other) && one.in_transit == other.in_transit,
            _ => one.is_none() && other.is_none(),
        }
    }

    pub(super) fn says_the_same_as(&self, other: &Entry) -> bool {
        (self.value(), self.mask()) == (other.value(), other.mask())
    }
}
