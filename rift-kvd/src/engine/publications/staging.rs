//! Stages changes in the node, and works out what they cost. This holds the few steps that differ between
//! keys and table entries.

use std::ops::{Add, Range, Sub};

use itertools::Either;
use rift_proto::{Intent, LastingEntry, Node, Plan, Removal, TableSize};

use super::change::{Failure, time_of_day};
use super::fabric::{self, Draft};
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
    pub fabric: TableSize,
}

impl Growth {
    /// All that is published now.
    pub fn published(node: &Node) -> Growth {
        Growth { keys: node.own_keys().count(), table: node.table().published(), ..Growth::default() }
    }
}

impl Add for Growth {
    type Output = Growth;

    fn add(self, other: Growth) -> Growth {
        Growth {
            keys: self.keys + other.keys,
            key_bytes: self.key_bytes + other.key_bytes,
            table: self.table + other.table,
            fabric: self.fabric + other.fabric,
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
            fabric: self.fabric - other.fabric,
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
        node.table().check_room(growth.table + reserved.table)?;
    }
    if growth.fabric != TableSize::default() {
        node.table().check_lasting_room(growth.fabric + reserved.fabric)?;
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
        && fabric::names_in(node.table(), scope, &Place::FIRST).nth(STEP_TIES).is_none()
}

/// Gives table entries their versions, and works out how much these items add to what is published. Those that
/// belong to the fabric go into `draft`.
pub(super) fn survey(
    node: &Node,
    items: &Items,
    indices: Range<usize>,
    draft: &mut Draft,
) -> Result<Growth, Failure> {
    let mut total = Growth::default();
    if let Items::Entries(batch) = items {
        let (clock, mut lasting) = (time_of_day(), Vec::new());
        for entry in &batch.entries[indices.clone()] {
            let (name, value) = (&entry.name, Some(&entry.value[..]));
            let intent =
                Intent { value, owner: batch.owner, version: entry.asked, if_version: entry.if_version };
            let plan =
                node.table().plan(name, intent, clock).map_err(|why| Failure::Entry(name.clone(), why))?;
            entry.set_plan(plan);
            if let Plan::Lasting(version) = plan {
                lasting.push(LastingEntry { name, version, value });
            }
        }
        total.fabric = draft.add(node.table(), lasting);
    }
    let own = indices.filter(|&index| items.is_own(index));
    Ok(own.map(|index| growth(node, items, index)).fold(total, Growth::add))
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
            Growth { table: node.table().growth(&entry.name, entry.value.len()), ..Growth::default() }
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
            node.table_mut().put(&entry.name, &entry.value, entry.version());
        }
    }
}

/// Stages a withdrawal. Returns whether anything was published in that place.
pub(super) fn delete(node: &mut Node, place: &Place, why: Removal) -> bool {
    match place {
        Place::Key(slot) => {
            slot.parts().is_some_and(|(direction, key)| node.own_keys_mut().delete(direction, key, why))
        }
        Place::Entry(name) => node.table_mut().delete(name, why),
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
    let names = scope.name_ranges(first);
    Either::Right(
        names
            .flat_map(|names| node.table().names_in(names))
            .filter_map(|name| name.parse().ok())
            .map(Place::Entry),
    )
}
