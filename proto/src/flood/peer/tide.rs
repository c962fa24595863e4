//! When TIDEs are sent, and what they cover (RFC 9692 6.3.3.1.2.1).
//!
//! A TIDE lists the TIEs that this node holds in a range of IDs. A round of TIDEs covers all IDs. A round is
//! urgent if the neighbour is waiting for it, as on a new adjacency, and is then sent quickly. The other
//! rounds are periodic, and slow.

use std::collections::VecDeque;
use std::ops::{ControlFlow, RangeInclusive};
use std::time::Duration;

use smart_default::SmartDefault;

use super::tire;
use crate::flood::send::Pace;
use crate::lsdb::{Lsdb, Record};
use crate::time::Time;
use crate::wire::{Content, Level, MAX_FRAMING, Packet, SystemId, Tide, TieId, Wire};

/// The pause after an adjacency's first round. It starts short, so that early losses are soon repaired, and
/// doubles with each round.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(5);
/// The most ranges that can wait to be described out of turn. Any more are left to the next round.
const MAX_RANGES: usize = 4096;
/// The longest TIDE, in bytes. Longer ones save nothing, and the loopback's MTU is more than UDP can carry.
const MAX_PACKET: usize = 9000;

/// The most records that are read for one TIDE, however few of them it lists.
pub(crate) const MAX_READ: usize = 1 << 13;

/// The pace of urgent TIDEs. It describes a million keys in a quarter of a second, if the link allows.
const URGENT_PACE: Pace = Pace::new(16, Duration::from_millis(1));
/// The TIDEs of a long round leave in batches about this far apart. Waking up for each TIDE would cost both ends
/// more than the TIDEs do.
const BATCH_SPACING: Duration = Duration::from_millis(50);
const MAX_BATCH: u32 = 10;
/// The longest usual gap between the TIDEs of a periodic round. The round is spread over as much as
/// `MAX_PAUSE`, so that the rounds of many neighbours do not add up to a burst.
const MAX_SPACING: Duration = Duration::from_millis(100);
/// The share of a policed link's rate that periodic TIDEs may take. It overrides `MAX_SPACING`.
const POLICED_SHARE: f64 = 0.25;

/// The pace of periodic TIDEs, for all adjacencies together. It keeps an idle node idle, however much it holds. But each
/// neighbour of a hub must get one within `MAX_PAUSE`, or it takes its link for stalled.
pub(crate) fn periodic_pace(peers: usize) -> Pace {
    const PEERS_PER_TIDE: usize = (MAX_PAUSE.as_millis() / BATCH_SPACING.as_millis() * 4 / 5) as usize;
    Pace::new(MAX_BATCH.max((peers / PEERS_PER_TIDE) as u32), BATCH_SPACING)
}

#[derive(SmartDefault)]
pub(crate) struct TideSchedule {
    /// The ID at which the current round goes on, if one is under way.
    #[default(Some(TieId::MIN))]
    round: Option<TieId>,
    #[default(true)]
    is_round_urgent: bool,
    /// The ID from which the TIDEs of an urgent round are not yet known to have arrived.
    unproven_from: Option<TieId>,
    /// The last round was urgent, and several of its TIDEs left before any policer was known. A single one is no burst,
    /// and repeating it would list all that has been published since.
    was_round_unpaced: bool,
    /// When the next periodic TIDE is due.
    #[default(Time::NEVER)]
    next: Time,
    /// How many TIDEs the current round has had so far, and how many the one before had.
    round_lengths: (u32, u32),
    #[default(FIRST_PAUSE)]
    pause: Duration,
    /// Parts of the database to describe ahead of their turn.
    ranges: VecDeque<RangeInclusive<TieId>>,
    #[default(URGENT_PACE)]
    pace: Pace,
}

/// The part of the database that the next TIDE starts on.
pub(crate) struct Assignment {
    pub range: RangeInclusive<TieId>,
    pub is_urgent: bool,
    is_round: bool,
}

impl TideSchedule {
    /// Starts over, as on a new adjacency.
    pub fn restart(&mut self) {
        (self.round, self.is_round_urgent, self.pause) = (Some(TieId::MIN), true, FIRST_PAUSE);
    }

    /// Notes whether the latest urgent TIDEs seem to have arrived. If not, they are repeated at once, since
    /// the neighbour is waiting for them.
    pub fn note_fate(&mut self, have_arrived: bool) {
        if let Some(start) = self.unproven_from.take().filter(|_| !have_arrived) {
            let under_way = self.round.filter(|_| self.is_round_urgent);
            (self.round, self.is_round_urgent) = (Some(under_way.map_or(start, |at| at.min(start))), true);
        }
    }

    /// For a link that is paced. A packet behind a burst of TIDEs can pass a shared policer by luck, and so vouch
    /// for TIDEs that were dropped.
    pub fn note_policer(&mut self) {
        if std::mem::take(&mut self.was_round_unpaced) {
            self.restart();
        }
    }

    /// Has the next round start now, unless one is under way.
    pub fn hurry(&mut self, now: Time) {
        if self.round.is_none() {
            self.next = self.next.min(now);
        }
    }

    pub fn describe(&mut self, range: RangeInclusive<TieId>) {
        if self.ranges.len() < MAX_RANGES && !self.ranges.contains(&range) {
            self.ranges.push_back(range);
        }
    }

    pub fn has_urgent_work(&self) -> bool {
        !self.ranges.is_empty() || self.round.is_some() && self.is_round_urgent
    }

    /// A periodic TIDE must also wait for the pace that all peers share.
    pub fn deadline(&self) -> Time {
        if self.has_urgent_work() { self.pace.ready_at() } else { self.next }
    }

    /// The range for the next TIDE, if one is due. Call [`complete`](Self::complete) afterwards. If `only` is
    /// given, a periodic round covers just that range.
    pub fn assign(
        &mut self,
        periodic: &mut Pace,
        only: Option<RangeInclusive<TieId>>,
        now: Time,
    ) -> Option<Assignment> {
        let is_urgent = self.has_urgent_work();
        if self.deadline() > now || !is_urgent && periodic.ready_at() > now {
            return None;
        }
        if is_urgent { &mut self.pace } else { periodic }.spend(now);
        let rest = match (only.filter(|_| !is_urgent), self.round) {
            (None, start) => start.unwrap_or(TieId::MIN)..=TieId::MAX,
            (Some(only), None) => only,
            // A neighbour knows that a round is over when a TIDE reaches the highest ID.
            (Some(_), Some(_)) => TieId::MAX..=TieId::MAX,
        };
        Some(match self.ranges.pop_front() {
            Some(range) => Assignment { range, is_urgent, is_round: false },
            None => Assignment { range: rest, is_urgent, is_round: true },
        })
    }

    /// Notes that a TIDE was sent. The next starts where this one ends, so that no ID is left uncovered.
    pub fn complete(&mut self, assignment: Assignment, tide: &Tide, policed_rate: Option<f64>, now: Time) {
        let (reached, end) = (TieId::from(tide.end_range), *assignment.range.end());
        if assignment.is_round && assignment.is_urgent {
            self.unproven_from.get_or_insert(*assignment.range.start());
            self.was_round_unpaced |= policed_rate.is_none() && reached != TieId::MAX;
        }
        self.was_round_unpaced &= assignment.is_urgent;
        let is_done = reached == if assignment.is_round { TieId::MAX } else { end };
        match (assignment.is_round, is_done) {
            (false, true) => {}
            (false, false) => self.ranges.push_front(reached..=end),
            (true, false) => {
                self.round_lengths.0 += 1;
                let even = MAX_SPACING.min(MAX_PAUSE / self.round_lengths.0.max(self.round_lengths.1));
                let policed = policed_rate.map(|rate| Duration::from_secs_f64(1.0 / (rate * POLICED_SHARE)));
                let batch = (BATCH_SPACING.div_duration_f64(even) as u32).clamp(1, MAX_BATCH);
                let gap = match policed {
                    Some(policed) => even.max(policed),
                    None if self.round_lengths.0.is_multiple_of(batch) => even * batch,
                    None => Duration::ZERO,
                };
                (self.round, self.next) = (Some(reached), now + gap);
            }
            (true, true) => {
                (self.round, self.is_round_urgent, self.next) = (None, false, now + self.pause);
                self.round_lengths = (0, self.round_lengths.0);
                self.pause = MAX_PAUSE.min(self.pause * 2);
            }
        }
    }
}

/// Builds a TIDE from the start of `range`, with up to `capacity` headers. Also gives how many records it read.
pub(crate) fn describe(
    lsdb: &Lsdb,
    range: RangeInclusive<TieId>,
    capacity: usize,
    is_listed: impl Fn(TieId, &Record) -> bool,
    now: Time,
) -> (Tide, usize) {
    let (start, mut end) = (*range.start(), *range.end());
    let (mut headers, mut read) = (Vec::new(), 0);
    lsdb.scan(range, |id, record| {
        if is_listed(id, record) && record.lifetime(now) > 0 {
            headers.push(record.instance(id, now).into());
        }
        read += 1;
        if headers.len() < capacity && read < MAX_READ {
            return ControlFlow::Continue(());
        }
        end = id;
        ControlFlow::Break(())
    });
    (Tide { start_range: start.into(), end_range: end.into(), headers }, read)
}

/// How many headers fit in a TIDE: the RFC's TIRES_PER_TIDE_PKT. It is at least two, because each TIDE
/// repeats the last header of the one before, and the round must advance.
pub(crate) fn headers_per_packet(mtu: u32) -> usize {
    let empty = Tide { start_range: TieId::MIN.into(), end_range: TieId::MAX.into(), headers: Vec::new() };
    let empty = Packet::new(SystemId(1), Some(Level::LEAF), Content::Tide(empty));
    let room = MAX_PACKET.min(mtu as usize).saturating_sub(MAX_FRAMING + empty.encoded_len());
    (room / tire::header_len()).max(2)
}
