//! What a node shows: an immutable snapshot for readers, and the draft that selection works on.

use std::collections::VecDeque;
use std::sync::Arc;

use arc_swap::ArcSwap;
use itertools::Itertools;

use super::entry::{Change, Entry, Filter, Position, Removal, Step};
use super::runs::{Editor, Runs};
use crate::queues::KEPT_CAPACITY;
use crate::types::Key;
use crate::wire::Direction;

/// The entries of a node at one moment. It shares all that is unchanged with the views before and after.
#[derive(Clone, Default)]
pub struct View {
    revision: u64,
    north: Runs,
    south: Runs,
}

impl View {
    /// The number of changes so far.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    fn runs(&self, direction: Direction) -> &Runs {
        if direction == Direction::North { &self.north } else { &self.south }
    }

    /// Those in transit included.
    pub fn len(&self, direction: Direction) -> usize {
        self.runs(direction).len()
    }

    /// In the order of their positions.
    pub fn entries(&self, filter: Filter, after: Option<Position>) -> impl Iterator<Item = Entry> {
        let (first, last) = filter.prefix.map_or(0..=u32::MAX, |prefix| prefix.range()).into_inner();
        let first = Position { key: Key::unchecked(first), origin: None }.max(after.unwrap_or(Position::MIN));
        let [south, north] = [Direction::South, Direction::North].map(|direction| {
            let entries = filter.includes(direction).then(|| self.runs(direction).iter_from(first));
            entries.into_iter().flatten().take_while(move |entry| entry.key().bits() <= last)
        });
        (south.merge_by(north, |south, north| south.key() <= north.key()))
            .filter(move |entry| {
                after.is_none_or(|after| entry.compare_to(after).is_gt()) && filter.matches(entry)
            })
            .cloned()
    }
}

/// Loads a node's latest view from any thread. It never waits for the node, nor the node for it.
#[derive(Clone)]
pub struct ViewReader(Arc<ArcSwap<View>>);

impl ViewReader {
    pub fn load(&self) -> Arc<View> {
        self.0.load_full()
    }
}

/// The next view, and the changes that lead to it.
pub(super) struct Draft {
    revision: u64,
    north: Editor,
    south: Editor,
    is_edited: bool,
    changes: VecDeque<Change>,
    pub reader: ViewReader,
}

impl Default for Draft {
    fn default() -> Draft {
        Draft {
            revision: 0,
            north: Editor::default(),
            south: Editor::default(),
            is_edited: false,
            changes: VecDeque::new(),
            reader: ViewReader(Arc::default()),
        }
    }
}

impl Draft {
    fn editor(&mut self, position: Position) -> &mut Editor {
        self.is_edited = true;
        if position.origin.is_some() { &mut self.north } else { &mut self.south }
    }

    pub fn get(&mut self, position: Position) -> Option<&Entry> {
        self.editor(position).get(position)
    }

    /// Sets or removes an entry, and records the change if a watcher could see it.
    pub fn set(&mut self, position: Position, new: Option<Entry>, why: impl FnOnce(&Entry) -> Removal) {
        let old = self.editor(position).swap(position, new.clone());
        let step = match (old, new) {
            (Some(old), Some(new)) if old.says_the_same_as(&new) => {
                if old.in_transit() == new.in_transit() {
                    return;
                }
                Step::Transit(new)
            }
            (old, Some(entry)) => Step::Put { entry, was_in_transit: old.map(|old| old.in_transit()) },
            (Some(old), None) => {
                let why = why(&old);
                Step::Delete(old, why)
            }
            (None, None) => return,
        };
        self.revision += 1;
        self.changes.push_back(Change(step));
    }

    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_edited) {
            let (north, south) = (self.north.snapshot(), self.south.snapshot());
            self.reader.0.store(Arc::new(View { revision: self.revision, north, south }));
        }
    }

    pub fn next_change(&mut self) -> Option<Change> {
        self.changes.pop_front().or_else(|| {
            self.changes.shrink_to(KEPT_CAPACITY);
            None
        })
    }
}
