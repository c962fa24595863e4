//! Why a node shows one copy of a key and not another.

use std::cmp::Reverse;

use itertools::{Either, Itertools};

use super::select::{CopyId, Verdict};
use super::store::Store;
use super::view::{Entry, Position, SortKey};
use crate::topology::Topology;
use crate::types::{Direction, Key, Level, SystemId};
use crate::wire::TieId;

/// How many copies one step explains. Each takes about a microsecond, and more on a node with many links.
const COPIES_PER_STEP: usize = 128;

/// One copy of a key that a node holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    pub entry: Entry,
    /// The level of its origin.
    pub level: Option<Level>,
    pub verdict: Verdict,
    /// The neighbours to which this node passes it on.
    pub sent_to: Vec<SystemId>,
}

/// The copies of one key, as [`Node::explain_more`](crate::Node::explain_more) finds them step by step.
#[derive(Debug)]
pub struct Explanation {
    key: Key,
    next: Option<(Direction, CopyId)>,
    candidates: Vec<Candidate>,
}

impl Explanation {
    pub fn of(key: Key) -> Explanation {
        Explanation { key, next: Some((Direction::South, CopyId::first_of(key))), candidates: Vec::new() }
    }

    pub fn is_complete(&self) -> bool {
        self.next.is_none()
    }

    /// South copies come first, the winner before the others. North copies follow by origin.
    pub fn into_candidates(mut self) -> Vec<Candidate> {
        self.candidates.sort_by_key(|Candidate { entry, level, verdict, .. }| {
            let is_south = entry.direction() == Direction::South;
            let took_part = is_south && !matches!(verdict, Verdict::NoAdjacency | Verdict::Untargeted);
            (Reverse(took_part.then_some((verdict.is_selected(), *level, entry.tie.id))), entry.tie.id)
        });
        self.candidates
    }
}

impl Store {
    /// `recipients` gives the neighbours to which this node floods a TIE.
    pub fn explain_more(
        &self,
        explanation: &mut Explanation,
        own_level: Option<Level>,
        recipients: impl Fn(TieId) -> Vec<SystemId>,
        topology: &Topology,
    ) {
        let (key, mut room) = (explanation.key, COPIES_PER_STEP);
        while let Some((direction, first)) = explanation.next.filter(|_| room > 0) {
            let mut copies = self.copies_from(direction, first, room + 1);
            explanation.next = match (copies.get(room), direction) {
                (Some(next), _) => Some((direction, CopyId::of(next))),
                (None, Direction::South) => Some((Direction::North, CopyId::first_of(key))),
                (None, Direction::North) => None,
            };
            copies.truncate(room);
            room -= copies.len();
            let judged = match direction {
                Direction::South => self.judge_south(key, copies),
                Direction::North => copies.into_iter().map(|copy| self.judge_north(copy, topology)).collect(),
            };
            explanation.candidates.extend(judged.into_iter().map(|(entry, verdict, flooded_in)| Candidate {
                level: match entry.origin() {
                    origin if origin == self.me => own_level,
                    origin => topology.fabric().best_report(origin).map(|it| it.level).or(entry.tie.level()),
                },
                sent_to: flooded_in.map_or_else(Vec::new, &recipients),
                entry,
                verdict,
            }));
        }
    }

    /// The copies of a key, shown or not, from `first` on. Where several South TIEs have the same keys, it
    /// gives the copy in only one of them.
    fn copies_from(&self, direction: Direction, first: CopyId, limit: usize) -> Vec<Entry> {
        let copies = match direction {
            Direction::South => Either::Left(self.south.copies.rest_of_key(first)),
            Direction::North => Either::Right(self.north_copies_from(first)),
        };
        copies.take(limit).cloned().collect()
    }

    fn north_copies_from(&self, first: CopyId) -> impl Iterator<Item = &Entry> {
        let shown = self.draft.iter_from(Position { key: first.key(), origin: Some(first.origin) });
        let in_order = |one: &&Entry, other: &&Entry| CopyId::of(one) < CopyId::of(other);
        (shown.take_while(move |it| it.key() == first.key()).skip_while(move |it| CopyId::of(it) < first))
            .merge_by(self.north.hidden.rest_of_key(first), in_order)
            .merge_by(self.unreachable.copies.rest_of_key(first), in_order)
    }

    fn shown(&self, position: Position) -> Option<&Entry> {
        self.draft.iter_from(position).next().filter(|entry| entry.position() == position)
    }

    /// Each copy with its verdict, and the TIE in which this node passes it on.
    fn judge_south(&self, key: Key, copies: Vec<Entry>) -> Vec<(Entry, Verdict, Option<TieId>)> {
        let relayed_in = self.south.relayed.as_ref().and_then(|packer| packer.tie_nr(key));
        let relayed_in = relayed_in.map(|tie_nr| TieId::of_keys(Direction::South, self.me, tie_nr));
        let judged = self.south.explain(key, copies).into_iter();
        judged
            .map(|(entry, verdict, is_relayed)| (entry, verdict, relayed_in.filter(|_| is_relayed)))
            .collect()
    }

    fn judge_north(&self, copy: Entry, topology: &Topology) -> (Entry, Verdict, Option<TieId>) {
        let id = copy.tie.id;
        let verdict = match id.originator {
            origin if !topology.is_reachable(origin) => Verdict::Unreachable,
            _ if self.shown(copy.position()).is_none_or(|shown| shown.tie.id != id) => Verdict::Moved,
            origin if origin == self.me => Verdict::PublishedHere,
            _ => Verdict::Reachable,
        };
        (copy, verdict, Some(id))
    }
}
