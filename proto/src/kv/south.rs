//! South selection (RFC 9692 6.8.5.1): one winner for each key, and the copy that goes on south.

use std::collections::BTreeMap;
use std::sync::Arc;

use smallvec::SmallVec;

use super::entry::{Entry, Position, Removal};
use super::explain::Verdict;
use super::packing::Packer;
use super::split_brain::SplitBrain;
use super::view::Draft;
use crate::topology::{Source, Standing};
use crate::types::Key;
use crate::wire::{KeyTarget, Level, SystemId, Tie, TieId};

pub(super) struct SouthSelection {
    pub judge: Judge,
    /// The copies that are not in the view, candidates or not, so that when the standing changes each key
    /// goes straight to its new winner.
    losers: BTreeMap<Key, SmallVec<[Entry; 1]>>,
    /// What this node re-originates. A node that never had anyone to send to saves the work.
    pub relayed: Option<Packer>,
    pub split_brain: SplitBrain,
    /// The copies of the key at hand.
    copies: Vec<Entry>,
}

/// The part of the selection that decides, apart from the part that remembers.
pub(super) struct Judge {
    me: SystemId,
    pub standing: Standing,
}

/// A copy that takes part in the tie-break.
#[derive(Clone, Copy)]
struct Contender<'a> {
    copy: &'a Entry,
    source: Source,
}

impl Contender<'_> {
    fn precedence(&self) -> (Level, SystemId, u32) {
        (self.source.level, self.copy.origin(), self.copy.tie.id.tie_nr)
    }
}

impl Judge {
    fn admit<'a>(&self, copy: &'a Entry) -> Result<Contender<'a>, Verdict> {
        let source = *self.standing.sources.get(&copy.origin()).ok_or(Verdict::NoAdjacency)?;
        // Checked here too, so that the result does not depend on whether the sender filters.
        let is_concerned = copy.origin() == self.me || self.standing.cone.is_concerned_by(copy.mask());
        if is_concerned { Ok(Contender { copy, source }) } else { Err(Verdict::Untargeted) }
    }

    fn contenders<'a>(&self, copies: &'a [Entry]) -> impl Iterator<Item = Contender<'a>> {
        copies.iter().filter_map(|copy| self.admit(copy).ok())
    }

    /// The winner, and the copy to pass on. One from the same level never is, or two spines would keep a
    /// withdrawn key alive between them.
    fn decide<'a>(&self, copies: &'a [Entry]) -> [Option<Contender<'a>>; 2] {
        let winner = self.contenders(copies).max_by_key(Contender::precedence);
        if winner.is_some_and(|winner| winner.source.is_east_west) {
            let others = self.contenders(copies).filter(|other| !other.source.is_east_west);
            return [winner, others.max_by_key(Contender::precedence)];
        }
        [winner, winner]
    }

    fn entry(&self, winner: Contender) -> Entry {
        let mut entry = winner.copy.clone();
        entry.in_transit = entry.origin() != self.me && !entry.mask().matches(self.me, self.standing.is_leaf);
        entry
    }

    /// The winner, and a node beside it at the top that has another value. They differ on the tie-break
    /// key by design.
    fn overruled(&self, winner: Contender, copies: &[Entry]) -> Option<(SystemId, SystemId)> {
        if copies.len() < 2 || !winner.source.is_top || winner.copy.key().is_tie_break() {
            return None;
        }
        let loser = self.contenders(copies).find(|other| {
            other.copy.origin() != winner.copy.origin()
                && other.source.level == winner.source.level
                && other.source.is_top
                && other.copy.value() != winner.copy.value()
        })?;
        Some((winner.copy.origin(), loser.copy.origin()))
    }
}

impl SouthSelection {
    pub fn new(me: SystemId, standing: Standing) -> SouthSelection {
        SouthSelection {
            judge: Judge { me, standing },
            losers: BTreeMap::new(),
            relayed: None,
            split_brain: SplitBrain::default(),
            copies: Vec::new(),
        }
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
        let SouthSelection { judge, losers, relayed, split_brain, copies } = self;
        let [old_tie, new_tie] = [old, new].map(|tie| tie.map(Arc::as_ref));
        let is_review = old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new));
        let mut work = 0;
        for aligned in Tie::align(old_tie, new_tie) {
            let key = Key::unchecked(aligned.key);
            let position = Position { key, origin: None };
            let is_kept = |copy: &Entry| copy.tie.id != id;
            copies.extend(draft.get(position).filter(|shown| is_kept(shown)).cloned());
            if let Some(others) = losers.remove(&key) {
                copies.extend(others.into_iter().filter(is_kept));
            }
            work += 1 + copies.len();
            copies.extend(new.zip(aligned.new).map(|(tie, index)| Entry::new(key, tie, index)));

            let [winner, to_relay] = judge.decide(copies);
            draft.set(position, winner.map(|winner| judge.entry(winner)), |gone| {
                if !judge.standing.sources.contains_key(&gone.origin()) {
                    Removal::Unreachable
                } else if copies.iter().any(|copy| copy.origin() == gone.origin()) {
                    Removal::Untargeted
                } else {
                    why(key)
                }
            });
            if is_review || aligned.differs(old_tie, new_tie) {
                match (&mut *relayed, to_relay) {
                    (Some(relayed), Some(best)) => relayed.put(key, best.copy.value(), best.copy.mask()),
                    (Some(relayed), None) => drop(relayed.delete(key)),
                    (None, _) => {}
                }
                split_brain.note(key, winner.and_then(|winner| judge.overruled(winner, copies)));
            }

            let shown = winner.map(|winner| winner.copy.tie.id);
            copies.retain(|copy| Some(copy.tie.id) != shown);
            if !copies.is_empty() {
                losers.insert(key, copies.drain(..).collect());
            }
        }
        work
    }

    /// Whether the outcome for any key of `tie` may differ from what it was in the standing `before`.
    pub fn needs_review(&self, tie: &Tie, before: &Standing) -> bool {
        let now = &self.judge.standing;
        let is_affected = |&target: &KeyTarget| match target {
            KeyTarget::LEAVES => before.is_leaf != now.is_leaf,
            _ => before.cone.is_concerned_by(target) != now.cone.is_concerned_by(target),
        };
        let place_in = |standing: &Standing| {
            standing.sources.get(&tie.id.originator).map(|source| (source.level, source.is_east_west))
        };
        place_in(before) != place_in(now) || tie.targets().iter().any(is_affected)
    }

    /// Every copy of `key`, the best first, with its verdict and whether it is the one that is passed on.
    pub fn explain(&self, key: Key, shown: Option<Entry>) -> Vec<(Entry, Verdict, bool)> {
        let judge = &self.judge;
        let mut copies: Vec<_> = self.losers.get(&key).into_iter().flatten().cloned().chain(shown).collect();
        copies.iter_mut().for_each(|copy| copy.in_transit = false);
        copies.sort_by_key(|copy| std::cmp::Reverse(judge.admit(copy).ok().map(|it| it.precedence())));
        let [winner, to_relay] = judge.decide(&copies);
        let verdict_on = |contender: Contender, winner: Contender| {
            let runner_up =
                judge.contenders(&copies).find(|other| other.copy.origin() != winner.copy.origin());
            match runner_up {
                _ if contender.source.level < winner.source.level => Verdict::LowerLevel,
                _ if contender.copy.origin() < winner.copy.origin() => Verdict::LowerSystemId,
                _ if contender.precedence() < winner.precedence() => Verdict::Moved,
                Some(other) if other.source.level < winner.source.level => Verdict::HighestLevel,
                Some(_) => Verdict::HighestSystemId,
                None => Verdict::OnlyCandidate,
            }
        };
        let explain = |copy: &Entry| match judge.admit(copy) {
            Ok(contender) => {
                let verdict = verdict_on(contender, winner.unwrap_or(contender));
                let entry = if verdict.is_selected() { judge.entry(contender) } else { copy.clone() };
                (entry, verdict, to_relay.is_some_and(|best| best.copy.tie.id == copy.tie.id))
            }
            Err(verdict) => (copy.clone(), verdict, false),
        };
        copies.iter().map(explain).collect()
    }
}
