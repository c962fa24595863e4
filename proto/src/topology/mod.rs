//! The fabric as the Node TIEs describe it: bidirectional links, reachability and cones.

mod cone;
mod fabric;
mod mentions;
mod report;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
pub(crate) use cone::Cone;
pub use fabric::{Fabric, KnownNode};
use foldhash::HashSet;
use mentions::Mentions;
pub(crate) use report::Report;

use crate::lsdb::Lsdb;
use crate::time::Time;
use crate::wire::{Direction, Level, SystemId, TieId};

/// A computation takes well under a microsecond for each node. A pause of this much for each keeps a
/// large fabric in flux from taking all the time, and is not felt in a small one.
const PAUSE_PER_NODE: Duration = Duration::from_micros(20);

/// A neighbour whose south keys are candidates here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    pub level: Level,
    pub is_east_west: bool,
    /// It has no parent.
    pub is_top: bool,
    /// This node echoes its entries of the fabric table north, where its other parents would not hear of them.
    pub is_echoed: bool,
}

/// Of the children that two parents share, so many echo: a few may fail or run an earlier release, but
/// hundreds would flood the parents with copies.
const ECHOING_CHILDREN: usize = 3;

/// What lies above, beside and beneath this node: all that the choice of a south winner depends on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Surroundings {
    /// This node is among them.
    pub sources: BTreeMap<SystemId, Source>,
    pub cone: Cone,
    pub is_leaf: bool,
}

pub(crate) struct Topology {
    me: SystemId,
    fabric: Fabric,
    published: Arc<ArcSwap<Fabric>>,
    outdated: BTreeSet<(SystemId, Direction)>,
    pause_until: Time,
    surroundings: Surroundings,
    mentions: Mentions,
}

impl Topology {
    pub fn new(me: SystemId) -> Topology {
        let fabric = Fabric { reports: imbl::OrdMap::new(), reachable: Arc::new(HashSet::from_iter([me])) };
        let mut topology = Topology {
            me,
            published: Arc::new(ArcSwap::from_pointee(fabric.clone())),
            fabric,
            outdated: BTreeSet::new(),
            pause_until: Time::ZERO,
            mentions: Mentions::default(),
            surroundings: Surroundings { sources: BTreeMap::new(), cone: Cone::of([me]), is_leaf: true },
        };
        topology.surroundings = topology.compute_surroundings();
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
            has_changed |= report.as_ref() != self.report(node, direction);
            match report {
                Some(report) => self.fabric.reports.insert(key, Arc::new(report)),
                None => self.fabric.reports.remove(&key),
            };
        }
        if !has_changed {
            return None;
        }
        self.pause_until = now + PAUSE_PER_NODE * self.fabric.reports.len() as u32;
        self.surroundings = self.compute_surroundings();
        let reachable = self.compute_reachable();
        let mut flipped: Vec<_> = reachable.symmetric_difference(&self.fabric.reachable).copied().collect();
        flipped.sort_unstable();
        self.fabric.reachable = Arc::new(reachable);
        let beneath = self.fabric.reachable.iter().filter_map(|&id| self.report(id, Direction::North));
        let beside = self.surroundings.sources.keys().filter_map(|&id| self.report(id, Direction::South));
        self.mentions = self.mentions.following(beneath.chain(beside), now);
        self.published.store(Arc::new(self.fabric.clone()));
        Some(flipped)
    }

    /// The way North TIEs travel, backwards: over the ToF ring, then only downwards (RFC 9692 6.8.5.2).
    fn compute_reachable(&self) -> HashSet<SystemId> {
        let is_ring = |from, to| from == Level::TOP_OF_FABRIC && to == from;
        self.walk(self.me, |from, to| to < from || is_ring(from, to))
    }

    fn compute_surroundings(&self) -> Surroundings {
        let own = self.report(self.me, Direction::North);
        let level = own.map_or(Level::LEAF, |own| own.level);
        let source = |report: &Report, is_east_west| Source {
            level: report.level,
            is_east_west,
            is_top: report.parents().next().is_none(),
            is_echoed: false,
        };
        let alone = Source { level, is_east_west: false, is_top: true, is_echoed: false };
        let mut sources = BTreeMap::from([(self.me, own.map_or(alone, |own| source(own, false)))]);
        for (id, _) in own.iter().flat_map(|own| own.links()).filter(|link| link.1 >= level) {
            let report = self.confirmation(id, Direction::South).filter(|report| report.may_use(self.me));
            sources.extend(report.map(|report| (id, source(report, report.level == level))));
        }
        let is_parent =
            |(&id, source): (&SystemId, &Source)| (id != self.me && !source.is_east_west).then_some(id);
        let parents = sources
            .iter()
            .filter_map(is_parent)
            .filter_map(|id| Some((id, self.report(id, Direction::South)?)));
        let parents: Vec<_> = parents.collect();
        for &(id, parent) in &parents {
            let is_echoed = parents.iter().any(|&(other_id, other)| {
                let shared =
                    parent.children().rev().filter(|child| other.neighbors.binary_search(child).is_ok());
                other_id != id && shared.take(ECHOING_CHILDREN).any(|child| child == self.me)
            });
            sources.entry(id).and_modify(|source| source.is_echoed = is_echoed);
        }
        Surroundings { sources, cone: self.cone(self.me), is_leaf: own.is_none_or(Report::is_leaf) }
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
                    && report.may_use(to)
                    && next.may_use(from)
                {
                    reached.insert(to);
                    frontier.push((to, next));
                }
            }
        }
        reached
    }

    pub fn cone(&self, root: SystemId) -> Cone {
        Cone::of(self.beneath(root))
    }

    /// `root` is among them.
    pub fn beneath(&self, root: SystemId) -> HashSet<SystemId> {
        self.walk(root, |from, to| to < from)
    }

    /// Whether a reachable node or a parent lists `node` as a neighbour, whatever `node` says itself.
    pub fn is_in_fabric(&self, node: SystemId) -> bool {
        self.mentions.contains(node)
    }

    /// The System IDs that have long been in use at two levels. Such twins may never see each other's TIEs.
    pub fn at_two_levels(&self, now: Time) -> impl Iterator<Item = SystemId> {
        self.mentions.at_two_levels(now)
    }

    /// The report of a neighbour, if it and this node list each other at their true levels.
    pub fn confirmation(&self, neighbor: SystemId, direction: Direction) -> Option<&Report> {
        let own = self.report(self.me, Direction::North)?;
        let theirs = self.report(neighbor, direction)?;
        (own.lists(neighbor, theirs.level) && theirs.lists(self.me, own.level)).then_some(theirs)
    }

    pub fn report(&self, node: SystemId, direction: Direction) -> Option<&Report> {
        self.fabric.report(node, direction)
    }

    pub fn is_reachable(&self, node: SystemId) -> bool {
        self.fabric.reachable.contains(&node)
    }

    pub fn fabric(&self) -> &Fabric {
        &self.fabric
    }

    /// Where other threads find the latest [`fabric`](Self::fabric).
    pub fn published(&self) -> Arc<ArcSwap<Fabric>> {
        self.published.clone()
    }

    pub fn surroundings(&self) -> &Surroundings {
        &self.surroundings
    }
}
