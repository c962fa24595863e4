//! The table's next view, and the changes that lead to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::entry::{ById, TableEntry};
use super::notes;
use super::view::TableView;
use crate::kv::Removal;
use crate::wire::Deletion;

/// Joining parts into this many bytes of values takes half a millisecond, most of it for the new memory.
const BYTES_PER_VIEW: usize = 512 << 10;

/// One step from a view of the table to the next.
#[derive(Clone, Debug)]
pub struct TableChange {
    /// The new entry, or the one that is gone.
    pub entry: TableEntry,
    /// Why it is gone, if it is.
    pub removal: Option<Removal>,
}

/// A batch of puts that is applied over many turns, but must show all at once.
struct HiddenBatch {
    /// The view with the batch in it.
    view: TableView,
    changes: Vec<TableChange>,
    /// Entries of the batch that were then changed from outside it, each with the length of `changes` at that
    /// time. The batch's changes to them before that point are never reported.
    overtaken: BTreeMap<ById, usize>,
}

#[derive(Default)]
pub(crate) struct Draft {
    shown: TableView,
    is_edited: bool,
    /// The size of the values that are new since the last view.
    new_bytes: usize,
    changes: Vec<TableChange>,
    /// This node's own puts and deletions, which show from the next selection on.
    staged: Vec<TableEntry>,
    hides_staged: bool,
    batch: Option<HiddenBatch>,
    published: Arc<TableView>,
}

pub(super) fn removal(why: Deletion) -> Removal {
    if why == Deletion::Expired { Removal::Expired } else { Removal::Withdrawn }
}

impl Draft {
    pub fn published(&self) -> &Arc<TableView> {
        &self.published
    }

    pub(super) fn shown(&self) -> &TableView {
        &self.shown
    }

    pub(super) fn stage(&mut self, entry: TableEntry) {
        self.staged.push(entry);
    }

    pub(super) fn has_staged(&self) -> bool {
        !self.staged.is_empty()
    }

    pub fn hide_staged(&mut self) {
        self.hides_staged = true;
    }

    pub(super) fn apply_staged(&mut self) {
        let is_hidden = std::mem::take(&mut self.hides_staged);
        for entry in std::mem::take(&mut self.staged) {
            let why = entry.deletion().map(removal);
            if !is_hidden || notes::is_note(&entry) {
                self.set(&entry, why);
                continue;
            }
            let batch = self.batch.get_or_insert_with(|| HiddenBatch {
                view: self.shown.clone(),
                changes: Vec::new(),
                overtaken: BTreeMap::new(),
            });
            let old = batch.view.swap(&entry, why.is_none());
            record(&mut batch.changes, old, &entry, why);
        }
    }

    /// Shows an entry or, given a reason, removes the one with its name and origin.
    pub(super) fn set(&mut self, entry: &TableEntry, why: Option<Removal>) {
        let old = self.shown.swap(entry, why.is_none());
        self.note_edit(old, entry, why);
    }

    /// Shows an entry unless one with its name and origin is shown. Returns whether it did.
    pub(super) fn add_if_absent(&mut self, entry: &TableEntry) -> bool {
        let old = self.shown.swap(entry, true);
        match &old {
            Some(old) => drop(self.shown.swap(old, true)),
            None => self.note_edit(None, entry, None),
        }
        old.is_none()
    }

    fn note_edit(&mut self, old: Option<TableEntry>, entry: &TableEntry, why: Option<Removal>) {
        self.is_edited = true;
        self.new_bytes += if why.is_none() { entry.value().len() } else { 0 };
        if let Some(batch) = &mut self.batch
            && let Some(in_batch) = batch.view.swap(entry, why.is_none())
            && old.as_ref().is_none_or(|old| !old.is_same_allocation(&in_batch))
        {
            batch.overtaken.insert(ById(in_batch), batch.changes.len());
        }
        if !notes::is_note(entry) {
            self.shown.revision += record(&mut self.changes, old, entry, why);
        }
    }

    /// Makes the next view show the hidden batch.
    pub fn reveal(&mut self) {
        let Some(HiddenBatch { mut view, mut changes, overtaken }) = self.batch.take() else { return };
        if !overtaken.is_empty() {
            let mut indexes = 0..;
            changes.retain(|change| indexes.next() >= overtaken.get(&ById(change.entry.clone())).copied());
        }
        view.revision = self.shown.revision + changes.len() as u64;
        changes.splice(..0, self.changes.drain(..));
        (self.shown, self.changes, self.is_edited) = (view, changes, true);
    }

    /// Whether the next view has as much in it as one turn should add.
    pub(super) fn is_full(&self) -> bool {
        self.new_bytes >= BYTES_PER_VIEW
    }

    pub(super) fn publish(&mut self) {
        self.new_bytes = 0;
        if std::mem::take(&mut self.is_edited) {
            self.published = Arc::new(self.shown.clone());
        }
    }

    pub fn take_changes(&mut self) -> Vec<TableChange> {
        std::mem::take(&mut self.changes)
    }
}

/// Adds what a watcher must be told of the step from `old` to `new`, and gives the number of changes.
fn record(
    changes: &mut Vec<TableChange>,
    old: Option<TableEntry>,
    new: &TableEntry,
    why: Option<Removal>,
) -> u64 {
    let before = changes.len();
    let put = || TableChange { entry: new.clone(), removal: None };
    match (old, why) {
        (None, Some(_)) => {}
        (Some(old), Some(_)) => changes.push(TableChange { entry: old, removal: why }),
        (Some(old), None) if old.looks_like(new) => {}
        // An entry's version never falls, so this one was deleted and restored, and this node missed the
        // deletion.
        (Some(old), None) if old.version() > new.version() => {
            changes.extend([TableChange { entry: old, removal: Some(Removal::Withdrawn) }, put()]);
        }
        (_, None) => changes.push(put()),
    }
    (changes.len() - before) as u64
}
