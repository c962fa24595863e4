//! How much of the table a node takes, from each publisher and in all.
//!
//! A node refuses a put that would exceed its limits. Every other node applies its own limits too, and passes on
//! only what it has taken, so that one node cannot fill the memory of the others.

use std::ops::{Add, Sub};

use crate::config::TableLimits;
use crate::wire::{MAX_TABLE_VALUE, Page};

/// The highest version that a put may ask for. It leaves room for more later puts than there can ever be.
pub const MAX_VERSION: u64 = 1 << 52;
/// What an entry counts besides its name and value.
const ENTRY_OVERHEAD: usize = 64;

/// Why an entry cannot be published, or a stream cannot be taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    #[error("the value has {0} bytes, and an entry of the table holds {MAX_TABLE_VALUE} at most")]
    ValueTooLarge(usize),
    #[error("a version is at most {MAX_VERSION}, and counts microseconds")]
    VersionTooHigh,
    #[error(
        "this node has that name at version {present}, and an entry never goes back to {asked} or changes within a \
         version: leave the version out, or delete the entry first"
    )]
    EarlierVersion { asked: u64, present: u64 },
    #[error("that name has had version {present}, so {asked} would not be the latest: leave the version out")]
    Overtaken { asked: u64, present: u64 },
    #[error("that name has {}, and was expected to have {}", describe(*present), describe(*expected))]
    OtherVersion { expected: u64, present: u64 },
    #[error("that name belongs to the fabric: give no `ttl` and no other `retain`, or delete it first")]
    BelongsToFabric,
    #[error(
        "this node does not hold that name, so it cannot know its version: add it to table.hold, or watch it"
    )]
    NotHeld,
    #[error("{whose} may have {max} {unit} in the table, and no more (limits.{setting})")]
    Limit { whose: &'static str, max: usize, unit: &'static str, setting: &'static str },
}

fn describe(version: u64) -> String {
    if version == 0 { "no entry".into() } else { format!("version {version}") }
}

/// What entries take. Each counts with its name, its value and 64 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableSize {
    pub(super) entries: usize,
    pub(super) bytes: usize,
}

impl TableSize {
    pub fn entries(self) -> usize {
        self.entries
    }

    pub fn bytes(self) -> usize {
        self.bytes
    }

    pub(super) fn of_entry(name: &str, value_len: usize) -> TableSize {
        TableSize { entries: 1, bytes: ENTRY_OVERHEAD + name.len() + value_len }
    }

    pub(super) fn of_page(page: &Page) -> TableSize {
        TableSize {
            entries: page.entry_count(),
            bytes: ENTRY_OVERHEAD * page.entry_count() + page.content_len(),
        }
    }
}

impl Add for TableSize {
    type Output = TableSize;

    fn add(self, other: TableSize) -> TableSize {
        TableSize {
            entries: self.entries.saturating_add(other.entries),
            bytes: self.bytes.saturating_add(other.bytes),
        }
    }
}

impl Sub for TableSize {
    type Output = TableSize;

    /// No measure goes below zero.
    fn sub(self, other: TableSize) -> TableSize {
        TableSize {
            entries: self.entries.saturating_sub(other.entries),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }
}

fn within(
    used: usize,
    more: usize,
    max: usize,
    (whose, unit, setting): (&'static str, &'static str, &'static str),
) -> Result<(), TableError> {
    match more > 0 && used.saturating_add(more) > max {
        true => Err(TableError::Limit { whose, max, unit, setting }),
        false => Ok(()),
    }
}

/// Checks that `growth` leaves the entries of the fabric within so many quarters of their limits. A writer that is a
/// leaf, and has `of_leaf` of them, gets half of that, so that one broken server leaves room for the others.
pub(super) fn check_fabric(
    limits: TableLimits,
    (total, of_leaf): (TableSize, Option<TableSize>),
    growth: TableSize,
    quarters: usize,
) -> Result<(), TableError> {
    let check = |used: TableSize, eighths, whose, [names, bytes]: [_; 2]| {
        let share = |max: usize| max.saturating_mul(eighths) / 8;
        within(used.entries, growth.entries, share(limits.fabric_entries), (whose, names, "fabric_entries"))?;
        within(used.bytes, growth.bytes, share(limits.fabric_bytes), (whose, bytes, "fabric_bytes"))
    };
    check(
        total,
        2 * quarters,
        "the fabric",
        ["names of its own, deleted ones included,", "bytes of its own"],
    )?;
    let units = ["of the fabric's names, deleted ones included,", "of the fabric's bytes"];
    of_leaf.map_or(Ok(()), |used| check(used, quarters, "one leaf", units))
}

/// Checks that `growth` leaves a publisher and the whole table within the limits.
pub(super) fn check(
    limits: TableLimits,
    publisher: TableSize,
    total: TableSize,
    growth: TableSize,
) -> Result<(), TableError> {
    let (one, all) = ("one node", "all nodes together");
    within(
        publisher.entries,
        growth.entries,
        limits.publisher_entries,
        (one, "entries", "table_publisher_entries"),
    )?;
    within(publisher.bytes, growth.bytes, limits.publisher_bytes, (one, "bytes", "table_publisher_bytes"))?;
    within(total.entries, growth.entries, limits.entries, (all, "entries", "table_entries"))?;
    within(total.bytes, growth.bytes, limits.bytes, (all, "bytes", "table_bytes"))
}
