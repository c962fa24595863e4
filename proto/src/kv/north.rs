//! North selection (RFC 9692 6.8.5.2): one entry for each key and origin.
//!
//! A key that is moving is in several TIEs of its origin, and the highest number wins: see [`Rank`].

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::entry::{Entry, Position, Removal};
use super::rank::{LINGER, Rank};
use super::view::Draft;
use crate::queues::Expiring;
use crate::time::Time;
use crate::types::Key;
use crate::wire::{SystemId, Tie, TieId};

/// As long as an old copy may be on its way. The publisher remembers the deleted key for twice as long.
const TOMBSTONE_LIFETIME: Duration = LINGER;
/// Beyond this many, the oldest tombstones that hide nothing go early.
const SPARE_TOMBSTONES: usize = 1 << 16;

type Place = (Key, SystemId);
type Copies = SmallVec<[Entry; 2]>;

#[derive(Default)]
pub(super) struct NorthSelection {
    /// The copies that are not shown.
    shadowed: HashMap<Place, Copies>,
    /// The highest TIE from which a key was deleted.
    tombstones: Expiring<Place, u32>,
    /// Every origin that has a tombstone, and perhaps some that had.
    bereaved: HashSet<SystemId>,
}

impl NorthSelection {
    /// Replaces one instance of a TIE by another. `may_overtake` says that other TIEs from before this
    /// one can still arrive. Gives the number of copies that it looked at.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        may_overtake: bool,
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) -> usize {
        let mut work = 0;
        for aligned in Tie::align(old.map(Arc::as_ref), new.map(Arc::as_ref)) {
            let key = Key::unchecked(aligned.key);
            let copy = new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index));
            let place = (key, id.originator);
            let mut copies = self.take_copies(place, Some(id), draft);
            work += 1 + copies.len();
            let (nr, tombstone) = (id.tie_nr, self.tombstones.get(&place).copied());
            if copy.is_some() && tombstone.is_some_and(|grave| begins_anew(nr, grave)) {
                self.tombstones.remove(&place);
            } else if copy.is_none() && may_overtake && copies.iter().all(|other| other.tie.id < id) {
                self.tombstones.insert(place, tombstone.map_or(nr, |earlier| earlier.max(nr)));
                self.bereaved.insert(id.originator);
            }
            match copy {
                Some(copy) if copies.is_empty() && tombstone.is_none() => {
                    draft.set(position(place), Some(copy), |_| why(key));
                }
                _ => {
                    copies.extend(copy);
                    self.show_best(place, copies, why(key), draft);
                }
            }
        }
        work
    }

    /// The shown copy and the shadowed ones, but for the one in `replaced`.
    fn take_copies(&mut self, place: Place, replaced: Option<TieId>, draft: &mut Draft) -> Copies {
        let is_kept = |copy: &Entry| Some(copy.tie.id) != replaced;
        let mut copies = Copies::new();
        if !self.shadowed.is_empty() {
            copies.extend(self.shadowed.remove(&place).into_iter().flatten().filter(is_kept));
        }
        if let Some(shown) = draft.get(position(place)).filter(|shown| is_kept(shown)) {
            copies.push(shown.clone());
        }
        copies
    }

    fn show_best(&mut self, place: Place, mut copies: Copies, why: Removal, draft: &mut Draft) {
        copies.sort_by_key(|copy| copy.tie.id.tie_nr);
        // This implementation never has a key in two TIEs of one rank, so such a copy is another's.
        let is_alive = |best: &Entry| {
            self.tombstones.get(&place).is_none_or(|&grave| Rank::of(grave) == Rank::of(best.tie.id.tie_nr))
        };
        let best = if copies.last().is_some_and(is_alive) { copies.pop() } else { None };
        if !copies.is_empty() {
            self.shadowed.insert(place, copies);
        }
        draft.set(position(place), best, |_| why);
    }

    /// A copy that has outlasted its tombstone is meant to be there: other implementations move keys freely.
    fn lift_tombstone(&mut self, place: Place, draft: &mut Draft) {
        self.tombstones.remove(&place);
        if self.shadowed.contains_key(&place) {
            let copies = self.take_copies(place, None, draft);
            self.show_best(place, copies, Removal::Withdrawn, draft);
        }
    }

    /// For origins that may have restarted, and so forgotten where their keys were.
    pub fn lift_tombstones_of(&mut self, origins: impl IntoIterator<Item = SystemId>, draft: &mut Draft) {
        let origins: HashSet<_> = origins.into_iter().filter(|origin| self.bereaved.remove(origin)).collect();
        if !origins.is_empty() {
            for place in self.tombstones.keys_where(|place| origins.contains(&place.1)) {
                self.lift_tombstone(place, draft);
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Time, draft: &mut Draft) {
        while self.tombstones.len() > SPARE_TOMBSTONES + self.shadowed.len()
            && let Some((place, grave)) = self.tombstones.pop_due(Time::NEVER)
        {
            if self.shadowed.contains_key(&place) {
                self.tombstones.insert(place, grave);
            }
        }
        self.tombstones.start_clocks(now + TOMBSTONE_LIFETIME);
        while let Some((place, _)) = self.tombstones.pop_due(now) {
            self.lift_tombstone(place, draft);
        }
        if self.tombstones.len() == 0 {
            self.bereaved.clear();
        }
    }

    pub fn deadline(&self) -> Time {
        self.tombstones.next_due()
    }
}

/// Whether a copy in TIE `nr` was put after the key was deleted from TIE `grave`.
fn begins_anew(nr: u32, grave: u32) -> bool {
    nr == grave || Rank::of(nr).is_start() && Rank::of(nr) >= Rank::of(grave)
}

fn position((key, origin): Place) -> Position {
    Position { key, origin: Some(origin) }
}
