//! The start of an adjacency: the first database exchange, and the wait before the neighbour is listed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use foldhash::HashSet;

use crate::time::Time;
use crate::wire::{Direction, SystemId, TieId, TieType};

/// A neighbour is listed after this long, whatever is outstanding.
const MAX_SETTLING: Duration = Duration::from_secs(2);
/// TIDEs made by the RFC's steps leave gaps. What lies in a gap comes unasked, so it
/// is waited for this long.
const GAP_PATIENCE: Duration = Duration::from_secs(2);
/// A neighbour may list a TIE that it will never send: a bare header, or one for another target.
const REQUEST_PATIENCE: Duration = Duration::from_secs(30);
/// TIEs beyond this many are still requested, but not waited for. It is three million small keys.
const MAX_TRACKED: usize = 1 << 18;

/// Lasts until the neighbour has described its whole database and sent all that was missing here.
pub(super) struct Exchange {
    started: Time,
    /// The ranges that TIDEs have covered, from start to end. None overlap.
    covered: BTreeMap<TieId, TieId>,
    /// Whether packet numbers show lost TIDEs in the round under way, and in the last one.
    has_lost_tides: (bool, bool),
    /// When a round first ended or, since then, an awaited TIE last arrived.
    last_progress: Time,
    awaited: BTreeSet<TieId>,
}

impl Exchange {
    pub fn new(now: Time) -> Exchange {
        Exchange {
            started: now,
            covered: BTreeMap::new(),
            has_lost_tides: (false, false),
            last_progress: Time::NEVER,
            awaited: BTreeSet::new(),
        }
    }

    pub fn note_lost_tides(&mut self) {
        self.has_lost_tides = (true, true);
    }

    fn cover(&mut self, mut start: TieId, mut end: TieId) {
        while let Some((&from, &to)) = self.covered.range(..=end).next_back().filter(|(_, to)| **to >= start)
        {
            self.covered.remove(&from);
            (start, end) = (start.min(from), end.max(to));
        }
        if self.covered.len() < MAX_TRACKED {
            self.covered.insert(start, end);
        }
    }

    /// The TIDE is the latest word on its range: what it no longer lists will not come.
    pub fn begin_tide(&mut self, range: RangeInclusive<TieId>, now: Time) {
        self.cover(*range.start(), *range.end());
        if *range.end() >= TieId::MAX {
            self.last_progress = self.last_progress.min(now);
            self.has_lost_tides = (false, self.has_lost_tides.0);
        }
        self.awaited.extract_if(range, |_| true).for_each(drop);
    }

    pub fn expect(&mut self, id: TieId) {
        if self.awaited.len() < MAX_TRACKED {
            self.awaited.insert(id);
        }
    }

    pub fn arrived(&mut self, id: TieId, now: Time) {
        if self.awaited.remove(&id) {
            self.last_progress = self.last_progress.max(now);
        }
    }

    pub fn outstanding(&self) -> usize {
        self.awaited.len()
    }

    /// Whether it has taken longer than a sound link explains.
    pub fn is_overdue(&self, now: Time) -> bool {
        let since = if self.last_progress == Time::NEVER { self.started } else { self.last_progress };
        now - since >= GAP_PATIENCE
    }

    pub fn is_complete(&self, now: Time) -> bool {
        let waited = now - self.last_progress;
        let first = self.covered.first_key_value();
        let is_covered = first.is_some_and(|(&start, &end)| start <= TieId::MIN && end >= TieId::MAX);
        let is_described = is_covered || waited >= GAP_PATIENCE && !self.has_lost_tides.1;
        self.awaited.is_empty() && is_described || waited >= REQUEST_PATIENCE
    }
}

/// Listing a neighbour in a Node TIE makes its TIEs count again, here and above. So that those from
/// before its restart do not, it is listed only once they are superseded.
pub(super) struct Settling {
    pub deadline: Time,
    /// Held here, but not in that form by the neighbour through which they would count.
    doubted: HashSet<TieId>,
    /// Received meanwhile, and perhaps not yet acknowledged by the parents.
    passed_up: Vec<TieId>,
    /// The last originator whose North Node TIE the neighbour listed. Its other TIEs come next.
    pub vouched_for: Option<SystemId>,
}

impl Settling {
    pub fn new(now: Time) -> Settling {
        let deadline = now + MAX_SETTLING;
        Settling { deadline, doubted: HashSet::default(), passed_up: Vec::new(), vouched_for: None }
    }

    pub fn doubt(&mut self, id: TieId) {
        if matches!(id.tietype, TieType::NODE | TieType::KEY_VALUE) && self.doubted.len() < MAX_TRACKED {
            self.doubted.insert(id);
        }
    }

    /// It may have come a moment ago on a parallel link, and still be on its way up.
    pub fn confirm(&mut self, id: TieId) {
        if self.doubted.remove(&id) || id.tietype == TieType::NODE {
            self.pass_up(id);
        }
    }

    pub fn pass_up(&mut self, id: TieId) {
        if id.direction == Direction::North && self.passed_up.len() < MAX_TRACKED {
            self.passed_up.push(id);
        }
    }

    pub fn is_settled(&mut self, is_unacknowledged: impl Fn(TieId) -> bool) -> bool {
        while self.passed_up.pop_if(|id| !is_unacknowledged(*id)).is_some() {}
        self.doubted.is_empty() && self.passed_up.is_empty()
    }
}
