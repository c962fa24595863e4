//! What a node shows: an immutable snapshot for readers, and the draft that selection works on.

use std::collections::VecDeque;
use std::ops::Bound;
use std::sync::Arc;

use arc_swap::ArcSwap;
use imbl::OrdMap;
use itertools::Itertools;

use super::entry::{Change, Entry, Filter, Position, Removal, Step};
use super::key::Key;
use crate::queues::KEPT_CAPACITY;
use crate::wire::{Direction, SystemId, Tie};

/// The entries of a node at one moment. It shares all that is unchanged with the views before and after.
#[derive(Clone, Default)]
pub struct View {
    revision: u64,
    /// One north entry for each key. Most keys have no other, and these take 16 bytes each.
    north: OrdMap<Key, Arc<Tie>>,
    north_from_others: OrdMap<(Key, SystemId), Arc<Tie>>,
    south: OrdMap<Key, Entry>,
}

impl View {
    /// The number of changes so far.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Those in transit included.
    pub fn len(&self, direction: Direction) -> usize {
        match direction {
            Direction::North => self.north.len() + self.north_from_others.len(),
            Direction::South => self.south.len(),
        }
    }

    /// In the order of their positions.
    pub fn entries(&self, filter: Filter, after: Option<Position>) -> impl Iterator<Item = Entry> {
        let bits = filter.prefix.map_or(0..=u32::MAX, |prefix| prefix.range());
        let first = Key::unchecked(*bits.start()).max(after.map_or(Key::unchecked(0), |after| after.key));
        let last = Key::unchecked(*bits.end());
        let first_origin = after.filter(|after| after.key == first).and_then(|after| after.origin);
        let pairs = (Bound::Included((first, first_origin.unwrap_or(SystemId(0)))), Bound::Unbounded);

        let wants = |direction| filter.includes(direction) && first <= last;
        let south =
            wants(Direction::South).then(|| self.south.range(first..=last).map(|(_, entry)| entry.clone()));
        let north = wants(Direction::North).then(|| {
            let main = self.north.range(first..=last).map(|(key, tie)| (*key, tie));
            let others = self.north_from_others.range(pairs).map(|((key, _), tie)| (*key, tie));
            main.merge_by(others.take_while(move |copy| copy.0 <= last), |a, b| {
                (a.0, a.1.id.originator) <= (b.0, b.1.id.originator)
            })
            .filter(move |(_, tie)| filter.origin.is_none_or(|origin| origin == tie.id.originator))
            .map(|(key, tie)| Entry::new(key, tie.clone(), false))
        });
        (south.into_iter().flatten())
            .merge_by(north.into_iter().flatten(), |south, north| south.key() <= north.key())
            .filter(move |entry| filter.matches(entry) && after.is_none_or(|after| entry.position() > after))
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
    view: View,
    is_edited: bool,
    changes: VecDeque<Change>,
    pub reader: ViewReader,
}

impl Default for Draft {
    fn default() -> Draft {
        let reader = ViewReader(Arc::default());
        Draft { view: View::default(), is_edited: false, changes: VecDeque::new(), reader }
    }
}

impl Draft {
    /// Sets or removes the TIE that a north entry comes from, and gives the one before.
    pub fn swap_north(&mut self, key: Key, origin: SystemId, tie: Option<Arc<Tie>>) -> Option<Arc<Tie>> {
        self.is_edited = true;
        let View { north, north_from_others: others, .. } = &mut self.view;
        let is_main = match north.get(&key) {
            Some(main) => main.id.originator == origin,
            None => !others.contains_key(&(key, origin)),
        };
        match (tie, is_main) {
            (Some(tie), true) => north.insert(key, tie),
            (Some(tie), false) => others.insert((key, origin), tie),
            (None, true) => north.remove(&key),
            (None, false) => others.remove(&(key, origin)),
        }
    }

    pub fn swap_south(&mut self, key: Key, winner: Option<Entry>) -> Option<Entry> {
        self.is_edited = true;
        match winner {
            Some(winner) => self.view.south.insert(key, winner),
            None => self.view.south.remove(&key),
        }
    }

    /// Records the step from `old` to `new`, if a watcher could see it.
    pub fn record(&mut self, old: Option<Entry>, new: Option<Entry>, why: impl FnOnce(&Entry) -> Removal) {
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
        self.view.revision += 1;
        self.changes.push_back(Change(step));
    }

    pub fn publish(&mut self) {
        if std::mem::take(&mut self.is_edited) {
            self.reader.0.store(Arc::new(self.view.clone()));
        }
    }

    pub fn next_change(&mut self) -> Option<Change> {
        self.changes.pop_front().or_else(|| {
            self.changes.shrink_to(KEPT_CAPACITY);
            None
        })
    }
}
