//! How much of the table a node holds, for each publisher and in all.
//!
//! A node refuses a put that would exceed its limits. Every other node applies its own limits too, and passes
//! south only what it has taken, so that one node cannot fill the memory of the others.

use std::collections::BTreeMap;
use std::ops::{Add, Bound, Sub};

use super::assembly::MAX_CARRIERS;
use super::entry::TableEntry;
use super::own::MAX_DELETIONS;
use super::{Table, notes};
use crate::config::TableLimits;
use crate::paged_map::PagedMap;
use crate::types::{Key, SystemId};
use crate::wire::{Carrier, MAX_VERSION};

/// The largest value of an entry, in bytes.
pub const MAX_TABLE_VALUE: usize = 1 << 20;
/// The most deletions and notes that one publisher may have, since they do not count against the limits. It
/// is twice what a publisher keeps, because the withdrawal of older ones may still be on its way.
const MAX_BOOKKEEPING: usize = 2 * MAX_DELETIONS;
/// Beyond nine tenths of the carriers' keys, a free one is hard to find.
const USABLE_TENTHS: usize = 9;

/// Why an entry cannot be published.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    #[error("the value has {0} bytes, and an entry of the table holds {MAX_TABLE_VALUE} at most")]
    ValueTooLarge(usize),
    #[error("a version is at most {MAX_VERSION}")]
    VersionTooHigh,
    #[error(
        "this node has that name at version {present}, and an entry never goes back to {asked} or changes within a \
         version: leave the version out, or delete the entry first"
    )]
    EarlierVersion { asked: u64, present: u64 },
    #[error("{whose} may have {max} {unit} in the table, and no more (limits.{setting})")]
    Limit { whose: &'static str, max: usize, unit: &'static str, setting: &'static str },
    #[error("the table has run out of keys to carry its entries: delete some, or make the values smaller")]
    OutOfKeys,
    #[error("one entry may have {MAX_CARRIERS} carriers at a time, and no more")]
    TooManyCarriers,
}

/// What entries take. Each carrier counts with its name, its share of the value and 64 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableSize {
    pub(super) entries: usize,
    pub(super) carriers: usize,
    pub(super) bytes: usize,
}

impl TableSize {
    pub fn entries(self) -> usize {
        self.entries
    }

    pub fn carriers(self) -> usize {
        self.carriers
    }

    fn of(part: Option<&TableEntry>) -> TableSize {
        match part {
            None => TableSize::default(),
            Some(part) if is_bookkeeping(part) => TableSize { carriers: 1, ..TableSize::default() },
            Some(part) => TableSize {
                entries: usize::from(part.part() == 0),
                carriers: 1,
                bytes: Carrier::OVERHEAD + part.name_bytes().len() + part.value().len(),
            },
        }
    }
}

impl Add for TableSize {
    type Output = TableSize;

    fn add(self, other: TableSize) -> TableSize {
        let TableSize { entries, carriers, bytes } = self;
        TableSize {
            entries: entries + other.entries,
            carriers: carriers + other.carriers,
            bytes: bytes + other.bytes,
        }
    }
}

impl Sub for TableSize {
    type Output = TableSize;

    /// No measure goes below zero.
    fn sub(self, other: TableSize) -> TableSize {
        TableSize {
            entries: self.entries.saturating_sub(other.entries),
            carriers: self.carriers.saturating_sub(other.carriers),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }
}

fn is_bookkeeping(part: &TableEntry) -> bool {
    (part.deletion().is_some() || notes::is_note(part)) && part.value().len() <= notes::MAX_LEN
}

/// Checks that `growth` leaves a publisher and the whole table within `slack` times the limits.
fn check(
    limits: TableLimits,
    [publisher, total]: [TableSize; 2],
    growth: TableSize,
    slack: usize,
) -> Result<(), TableError> {
    let bounds = [
        (
            publisher.entries,
            growth.entries,
            limits.publisher_entries,
            "one node",
            "entries",
            "table_publisher_entries",
        ),
        (publisher.bytes, growth.bytes, limits.publisher_bytes, "one node", "bytes", "table_publisher_bytes"),
        (total.entries, growth.entries, limits.entries, "all nodes together", "entries", "table_entries"),
        (total.bytes, growth.bytes, limits.bytes, "all nodes together", "bytes", "table_bytes"),
    ];
    let exceeded =
        bounds.into_iter().find(|&(used, more, max, ..)| more > 0 && used + more > max.saturating_mul(slack));
    exceeded.map_or(Ok(()), |(_, _, max, whose, unit, setting)| {
        Err(TableError::Limit { whose, max, unit, setting })
    })
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Account {
    size: TableSize,
    bookkeeping: usize,
}

/// The carriers of other nodes that this node has taken, and those that it has refused.
#[derive(Default)]
pub(super) struct Admission {
    held: PagedMap<Key, TableEntry>,
    accounts: BTreeMap<SystemId, Account>,
    total: TableSize,
    refused: BTreeMap<Key, SystemId>,
    /// For each publisher, how many of its carriers are refused, and why the last one was.
    refusals: BTreeMap<SystemId, (usize, TableError)>,
    may_have_room: bool,
    /// How far the round through the refused keys has come.
    retry: Option<Bound<Key>>,
}

impl Admission {
    pub fn held(&self, key: Key) -> Option<&TableEntry> {
        self.held.get(key)
    }

    /// Gives the part that the key held before.
    pub fn swap(&mut self, key: Key, new: Option<TableEntry>) -> Option<TableEntry> {
        let (added, before) = (new.clone(), self.total);
        let old = match new {
            Some(new) => self.held.insert(key, new),
            None => self.held.remove(key),
        };
        for (part, is_added) in [(added.as_ref(), true), (old.as_ref(), false)] {
            let Some(part) = part else { continue };
            let (size, bookkeeping) = (TableSize::of(Some(part)), usize::from(is_bookkeeping(part)));
            let account = self.accounts.entry(part.origin()).or_default();
            (account.size, account.bookkeeping, self.total) = match is_added {
                true => (account.size + size, account.bookkeeping + bookkeeping, self.total + size),
                false => (account.size - size, account.bookkeeping - bookkeeping, self.total - size),
            };
            if *account == Account::default() {
                self.accounts.remove(&part.origin());
            }
        }
        self.may_have_room |= before - self.total != TableSize::default();
        old
    }

    pub fn set_refused(&mut self, key: Key, refusal: Option<(SystemId, TableError)>) {
        if let Some(earlier) = self.refused.remove(&key)
            && let Some((count, _)) = self.refusals.get_mut(&earlier)
        {
            *count -= 1;
            if *count == 0 {
                self.refusals.remove(&earlier);
            }
        }
        if let Some((publisher, why)) = refusal {
            self.refused.insert(key, publisher);
            let count = self.refusals.get(&publisher).map_or(0, |refusals| refusals.0);
            self.refusals.insert(publisher, (count + 1, why));
        }
    }

    pub fn refusals(&self) -> impl Iterator<Item = (SystemId, &TableError)> {
        self.refusals.iter().map(|(&publisher, (_, why))| (publisher, why))
    }

    pub fn note_room(&mut self) {
        self.may_have_room = true;
    }

    pub fn start_retry(&mut self) {
        if self.retry.is_none() && std::mem::take(&mut self.may_have_room) {
            self.retry = Some(Bound::Unbounded);
        }
    }

    pub fn is_retrying(&self) -> bool {
        self.retry.is_some()
    }

    pub fn next_to_retry(&mut self) -> Option<Key> {
        let next = self.refused.range((self.retry?, Bound::Unbounded)).next().map(|(&key, _)| key);
        self.retry = next.map(Bound::Excluded);
        next
    }
}

impl Table {
    /// Whether this node's own entries may grow by `growth`.
    pub fn check_room(&self, growth: TableSize) -> Result<(), TableError> {
        let total = self.own.size() + self.admission.total;
        check(self.limits, [self.own.size(), total], growth, 1)?;
        let is_full =
            growth.carriers > 0 && (total + growth).carriers * 10 > self.picker.range() * USABLE_TENTHS;
        if is_full { Err(TableError::OutOfKeys) } else { Ok(()) }
    }

    /// Whether another node's carrier may take the place of the one that `key` holds.
    pub(super) fn admit(&self, key: Key, part: &TableEntry) -> Result<(), TableError> {
        let account = self.admission.accounts.get(&part.origin()).copied().unwrap_or_default();
        let replaced = self.admission.held(key).filter(|old| old.origin() == part.origin());
        let too_many = |max, unit| TableError::Limit {
            whose: "one node",
            max,
            unit,
            setting: "table_publisher_entries",
        };
        if replaced.is_none() && is_bookkeeping(part) && account.bookkeeping >= MAX_BOOKKEEPING {
            return Err(too_many(MAX_BOOKKEEPING, "deleted entries"));
        }
        if replaced.is_none() && !self.assembler.has_room_for(part) {
            return Err(TableError::TooManyCarriers);
        }
        let used = [account.size, self.own.size() + self.admission.total];
        let growth = TableSize::of(Some(part)) - TableSize::of(replaced);
        // After a move or a restart an entry has two sets of carriers for a while. So a known entry is
        // allowed twice the limits, or it would vanish.
        check(self.limits, used, growth, 1).or_else(|error| match self.assembler.knows(part, &self.draft) {
            true => check(self.limits, used, growth, 2),
            false => Err(error),
        })
    }
}
