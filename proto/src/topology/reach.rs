//! Which nodes are reachable. The search goes against the way that North TIEs travel: first over the ToF
//! ring, then only downwards (RFC 9692 6.8.5.2).
//!
//! A node is reachable if one of its parents is. So a change is followed from the top down, and only the
//! nodes that it affects and their children are looked at.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashSet;

use super::fabric::Reach;
use super::mentions::{Mentions, count};
use super::{Cone, Fabric, Report};
use crate::budget::Budget;
use crate::wire::{Direction, KeyTarget, Level, SystemId};

pub(super) struct Reachability {
    me: SystemId,
    ring: HashSet<SystemId>,
    is_ring_in_doubt: bool,
    /// The nodes whose reach may have changed. The highest come first, so a node's parents are settled before it.
    in_doubt: BTreeSet<(Reverse<Level>, SystemId)>,
    /// How many of the nodes beneath have each mask.
    masks: BTreeMap<KeyTarget, usize>,
}

fn rank(node: SystemId, fabric: &Fabric) -> (Reverse<Level>, SystemId) {
    (Reverse(fabric.report(node, Direction::North).map_or(Level(u8::MAX), |report| report.level)), node)
}

impl Reachability {
    pub fn new(me: SystemId) -> Reachability {
        Reachability {
            me,
            ring: HashSet::from_iter([me]),
            is_ring_in_doubt: false,
            in_doubt: BTreeSet::new(),
            masks: BTreeMap::from([(KeyTarget::of(me), 1)]),
        }
    }

    pub fn is_settled(&self) -> bool {
        self.in_doubt.is_empty()
    }

    /// The cone of this node.
    pub fn cone(&self) -> Cone {
        Cone::of_masks(self.masks.keys().copied())
    }

    /// Marks the nodes whose reach may have changed, after a new North report of `node` has replaced `old` in
    /// `fabric`.
    pub fn note_report(&mut self, node: SystemId, old: Option<&Report>, fabric: &Fabric) {
        self.in_doubt.insert(rank(node, fabric));
        let new = fabric.report(node, Direction::North);
        for (report, other) in [(old, new), (new, old)] {
            let Some(report) = report else { continue };
            self.is_ring_in_doubt |= report.level == Level::TOP_OF_FABRIC;
            if fabric.reachable.contains_key(&node) {
                let is_changed =
                    |&child: &SystemId| other.is_none_or(|other| !report.agrees_on(child, other));
                self.in_doubt.extend(report.children().filter(is_changed).map(|child| rank(child, fabric)));
            }
        }
    }

    /// Settles some of the nodes in doubt. Returns those that have become reachable or unreachable.
    pub fn step(&mut self, fabric: &mut Fabric, mentions: &mut Mentions, budget: Budget) -> Vec<SystemId> {
        if std::mem::take(&mut self.is_ring_in_doubt) {
            let ring = fabric.walk(self.me, |from, to| from == Level::TOP_OF_FABRIC && to == from);
            self.in_doubt.extend(ring.symmetric_difference(&self.ring).map(|&node| rank(node, fabric)));
            self.ring = ring;
        }
        let mut flipped = Vec::new();
        for () in budget.steps() {
            let Some(ranked @ (_, node)) = self.in_doubt.pop_first() else { break };
            let report = fabric.reports.get(&(node, Direction::North)).cloned();
            // A node that has changed its level is in doubt at the new one too.
            if ranked != rank(node, fabric) {
                continue;
            }
            let (old, new) = (fabric.reachable.get(&node).copied(), self.reach_of(node, fabric));
            if old == new {
                continue;
            }
            let reachable = Arc::make_mut(&mut fabric.reachable);
            match new {
                Some(reach) => reachable.insert(node, reach),
                None => reachable.remove(&node),
            };
            if [old, new].contains(&Some(Reach::Beneath)) {
                count(&mut self.masks, KeyTarget::of(node), new == Some(Reach::Beneath));
            }
            self.in_doubt.extend(report.iter().flat_map(|it| it.children()).map(|child| rank(child, fabric)));
            if old.is_some() != new.is_some() {
                mentions.replace(old.and(report.as_deref()), new.and(report.as_deref()));
                flipped.push(node);
            }
        }
        flipped
    }

    fn reach_of(&self, node: SystemId, fabric: &Fabric) -> Option<Reach> {
        if self.ring.contains(&node) {
            return Some(if node == self.me { Reach::Beneath } else { Reach::OverRing });
        }
        let report = fabric.report(node, Direction::North)?;
        let through = |parent| {
            let reach = *fabric.reachable.get(&parent)?;
            let above = fabric.report(parent, Direction::North)?;
            Report::are_linked((parent, above), (node, report)).then_some(reach)
        };
        report.parents().filter_map(through).max()
    }
}
