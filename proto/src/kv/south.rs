//! South selection (RFC 9692 6.8.5.1): one winner for each key, and the copy that goes on south.

use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::entry::{Entry, Removal};
use super::explain::Verdict;
use super::key::Key;
use super::packing::Packer;
use super::split_brain::SplitBrain;
use super::view::Draft;
use crate::topology::{Source, Standing};
use crate::wire::{KeyTarget, Level, SystemId, Tie, TieId};

pub(super) struct SouthSelection {
    me: SystemId,
    pub standing: Standing,
    /// Candidates or not, so that when the standing changes each key goes straight to its new winner.
    copies: HashMap<Key, SmallVec<[Arc<Tie>; 2]>>,
    /// What this node re-originates. A node that never had anyone to send to saves the work.
    pub relayed: Option<Packer>,
    pub split_brain: SplitBrain,
}

/// A copy that takes part in the tie-break.
#[derive(Clone, Copy)]
struct Contender<'a> {
    tie: &'a Arc<Tie>,
    index: usize,
    source: Source,
}

impl Contender<'_> {
    fn rank(&self) -> (Level, SystemId, u32) {
        (self.source.level, self.tie.id.originator, self.tie.id.tie_nr)
    }

    fn value(&self) -> &[u8] {
        self.tie.value(self.index)
    }

    fn target(&self) -> KeyTarget {
        self.tie.target(self.index)
    }
}

/// The part of the selection that decides, apart from the part that remembers.
#[derive(Clone, Copy)]
struct Judge<'a> {
    me: SystemId,
    standing: &'a Standing,
}

impl Judge<'_> {
    fn admit(self, key: Key, tie: &Arc<Tie>) -> Result<Contender<'_>, Verdict> {
        let source = *self.standing.sources.get(&tie.id.originator).ok_or(Verdict::NoAdjacency)?;
        let index = tie.position(key.bits()).ok_or(Verdict::Moved)?;
        // Checked here too, so that the result does not depend on whether the sender filters.
        if tie.id.originator == self.me || self.standing.cone.is_concerned_by(tie.target(index)) {
            Ok(Contender { tie, index, source })
        } else {
            Err(Verdict::Untargeted)
        }
    }

    fn entry(self, key: Key, winner: Contender) -> Entry {
        let is_shown =
            winner.tie.id.originator == self.me || winner.target().matches(self.me, self.standing.is_leaf);
        Entry::new(key, winner.tie.clone(), !is_shown)
    }
}

/// A value from the same level is never passed on, or two spines would keep a withdrawn key alive.
fn best_to_relay<'a>(contenders: &[Contender<'a>]) -> Option<Contender<'a>> {
    contenders.iter().filter(|it| !it.source.is_east_west).copied().max_by_key(Contender::rank)
}

impl SouthSelection {
    pub fn new(me: SystemId, standing: Standing) -> SouthSelection {
        let split_brain = SplitBrain::default();
        SouthSelection { me, standing, copies: HashMap::default(), relayed: None, split_brain }
    }

    /// Replaces one instance of a TIE by another, which may be the same, and selects its keys anew.
    pub fn apply(
        &mut self,
        id: TieId,
        [old, new]: [Option<&Arc<Tie>>; 2],
        why: impl Fn(Key) -> Removal,
        draft: &mut Draft,
    ) {
        let judge = Judge { me: self.me, standing: &self.standing };
        let [old_tie, new_tie] = [old, new].map(|tie| tie.map(Arc::as_ref));
        let is_review = old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new));
        for aligned in Tie::align(old_tie, new_tie) {
            let key = Key::unchecked(aligned.key);
            let copies = self.copies.entry(key).or_default();
            if !is_review {
                copies.retain(|copy| copy.id != id);
                copies.extend(aligned.new.and(new).cloned());
            }
            let contenders: SmallVec<[_; 4]> =
                copies.iter().filter_map(|it| judge.admit(key, it).ok()).collect();
            let winner = contenders.iter().copied().max_by_key(Contender::rank);

            let after = winner.map(|winner| judge.entry(key, winner));
            let before = draft.swap_south(key, after.clone());
            draft.record(before, after, |gone| {
                if !judge.standing.sources.contains_key(&gone.origin()) {
                    Removal::Unreachable
                } else if copies.iter().any(|copy| copy.id.originator == gone.origin()) {
                    Removal::Untargeted
                } else {
                    why(key)
                }
            });

            if is_review || aligned.differs(old_tie, new_tie) {
                match (&mut self.relayed, best_to_relay(&contenders)) {
                    (Some(relayed), Some(best)) => relayed.put(key, best.value(), best.target()),
                    (Some(relayed), None) => drop(relayed.delete(key)),
                    (None, _) => {}
                }
                self.split_brain.note(key, winner.and_then(|winner| overruled(key, winner, &contenders)));
            }
            drop(contenders);
            if copies.is_empty() {
                self.copies.remove(&key);
            }
        }
    }

    /// Whether the outcome for any key of `tie` may differ from what it was in the standing `before`.
    pub fn needs_review(&self, tie: &Tie, before: &Standing) -> bool {
        let now = &self.standing;
        let is_affected = |&target: &KeyTarget| match target {
            KeyTarget::LEAVES => before.is_leaf != now.is_leaf,
            _ => before.cone.is_concerned_by(target) != now.cone.is_concerned_by(target),
        };
        let rank_in = |standing: &Standing| {
            standing.sources.get(&tie.id.originator).map(|source| (source.level, source.is_east_west))
        };
        rank_in(before) != rank_in(now) || tie.targets().iter().any(is_affected)
    }

    /// Every copy of `key`, with its verdict and whether it is the one that is passed on.
    pub fn explain(&self, key: Key) -> Vec<(Entry, Verdict, bool)> {
        let judge = Judge { me: self.me, standing: &self.standing };
        let copies = self.copies.get(&key).map_or(&[][..], |copies| copies);
        let mut contenders: Vec<_> = copies.iter().filter_map(|copy| judge.admit(key, copy).ok()).collect();
        contenders.sort_by_key(|contender| std::cmp::Reverse(contender.rank()));
        let relayed = best_to_relay(&contenders).map(|best| best.tie.id);
        let mut explained = Vec::new();
        for (place, &contender) in contenders.iter().enumerate() {
            let (level, origin, _) = contender.rank();
            let (best_level, best_origin, _) = contenders[0].rank();
            let runner_up = contenders.iter().find(|other| other.tie.id.originator != best_origin);
            let verdict = match (place, runner_up) {
                (0, None) => Verdict::OnlyCandidate,
                (0, Some(other)) if other.source.level < level => Verdict::HighestLevel,
                (0, Some(_)) => Verdict::HighestSystemId,
                _ if origin == best_origin => Verdict::Moved,
                _ if level < best_level => Verdict::LowerLevel,
                _ => Verdict::LowerSystemId,
            };
            let entry = if place == 0 {
                judge.entry(key, contender)
            } else {
                Entry::new(key, contender.tie.clone(), false)
            };
            explained.push((entry, verdict, relayed == Some(contender.tie.id)));
        }
        for copy in copies {
            if let Err(verdict) = judge.admit(key, copy) {
                explained.push((Entry::new(key, copy.clone(), false), verdict, false));
            }
        }
        explained
    }
}

/// The winner, and a node beside it at the top that has another value. They differ on the tie-break key
/// by design.
fn overruled(key: Key, winner: Contender, contenders: &[Contender]) -> Option<(SystemId, SystemId)> {
    let (level, origin, _) = winner.rank();
    let disagrees = |other: &&Contender| {
        other.tie.id.originator != origin
            && other.source.level == level
            && other.source.is_top
            && other.value() != winner.value()
    };
    let loser = contenders.iter().find(disagrees).filter(|_| winner.source.is_top && !key.is_tie_break())?;
    Some((origin, loser.tie.id.originator))
}
