//! Publishing entries of the fabric table, and reading it.

use std::ops::Range;
use std::sync::Arc;

use super::Node;
use crate::config::TableLimits;
use crate::kv::Removal;
use crate::table::{TableCandidate, TableChange, TableError, TableSize, TableView};
use crate::types::Name;

impl Node {
    /// The version that a put should get. It is later than every entry of that name that this node shows,
    /// unless the put repeats the latest entry. `clock` is the time of day in microseconds. If the caller
    /// `asked` for a version, that one is checked and used.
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

    /// The names that this node publishes in a range. Recently deleted names are included, since skipping
    /// them could take unbounded time.
    pub fn table_names(&self, range: Range<Name>) -> impl Iterator<Item = &Name> {
        self.table.own().names_in(range)
    }

    /// The size of this node's own entries.
    pub fn table_published(&self) -> TableSize {
        self.table.own().size()
    }

    /// The table as this node shows it, as of the last [`select`](Self::select).
    pub fn table(&self) -> Arc<TableView> {
        self.table.view().clone()
    }

    /// The changes between one view of the table and the next. They are kept until they are taken.
    pub fn take_table_changes(&mut self) -> Vec<TableChange> {
        self.table.draft().take_changes()
    }

    /// Details of a name that the view does not give: this node's own entry, and other nodes' entries that
    /// are in several parts, incomplete or deleted.
    pub fn table_explain(&self, name: &Name) -> Vec<TableCandidate> {
        self.table.explain(name)
    }

    /// Changes the table's limits. Entries that are already shown stay, even if they exceed the new ones.
    pub fn set_table_limits(&mut self, limits: TableLimits) {
        self.table.set_limits(limits);
    }
}
