//! Sorted entries that are cheap to snapshot, and cheap to edit in order.
//!
//! Entries are kept in short *runs*, which are the leaves of a persistent tree. The keys of one TIE are mostly
//! close together, so a TIE costs one walk of the tree and not one for each key, and an entry takes little
//! more than its own 16 bytes.

use std::cmp::Ordering;
use std::ops::Bound;

use imbl::OrdMap;
use itertools::Either;
use smart_default::SmartDefault;
use triomphe::Arc;

use super::entry::{Entry, Position};
use crate::types::{Key, SystemId};

/// The most entries in a run. The first edit after a snapshot copies the whole run, and longer runs would
/// save little memory.
const MAX_RUN: usize = 32;

/// What entries are sorted by: their key first, and then whatever tells those of one key apart.
pub(in crate::kv) trait SortKey: Copy + Ord {
    const MAX: Self;

    fn of(entry: &Entry) -> Self;

    fn key(self) -> Key;
}

impl SortKey for Position {
    const MAX: Position = Position { key: Key::unchecked(u32::MAX), origin: Some(SystemId(u64::MAX)) };

    fn of(entry: &Entry) -> Position {
        entry.position()
    }

    fn key(self) -> Key {
        self.key
    }
}

/// Looks into the entry's TIE, which is rarely in the processor's cache, only if the keys are equal.
fn compare<P: SortKey>(entry: &Entry, position: P) -> Ordering {
    entry.key().cmp(&position.key()).then_with(|| P::of(entry).cmp(&position))
}

fn from_position<P: SortKey>(run: &[Entry], first: P) -> &[Entry] {
    &run[run.partition_point(|entry| compare(entry, first).is_lt())..]
}

type Run = Arc<Vec<Entry>>;

/// A clone is a snapshot, which shares with the original all that neither changes.
///
/// The run that was last used is *open*: it is kept out of the tree. So the next edit nearby needs no walk of
/// the tree, and after a snapshot no copy of a path through it.
#[derive(Clone, SmartDefault)]
pub(in crate::kv) struct SortedEntries<P: SortKey> {
    /// Each run is filed under the highest position that it may hold. There is always one for `P::MAX`. The
    /// open run leaves `None` in its place.
    #[default(OrdMap::unit(P::MAX, Some(Run::default())))]
    runs: OrdMap<P, Option<Run>>,
    open: Option<OpenRun<P>>,
    len: usize,
}

#[derive(Clone)]
struct OpenRun<P> {
    /// It holds the positions above `after`, up to `last`.
    after: Option<P>,
    last: P,
    entries: Run,
    last_found: usize,
}

impl<P: SortKey> OpenRun<P> {
    /// Takes the run for `position` out of a tree that has no open run.
    fn take(runs: &mut OrdMap<P, Option<Run>>, position: P) -> OpenRun<P> {
        let last = runs.get_next(&position).map_or(P::MAX, |(last, _)| *last);
        let after = match runs.get_prev(&position) {
            Some((&end, _)) if end == position => runs.range(..position).next_back().map(|(&end, _)| end),
            before => before.map(|(&end, _)| end),
        };
        let entries = runs.get_mut(&last).and_then(Option::take).expect("there is a run for every position");
        OpenRun { after, last, entries, last_found: 0 }
    }

    fn covers(&self, position: P) -> bool {
        self.after < Some(position) && position <= self.last
    }

    /// The index at which the entry at `position` is or belongs.
    fn search(&self, position: P) -> Result<usize, usize> {
        let compare_at = |index: usize| self.entries.get(index).map(|entry| compare(entry, position));
        // Most often it is the entry that was last found, or the next.
        let next = self.last_found + usize::from(compare_at(self.last_found) == Some(Ordering::Less));
        let follows_last = || next.checked_sub(1).is_none_or(|last| compare_at(last) == Some(Ordering::Less));
        match compare_at(next) {
            Some(Ordering::Equal) => Ok(next),
            Some(Ordering::Greater) | None if follows_last() => Err(next),
            _ => self.entries.binary_search_by(|entry| compare(entry, position)),
        }
    }
}

impl<P: SortKey> SortedEntries<P> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The entries of what the tree has in one place.
    fn entries_of<'a>(&'a self, filed: &'a Option<Run>) -> &'a [Entry] {
        filed.as_ref().or(self.open.as_ref().map(|open| &open.entries)).map_or(&[], |run| run)
    }

    pub fn get(&self, position: P) -> Option<&Entry> {
        let (_, filed) = self.runs.get_next(&position)?;
        from_position(self.entries_of(filed), position)
            .first()
            .filter(|entry| compare(entry, position).is_eq())
    }

    pub fn iter_from(&self, first: P) -> impl Iterator<Item = &Entry> {
        let covering = self.open.as_ref().filter(|open| open.covers(first));
        let rest = covering.map_or(Bound::Included(first), |open| Bound::Excluded(open.last));
        // Lazily, since most callers stop within the open run.
        let rest = std::iter::once(rest).flat_map(|from| self.runs.range((from, Bound::Unbounded)));
        let rest = rest.map(|(_, filed)| self.entries_of(filed));
        covering
            .map(|open| &open.entries[..])
            .into_iter()
            .chain(rest)
            .flat_map(move |run| from_position(run, first))
    }

    /// The entries of one key, from `first` on.
    pub fn rest_of_key(&self, first: P) -> impl Iterator<Item = &Entry> {
        let entries = match &self.open {
            _ if self.len() == 0 => Either::Left([].iter()),
            Some(open) if open.covers(first) && first.key() < open.last.key() => {
                let (Ok(index) | Err(index)) = open.search(first);
                Either::Left(open.entries[index..].iter())
            }
            _ => Either::Right(Box::new(self.iter_from(first))),
        };
        entries.take_while(move |entry| entry.key() == first.key())
    }

    /// Opens the run for `position`. Also gives the index at which its entry is or belongs.
    fn find(&mut self, position: P) -> (&mut Run, Result<usize, usize>) {
        if !self.open.as_ref().is_some_and(|run| run.covers(position)) {
            self.close();
        }
        let run = self.open.get_or_insert_with(|| OpenRun::take(&mut self.runs, position));
        let index = run.search(position);
        run.last_found = index.unwrap_or_else(|index| index);
        (&mut run.entries, index)
    }

    fn close(&mut self) {
        let Some(OpenRun { last, mut entries, .. }) = self.open.take() else { return };
        if entries.is_empty() && last != P::MAX {
            self.runs.remove(&last);
            return;
        }
        let room = 2 * entries.len();
        if entries.capacity() > room {
            Arc::make_mut(&mut entries).shrink_to(room);
        }
        self.runs.insert(last, Some(entries));
    }

    /// As [`get`](Self::get), and makes the next use of a position nearby quick.
    pub fn seek(&mut self, position: P) -> Option<&Entry> {
        let (run, index) = self.find(position);
        Some(&run[index.ok()?])
    }

    /// Sets or removes the entry at `position`, and gives the entry that was there.
    pub fn swap(&mut self, position: P, entry: Option<Entry>) -> Option<Entry> {
        let (run, index) = self.find(position);
        match (index, entry) {
            (Ok(index), Some(entry)) => {
                return Some(std::mem::replace(&mut Arc::make_mut(run)[index], entry));
            }
            (Ok(index), None) => {
                let removed = Arc::make_mut(run).remove(index);
                self.len -= 1;
                return Some(removed);
            }
            (Err(_), None) => return None,
            (Err(index), Some(entry)) if run.len() < MAX_RUN => Arc::make_mut(run).insert(index, entry),
            (Err(index), Some(entry)) => {
                // An entry at the end starts a new run, so that keys added in ascending order fill their
                // runs.
                let (run, cut) = (Arc::make_mut(run), if index == MAX_RUN { MAX_RUN } else { MAX_RUN / 2 });
                let mut lower: Vec<_> = run.drain(..cut).collect();
                match index.checked_sub(cut) {
                    Some(index) => run.insert(index, entry),
                    None => lower.insert(index, entry),
                }
                let last = P::of(&lower[lower.len() - 1]);
                self.runs.insert(last, Some(Arc::new(lower)));
                if let Some(open) = &mut self.open {
                    (open.after, open.last_found) = (Some(last), 0);
                }
            }
        }
        self.len += 1;
        None
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::Arc;

    use super::*;
    use crate::types::Key;
    use crate::wire::{Direction, KeyBlock, SeqNr, Tie, TieContent, TieId};

    fn tie_from(origin: u64) -> Arc<Tie> {
        let id = TieId::of_keys(Direction::North, SystemId(origin), 1);
        Arc::new(Tie::unsigned(id, SeqNr(0), TieContent::Keys(KeyBlock::empty().clone())))
    }

    #[test]
    fn runs_are_at_least_half_full_in_either_order() {
        let (tie, mut entries) = (tie_from(1), SortedEntries::default());
        for key in (0..1024).chain((1024..2048).rev()) {
            let entry = Entry::new(Key::unchecked(key), &tie, 0);
            entries.swap(entry.position(), Some(entry));
        }
        assert!(entries.runs.len() <= 1024 / MAX_RUN * 3);
    }

    #[test]
    fn any_edits_give_what_a_sorted_set_gives_and_leave_earlier_snapshots_alone() {
        let ties = [1, 2, 3].map(tie_from);
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut entries, mut model, mut snapshots) = (SortedEntries::default(), BTreeSet::new(), Vec::new());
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
                assert_eq!(entries.swap(position, is_put.then_some(entry)).is_some(), was_there);
                assert_eq!(entries.seek(position).map(Entry::position), is_put.then_some(position));
            }
            let first = Position { key: Key::unchecked(rng.u32(..600)), origin: None };
            assert!(entries.iter_from(first).map(Entry::position).eq(model.range(first..).copied()));
            let of_key = model.range(first..).copied().take_while(|position| position.key == first.key);
            assert!(entries.rest_of_key(first).map(Entry::position).eq(of_key));
            snapshots.push((entries.clone(), model.clone()));
        }
        for (runs, model) in snapshots {
            assert_eq!(runs.len(), model.len());
            assert!(model.iter().step_by(7).all(|&at| runs.get(at).map(Entry::position) == Some(at)));
            let middle = Position { key: Key::unchecked(rng.u32(..600)), origin: Some(SystemId(2)) };
            for first in [Position { key: Key::unchecked(0), origin: None }, middle] {
                assert!(runs.iter_from(first).map(Entry::position).eq(model.range(first..).copied()));
            }
        }
    }
}
