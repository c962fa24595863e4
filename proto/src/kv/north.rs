//! North selection (RFC 9692 6.8.5.2): one entry for each key and origin.
//!
//! A key that is moving is in several TIEs of its origin, and the highest number wins.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::entry::{Entry, Removal};
use super::key::Key;
use super::packing::{LINGER, holds_moved_keys};
use super::view::Draft;
use crate::queues::Expiring;
use crate::time::Time;
use crate::wire::{SystemId, Tie, TieId};

/// As long as an old copy may be on its way. The publisher remembers the deleted key for twice as long.
const TOMBSTONE_LIFETIME: Duration = LINGER;
/// Beyond this the oldest tombstones go early.
const MAX_TOMBSTONES: usize = 1 << 20;

type Copies = SmallVec<[Arc<Tie>; 2]>;

#[derive(Default)]
pub(super) struct NorthSelection {
    /// The copies that are not shown.
    shadowed: HashMap<(Key, SystemId), Copies>,
    /// The TIE from which a moved key was deleted. The copies it left in lower ones must not show.
    tombstones: Expiring<(Key, SystemId), u32>,
}

impl NorthSelection {
    /// Replaces one instance of a TIE by another. `may_overtake` says that the removal of an old copy
    /// can arrive later than this.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        may_overtake: bool,
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) {
        for aligned in Tie::align(old.map(Arc::as_ref), new.map(Arc::as_ref)) {
            let key = Key::unchecked(aligned.key);
            let copy = aligned.new.and(new).cloned();
            let place = (key, id.originator);
            if copy.is_none() && may_overtake && holds_moved_keys(id.tie_nr) {
                let floor = self.tombstones.get(&place).map_or(id.tie_nr, |&earlier| earlier.max(id.tie_nr));
                self.tombstones.insert(place, floor);
            }
            let before = draft.swap_north(key, id.originator, copy.clone());
            let is_only_copy = before.as_ref().is_none_or(|shown| shown.id == id)
                && (self.shadowed.is_empty() || !self.shadowed.contains_key(&place))
                && self.tombstones.get(&place).is_none();
            let after = if is_only_copy {
                copy
            } else {
                let mut copies = self.shadowed.remove(&place).unwrap_or_default();
                copies.extend(before.clone());
                copies.retain(|other| other.id != id);
                copies.extend(copy);
                self.show_best(place, copies, draft)
            };
            record(draft, key, before, after, why(key));
        }
    }

    fn show_best(
        &mut self,
        place: (Key, SystemId),
        mut copies: Copies,
        draft: &mut Draft,
    ) -> Option<Arc<Tie>> {
        copies.sort_unstable_by_key(|copy| copy.id.tie_nr);
        let floor = self.tombstones.get(&place).copied().unwrap_or(0);
        let best =
            if copies.last().is_some_and(|best| best.id.tie_nr >= floor) { copies.pop() } else { None };
        if !copies.is_empty() {
            self.shadowed.insert(place, copies);
        }
        draft.swap_north(place.0, place.1, best.clone());
        best
    }

    /// A copy that has outlasted its tombstone is meant to be there: other implementations move keys freely.
    fn lift_tombstone(&mut self, place @ (key, origin): (Key, SystemId), draft: &mut Draft) {
        self.tombstones.remove(&place);
        if let Some(mut copies) = self.shadowed.remove(&place) {
            let before = draft.swap_north(key, origin, None);
            copies.extend(before.clone());
            let after = self.show_best(place, copies, draft);
            record(draft, key, before, after, Removal::Withdrawn);
        }
    }

    /// For an origin that has restarted, and so has forgotten where its keys were.
    pub fn lift_tombstones_of(&mut self, origin: SystemId, draft: &mut Draft) {
        let places: Vec<_> = self.tombstones.keys().filter(|place| place.1 == origin).collect();
        places.into_iter().for_each(|place| self.lift_tombstone(place, draft));
    }

    pub fn handle_timeout(&mut self, now: Time, draft: &mut Draft) {
        self.tombstones.start_clocks(now + TOMBSTONE_LIFETIME);
        loop {
            let due = if self.tombstones.len() > MAX_TOMBSTONES { Time::NEVER } else { now };
            let Some((place, _)) = self.tombstones.pop_due(due) else { return };
            self.lift_tombstone(place, draft);
        }
    }

    pub fn deadline(&self) -> Time {
        self.tombstones.next_due()
    }
}

fn record(draft: &mut Draft, key: Key, before: Option<Arc<Tie>>, after: Option<Arc<Tie>>, why: Removal) {
    let [before, after] = [before, after].map(|tie| tie.map(|tie| Entry::new(key, tie, false)));
    draft.record(before, after, |_| why);
}
