//! What goes into the state file, and what comes out of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rift_proto::wire::LastingPage;
use rift_proto::{Direction, Key, KeyTarget, Name, Unsaved};

use super::{Items, Places};

/// A change to the state file. All of it is applied, or none.
pub enum Write {
    Store {
        items: Items,
        deadline: Option<Instant>,
    },
    Remove(Vec<Places>),
    /// Lasting pages, and the other part of the same change if it has one.
    Pages(Arc<Unsaved>, Option<Box<Write>>),
}

impl Write {
    /// The cost of this write, as the number of small rows that take about as long.
    pub(super) fn weight(&self) -> usize {
        match self {
            Write::Store { items, .. } => items.len() + items.value_bytes() / 1024,
            Write::Remove(ranges) => ranges.len(),
            Write::Pages(pages, other) => {
                let bytes = pages.values().flatten().map(LastingPage::encoded_len).sum::<usize>();
                pages.len() + bytes / 1024 + other.as_deref().map_or(0, Write::weight)
            }
        }
    }
}

pub struct StoredKey<'a> {
    pub direction: Direction,
    pub key: Key,
    pub value: &'a [u8],
    pub target: KeyTarget,
}

pub struct StoredEntry {
    pub name: Name,
    pub version: u64,
    pub value: Vec<u8>,
}

/// What the state file has of the table.
pub enum TableRow {
    Entry(StoredEntry, Lifetime),
    Page(LastingPage),
}

/// What is left of a `ttl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    Unlimited,
    Left(Duration),
    Over,
}

impl Lifetime {
    pub fn left(self) -> Option<Duration> {
        match self {
            Lifetime::Unlimited => None,
            Lifetime::Left(left) => Some(left),
            Lifetime::Over => Some(Duration::ZERO),
        }
    }
}
