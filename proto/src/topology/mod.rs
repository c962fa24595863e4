//! The fabric as the Node TIEs describe it: bidirectional links, reachability and cones.

mod cone;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Duration;

pub(crate) use cone::Cone;
use foldhash::HashSet;

use crate::config::short_name;
use crate::lsdb::Lsdb;
use crate::time::Time;
use crate::wire::{Direction, Level, SystemId, TieId, TieType};

/// A computation takes well under a microsecond for each node. A pause of this much for each keeps a
/// large fabric in flux from taking all the time, and is not felt in a small one.
const PAUSE_PER_NODE: Duration = Duration::from_micros(20);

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
    fn read(lsdb: &Lsdb, direction: Direction, originator: SystemId) -> Option<Report> {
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

    fn links(&self) -> impl Iterator<Item = (SystemId, Level)> {
        self.neighbors.iter().copied().zip(self.levels.iter().copied())
    }

    fn lists(&self, node: SystemId, level: Level) -> bool {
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

/// A neighbour whose south keys are candidates here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    pub level: Level,
    pub is_east_west: bool,
    /// It has no parent.
    pub is_top: bool,
}

/// Where this node stands: all that the choice of a south winner depends on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Standing {
    /// This node is among them.
    pub sources: BTreeMap<SystemId, Source>,
    pub cone: Cone,
    pub is_leaf: bool,
}

pub(crate) struct Topology {
    me: SystemId,
    reports: BTreeMap<(SystemId, Direction), Report>,
    outdated: BTreeSet<(SystemId, Direction)>,
    pause_until: Time,
    reachable: HashSet<SystemId>,
    standing: Standing,
}

impl Topology {
    pub fn new(me: SystemId) -> Topology {
        let mut topology = Topology {
            me,
            reports: BTreeMap::new(),
            outdated: BTreeSet::new(),
            pause_until: Time::ZERO,
            reachable: HashSet::from_iter([me]),
            standing: Standing { sources: BTreeMap::new(), cone: Cone::of([me]), is_leaf: true },
        };
        topology.standing = topology.compute_standing();
        topology
    }

    pub fn note_change(&mut self, id: TieId) {
        self.outdated.insert((id.originator, id.direction));
        if id.originator == self.me {
            // Fail-over waits for nothing.
            self.pause_until = Time::ZERO;
        }
    }

    pub fn deadline(&self) -> Time {
        if self.outdated.is_empty() { Time::NEVER } else { self.pause_until }
    }

    /// Reads the Node TIEs that changed. If that changes anything, gives the nodes that have become
    /// reachable or unreachable.
    pub fn update(&mut self, lsdb: &Lsdb, now: Time) -> Option<Vec<SystemId>> {
        if self.deadline() > now {
            return None;
        }
        let mut has_changed = false;
        for key @ (node, direction) in std::mem::take(&mut self.outdated) {
            let report = Report::read(lsdb, direction, node);
            has_changed |= report.as_ref() != self.reports.get(&key);
            match report {
                Some(report) => self.reports.insert(key, report),
                None => self.reports.remove(&key),
            };
        }
        if !has_changed {
            return None;
        }
        self.pause_until = now + PAUSE_PER_NODE * self.reports.len() as u32;
        self.standing = self.compute_standing();
        let reachable = self.compute_reachable();
        let mut flipped: Vec<_> = reachable.symmetric_difference(&self.reachable).copied().collect();
        flipped.sort_unstable();
        self.reachable = reachable;
        Some(flipped)
    }

    /// The way North TIEs travel, backwards: over the ToF ring, then only downwards (RFC 9692 6.8.5.2).
    fn compute_reachable(&self) -> HashSet<SystemId> {
        let is_ring = |from, to| from == Level::TOP_OF_FABRIC && to == from;
        self.walk(self.me, |from, to| to < from || is_ring(from, to))
    }

    fn compute_standing(&self) -> Standing {
        let own = self.report(self.me, Direction::North);
        let level = own.map_or(Level::LEAF, |own| own.level);
        let source = |report: &Report, is_east_west| Source {
            level: report.level,
            is_east_west,
            is_top: report.parents().next().is_none(),
        };
        let alone = Source { level, is_east_west: false, is_top: true };
        let mut sources = BTreeMap::from([(self.me, own.map_or(alone, |own| source(own, false)))]);
        for (id, _) in own.iter().flat_map(|own| own.links()).filter(|link| link.1 >= level) {
            let report = self.confirmation(id, Direction::South);
            sources.extend(report.map(|report| (id, source(report, report.level == level))));
        }
        Standing { sources, cone: self.cone(self.me), is_leaf: own.is_none_or(Report::is_leaf) }
    }

    /// The nodes that bidirectional links lead to from `root`, over those that `follows` allows.
    fn walk(&self, root: SystemId, follows: impl Fn(Level, Level) -> bool) -> HashSet<SystemId> {
        let mut reached = HashSet::from_iter([root]);
        let mut frontier = Vec::from_iter(self.report(root, Direction::North).map(|report| (root, report)));
        while let Some((from, report)) = frontier.pop() {
            for (to, level) in report.links().filter(|link| follows(report.level, link.1)) {
                if !reached.contains(&to)
                    && let Some(next) = self.report(to, Direction::North)
                    && next.level == level
                    && next.lists(from, report.level)
                {
                    reached.insert(to);
                    frontier.push((to, next));
                }
            }
        }
        reached
    }

    pub fn cone(&self, root: SystemId) -> Cone {
        Cone::of(self.walk(root, |from, to| to < from))
    }

    /// The report of a neighbour, if it and this node list each other at their true levels.
    pub fn confirmation(&self, neighbor: SystemId, direction: Direction) -> Option<&Report> {
        let own = self.report(self.me, Direction::North)?;
        let theirs = self.report(neighbor, direction)?;
        (own.lists(neighbor, theirs.level) && theirs.lists(self.me, own.level)).then_some(theirs)
    }

    pub fn report(&self, node: SystemId, direction: Direction) -> Option<&Report> {
        self.reports.get(&(node, direction))
    }

    /// The report to go by: a node beneath this one keeps its North TIEs current, any other its South ones.
    pub fn best_report(&self, node: SystemId) -> Option<&Report> {
        let [north, south] = [Direction::North, Direction::South].map(|way| self.report(node, way));
        if self.is_reachable(node) { north } else { south.or(north) }
    }

    /// Every node with a report, in ascending order.
    pub fn nodes(&self, after: Option<SystemId>) -> impl Iterator<Item = SystemId> {
        let from = after.map_or(Bound::Unbounded, |after| Bound::Excluded((after, Direction::North)));
        itertools::Itertools::dedup(self.reports.range((from, Bound::Unbounded)).map(|(key, _)| key.0))
    }

    pub fn is_reachable(&self, node: SystemId) -> bool {
        self.reachable.contains(&node)
    }

    pub fn standing(&self) -> &Standing {
        &self.standing
    }
}
