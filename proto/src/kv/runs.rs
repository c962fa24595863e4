//! Sorted entries that are cheap to snapshot, and cheap to edit in order.
//!
//! The keys of a TIE are mostly neighbours. With short runs as the leaves of a persistent tree, a TIE
//! costs one walk of the tree and not one for each key, and an entry takes little more than its 16 bytes.

use std::cmp::Ordering;
use std::ops::RangeInclusive;
use std::sync::Arc;

use imbl::OrdMap;

use super::entry::{Entry, Position};

/// A run is copied for its first edit after a snapshot. Longer ones would save little memory.
const MAX_RUN: usize = 32;

#[derive(Clone)]
pub(super) struct Runs {
    /// By the highest position that each may hold. There is always one for `Position::MAX`.
    runs: OrdMap<Position, Arc<Vec<Entry>>>,
    len: usize,
}

impl Default for Runs {
    fn default() -> Runs {
        Runs { runs: OrdMap::unit(Position::MAX, Arc::default()), len: 0 }
    }
}

impl Runs {
    pub fn len(&self) -> usize {
        self.len
    }

    fn run_mut(&mut self, last: Position) -> &mut Vec<Entry> {
        Arc::make_mut(self.runs.get_mut(&last).expect("only a run that is not open is removed"))
    }

    pub fn iter_from(&self, first: Position) -> impl Iterator<Item = &Entry> {
        let entries = self.runs.range(first..).flat_map(|(_, run)| run.iter());
        entries.skip_while(move |entry| entry.compare_to(first).is_lt())
    }
}

/// Keeps the run that was last used out of the tree.
#[derive(Default)]
pub(super) struct Editor {
    closed: Runs,
    open: Option<OpenRun>,
}

struct OpenRun {
    /// It may hold these positions, and perhaps some lower ones.
    covers: RangeInclusive<Position>,
    entries: Vec<Entry>,
    finger: usize,
}

impl Editor {
    /// Gives the run for `position`, and the index at which its entry is or belongs.
    fn find(&mut self, position: Position) -> (&mut Vec<Entry>, Result<usize, usize>) {
        if !self.open.as_ref().is_some_and(|run| run.covers.contains(&position)) {
            self.close();
        }
        let run = self.open.get_or_insert_with(|| {
            let last = self.closed.runs.get_next(&position).map_or(Position::MAX, |(last, _)| *last);
            OpenRun { covers: position..=last, entries: std::mem::take(self.closed.run_mut(last)), finger: 0 }
        });
        let compare = |index: usize| run.entries.get(index).map(|entry| entry.compare_to(position));
        // Most often it is the entry that was last found, or the next.
        let next = run.finger + usize::from(compare(run.finger) == Some(Ordering::Less));
        let index = match compare(next) {
            Some(Ordering::Equal) => Ok(next),
            None if run.entries.last().is_none_or(|last| last.compare_to(position).is_lt()) => {
                Err(run.entries.len())
            }
            _ => run.entries.binary_search_by(|entry| entry.compare_to(position)),
        };
        run.finger = index.unwrap_or_else(|index| index);
        (&mut run.entries, index)
    }

    fn close(&mut self) {
        let Some(OpenRun { covers, mut entries, .. }) = self.open.take() else { return };
        if entries.is_empty() && *covers.end() != Position::MAX {
            self.closed.runs.remove(covers.end());
        } else {
            entries.shrink_to(2 * entries.len());
            *self.closed.run_mut(*covers.end()) = entries;
        }
    }

    pub fn get(&mut self, position: Position) -> Option<&Entry> {
        let (run, index) = self.find(position);
        Some(&run[index.ok()?])
    }

    /// Sets or removes the entry at `position`, and gives the one before.
    pub fn swap(&mut self, position: Position, entry: Option<Entry>) -> Option<Entry> {
        let (run, index) = self.find(position);
        match (index, entry) {
            (Ok(index), Some(entry)) => return Some(std::mem::replace(&mut run[index], entry)),
            (Ok(index), None) => {
                let removed = run.remove(index);
                self.closed.len -= 1;
                return Some(removed);
            }
            (Err(_), None) => return None,
            (Err(index), Some(entry)) if run.len() < MAX_RUN => run.insert(index, entry),
            (Err(index), Some(entry)) => {
                // Ascending keys leave full runs behind.
                let cut = if index == MAX_RUN { MAX_RUN } else { MAX_RUN / 2 };
                let mut lower: Vec<_> = run.drain(..cut).collect();
                match index.checked_sub(cut) {
                    Some(index) => run.insert(index, entry),
                    None => lower.insert(index, entry),
                }
                let last = lower[lower.len() - 1].position();
                self.closed.runs.insert(last, Arc::new(lower));
                if let Some(open) = &mut self.open {
                    open.covers = open.entries[0].position()..=*open.covers.end();
                }
            }
        }
        self.closed.len += 1;
        None
    }

    pub fn snapshot(&mut self) -> Runs {
        self.close();
        self.closed.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::kv::store::key_tie;
    use crate::types::Key;
    use crate::wire::{Direction, Element, SeqNr, SystemId, Tie};

    fn tie_from(origin: u64) -> Arc<Tie> {
        let id = key_tie(Direction::North, SystemId(origin), 1);
        Arc::new(Tie::originate(id, SeqNr(0), None, Element::Unknown, None))
    }

    #[test]
    fn runs_are_at_least_half_full_in_either_order() {
        let (tie, mut editor) = (tie_from(1), Editor::default());
        for key in (0..1024).chain((1024..2048).rev()) {
            let entry = Entry::new(Key::unchecked(key), &tie, 0);
            editor.swap(entry.position(), Some(entry));
        }
        assert!(editor.snapshot().runs.len() <= 1024 / MAX_RUN * 3);
    }

    #[test]
    fn any_edits_give_what_a_sorted_set_gives_and_leave_earlier_snapshots_alone() {
        let ties = [1, 2, 3].map(tie_from);
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut editor, mut model, mut snapshots) = (Editor::default(), BTreeSet::new(), Vec::new());
        for _ in 0..500 {
            // Stretches of keys, so that runs fill up, split and empty.
            let (first, stride, is_put) = (rng.u32(..400), rng.usize(1..4), rng.bool());
            let mut keys: Vec<_> = (first..first + rng.u32(..200)).step_by(stride).collect();
            if rng.bool() {
                keys.reverse();
            }
            let origins = &ties[rng.usize(..3)..];
            for (&key, tie) in itertools::iproduct!(&keys, origins) {
                let entry = Entry::new(Key::unchecked(key), tie, 0);
                let position = entry.position();
                let was_there = if is_put { !model.insert(position) } else { model.remove(&position) };
                assert_eq!(editor.swap(position, is_put.then_some(entry)).is_some(), was_there);
                assert_eq!(editor.get(position).map(Entry::position), is_put.then_some(position));
            }
            snapshots.push((editor.snapshot(), model.clone()));
        }
        for (runs, model) in snapshots {
            assert_eq!(runs.len(), model.len());
            let middle = Position { key: Key::unchecked(rng.u32(..600)), origin: Some(SystemId(2)) };
            for first in [Position::MIN, middle] {
                assert!(runs.iter_from(first).map(Entry::position).eq(model.range(first..).copied()));
            }
        }
    }
}
