//! North selection (RFC 9692 6.8.5.2): one entry for each key and origin.
//!
//! A key that is moving is in several TIEs of its origin, and the highest number wins: see [`SizeClass`].

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;

use super::copies::{Copies, CopyId};
use crate::budget::Budget;
use crate::kv::recent_keys::RecentKeys;
use crate::kv::size_class::{OLD_COPY_LIFETIME, SizeClass};
use crate::kv::view::{Draft, Entry, Position, Removal};
use crate::paged_map::{Paged, PagedMap};
use crate::time::Time;
use crate::types::{Key, SystemId};
use crate::wire::{KeyBlock, Tie, TieId};

/// A tombstone lasts as long as an old copy may be on its way. The publisher remembers the deleted key for
/// twice as long.
const TOMBSTONE_LIFETIME: Duration = OLD_COPY_LIFETIME;
/// Beyond this many, the oldest tombstones that hide nothing go early.
const SPARE_TOMBSTONES: usize = 1 << 16;

/// A key and its origin.
type Place = (Key, SystemId);

impl Paged for Place {
    type Page = (SystemId, u32);

    fn split(self) -> (Self::Page, u32) {
        let (page, slot) = self.0.split();
        ((self.1, page), slot)
    }

    fn join((origin, page): Self::Page, slot: u32) -> Place {
        (Key::join(page, slot), origin)
    }
}

#[derive(Default)]
pub(in crate::kv) struct NorthSelection {
    /// The copies that a higher TIE or a tombstone hides.
    pub hidden: Copies,
    /// For each key that was deleted lately, the highest TIE that it was deleted from.
    tombstones: RecentKeys<Place, u32>,
    /// Tombstones that have been lifted. The copies that they hid have yet to be shown.
    lifted: Vec<PagedMap<Place, u32>>,
    /// Every origin that has a tombstone, and perhaps some that had.
    origins_with_tombstones: HashSet<SystemId>,
    /// The TIEs whose instance is from before a long partition. A key may since have been deleted from one, and been
    /// put in a lower TIE. So its removal needs a tombstone only if the next copy is as old.
    pub aged: PagedMap<TieId, ()>,
}

impl NorthSelection {
    /// Replaces one instance of a TIE by another. `may_overtake` says that the new instance may have arrived
    /// ahead of earlier changes to its origin's other TIEs, so a removed key needs a tombstone.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        may_overtake: bool,
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) {
        let was_aged = self.aged.remove(id).is_some();
        for aligned in KeyBlock::align(Tie::keys_of(old), Tie::keys_of(new)) {
            let key = Key::unchecked(aligned.key);
            let place = (key, id.originator);
            let copy = new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index));
            self.hidden.set(CopyId::new(key, id), None);
            let shown = draft.get(position(place)).filter(|shown| shown.tie.id != id).cloned();
            // A shown copy is always higher than the hidden ones.
            let best_other = shown.as_ref().or_else(|| self.best_hidden(place)).map(|other| other.tie.id);

            let (nr, tombstone) = (id.tie_nr, self.tombstones.get(place).copied());
            let may_uncover_old_copy =
                may_overtake && (!was_aged || best_other.is_some_and(|other| self.aged.contains(other)));
            if copy.is_some() && tombstone.is_some_and(|deleted_from| is_put_again(nr, deleted_from)) {
                self.tombstones.remove(place);
            } else if copy.is_none() && may_uncover_old_copy && best_other < Some(id) {
                self.tombstones.insert(place, tombstone.map_or(nr, |earlier| earlier.max(nr)));
                self.origins_with_tombstones.insert(id.originator);
            }
            if best_other.is_none() && tombstone.is_none() {
                draft.set(position(place), copy, |_| why(key));
            } else {
                shown.into_iter().chain(copy).for_each(|copy| self.hidden.insert(copy));
                self.show_best_hidden(place, why(key), draft);
            }
        }
    }

    fn best_hidden(&self, (key, origin): Place) -> Option<&Entry> {
        self.hidden.of_origin(key, origin).next()
    }

    /// Shows the copy in the highest TIE, unless a tombstone hides it. All the copies of `place` must be in
    /// `hidden`.
    fn show_best_hidden(&mut self, place: Place, why: Removal, draft: &mut Draft) {
        // rift-kvd never has a key in two TIEs of one class. So a copy in the tombstone's own class comes
        // from another implementation, and is live.
        let is_alive = |best: &&Entry| {
            let class = SizeClass::of(best.tie.id.tie_nr);
            self.tombstones.get(place).is_none_or(|&deleted_from| SizeClass::of(deleted_from) == class)
        };
        let best = self.best_hidden(place).filter(is_alive).cloned();
        best.iter().for_each(|best| self.hidden.remove(best));
        draft.set(position(place), best, |_| why);
    }

    /// A copy that has outlasted its tombstone is meant to be there: other implementations move keys freely.
    fn uncover(&mut self, place: Place, draft: &mut Draft) {
        if self.best_hidden(place).is_some() && draft.get(position(place)).is_none() {
            self.show_best_hidden(place, Removal::Withdrawn, draft);
        }
    }

    /// Lifts the tombstones of origins that may have restarted, and so forgotten which TIEs their keys were
    /// in.
    pub fn lift_tombstones_of(&mut self, origins: impl IntoIterator<Item = SystemId>) {
        for origin in origins.into_iter().filter(|origin| self.origins_with_tombstones.remove(origin)) {
            self.lifted.extend(self.tombstones.take_pages((origin, 0)..=(origin, u32::MAX)));
        }
    }

    fn next_lifted(&mut self) -> Option<Place> {
        let (place, _) = self.lifted.last_mut()?.pop_first()?;
        self.lifted.pop_if(|lot| lot.is_empty());
        Some(place)
    }

    /// Starts the lifetimes of the new tombstones, and drops the oldest if there are too many.
    pub fn start_clocks(&mut self, now: Time) {
        for _ in SPARE_TOMBSTONES + self.hidden.len()..self.tombstones.len() {
            if let Some((place, deleted_from)) = self.tombstones.pop_due(Time::NEVER)
                && self.best_hidden(place).is_some()
            {
                self.tombstones.insert(place, deleted_from);
            }
        }
        self.tombstones.start_clocks(now + TOMBSTONE_LIFETIME);
    }

    pub fn handle_timeout(&mut self, now: Time, budget: Budget, draft: &mut Draft) {
        for () in budget.steps() {
            let Some(place) = self.next_lifted().or_else(|| Some(self.tombstones.pop_due(now)?.0)) else {
                break;
            };
            self.uncover(place, draft);
        }
        if self.tombstones.len() == 0 {
            self.origins_with_tombstones.clear();
        }
    }

    pub fn has_backlog(&self) -> bool {
        !self.lifted.is_empty()
    }

    pub fn deadline(&self) -> Time {
        self.tombstones.next_due()
    }
}

/// Whether a copy in TIE `nr` was put after the key was deleted from TIE `deleted_from`.
fn is_put_again(nr: u32, deleted_from: u32) -> bool {
    nr == deleted_from
        || SizeClass::of(nr).can_start_here() && SizeClass::of(nr) >= SizeClass::of(deleted_from)
}

fn position((key, origin): Place) -> Position {
    Position { key, origin: Some(origin) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{BlockDraft, Direction, KeyTarget, SeqNr, TieContent};

    const KEYS: u32 = 5000;
    const ORIGINS: [SystemId; 2] = [SystemId(1), SystemId(2)];

    fn tie_of_all_keys(origin: SystemId, tie_nr: u32) -> Arc<Tie> {
        let mut keys = BlockDraft::default();
        (1..=KEYS).for_each(|key| keys.set(key, Some(b"value")));
        let id = TieId::of_keys(Direction::North, origin, tie_nr);
        Arc::new(Tie::unsigned(id, SeqNr(0), TieContent::Keys(keys.seal(KeyTarget::ALL))))
    }

    #[test]
    fn the_copies_under_an_origins_tombstones_come_back_a_step_at_a_time() {
        let (mut north, draft) = (NorthSelection::default(), &mut Draft::default());
        for origin in ORIGINS {
            let [low, high] = [1, 1 << 24].map(|tie_nr| tie_of_all_keys(origin, tie_nr));
            let steps = [
                (low.id, [None, Some(&low)]),
                (high.id, [None, Some(&high)]),
                (high.id, [Some(&high), None]),
            ];
            for (id, instances) in steps {
                north.apply(id, instances, true, |_| Removal::Withdrawn, draft);
            }
        }
        let turn = |north: &mut NorthSelection, draft: &mut Draft| {
            north.start_clocks(Time::ZERO);
            north.handle_timeout(Time::ZERO, Budget::new(Duration::ZERO, &|| Duration::ZERO), draft);
            draft.publish();
            draft.published().len(Direction::North)
        };
        assert_eq!(turn(&mut north, draft), 0);
        north.lift_tombstones_of([ORIGINS[0]]);
        assert_eq!(turn(&mut north, draft), 1);
        while north.has_backlog() {
            turn(&mut north, draft);
        }
        assert_eq!(turn(&mut north, draft), KEYS as usize);
    }
}
