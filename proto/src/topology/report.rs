//! What one node says of itself in its Node TIEs.

use std::collections::{BTreeMap, BTreeSet};

use crate::config::short_name;
use crate::lsdb::Lsdb;
use crate::wire::{Direction, Level, LinkIdPair, NodeElement, NodeNeighbor, SystemId, TieId, TieType};

/// What one node says of itself, in all its Node TIEs of one direction.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Report {
    pub level: Level,
    pub name: Option<String>,
    /// Sorted.
    pub neighbors: Vec<SystemId>,
    /// The level of each of `neighbors`.
    levels: Vec<Level>,
    /// Those of `neighbors` whose cost says that the link is not to be used (RFC 9692 6.4).
    unusable: BTreeSet<SystemId>,
    pub is_overloaded: bool,
    /// Its Node TIEs have exactly the optional fields that every version of rift-kvd sends.
    pub is_rift_kvd: bool,
    /// It has a credential and no child, so it may be a broken server that lists whom it likes.
    pub(super) is_sealed_leaf: bool,
}

/// `infinite_distance`. A link with this cost or a higher one is ignored (`NodeNeighborsTIEElement` in
/// RFC 9692 7.3).
const INFINITE_DISTANCE: u32 = 0x7fff_ffff;

fn has_our_fields(node: &NodeElement) -> bool {
    let is_bare = |link: &LinkIdPair| *link == LinkIdPair::new(link.local_id, link.remote_id);
    let has_bare_links =
        |neighbor: &NodeNeighbor| neighbor.link_ids.as_ref().is_some_and(|ids| ids.0.iter().all(is_bare));
    node.flags.is_some()
        && node.name.is_some()
        && (node.pod, node.startup_time) == (None, None)
        && node.miscabled_links.is_none()
        && node.same_plane_tofs.is_none()
        && node.neighbors.0.iter().all(|(_, neighbor)| has_bare_links(neighbor))
}

impl Report {
    pub(super) fn read(lsdb: &Lsdb, direction: Direction, originator: SystemId) -> Option<Report> {
        let ties = lsdb.contents(TieId::all_of_type(direction, originator, TieType::NODE));
        let parts = || ties.iter().filter_map(|tie| tie.node());
        let level = parts().find(|part| !part.neighbors.0.is_empty()).or(parts().next())?.level;
        let links = || parts().filter(|part| part.level == level).flat_map(|part| &part.neighbors.0);
        let listed: BTreeMap<SystemId, Level> = links().map(|(id, neighbor)| (*id, neighbor.level)).collect();
        let unusable = links()
            .filter(|link| !(1..INFINITE_DISTANCE).contains(&link.1.cost))
            .map(|link| link.0)
            .collect();
        let is_overloaded = parts().any(|part| part.flags.as_ref().is_some_and(|flags| flags.overload));
        let name = parts().find_map(|part| part.name.as_deref()).map(|name| short_name(name).to_owned());
        let is_sealed_leaf =
            ties.iter().any(|tie| tie.seal().is_some()) && listed.values().all(|&it| it >= level);
        let (neighbors, levels) = listed.into_iter().unzip();
        Some(Report {
            level,
            name,
            neighbors,
            levels,
            unusable,
            is_overloaded,
            is_rift_kvd: parts().all(has_our_fields),
            is_sealed_leaf,
        })
    }

    pub(super) fn links(&self) -> impl Iterator<Item = (SystemId, Level)> {
        self.neighbors.iter().copied().zip(self.levels.iter().copied())
    }

    pub(super) fn lists(&self, node: SystemId, level: Level) -> bool {
        self.level_of(node) == Some(level)
    }

    fn level_of(&self, neighbor: SystemId) -> Option<Level> {
        self.neighbors.binary_search(&neighbor).ok().map(|index| self.levels[index])
    }

    /// Whether two reports of one node say the same of its link to `neighbor`.
    pub(super) fn agrees_on(&self, neighbor: SystemId, other: &Report) -> bool {
        let link = |report: &Report| (report.level, report.level_of(neighbor), report.may_use(neighbor));
        link(self) == link(other)
    }

    /// Whether two nodes list each other at their true levels, and both let the link be used.
    pub(super) fn are_linked(
        (one_id, one): (SystemId, &Report),
        (other_id, other): (SystemId, &Report),
    ) -> bool {
        one.lists(other_id, other.level)
            && other.lists(one_id, one.level)
            && one.may_use(other_id)
            && other.may_use(one_id)
    }

    pub(super) fn may_use(&self, neighbor: SystemId) -> bool {
        !self.unusable.contains(&neighbor)
    }

    /// In ascending order.
    pub fn children(&self) -> impl DoubleEndedIterator<Item = SystemId> {
        self.neighbors.iter().zip(&self.levels).filter(|&(_, &level)| level < self.level).map(|(&id, _)| id)
    }

    pub fn parents(&self) -> impl Iterator<Item = SystemId> {
        self.links().filter(|link| link.1 > self.level).map(|link| link.0)
    }

    /// RFC 9692 3.1: a leaf has no southbound adjacency, whatever its level.
    pub fn is_leaf(&self) -> bool {
        self.levels.iter().all(|&level| level >= self.level)
    }
}
