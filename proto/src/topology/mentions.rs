//! Which System IDs the live part of the fabric has adjacencies with, and at which levels.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::report::Report;
use crate::time::Time;
use crate::wire::{Level, SystemId};

/// How long a System ID must be listed at two levels before that is reported. A node that changes its level
/// is listed at both for up to a hold time, and the new Node TIEs then need time to arrive.
const LEVEL_CHANGE: Duration = Duration::from_secs(7);

#[derive(Default)]
pub(super) struct Mentions {
    /// How many reports list a node at a level.
    counts: BTreeMap<(SystemId, Level), usize>,
    /// How many nodes are listed at each level.
    nodes_per_level: BTreeMap<Level, usize>,
    at_several_levels: BTreeSet<SystemId>,
    /// The System IDs that are listed both at the highest level and lower down, and since when.
    at_two_levels: BTreeMap<SystemId, Time>,
}

/// Counts one more or one fewer. Returns whether that has added or removed the key.
pub(super) fn count<K: Ord + Copy>(counts: &mut BTreeMap<K, usize>, key: K, is_added: bool) -> bool {
    let count = counts.entry(key).or_default();
    *count = if is_added { *count + 1 } else { *count - 1 };
    let is_edge = *count == usize::from(is_added);
    if *count == 0 {
        counts.remove(&key);
    }
    is_edge
}

impl Mentions {
    /// Counts the neighbours that `new` lists, in place of those that `old` lists. Only reports that are
    /// known to be current may be counted.
    pub fn replace(&mut self, old: Option<&Report>, new: Option<&Report>) {
        let [old, new] = [old, new].map(|report| report.filter(|it| !it.is_sealed_leaf));
        for (report, other, is_added) in [(new, old, true), (old, new, false)] {
            let links = report.into_iter().flat_map(Report::links);
            for (node, level) in links.filter(|&(node, level)| other.is_none_or(|it| !it.lists(node, level)))
            {
                if count(&mut self.counts, (node, level), is_added) {
                    count(&mut self.nodes_per_level, level, is_added);
                    if self.levels_of(node).nth(1).is_some() {
                        self.at_several_levels.insert(node);
                    } else {
                        self.at_several_levels.remove(&node);
                    }
                }
            }
        }
    }

    fn levels_of(&self, node: SystemId) -> impl Iterator<Item = Level> {
        self.counts.range((node, Level::LEAF)..=(node, Level(u8::MAX))).map(|(&(_, level), _)| level)
    }

    /// Brings `at_two_levels` up to date. It is called after each batch of changes.
    pub fn review(&mut self, now: Time) {
        // Only IDs that are listed at the highest level count. Lower down, two nodes with one ID are found by
        // their North TIEs, and two levels may only mean that ZTP has moved a node and a Node TIE is late.
        let top = self.nodes_per_level.keys().next_back().copied();
        let at_top = self.at_several_levels.iter().filter(|&&node| self.levels_of(node).last() == top);
        let since = |node| self.at_two_levels.get(node).copied().unwrap_or(now);
        self.at_two_levels = at_top.map(|node| (*node, since(node))).collect();
    }

    pub fn contains(&self, node: SystemId) -> bool {
        self.levels_of(node).next().is_some()
    }

    pub fn at_two_levels(&self, now: Time) -> impl Iterator<Item = SystemId> {
        self.at_two_levels
            .iter()
            .filter(move |&(_, &since)| now - since >= LEVEL_CHANGE)
            .map(|(&node, _)| node)
    }
}
