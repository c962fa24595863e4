//! What goes into the state file, and what comes out of it.

use std::time::{Duration, Instant};

use rift_proto::{Direction, Key, KeyTarget, Name};

use super::{Items, Place, Places};

/// A change to the state file. All of it is applied, or none.
pub enum Write {
    Store { items: Items, deadline: Option<Instant> },
    Remove(Vec<Places>),
}

impl Write {
    /// The cost of this write, as the number of small rows that take about as long.
    pub(super) fn weight(&self) -> usize {
        match self {
            Write::Store { items, .. } => items.len() + items.value_bytes() / 1024,
            Write::Remove(ranges) => ranges.len(),
        }
    }
}

/// A key or an entry that was stored.
pub enum Stored<'a> {
    Key { direction: Direction, key: Key, value: &'a [u8], target: KeyTarget },
    Entry { name: &'a Name, version: u64, value: &'a [u8] },
}

impl Stored<'_> {
    pub fn place(&self) -> Place {
        match *self {
            Stored::Key { direction, key, .. } => Place::of_key(direction, key),
            Stored::Entry { name, .. } => Place::Entry(name.clone()),
        }
    }
}

/// What is left of a `ttl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    Unlimited,
    Left(Duration),
    Over,
}
