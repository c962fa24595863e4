//! An entry of the table, and a change to one.

use std::fmt;

use crate::kv::Removal;
use crate::types::SystemId;
use crate::wire::{LastingPage, Page, PageEntry};

/// What identifies an entry, and orders it among the others: the bytes of its name, and its origin.
pub(super) type EntryId<'a> = (&'a [u8], SystemId);

/// What one node has published under one name. It points into its page, and keeps that in memory.
#[derive(Clone)]
pub struct TableEntry {
    page: Page,
    offset: u32,
    name_len: u8,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// It shows while its publisher is reachable.
    Published,
    Lasting,
    /// A lasting entry that says that its name has none.
    Deletion,
}

impl TableEntry {
    /// In order of name.
    pub(super) fn all_in(page: &Page) -> impl Iterator<Item = TableEntry> {
        page.entries().map(|(offset, it)| TableEntry {
            page: page.clone(),
            offset,
            name_len: it.name.len() as u8,
            kind: Kind::Published,
        })
    }

    pub(super) fn all_lasting_in(page: &LastingPage) -> impl Iterator<Item = TableEntry> {
        let kinds = page
            .head()
            .facts
            .into_iter()
            .map(|it| if it.is_deletion { Kind::Deletion } else { Kind::Lasting });
        TableEntry::all_in(page.page()).zip(kinds).map(|(entry, kind)| TableEntry { kind, ..entry })
    }

    #[inline]
    pub fn belongs_to_fabric(&self) -> bool {
        self.kind != Kind::Published
    }

    /// Only a history has such entries. No view shows one.
    pub fn is_deletion(&self) -> bool {
        self.kind == Kind::Deletion
    }

    pub(super) fn page(&self) -> &Page {
        &self.page
    }

    pub(super) fn is_in(&self, page: &Page) -> bool {
        self.page.is_same_allocation(page)
    }

    #[inline]
    pub(super) fn fields(&self) -> PageEntry<'_> {
        self.page.entry_at(self.offset)
    }

    /// Text from the network, but with no control character.
    pub fn name(&self) -> &str {
        str::from_utf8(self.id().0).expect("the name was checked")
    }

    #[inline]
    pub fn origin(&self) -> SystemId {
        self.page.publisher()
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.fields().version
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        self.fields().value
    }

    /// What identifies it, and orders it among the others: the bytes of its name, and its origin.
    #[inline]
    pub fn id(&self) -> (&[u8], SystemId) {
        (self.page.name_at(self.offset, self.name_len), self.origin())
    }

    /// The version, and then the origin. Among the entries of one name, the latest has the highest such pair.
    pub fn lateness(&self) -> (u64, SystemId) {
        (self.version(), self.origin())
    }

    /// Whether no watcher could tell the two apart.
    pub fn looks_like(&self, other: &TableEntry) -> bool {
        self.lateness() == other.lateness() && self.value() == other.value() && self.kind == other.kind
    }
}

impl fmt::Debug for TableEntry {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, value) = (self.name(), self.value());
        let start = value[..value.len().min(16)].escape_ascii();
        write!(f, "{name} from {:?} at {} = {start} ({} bytes)", self.origin(), self.version(), value.len())
    }
}

/// One step from a view of the table to the next.
#[derive(Clone, Debug)]
pub struct TableChange {
    /// The new entry, or the one that is gone.
    pub entry: TableEntry,
    /// Why it is gone, if it is.
    pub removal: Option<Removal>,
}

impl TableChange {
    /// Adds to `changes` what a watcher must be told if this is applied where `old` was.
    pub(super) fn report(&self, old: Option<&TableEntry>, changes: &mut Vec<TableChange>) {
        let gone = |old: &TableEntry, why| TableChange { entry: old.clone(), removal: Some(why) };
        match (old, self.removal) {
            (None, Some(_)) => {}
            (Some(old), Some(why)) => changes.push(gone(old, why)),
            (Some(old), None) if old.looks_like(&self.entry) => {}
            // An entry's version never falls, so this one was deleted and restored, and this node missed the
            // deletion.
            (Some(old), None) if old.version() > self.entry.version() => {
                changes.extend([gone(old, Removal::Withdrawn), self.clone()]);
            }
            (_, None) => changes.push(self.clone()),
        }
    }
}
