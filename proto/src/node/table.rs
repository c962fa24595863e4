//! Publishing entries of the fabric table, and reading it.

use std::ops::Range;
use std::sync::Arc;

use super::Node;
use crate::config::TableLimits;
use crate::kv::Removal;
use crate::table::{TableCandidate, TableChange, TableError, TableSize, TableView};
use crate::types::Name;

impl Node {
    /// The version that a put should get: later than every entry of that name that this node shows, unless it
    /// repeats the latest. `clock` is the time of day in microseconds. A version that is `asked` for is checked.
    pub fn table_version(
        &self,
        name: &Name,
        value: &[u8],
        asked: Option<u64>,
        clock: u64,
    ) -> Result<u64, TableError> {
        self.table.version_for(name, value, asked, clock)
    }

    /// How much more this node's entries would take with a value of this length under that name.
    pub fn table_growth(&self, name: &Name, value_len: usize) -> TableSize {
        let (own, name) = (self.table.own(), name.as_str());
        let present = own.live(name).map(|entry| own.size_of(name, entry.value().len()));
        own.size_of(name, value_len) - present.unwrap_or_default()
    }

    /// Whether the limits let this node's entries grow by so much.
    pub fn table_check_room(&self, growth: TableSize) -> Result<(), TableError> {
        self.table.check_room(growth)
    }

    /// Stages an entry of [`MAX_TABLE_VALUE`](crate::MAX_TABLE_VALUE) bytes at most, with a version from
    /// [`table_version`](Self::table_version). The next [`select`](Self::select) shows it.
    pub fn table_put(&mut self, name: &Name, value: &[u8], version: u64, clock: u64) {
        self.table.put(name, value, version, clock);
    }

    /// Stages a deletion, and returns whether the entry was published.
    pub fn table_delete(&mut self, name: &Name, why: Removal) -> bool {
        self.table.delete(name, why)
    }

    /// This node's own names. Those that it has deleted lately are among them, so that each takes bounded work.
    pub fn table_names(&self, range: Range<Name>) -> impl Iterator<Item = &Name> {
        self.table.own().names_in(range)
    }

    /// What this node's own entries take.
    pub fn table_published(&self) -> TableSize {
        self.table.own().size()
    }

    /// As of the last [`select`](Self::select).
    pub fn table(&self) -> Arc<TableView> {
        self.table.reader().load_full()
    }

    /// The changes between one view of the table and the next. They are kept until they are taken.
    pub fn take_table_changes(&mut self) -> Vec<TableChange> {
        self.table.draft().take_changes()
    }

    /// This node's own entry of a name, and the others' that are in parts, incomplete or deleted.
    pub fn table_explain(&self, name: &Name) -> Vec<TableCandidate> {
        self.table.explain(name)
    }

    /// Entries that are shown stay, whatever the new limits are.
    pub fn set_table_limits(&mut self, limits: TableLimits) {
        self.table.set_limits(limits);
    }
}
