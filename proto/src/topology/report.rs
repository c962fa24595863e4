//! What one node says of itself in its Node TIEs.

use std::collections::BTreeMap;

use crate::config::short_name;
use crate::lsdb::Lsdb;
use crate::wire::{Direction, Level, SystemId, TieId, TieType};

/// What one node says of itself, in all its Node TIEs of one direction.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Report {
    pub level: Level,
    pub name: Option<String>,
    /// Sorted.
    pub neighbors: Vec<SystemId>,
    /// The level of each of `neighbors`.
    levels: Vec<Level>,
}

impl Report {
    pub(super) fn read(lsdb: &Lsdb, direction: Direction, originator: SystemId) -> Option<Report> {
        let ties = lsdb.contents(TieId::all_of_type(direction, originator, TieType::NODE));
        let parts = || ties.iter().filter_map(|tie| tie.node());
        let level = parts().find(|part| !part.neighbors.0.is_empty()).or(parts().next())?.level;
        let listed: BTreeMap<SystemId, Level> = parts()
            .filter(|part| part.level == level)
            .flat_map(|part| part.neighbors.0.iter().map(|(id, neighbor)| (*id, neighbor.level)))
            .collect();
        let name = parts().find_map(|part| part.name.as_deref()).map(|name| short_name(name).to_owned());
        let (neighbors, levels) = listed.into_iter().unzip();
        Some(Report { level, name, neighbors, levels })
    }

    pub(super) fn links(&self) -> impl Iterator<Item = (SystemId, Level)> {
        self.neighbors.iter().copied().zip(self.levels.iter().copied())
    }

    pub(super) fn lists(&self, node: SystemId, level: Level) -> bool {
        self.neighbors.binary_search(&node).is_ok_and(|index| self.levels[index] == level)
    }

    pub fn parents(&self) -> impl Iterator<Item = SystemId> {
        self.links().filter(|link| link.1 > self.level).map(|link| link.0)
    }

    /// RFC 9692 3.1: a leaf has no southbound adjacency, whatever its level.
    pub fn is_leaf(&self) -> bool {
        self.levels.iter().all(|&level| level >= self.level)
    }
}
