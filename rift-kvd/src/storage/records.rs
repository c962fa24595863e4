//! What goes into the state file, and what comes out of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rift_proto::{Direction, Key, KeyTarget};

use super::{Batch, Slots};

/// A change to the state file. All of it is applied, or none.
#[cfg_attr(not(test), allow(dead_code, reason = "the format holds the fabric table, which has no API yet"))]
pub enum Write {
    Store { batch: Arc<Batch>, deadline: Option<Instant> },
    Remove(Vec<Slots>),
    StoreEntries { entries: Arc<[TableEntry]>, deadline: Option<Instant> },
    RemoveEntries(Vec<Names>),
}

impl Write {
    /// About how many small rows take as long to write.
    pub(super) fn weight(&self) -> usize {
        match self {
            Write::Store { batch, .. } => batch.len(),
            Write::Remove(ranges) => ranges.len(),
            Write::StoreEntries { entries, .. } => entries.iter().map(|it| 1 + it.value.len() / 1024).sum(),
            Write::RemoveEntries(names) => names.len(),
        }
    }
}

/// One of this node's own entries in the fabric table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableEntry {
    pub name: String,
    pub version: u64,
    pub value: Bytes,
    /// Where the table has put the entry. Storage does not look into it.
    pub placement: Bytes,
}

/// Some names in the fabric table.
#[cfg_attr(not(test), allow(dead_code, reason = "the format holds the fabric table, which has no API yet"))]
pub enum Names {
    One(String),
    /// `mac/100` covers `mac/100` and `mac/100/x`, but not `mac/1000`. The empty prefix covers all.
    Under(String),
}

/// A key or an entry that was stored.
pub enum Stored<'a> {
    Key { direction: Direction, key: Key, value: &'a [u8], target: KeyTarget },
    Entry(TableEntry),
}

/// What is left of a `ttl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    Unlimited,
    Left(Duration),
    Over,
}
