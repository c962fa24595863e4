//! TIES_TX and TIES_RTX of one adjacency (RFC 9692 6.3.3.1.1), clocked by acknowledgements.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::window::Window;
use crate::queues::KEPT_CAPACITY;
use crate::time::Time;
use crate::wire::{SeqNr, Tie, TieId, TieType};

/// A TIE counts as lost once one sent this many later is acknowledged.
const REORDERING: u64 = 3;
/// The window for all but Node TIEs while the neighbour asks for a slower pace (RFC 9692 6.3.5).
const SLOW_WINDOW: usize = 2;
/// An update is small if it changes no more keys than this...
const SMALL_KEYS: usize = 2;
/// ...and, if the TIE is new, is no longer than this. A load of large values is bulk too.
const SMALL_BYTES: usize = 512;

/// Each lane has a window of its own, so that a bulk transfer neither delays the others nor starves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lane {
    Topology,
    Express,
    Bulk,
}

impl Lane {
    const ALL: [Lane; 3] = [Lane::Topology, Lane::Express, Lane::Bulk];

    /// For a TIE that is sent to bring a neighbour's database up to date.
    pub fn of_sync(id: TieId) -> Lane {
        if id.tietype == TieType::NODE { Lane::Topology } else { Lane::Bulk }
    }

    pub fn of_update(old: Option<&Tie>, new: &Tie) -> Lane {
        let mut changed = Tie::align(old, Some(new)).filter(|key| key.differs(old, Some(new)));
        let is_small = new.id.tietype == TieType::KEY_VALUE
            && (old.is_some() || new.payload.len() <= SMALL_BYTES)
            && (1..=SMALL_KEYS).contains(&changed.by_ref().take(SMALL_KEYS + 1).count());
        if is_small { Lane::Express } else { Lane::of_sync(new.id) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Queued(Lane),
    Lost(Lane),
    Sent,
}

/// Of all the items in the queues that name a TIE, only the one with this ticket counts.
#[derive(Clone, Copy)]
struct Pending {
    ticket: u64,
    stage: Stage,
}

struct Transmission {
    id: TieId,
    seq: SeqNr,
    ticket: u64,
    serial: u64,
    lane: Lane,
    at: Time,
    is_retry: bool,
    is_reliable: bool,
}

#[derive(Default)]
pub(super) struct Outbox {
    pending: HashMap<TieId, Pending>,
    lanes: [VecDeque<(TieId, u64)>; 3],
    /// Oldest first. An instance that was replaced meanwhile still takes its place in the window.
    in_flight: VecDeque<Transmission>,
    in_flight_by_lane: [usize; 3],
    window: Window,
    tickets: u64,
    serials: u64,
    highest_acked: u64,
    /// Losses up to this serial belong to a round trip that has already shrunk the window.
    recovery_end: u64,
    pub is_slowed: bool,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn contains(&self, id: TieId) -> bool {
        self.pending.contains_key(&id)
    }

    /// Queues whichever instance is the latest when its turn comes.
    pub fn push(&mut self, id: TieId, lane: Lane) {
        match self.pending.get(&id).map(|pending| pending.stage) {
            Some(Stage::Queued(queued) | Stage::Lost(queued)) if queued <= lane => {}
            _ => {
                let ticket = self.enter(id, Stage::Queued(lane));
                let queue = &mut self.lanes[lane as usize];
                queue.push_back((id, ticket));
                if queue.len() > 2 * self.pending.len() + 64 {
                    queue.retain(|(id, ticket)| self.pending.get(id).is_some_and(|it| it.ticket == *ticket));
                }
            }
        }
    }

    fn enter(&mut self, id: TieId, stage: Stage) -> u64 {
        self.tickets += 1;
        self.pending.insert(id, Pending { ticket: self.tickets, stage });
        self.tickets
    }

    pub fn cancel(&mut self, id: TieId) {
        if self.pending.remove(&id).is_some() && self.pending.is_empty() {
            self.pending.shrink_to(KEPT_CAPACITY);
            for queue in &mut self.lanes {
                queue.clear();
                queue.shrink_to(KEPT_CAPACITY);
            }
        }
    }

    fn has_room(&self, lane: Lane) -> bool {
        let size = if self.is_slowed && lane != Lane::Topology { SLOW_WINDOW } else { self.window.size() };
        self.in_flight_by_lane[lane as usize] < size
    }

    fn ready_lane(&self) -> Option<Lane> {
        Lane::ALL.into_iter().find(|&lane| !self.lanes[lane as usize].is_empty() && self.has_room(lane))
    }

    /// The next TIE that the window allows. It must then be marked as sent, or cancelled.
    pub fn pop(&mut self) -> Option<TieId> {
        loop {
            let (id, ticket) = self.lanes[self.ready_lane()? as usize].pop_front()?;
            if self.pending.get(&id).is_some_and(|pending| pending.ticket == ticket) {
                return Some(id);
            }
        }
    }

    /// Returns whether it was a retransmission. An unreliable TIE is forgotten if it is lost.
    pub fn mark_sent(&mut self, id: TieId, seq: SeqNr, is_reliable: bool, now: Time) -> bool {
        let Some(pending) = self.pending.get_mut(&id) else { return false };
        let (lane, is_retry) = match std::mem::replace(&mut pending.stage, Stage::Sent) {
            Stage::Queued(lane) => (lane, false),
            Stage::Lost(lane) => (lane, true),
            Stage::Sent => return false,
        };
        self.serials += 1;
        self.in_flight_by_lane[lane as usize] += 1;
        let (ticket, serial) = (pending.ticket, self.serials);
        self.in_flight.push_back(Transmission {
            id,
            seq,
            ticket,
            serial,
            lane,
            at: now,
            is_retry,
            is_reliable,
        });
        is_retry
    }

    /// An acknowledgement covers the earlier instances too.
    pub fn acknowledge(&mut self, id: TieId, seq: SeqNr, now: Time) {
        while let Some(index) =
            self.in_flight.iter().position(|it| it.id == id && it.seq.compare(seq).is_le())
            && let Some(sent) = self.in_flight.remove(index)
        {
            if self.land(&sent) {
                self.cancel(id);
            }
            if sent.seq == seq {
                self.window.on_ack((!sent.is_retry).then(|| now - sent.at));
                if !sent.is_retry {
                    self.highest_acked = self.highest_acked.max(sent.serial);
                }
                return;
            }
        }
    }

    /// Frees a place in the window. Returns whether nothing has been queued for that TIE since.
    fn land(&mut self, sent: &Transmission) -> bool {
        self.in_flight_by_lane[sent.lane as usize] -= 1;
        self.pending.get(&sent.id).is_some_and(|pending| pending.ticket == sent.ticket)
    }

    /// Queues again what has been overtaken or has timed out.
    pub fn detect_losses(&mut self, now: Time) {
        let (timeout, highest_acked) = (self.window.timeout(), self.highest_acked);
        let is_overtaken = |sent: &Transmission| sent.serial + REORDERING <= highest_acked;
        let mut has_timed_out = false;
        while let Some(lost) = self.in_flight.pop_front_if(|it| is_overtaken(it) || it.at + timeout <= now) {
            if !self.land(&lost) {
                continue;
            }
            if !lost.is_reliable {
                self.cancel(lost.id);
                continue;
            }
            has_timed_out |= !is_overtaken(&lost);
            if lost.serial > self.recovery_end {
                self.recovery_end = self.serials;
                self.window.on_loss();
            }
            let ticket = self.enter(lost.id, Stage::Lost(lost.lane));
            self.lanes[lost.lane as usize].push_front((lost.id, ticket));
        }
        if has_timed_out {
            self.window.on_timeout();
        }
    }

    pub fn deadline(&self) -> Time {
        match self.ready_lane() {
            Some(_) => Time::ZERO,
            None => self.in_flight.front().map_or(Time::NEVER, |oldest| oldest.at + self.window.timeout()),
        }
    }
}
