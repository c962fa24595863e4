//! South selection (RFC 9692 6.8.5.1): one winner for each key, and the copy that goes on south.

use std::sync::Arc;

use super::copies::{Copies, CopyId};
use super::split_brain::SplitBrain;
use super::tie_break::TieBreak;
use super::verdict::Verdict;
use crate::kv::publish::Packer;
use crate::kv::view::{Draft, Entry, Position, Removal};
use crate::topology::{Source, Surroundings};
use crate::types::{Key, SystemId};
use crate::wire::{Carrier, Tie, TieId};

/// A key with more losing copies than this is unusual: a neighbour may be repeating it in many TIEs...
const USUAL_COPIES: usize = 32;
/// ...and then only so many from each neighbour take part. A key that is moving has two.
const COPIES_PER_SOURCE: usize = 4;

pub(in crate::kv) struct SouthSelection {
    tie_break: TieBreak,
    /// The copies that are not in the view, carriers and other non-candidates too, so that when a parent comes or goes each key
    /// goes straight to its new winner.
    losers: Copies,
    /// What this node re-originates. A node that never had anyone to send to saves the work.
    pub relayed: Option<Packer>,
    pub split_brain: SplitBrain,
    /// The copies of the key at hand. It is kept only to save an allocation.
    copies: Vec<Entry>,
}

impl SouthSelection {
    pub fn new(me: SystemId, surroundings: Surroundings) -> SouthSelection {
        SouthSelection {
            tie_break: TieBreak { me, surroundings },
            losers: Copies::default(),
            relayed: None,
            split_brain: SplitBrain::default(),
            copies: Vec::new(),
        }
    }

    pub fn surroundings(&self) -> &Surroundings {
        &self.tie_break.surroundings
    }

    /// Gives the earlier ones. The TIEs that the change affects must then be applied again.
    pub fn replace_surroundings(&mut self, surroundings: Surroundings) -> Surroundings {
        std::mem::replace(&mut self.tie_break.surroundings, surroundings)
    }

    pub fn losers(&self) -> &Copies {
        &self.losers
    }

    /// Replaces one instance of a TIE by another, which may be the same, and selects its keys anew.
    /// Gives the number of copies that it looked at.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) -> usize {
        let [old_tie, new_tie] = [old, new].map(|tie| tie.map(Arc::as_ref));
        let is_review = old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new));
        let mut copies = std::mem::take(&mut self.copies);
        let mut work = 0;
        for aligned in Tie::align(old_tie, new_tie) {
            let key = Key::unchecked(aligned.key);
            let position = Position { key, origin: None };
            let is_changed = is_review || aligned.differs(old_tie, new_tie);
            let copy = new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index));
            if key.may_be_carrier() {
                if is_changed {
                    draft.touch(key);
                }
                let was_ordinary =
                    old.zip(aligned.old).is_some_and(|(tie, at)| !Carrier::is_claimed_by(key, tie.value(at)));
                if !was_ordinary && copy.as_ref().is_none_or(Entry::is_carrier) {
                    self.losers.set(CopyId::new(key, id), copy);
                    work += 1;
                    continue;
                }
            }
            self.losers.set(CopyId::new(key, id), None);
            self.gather_losers(key, &mut copies);
            let earlier_losers = copies.len();
            copies.extend(draft.get(position).filter(|shown| shown.tie.id != id).cloned());
            work += 1 + copies.len();
            copies.extend(copy);

            let tie_break = &self.tie_break;
            let [winner, to_relay] = tie_break.decide(&copies);
            draft.set(position, winner.map(|winner| tie_break.entry(winner.copy)), |gone| {
                if !tie_break.surroundings.sources.contains_key(&gone.origin()) {
                    Removal::Unreachable
                } else if copies.iter().any(|copy| copy.origin() == gone.origin()) {
                    Removal::Untargeted
                } else {
                    why(key)
                }
            });
            if is_changed {
                match (&mut self.relayed, to_relay) {
                    (Some(relayed), Some(best)) => relayed.put(key, best.copy.value(), best.copy.mask()),
                    (Some(relayed), None)
                        if key.may_be_carrier()
                            && relayed.get(key).is_some_and(|it| Carrier::is_claimed_by(key, it)) => {}
                    (Some(relayed), None) => drop(relayed.delete(key)),
                    (None, _) => {}
                }
                self.split_brain.note(key, winner.and_then(|winner| tie_break.overruled(winner, &copies)));
            }

            let winner = winner.map(|winner| winner.copy.tie.id);
            for (index, copy) in copies.drain(..).enumerate() {
                match (index < earlier_losers, Some(copy.tie.id) == winner) {
                    (true, true) => self.losers.remove(&copy),
                    (false, false) => self.losers.insert(copy),
                    _ => {}
                }
            }
        }
        self.copies = copies;
        work
    }

    /// Fills `copies`, which is empty, with the losers that could win.
    fn gather_losers(&self, key: Key, copies: &mut Vec<Entry>) {
        if self.losers.is_empty() {
            return;
        }
        copies.extend(self.losers.starting_at(CopyId::first_of(key)).take(USUAL_COPIES + 1).cloned());
        if copies.len() > USUAL_COPIES {
            copies.clear();
            for &source in self.surroundings().sources.keys() {
                copies.extend(self.losers.of_origin(key, source).take(COPIES_PER_SOURCE).cloned());
            }
        }
    }

    /// The carriers of the fabric table that this node's sources have under a key. They never win here, and so
    /// are all among the losers.
    pub fn carriers(&self, key: Key) -> impl Iterator<Item = (Entry, Source)> {
        let mut copies = Vec::new();
        self.gather_losers(key, &mut copies);
        // A source's other copies are what the key held before it moved to another TIE.
        copies.dedup_by_key(|copy| copy.origin());
        let with_source = |copy: Entry| Some((*self.surroundings().sources.get(&copy.origin())?, copy));
        copies
            .into_iter()
            .filter(Entry::is_carrier)
            .filter_map(with_source)
            .map(|(source, copy)| (copy, source))
    }

    /// Gives each of `copies` of `key` its verdict, and says whether it is the one that is passed on.
    pub fn explain(
        &self,
        key: Key,
        shown: Option<&Entry>,
        copies: Vec<Entry>,
    ) -> Vec<(Entry, Verdict, bool)> {
        let mut contenders = Vec::new();
        self.gather_losers(key, &mut contenders);
        contenders.extend(shown.cloned());
        let to_relay = self.tie_break.decide(&contenders)[1].map(|best| best.copy.tie.id);
        let explain = |mut copy: Entry| {
            let verdict = self.tie_break.verdict(&copy, &contenders);
            copy.in_transit = verdict.is_selected() && self.tie_break.entry(&copy).in_transit;
            let is_relayed = Some(copy.tie.id) == to_relay;
            (copy, verdict, is_relayed)
        };
        copies.into_iter().map(explain).collect()
    }
}
