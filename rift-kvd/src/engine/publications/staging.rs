//! Stages changes in the node, and works out what they cost. This holds the few steps that differ between
//! keys and table entries.

use std::ops::{Add, Range, Sub};
use std::time::SystemTime;

use itertools::Either;
use rift_proto::{Node, Removal, TableSize};

use super::change::Failure;
use super::{SHORT_KEYS, STEP_TIES};
use crate::storage::{Items, Place, Scope};

/// In a short change, a table entry counts as this many keys, plus one for each `BYTES_PER_KEY`
/// of its value.
const KEYS_PER_ENTRY: usize = 3;
const BYTES_PER_KEY: usize = 1024;

/// The largest batch of entries that shows whole on every node.
pub(super) const MAX_BOUND_ENTRIES: usize = 64;
const MAX_BOUND_BYTES: usize = 4 << 20;

/// What a put adds to what is published.
#[derive(Clone, Copy, Default)]
pub(super) struct Growth {
    pub keys: usize,
    /// The most that the keys add to a neighbour's database.
    pub key_bytes: usize,
    pub table: TableSize,
}

impl Growth {
    /// All that is published now.
    pub fn published(node: &Node) -> Growth {
        Growth { keys: node.own_keys().count(), key_bytes: 0, table: node.table_published() }
    }
}

impl Add for Growth {
    type Output = Growth;

    fn add(self, other: Growth) -> Growth {
        Growth {
            keys: self.keys + other.keys,
            key_bytes: self.key_bytes + other.key_bytes,
            table: self.table + other.table,
        }
    }
}

impl Sub for Growth {
    type Output = Growth;

    /// Subtracts each measure, but stops at zero.
    fn sub(self, other: Growth) -> Growth {
        Growth {
            keys: self.keys.saturating_sub(other.keys),
            key_bytes: self.key_bytes.saturating_sub(other.key_bytes),
            table: self.table - other.table,
        }
    }
}

/// Whether the limits let what is published grow by `growth`, beyond what other changes have `reserved`.
pub(super) fn check_room(
    node: &Node,
    growth: Growth,
    reserved: Growth,
    max_keys: usize,
) -> Result<(), Failure> {
    if growth.keys > max_keys.saturating_sub(node.own_keys().count() + reserved.keys) {
        return Err(Failure::TooManyKeys(max_keys));
    }
    if growth.key_bytes > node.room_for_keys().saturating_sub(reserved.key_bytes) {
        return Err(Failure::KeysTooLarge);
    }
    if growth.table != TableSize::default() {
        node.table_check_room(growth.table + reserved.table)?;
    }
    Ok(())
}

/// Whether one turn can publish all these items.
pub(super) fn is_short_put(node: &Node, items: &Items) -> bool {
    match items {
        Items::Keys(batch) => {
            batch.len() <= SHORT_KEYS
                && batch.value_bytes() <= STEP_TIES * node.own_keys().max_value_size()
                && (batch.len() <= STEP_TIES
                    || node.own_keys().ties_holding(batch.direction, batch.keys()) <= STEP_TIES)
        }
        // A bound batch cannot be split over turns.
        Items::Entries(_) => {
            is_bound(items)
                || items.len() * KEYS_PER_ENTRY + items.value_bytes() / BYTES_PER_KEY <= SHORT_KEYS
        }
    }
}

/// Whether these are entries that must show together on every node.
pub(super) fn is_bound(items: &Items) -> bool {
    matches!(items, Items::Entries(_))
        && (2..=MAX_BOUND_ENTRIES).contains(&items.len())
        && items.value_bytes() <= MAX_BOUND_BYTES
}

pub(super) fn is_short_delete(node: &Node, scope: &Scope) -> bool {
    published(node, scope, &Place::FIRST).nth(STEP_TIES).is_none()
}

/// Gives table entries their versions, and works out how much these items add to what is published.
pub(super) fn survey(node: &Node, items: &Items, indices: Range<usize>) -> Result<Growth, Failure> {
    if let Items::Entries(batch) = items {
        let clock = time_of_day();
        for entry in &batch.entries[indices.clone()] {
            entry.set_version(node.table_version(&entry.name, &entry.value, entry.asked, clock)?);
        }
    }
    Ok(indices.map(|index| growth(node, items, index)).fold(Growth::default(), Growth::add))
}

fn growth(node: &Node, items: &Items, index: usize) -> Growth {
    match items {
        Items::Keys(batch) => {
            let (key, value) = batch.entry(index);
            Growth {
                keys: usize::from(!node.own_keys().contains(batch.direction, key)),
                key_bytes: node.own_keys().growth(batch.direction, key, value.len(), batch.target),
                ..Growth::default()
            }
        }
        Items::Entries(batch) => {
            let entry = &batch.entries[index];
            Growth { table: node.table_growth(&entry.name, entry.value.len()), ..Growth::default() }
        }
    }
}

pub(super) fn put(node: &mut Node, items: &Items, index: usize) {
    match items {
        Items::Keys(batch) => {
            let (key, value) = batch.entry(index);
            let staged = node.own_keys_mut().put(batch.direction, key, value, batch.target);
            debug_assert!(staged.is_ok(), "the batch was not checked");
        }
        Items::Entries(batch) => {
            let entry = &batch.entries[index];
            node.table_put(&entry.name, &entry.value, entry.version());
        }
    }
}

/// Stages a withdrawal. Returns whether anything was published in that place.
pub(super) fn delete(node: &mut Node, place: &Place, why: Removal) -> bool {
    match place {
        Place::Key(slot) => {
            slot.parts().is_some_and(|(direction, key)| node.own_keys_mut().delete(direction, key, why))
        }
        Place::Entry(name) => node.table_delete(name, why),
    }
}

/// The places in a scope, from `first` on, at which something is published or was a moment ago.
pub(super) fn published<'a>(
    node: &'a Node,
    scope: &'a Scope,
    first: &'a Place,
) -> impl Iterator<Item = Place> {
    if let &Scope::Keys(direction, prefix) = scope {
        let first =
            if let Place::Key(slot) = first { slot.parts().map_or(0, |(_, key)| key.bits()) } else { 0 };
        let keys =
            node.own_keys().range(direction, first.max(*prefix.range().start())..=*prefix.range().end());
        return Either::Left(keys.map(move |key| Place::of_key(direction, key)));
    }
    let names =
        scope.ranges().into_iter().filter_map(|range| match (range.start.max(first.clone()), range.end) {
            (Place::Entry(start), Place::Entry(end)) if start < end => Some(start..end),
            _ => None,
        });
    Either::Right(
        names
            .flat_map(|names| node.table_names(names))
            .filter_map(|name| name.parse().ok())
            .map(Place::Entry),
    )
}

/// The time of day in microseconds, from which an entry's version starts.
pub fn time_of_day() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64)
}
