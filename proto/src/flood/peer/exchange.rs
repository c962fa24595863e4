//! The start of an adjacency, in two parts that overlap.
//!
//! In the exchange, the neighbour describes its database in TIDEs and sends the TIEs that this node lacks.
//! Settling is the wait before this node lists the neighbour in its Node TIE.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use foldhash::HashSet;

use crate::time::Time;
use crate::wire::{Direction, SystemId, TieId, TieType};

/// The longest that settling lasts. The neighbour is then listed, whatever is outstanding.
const MAX_SETTLING: Duration = Duration::from_secs(2);
/// How long to wait for TIEs in a range that no TIDE has covered. TIDEs made by the RFC's steps leave such
/// gaps, and the neighbour sends what lies in them unasked.
const GAP_PATIENCE: Duration = Duration::from_secs(2);
/// How long to wait for requested TIEs once they have stopped arriving. A neighbour may list a TIE that it
/// will never send, because it has only the header or the TIE is for another target.
const REQUEST_PATIENCE: Duration = Duration::from_secs(30);
/// The most TIEs that are waited for: enough for three million small keys. Any more are still requested.
const MAX_TRACKED: usize = 1 << 18;

/// The first database exchange. It lasts until the neighbour has described its whole database and sent all
/// that was missing here.
#[derive(Default)]
pub(crate) struct Exchange {
    started: Time,
    /// The ranges that TIDEs have covered, from start to end. None overlap.
    covered: BTreeMap<TieId, TieId>,
    /// Whether packet numbers show that TIDEs were lost: in the current round, and in the one before.
    has_lost_tides: (bool, bool),
    /// When the first round of TIDEs ended or, if later, when an awaited TIE last arrived.
    last_progress: Time,
    awaited: BTreeSet<TieId>,
}

impl Exchange {
    pub fn new(now: Time) -> Exchange {
        Exchange { started: now, last_progress: Time::NEVER, ..Exchange::default() }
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

    /// Notes that a TIDE covers this range. TIEs in it are no longer awaited, unless the TIDE lists them
    /// again.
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

    /// Whether the exchange has gone without progress for longer than it would on a sound link.
    pub fn is_overdue(&self, now: Time) -> bool {
        now >= self.deadlines()[0]
    }

    /// When it stops waiting for TIEs in gaps, and for those that were requested.
    pub fn deadlines(&self) -> [Time; 2] {
        let since = if self.last_progress == Time::NEVER { self.started } else { self.last_progress };
        [since + GAP_PATIENCE, self.last_progress + REQUEST_PATIENCE]
    }

    pub fn is_complete(&self, now: Time) -> bool {
        let waited = now - self.last_progress;
        let first = self.covered.first_key_value();
        let is_covered = first.is_some_and(|(&start, &end)| start <= TieId::MIN && end >= TieId::MAX);
        let is_described = is_covered || waited >= GAP_PATIENCE && !self.has_lost_tides.1;
        self.awaited.is_empty() && is_described || waited >= REQUEST_PATIENCE
    }
}

/// The wait before a new neighbour is listed in this node's Node TIE.
///
/// Listing it makes the keys in its TIEs show again, here and above. If it has restarted, some of those TIEs
/// are stale. So it is listed only once they are superseded, and the parents have acknowledged that.
#[derive(Default)]
pub(crate) struct Settling {
    pub deadline: Time,
    /// TIEs that may be stale: they would count through this neighbour, which does not have the same
    /// instance.
    doubted: HashSet<TieId>,
    /// North TIEs that came during the wait, which the parents may not have acknowledged yet.
    passed_up: Vec<TieId>,
    /// The originator of the last North Node TIE in the neighbour's TIDEs. The neighbour has a path to that
    /// node, whose other TIEs come next in the list.
    pub vouched_for: Option<SystemId>,
}

impl Settling {
    pub fn new(now: Time) -> Settling {
        Settling { deadline: now + MAX_SETTLING, ..Settling::default() }
    }

    pub fn doubt(&mut self, id: TieId) {
        if matches!(id.tietype, TieType::NODE | TieType::KEY_VALUE) && self.doubted.len() < MAX_TRACKED {
            self.doubted.insert(id);
        }
    }

    /// Ends the doubt about a TIE. The parents' acknowledgement is still awaited, since the TIE may have only
    /// just come on a parallel link.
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
