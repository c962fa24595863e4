//! The next view, which selection works on, and the changes that lead to it.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::keys_by_origin::KeysByOriginEditor;
use super::{Change, Editor, Entry, Position, Removal, View, ViewReader};
use crate::queues::KEPT_CAPACITY;

#[derive(Default)]
struct Entries {
    north: Editor<Position>,
    south: Editor<Position>,
    by_origin: KeysByOriginEditor,
}

impl Entries {
    fn editor(&mut self, position: Position) -> &mut Editor<Position> {
        if position.origin.is_some() { &mut self.north } else { &mut self.south }
    }

    fn swap(&mut self, position: Position, new: Option<Entry>) -> Option<Entry> {
        let is_present = new.is_some();
        let old = self.editor(position).swap(position, new);
        if let Some(origin) = position.origin.filter(|_| old.is_some() != is_present) {
            self.by_origin.flip(origin, position.key);
        }
        old
    }

    fn fork(&mut self) -> Entries {
        Entries { north: self.north.fork(), south: self.south.fork(), by_origin: self.by_origin.clone() }
    }

    fn view(&mut self, revision: u64) -> View {
        let (north, south) = (self.north.snapshot(), self.south.snapshot());
        View { revision, north, south, by_origin: self.by_origin.snapshot() }
    }
}

/// A batch of puts that is applied over many turns, but must show all at once.
struct HiddenBatch {
    /// What readers see meanwhile: every change but the batch's.
    shown: Entries,
    changes: Vec<Change>,
    /// Entries of the batch that something else has changed since, with the length of `changes` at that time.
    overtaken: HashMap<Position, usize>,
}

pub(in crate::kv) struct Draft {
    revision: u64,
    entries: Entries,
    is_edited: bool,
    changes: VecDeque<Change>,
    batch: Option<HiddenBatch>,
    /// Edits belong to the hidden batch.
    pub is_hiding: bool,
    reader: ViewReader,
}

impl Default for Draft {
    fn default() -> Draft {
        Draft {
            revision: 0,
            entries: Entries::default(),
            is_edited: false,
            changes: VecDeque::new(),
            batch: None,
            is_hiding: false,
            reader: ViewReader(Arc::default()),
        }
    }
}

impl Draft {
    pub fn reader(&self) -> &ViewReader {
        &self.reader
    }

    pub fn get(&mut self, position: Position) -> Option<&Entry> {
        self.entries.editor(position).get(position)
    }

    /// The entries of the same direction as `first`, from there on.
    pub fn iter_from(&self, first: Position) -> impl Iterator<Item = &Entry> {
        if first.origin.is_some() { &self.entries.north } else { &self.entries.south }.iter_from(first)
    }

    /// Sets or removes an entry, and records the change if a watcher could see it.
    pub fn set(&mut self, position: Position, new: Option<Entry>, why: impl FnOnce(&Entry) -> Removal) {
        if self.is_hiding && self.batch.is_none() {
            let shown = self.entries.fork();
            self.batch = Some(HiddenBatch { shown, changes: Vec::new(), overtaken: HashMap::default() });
        }
        self.is_edited = true;
        let mut old = self.entries.swap(position, new.clone());
        match &mut self.batch {
            None => {}
            Some(batch) if self.is_hiding => return batch.changes.extend(Change::between(old, new, why)),
            // Only the TIE around the entry is new, and the entry may be one of the batch.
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

    /// Has the next view show the hidden batch.
    pub fn reveal(&mut self) {
        let Some(HiddenBatch { mut changes, overtaken, .. }) = self.batch.take() else { return };
        if !overtaken.is_empty() {
            let mut indexes = 0..;
            changes.retain(|change| indexes.next() >= overtaken.get(&change.position()).copied());
        }
        self.revision += changes.len() as u64;
        // The few go in front of the many, which are then not copied.
        let earlier = std::mem::replace(&mut self.changes, changes.into());
        earlier.into_iter().rev().for_each(|change| self.changes.push_front(change));
        self.is_edited = true;
    }

    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_edited) {
            let entries = self.batch.as_mut().map_or(&mut self.entries, |batch| &mut batch.shown);
            self.reader.0.store(Arc::new(entries.view(self.revision)));
        }
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes).into()
    }

    pub fn next_change(&mut self) -> Option<Change> {
        self.changes.pop_front().or_else(|| {
            self.changes.shrink_to(KEPT_CAPACITY);
            None
        })
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;

    use super::*;
    use crate::kv::view::{Filter, WatchEvent};
    use crate::types::{Direction, Key, SystemId};
    use crate::wire::{Binary, Element, KeyValueContent, KeyValueElement, Map, SeqNr, Tie, TieId};

    fn put(draft: &mut Draft, key: u32, value: &'static str, is_hidden: bool) {
        let content = KeyValueContent { targets: None, value: Some(Binary(Bytes::from(value))) };
        let element = Element::Keyvalues(KeyValueElement { keyvalues: Map(vec![(key, content)]) });
        let tie =
            Tie::originate(TieId::of_keys(Direction::South, SystemId(1), 1), SeqNr(0), None, element, None);
        let entry = Entry::new(Key::unchecked(key), &Arc::new(tie), 0);
        draft.is_hiding = is_hidden;
        draft.set(entry.position(), Some(entry), |_| Removal::Withdrawn);
    }

    /// The values in the view, and those that watchers are told of.
    fn publish(draft: &mut Draft) -> [String; 2] {
        draft.publish();
        let text = |entry: &Entry| entry.value().escape_ascii().to_string();
        let shown =
            draft.reader().load().entries(Filter::default(), None).map(|entry| text(&entry)).collect();
        let told =
            std::iter::from_fn(|| draft.next_change()).map(|change| match Filter::default().event(&change) {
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
