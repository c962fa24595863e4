//! The table at one moment, for any thread to read.

use std::ops::Bound;

use imbl::{OrdMap, OrdSet};

use super::entry::{ById, TableEntry};
use super::notes;
use crate::types::{Name, SystemId};

/// The table at one moment. It shares all that is unchanged with the views before and after.
#[derive(Clone, Default)]
pub struct TableView {
    pub(super) revision: u64,
    entries: OrdSet<ById>,
    /// What the nodes' tables tell each other. Applications never see these.
    notes: OrdSet<ById>,
    /// The number of entries of each publisher, and the bytes of their values.
    totals: OrdMap<SystemId, (usize, usize)>,
}

/// A node that has entries in the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Publisher<'a> {
    pub system_id: SystemId,
    /// Text from the network: escape it before showing it.
    pub name: Option<&'a str>,
    pub entries: usize,
    /// The total size of the entries' values.
    pub bytes: usize,
}

impl TableView {
    /// The number of changes so far.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn entry_count(&self) -> usize {
        self.entries.len()
    }

    /// The entries that a prefix covers, in order of name and origin, after the given name and origin.
    pub fn entries(
        &self,
        prefix: Option<&Name>,
        after: Option<(&str, SystemId)>,
    ) -> impl Iterator<Item = &TableEntry> {
        let ranges = prefix.map_or(vec![None], |prefix| prefix.ranges().map(Some).into());
        let after = after.map(|(name, origin)| ById(TableEntry::probe(name, origin)));
        ranges.into_iter().flat_map(move |range| {
            let first = range.as_ref().map_or("", |range| range.start.as_str());
            let start = ById(TableEntry::probe(first, SystemId(0))).max(after.clone().unwrap_or_else(lowest));
            let entries =
                self.entries.range((Bound::Excluded(start), Bound::Unbounded)).map(|entry| &entry.0);
            entries.take_while(move |entry| {
                range
                    .as_ref()
                    .is_none_or(|range| (range.start.as_str()..range.end.as_str()).contains(&entry.name()))
            })
        })
    }

    /// In order of origin.
    pub fn of_name(&self, name: &str) -> impl Iterator<Item = &TableEntry> {
        named(&self.entries, name)
    }

    pub fn latest(&self, name: &str) -> Option<&TableEntry> {
        self.of_name(name).max_by_key(|entry| entry.lateness())
    }

    /// In order of System ID.
    pub fn publishers(&self) -> impl Iterator<Item = Publisher<'_>> {
        let publisher = |(&system_id, &(entries, bytes))| Publisher {
            system_id,
            name: self.name_of(system_id),
            entries,
            bytes,
        };
        self.totals.iter().map(publisher)
    }

    /// The name that a publisher gives itself. It is text from the network: escape it before showing it.
    pub fn name_of(&self, publisher: SystemId) -> Option<&str> {
        str::from_utf8(self.notes.get(&ById(TableEntry::probe(notes::NODE_NAME, publisher)))?.0.value()).ok()
    }

    pub(super) fn notes_named(&self, name: &str) -> impl Iterator<Item = &TableEntry> {
        named(&self.notes, name)
    }

    /// The entry or note with the same name and origin as `id`.
    pub(super) fn get(&self, id: &ById) -> Option<&TableEntry> {
        if notes::is_note(&id.0) { &self.notes } else { &self.entries }.get(id).map(|found| &found.0)
    }

    /// Shows `entry`, or removes the one with its name and origin. Gives the one that was there.
    pub(super) fn swap(&mut self, entry: &TableEntry, is_present: bool) -> Option<TableEntry> {
        let is_note = notes::is_note(entry);
        let (set, id) = (if is_note { &mut self.notes } else { &mut self.entries }, ById(entry.clone()));
        let old = if is_present { set.insert(id) } else { set.remove(&id) }.map(|old| old.0);
        if !is_note {
            let size = |entry: Option<&TableEntry>| entry.map_or((0, 0), |entry| (1, entry.value().len()));
            let (added, removed) = (size(is_present.then_some(entry)), size(old.as_ref()));
            let total = self.totals.entry(entry.origin()).or_default();
            *total = (total.0 + added.0 - removed.0, total.1 + added.1 - removed.1);
            if total.0 == 0 {
                self.totals.remove(&entry.origin());
            }
        }
        old
    }
}

fn lowest() -> ById {
    ById(TableEntry::probe("", SystemId(0)))
}

fn named<'a>(set: &'a OrdSet<ById>, name: &str) -> impl Iterator<Item = &'a TableEntry> + use<'a> {
    let first = ById(TableEntry::probe(name, SystemId(0)));
    set.range(first.clone()..)
        .map(|entry| &entry.0)
        .take_while(move |entry| entry.name_bytes() == first.0.name_bytes())
}
