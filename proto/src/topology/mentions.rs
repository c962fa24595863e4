//! Which System IDs the live part of the fabric has adjacencies with, and at which levels.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use super::report::Report;
use crate::time::Time;
use crate::wire::{Level, SystemId};

/// A node that changes its level is listed at both for up to a hold time, and the news takes a while.
const LEVEL_CHANGE: Duration = Duration::from_secs(7);

#[derive(Default)]
pub(super) struct Mentions {
    /// The highest at which each is listed.
    levels: HashMap<SystemId, Level>,
    /// Since when each has been listed both at the top and lower down.
    at_two_levels: BTreeMap<SystemId, Time>,
}

impl Mentions {
    /// `reports` are those that are known to be current.
    pub fn following<'a>(&self, reports: impl Iterator<Item = &'a Report>, now: Time) -> Mentions {
        let mut next = Mentions::default();
        for (node, level) in reports.flat_map(Report::links) {
            let highest = next.levels.entry(node).or_insert(level);
            if *highest != level {
                *highest = level.max(*highest);
                next.at_two_levels.insert(node, self.at_two_levels.get(&node).copied().unwrap_or(now));
            }
        }
        // Twins lower down show by their North TIEs. There, two levels may only mean that ZTP has moved a
        // node, and that a Node TIE is held up.
        let top = next.levels.values().max();
        next.at_two_levels.retain(|node, _| next.levels.get(node) == top);
        next
    }

    pub fn contains(&self, node: SystemId) -> bool {
        self.levels.contains_key(&node)
    }

    pub fn at_two_levels(&self, now: Time) -> impl Iterator<Item = SystemId> {
        self.at_two_levels
            .iter()
            .filter(move |&(_, &since)| now - since >= LEVEL_CHANGE)
            .map(|(&node, _)| node)
    }
}
