//! The next view, which selection works on, and the changes that lead to it.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::keys_by_origin::KeysByOrigin;
use super::{Change, Entry, Position, Removal, SortedEntries, View};

#[derive(Clone, Default)]
struct Entries {
    north: SortedEntries<Position>,
    south: SortedEntries<Position>,
    by_origin: KeysByOrigin,
}

impl Entries {
    fn holding(&mut self, position: Position) -> &mut SortedEntries<Position> {
        if position.origin.is_some() { &mut self.north } else { &mut self.south }
    }

    fn swap(&mut self, position: Position, new: Option<Entry>) -> Option<Entry> {
        let is_present = new.is_some();
        let old = self.holding(position).swap(position, new);
        if let Some(origin) = position.origin.filter(|_| old.is_some() != is_present) {
            self.by_origin.flip(origin, position.key);
        }
        old
    }

    fn view(&mut self, revision: u64) -> View {
        let (north, south) = (self.north.clone(), self.south.clone());
        View { revision, north, south, by_origin: self.by_origin.snapshot() }
    }
}

/// A batch of puts that is applied over many turns, but must show all at once.
struct HiddenBatch {
    /// What readers see meanwhile: every change but the batch's.
    shown: Entries,
    changes: Vec<Change>,
    /// Entries of the batch that were then changed from outside it, each with the length of `changes` at that
    /// time. The batch's changes to them before that point are never reported.
    overtaken: HashMap<Position, usize>,
}

#[derive(Default)]
pub(crate) struct Draft {
    revision: u64,
    entries: Entries,
    is_edited: bool,
    changes: VecDeque<Change>,
    batch: Option<HiddenBatch>,
    /// Edits belong to the hidden batch.
    pub is_hiding: bool,
    published: Arc<View>,
}

impl Draft {
    pub fn published(&self) -> &Arc<View> {
        &self.published
    }

    pub fn get(&mut self, position: Position) -> Option<&Entry> {
        self.entries.holding(position).seek(position)
    }

    /// The entries of the same direction as `first`, from there on.
    pub fn iter_from(&self, first: Position) -> impl Iterator<Item = &Entry> {
        if first.origin.is_some() { &self.entries.north } else { &self.entries.south }.iter_from(first)
    }

    /// Sets or removes an entry, and records the change if a watcher could see it.
    pub fn set(&mut self, position: Position, new: Option<Entry>, why: impl FnOnce(&Entry) -> Removal) {
        if self.is_hiding && self.batch.is_none() {
            let shown = self.entries.clone();
            self.batch = Some(HiddenBatch { shown, changes: Vec::new(), overtaken: HashMap::default() });
        }
        self.is_edited = true;
        let mut old = self.entries.swap(position, new.clone());
        match &mut self.batch {
            None => {}
            Some(batch) if self.is_hiding => return batch.changes.extend(Change::between(old, new, why)),
            // The same value has come in a new TIE. It may belong to the batch, so it must not show yet.
            Some(_) if Entry::look_alike(old.as_ref(), new.as_ref()) => return,
            Some(batch) => {
                let shown = batch.shown.swap(position, new.clone());
                if !Entry::look_alike(shown.as_ref(), old.as_ref()) {
                    batch.overtaken.insert(position, batch.changes.len());
                }
                old = shown;
            }
        }
        if let Some(change) = Change::between(old, new, why) {
            self.revision += 1;
            self.changes.push_back(change);
        }
    }

    /// Makes the next view show the hidden batch.
    pub fn reveal(&mut self) {
        let Some(HiddenBatch { mut changes, overtaken, .. }) = self.batch.take() else { return };
        if !overtaken.is_empty() {
            let mut indexes = 0..;
            changes.retain(|change| indexes.next() >= overtaken.get(&change.position()).copied());
        }
        self.revision += changes.len() as u64;
        // The few earlier changes are put in front of the batch's, so that the large list is not copied.
        let earlier = std::mem::replace(&mut self.changes, changes.into());
        earlier.into_iter().rev().for_each(|change| self.changes.push_front(change));
        self.is_edited = true;
    }

    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_edited) {
            let entries = self.batch.as_mut().map_or(&mut self.entries, |batch| &mut batch.shown);
            self.published = Arc::new(entries.view(self.revision));
        }
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kv::view::{Filter, WatchEvent};
    use crate::types::{Direction, Key, SystemId};
    use crate::wire::{BlockDraft, KeyTarget, SeqNr, Tie, TieContent, TieId};

    fn put(draft: &mut Draft, key: u32, value: &'static str, is_hidden: bool) {
        let mut keys = BlockDraft::default();
        keys.set(key, Some(value.as_bytes()));
        let content = TieContent::Keys(keys.seal(KeyTarget::ALL));
        let tie = Tie::unsigned(TieId::of_keys(Direction::South, SystemId(1), 1), SeqNr(0), content);
        let entry = Entry::new(Key::unchecked(key), &Arc::new(tie), 0);
        draft.is_hiding = is_hidden;
        draft.set(entry.position(), Some(entry), |_| Removal::Withdrawn);
    }

    /// The values in the view, and those that watchers are told of.
    fn publish(draft: &mut Draft) -> [String; 2] {
        draft.publish();
        let text = |entry: &Entry| entry.value().escape_ascii().to_string();
        let shown = draft.published().entries(Filter::default(), None).map(|entry| text(&entry)).collect();
        let told = draft.take_changes().into_iter().map(|change| match Filter::default().event(&change) {
            Some(WatchEvent::Put(entry)) => text(entry),
            other => panic!("{other:?}"),
        });
        [shown, told.collect()]
    }

    #[test]
    fn a_hidden_batch_shows_at_once_but_not_where_it_was_overtaken() {
        let draft = &mut Draft::default();
        put(draft, 1, "a", false);
        assert_eq!(publish(draft), ["a", "a"]);
        [(1, "B"), (2, "C"), (3, "D")].into_iter().for_each(|(key, value)| put(draft, key, value, true));
        // The same value in a new TIE, a new value, and a key of its own.
        [(1, "B"), (2, "e"), (4, "f")].into_iter().for_each(|(key, value)| put(draft, key, value, false));
        assert_eq!(publish(draft), ["aef", "ef"]);
        draft.reveal();
        assert_eq!(publish(draft), ["BeDf", "BD"]);
    }
}
