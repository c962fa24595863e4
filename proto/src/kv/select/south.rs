//! South selection (RFC 9692 6.8.5.1): one winner for each key, and the copy that goes on south.

use std::sync::Arc;

use smallvec::SmallVec;

use super::copies::{Copies, CopyId};
use super::equal_ties::{EqualTies, Speakers};
use super::split_brain::SplitBrain;
use super::tie_break::TieBreak;
use super::verdict::Verdict;
use crate::kv::publish::Packer;
use crate::kv::view::{Draft, Entry, Position, Removal};
use crate::topology::Surroundings;
use crate::types::{Key, SystemId};
use crate::wire::{Aligned, KeyBlock, Tie, TieId};

/// A key with more copies than this is unusual: a neighbour may be repeating it in many TIEs...
const USUAL_COPIES: usize = 32;
/// ...and then only this many from each neighbour take part. A key that is moving has two.
const COPIES_PER_SOURCE: usize = 4;

type CopiesOfKey = SmallVec<[Entry; 4]>;

pub(in crate::kv) struct SouthSelection {
    tie_break: TieBreak,
    equal_ties: EqualTies,
    /// Every copy in a [speaker](EqualTies), even a copy that cannot win at present. So when a parent comes
    /// or goes, each key goes straight to its new winner.
    pub copies: Copies,
    /// The surroundings have changed, and some groups have yet to elect their speaker anew.
    pub is_reviewing: bool,
    /// What this node re-originates. A node that never had anyone to send to saves the work.
    pub relayed: Option<Packer>,
    pub split_brain: SplitBrain,
}

/// The speakers that step down and take over when one TIE changes. In each pair, the first is for the keys of
/// the TIE's old instance, and the second for those of its new one.
struct Succession {
    leaving: [Option<Arc<Tie>>; 2],
    entering: [Option<Arc<Tie>>; 2],
}

impl Succession {
    fn is_empty(&self) -> bool {
        self.leaving.iter().chain(&self.entering).all(Option::is_none)
    }
}

impl SouthSelection {
    pub fn new(me: SystemId, surroundings: Surroundings) -> SouthSelection {
        SouthSelection {
            tie_break: TieBreak { me, surroundings },
            equal_ties: EqualTies::default(),
            copies: Copies::default(),
            is_reviewing: false,
            relayed: None,
            split_brain: SplitBrain::default(),
        }
    }

    pub fn surroundings(&self) -> &Surroundings {
        &self.tie_break.surroundings
    }

    /// Gives the previous surroundings. The TIEs that the change affects must then be applied again.
    pub fn replace_surroundings(&mut self, surroundings: Surroundings) -> Surroundings {
        self.is_reviewing = true;
        std::mem::replace(&mut self.tie_break.surroundings, surroundings)
    }

    /// Replaces one instance of a TIE by another, which may be the same, and selects its keys anew.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) {
        let [old_keys, new_keys] = [old, new].map(Tie::keys_of);
        let is_review = old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new));
        let succession = self.regroup(id, old, new);
        if !is_review && !self.is_reviewing && succession.is_empty() {
            return;
        }
        for aligned in KeyBlock::align(old_keys, new_keys) {
            let key = Key::unchecked(aligned.key);
            self.reindex(key, aligned, &succession);
            self.select(key, is_review || aligned.differs(old_keys, new_keys), &why, draft);
        }
    }

    fn regroup(&mut self, id: TieId, old: Option<&Arc<Tie>>, new: Option<&Arc<Tie>>) -> Succession {
        let TieBreak { me, surroundings } = &self.tie_break;
        // This node's own keys are candidates whatever their target, so no other TIE can speak for them.
        if id.originator == *me {
            let (leaving, entering) = ([old.cloned(), None], [None, new.cloned()]);
            return Succession { leaving, entering };
        }
        let left = old.map_or_else(Speakers::default, |old| self.equal_ties.leave(old, surroundings));
        let joined = new.map_or_else(Speakers::default, |new| self.equal_ties.join(new, surroundings));
        let (mut leaving, mut entering) = ([left.before, joined.before], [left.after, joined.after]);
        for leaver in &mut leaving {
            let stays =
                |it: &&mut Option<Arc<Tie>>| it.as_ref().map(Arc::as_ptr) == leaver.as_ref().map(Arc::as_ptr);
            if let Some(same) = entering.iter_mut().find(stays) {
                (*same, *leaver) = (None, None);
            }
        }
        Succession { leaving, entering }
    }

    fn reindex(&mut self, key: Key, aligned: Aligned, Succession { leaving, entering }: &Succession) {
        let indexes = [aligned.old, aligned.new];
        for (tie, _) in leaving.iter().zip(indexes).filter_map(|(tie, index)| tie.as_ref().zip(index)) {
            self.copies.set(CopyId::new(key, tie.id), None);
        }
        for (tie, index) in entering.iter().zip(indexes).filter_map(|(tie, index)| tie.as_ref().zip(index)) {
            self.copies.insert(Entry::new(key, tie, index));
        }
    }

    fn select(&mut self, key: Key, is_changed: bool, why: impl Fn(Key) -> Removal, draft: &mut Draft) {
        self.copies.seek(CopyId::first_of(key));
        let mut copies = self.gather(key);
        if self.is_reviewing {
            self.add_equal_copies(&mut copies);
        }
        let SouthSelection { tie_break, equal_ties, relayed, split_brain, .. } = self;
        let [winner, to_relay] = tie_break.decide(&copies);
        draft.set(
            Position { key, origin: None },
            winner.map(|winner| tie_break.entry(winner.copy)),
            |gone| {
                let mut ties =
                    copies.iter().flat_map(|copy| equal_ties.behind(&copy.tie).iter().chain([&copy.tie]));
                if !tie_break.surroundings.sources.contains_key(&gone.origin()) {
                    Removal::Unreachable
                } else if ties.any(|tie| tie.id.originator == gone.origin()) {
                    Removal::Untargeted
                } else {
                    why(key)
                }
            },
        );
        if is_changed {
            match (relayed, to_relay) {
                (Some(relayed), Some(best)) => relayed.put_copy(best.copy),
                (Some(relayed), None) => drop(relayed.delete(key)),
                (None, _) => {}
            }
            split_brain.note(key, winner.and_then(|winner| tie_break.overruled(winner, &copies)));
        }
    }

    /// The copies of a key that could win, taken only from the speaker of each group of equal TIEs.
    fn gather(&self, key: Key) -> CopiesOfKey {
        let mut copies = CopiesOfKey::new();
        for copy in self.copies.rest_of_key(CopyId::first_of(key)).take(USUAL_COPIES + 1) {
            copies.push(copy.clone());
        }
        if copies.len() > USUAL_COPIES {
            copies.clear();
            for &source in self.surroundings().sources.keys() {
                copies.extend(self.copies.of_origin(key, source).take(COPIES_PER_SOURCE).cloned());
            }
        }
        copies
    }

    /// For each copy from a speaker, adds the copies in the other TIEs of its group.
    fn add_equal_copies(&self, copies: &mut CopiesOfKey) {
        for index in 0..copies.len() {
            for tie in self.equal_ties.behind(&copies[index].tie) {
                copies.push(copies[index].in_equal_tie(tie));
            }
        }
    }

    /// Gives a verdict on each of `copies`, which are from speakers, and on the equal copies in their groups.
    /// The flag marks the copy that is passed south.
    pub fn explain(&self, key: Key, copies: Vec<Entry>) -> Vec<(Entry, Verdict, bool)> {
        let (mut copies, mut contenders) = (copies.into(), self.gather(key));
        self.add_equal_copies(&mut copies);
        self.add_equal_copies(&mut contenders);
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
