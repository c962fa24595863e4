//! Why a node shows one copy of a key and not another.

use std::collections::BTreeSet;

use super::entry::{Entry, Filter};
use super::store::{Store, key_tie};
use crate::flood::Flooder;
use crate::topology::Topology;
use crate::types::Key;
use crate::wire::{Direction, Level, SystemId, TieId};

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

/// The rule by which a copy is selected, or is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    PublishedHere,
    Reachable,
    OnlyCandidate,
    HighestLevel,
    HighestSystemId,
    Unreachable,
    NoAdjacency,
    Untargeted,
    LowerLevel,
    LowerSystemId,
    /// Its origin has the key in a TIE with a higher number.
    Moved,
}

impl Verdict {
    pub fn is_selected(self) -> bool {
        use Verdict::*;
        matches!(self, PublishedHere | Reachable | OnlyCandidate | HighestLevel | HighestSystemId)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Verdict::PublishedHere => "published-here",
            Verdict::Reachable => "reachable",
            Verdict::OnlyCandidate => "only-candidate",
            Verdict::HighestLevel => "highest-level",
            Verdict::HighestSystemId => "highest-system-id",
            Verdict::Unreachable => "unreachable",
            Verdict::NoAdjacency => "no-adjacency",
            Verdict::Untargeted => "untargeted",
            Verdict::LowerLevel => "lower-level",
            Verdict::LowerSystemId => "lower-system-id",
            Verdict::Moved => "moved",
        }
    }
}

impl Store {
    /// South copies come first, the winner before the others.
    pub fn explain(&self, key: Key, flooder: &Flooder, topology: &Topology) -> Vec<Candidate> {
        let candidate = |entry: Entry, verdict, flooded_in: Option<TieId>| Candidate {
            level: match entry.origin() {
                origin if origin == self.me => flooder.level(),
                origin => topology.best_report(origin).map(|report| report.level).or(entry.tie.level),
            },
            sent_to: flooded_in.map_or_else(Vec::new, |id| flooder.recipients(id)),
            entry,
            verdict,
        };
        let view = self.reader().load();
        let shown = |direction| {
            let filter =
                Filter { prefix: Some(key.into()), direction: Some(direction), origin: None, transit: true };
            view.entries(filter, None)
        };

        let relayed_in = self.south.relayed.as_ref().and_then(|packer| packer.home(key));
        let relayed_in = relayed_in.map(|tie_nr| key_tie(Direction::South, self.me, tie_nr));
        let mut candidates: Vec<_> = (self.south.explain(key, shown(Direction::South).next()).into_iter())
            .map(|(entry, verdict, is_relayed)| candidate(entry, verdict, relayed_in.filter(|_| is_relayed)))
            .collect();

        // The copies of unreachable nodes are in no index, so this reads every North TIE.
        let mut copies = Vec::new();
        flooder.lsdb().for_each(key_tie(Direction::North, SystemId(0), 0)..=TieId::MAX, |_, record| {
            copies.extend(
                record.content().and_then(|tie| Some(Entry::new(key, tie, tie.position(key.bits())?))),
            );
        });
        let shown: BTreeSet<TieId> = shown(Direction::North).map(|entry| entry.tie.id).collect();
        candidates.extend(copies.into_iter().map(|entry| {
            let id = entry.tie.id;
            let verdict = match id.originator {
                origin if !topology.is_reachable(origin) => Verdict::Unreachable,
                _ if !shown.contains(&id) => Verdict::Moved,
                origin if origin == self.me => Verdict::PublishedHere,
                _ => Verdict::Reachable,
            };
            candidate(entry, verdict, Some(id))
        }));
        candidates
    }
}
