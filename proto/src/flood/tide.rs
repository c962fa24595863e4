//! When TIDEs are sent, and what they cover (RFC 9692 6.3.3.1.2.1).

use std::collections::VecDeque;
use std::ops::{ControlFlow, RangeInclusive};
use std::time::Duration;

use crate::lsdb::{Instance, Lsdb, Record};
use crate::time::Time;
use crate::wire::{
    Content, HeaderWithLifetime, Level, MAX_FRAMING, Packet, SeqNr, SystemId, Tide, TieId, Wire,
};

/// The pause after an adjacency's first round. It doubles with each round, so that early losses heal soon.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(5);
/// Beyond this a range is dropped. The next round covers it.
const MAX_RANGES: usize = 4096;
/// Larger packets save nothing, and loopback would allow more than UDP does.
const MAX_PACKET: usize = 9000;

/// So many packets in each period.
pub(super) struct Pace {
    burst: u32,
    period: Duration,
    left: u32,
    refill_at: Time,
}

impl Pace {
    /// For what a neighbour is waiting for: a million keys in a quarter of a second, and no burst
    /// that a socket buffer of the default size cannot take.
    fn urgent() -> Pace {
        Pace { burst: 16, period: Duration::from_millis(1), left: 0, refill_at: Time::ZERO }
    }

    /// For the periodic rounds of all adjacencies together, so that an idle node stays idle at any size.
    pub fn periodic() -> Pace {
        Pace { burst: 10, period: Duration::from_millis(50), left: 0, refill_at: Time::ZERO }
    }

    fn take(&mut self, now: Time) -> bool {
        if now >= self.refill_at {
            (self.left, self.refill_at) = (self.burst, now + self.period);
        }
        self.left.checked_sub(1).inspect(|&left| self.left = left).is_some()
    }

    fn ready_at(&self) -> Time {
        if self.left > 0 { Time::ZERO } else { self.refill_at }
    }
}

pub(super) struct TideSchedule {
    /// Where the round under way goes on.
    round: Option<TieId>,
    is_round_urgent: bool,
    next_round: Time,
    pause: Duration,
    /// Parts of the database to describe ahead of their turn.
    ranges: VecDeque<RangeInclusive<TieId>>,
    pace: Pace,
}

/// The part of the database that the next TIDE starts on.
pub(super) struct Assignment {
    pub range: RangeInclusive<TieId>,
    is_round: bool,
}

impl Default for TideSchedule {
    fn default() -> TideSchedule {
        TideSchedule {
            round: Some(TieId::MIN),
            is_round_urgent: true,
            next_round: Time::NEVER,
            pause: FIRST_PAUSE,
            ranges: VecDeque::new(),
            pace: Pace::urgent(),
        }
    }
}

impl TideSchedule {
    /// Starts over, as on a new adjacency.
    pub fn restart(&mut self) {
        (self.round, self.is_round_urgent, self.pause) = (Some(TieId::MIN), true, FIRST_PAUSE);
    }

    /// Has the next round start now, unless one is under way.
    pub fn hurry(&mut self, now: Time) {
        self.next_round = self.next_round.min(now);
    }

    pub fn describe(&mut self, range: RangeInclusive<TieId>) {
        if self.ranges.len() < MAX_RANGES && !self.ranges.contains(&range) {
            self.ranges.push_back(range);
        }
    }

    fn has_urgent_work(&self) -> bool {
        !self.ranges.is_empty() || self.round.is_some() && self.is_round_urgent
    }

    pub fn deadline(&self, periodic: &Pace) -> Time {
        match self.round {
            _ if self.has_urgent_work() => self.pace.ready_at(),
            Some(_) => periodic.ready_at(),
            None => self.next_round.max(periodic.ready_at()),
        }
    }

    /// Must be followed by [`complete`](Self::complete).
    pub fn assign(&mut self, periodic: &mut Pace, now: Time) -> Option<Assignment> {
        if self.deadline(periodic) > now {
            return None;
        }
        let pace = if self.has_urgent_work() { &mut self.pace } else { periodic };
        pace.take(now).then(|| match self.ranges.pop_front() {
            Some(range) => Assignment { range, is_round: false },
            None => Assignment { range: self.round.unwrap_or(TieId::MIN)..=TieId::MAX, is_round: true },
        })
    }

    /// The next TIDE starts where this one ends, so that together they leave no ID uncovered.
    pub fn complete(&mut self, assignment: Assignment, tide: &Tide, now: Time) {
        let (reached, end) = (TieId::from(tide.end_range), *assignment.range.end());
        match (assignment.is_round, reached == end) {
            (false, true) => {}
            (false, false) => self.ranges.push_front(reached..=end),
            (true, false) => self.round = Some(reached),
            (true, true) => {
                (self.round, self.is_round_urgent, self.next_round) = (None, false, now + self.pause);
                self.pause = MAX_PAUSE.min(self.pause * 2);
            }
        }
    }
}

/// A TIDE for as much of `range` as `capacity` headers cover.
pub(super) fn describe(
    lsdb: &Lsdb,
    range: RangeInclusive<TieId>,
    capacity: usize,
    is_listed: impl Fn(TieId, &Record) -> bool,
    now: Time,
) -> Tide {
    let (start, mut end) = (*range.start(), *range.end());
    let mut headers = Vec::new();
    lsdb.scan(range, |id, record| {
        if is_listed(id, record) && record.lifetime(now) > 0 {
            headers.push(record.instance(id, now).into());
        }
        if headers.len() < capacity {
            return ControlFlow::Continue(());
        }
        end = id;
        ControlFlow::Break(())
    });
    Tide { start_range: start.into(), end_range: end.into(), headers }
}

/// TIRES_PER_TIDE_PKT. At least two, or a round that repeats a header in each TIDE would never advance.
pub(super) fn headers_per_packet(mtu: u32) -> usize {
    let empty = Tide { start_range: TieId::MIN.into(), end_range: TieId::MAX.into(), headers: Vec::new() };
    let empty = Packet::new(SystemId(1), Some(Level::LEAF), Content::Tide(empty));
    let header = HeaderWithLifetime::from(Instance { id: TieId::MIN, seq: SeqNr(0), lifetime: 0 });
    let room = MAX_PACKET.min(mtu as usize).saturating_sub(MAX_FRAMING + empty.encoded_len());
    (room / header.encoded_len()).max(2)
}
