//! TIES_TX and TIES_RTX of one adjacency (RFC 9692 6.3.3.1.1): what the neighbour has yet to acknowledge, and
//! in which order it is sent.

use std::collections::VecDeque;
use std::time::Duration;

use crate::flood::Lane;
use crate::paged_map::PagedMap;
use crate::queues::Fifo;
use crate::time::Time;
use crate::wire::TieId;

/// Retries go after the new TIEs of their lane, but take one turn in so many, or steady updates would
/// starve them.
const RETRY_TURN: u32 = 8;
/// A TIE that was lost so often is stuck: the neighbour refuses it, or the link cannot carry it. It goes on
/// the shelf, where it takes no place in a window. On a link that loses a fifth, one TIE in 250 million gets
/// there by bad luck.
const LOSSES_WHEN_STUCK: u8 = 12;
/// A TIE on the shelf is sent again after this long...
const SHELF_TIME: Duration = Duration::from_secs(1);
/// ...but no more than one of them in this long.
const SHELF_SPACING: Duration = Duration::from_millis(50);

/// Of all the items in the queues that name a TIE, only the one with the latest ticket counts.
pub(crate) type Ticket = u64;
pub(crate) const NO_TICKET: Ticket = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Queued,
    Sent,
    Shelved,
}

#[derive(Clone, Copy)]
struct Pending {
    first_ticket: Ticket,
    ticket: Ticket,
    stage: Stage,
    lane: Lane,
    /// Of this instance and of those that it replaced.
    losses: u8,
    /// Instances that left before the last loss was noticed were lost along with it.
    lost_at: Time,
}

impl Pending {
    fn is_stuck(&self) -> bool {
        self.losses >= LOSSES_WHEN_STUCK
    }
}

#[derive(Default)]
struct LaneQueues {
    new: Fifo<(TieId, Ticket)>,
    retries: Fifo<(TieId, Ticket)>,
    turns: u32,
}

#[derive(Default)]
pub(crate) struct Backlog {
    pending: PagedMap<TieId, Pending>,
    lanes: [LaneQueues; Lane::ALL.len()],
    shelf: VecDeque<(TieId, Ticket, Time)>,
    shelf_rests_until: Time,
    stuck: usize,
    tickets: Ticket,
    /// How many of the TIEs that were pending at the mark still are.
    owed: usize,
    mark: Ticket,
}

/// Also drops the items that no longer count, once they are the greater part.
fn enqueue(queue: &mut Fifo<(TieId, Ticket)>, id: TieId, ticket: Ticket, pending: &PagedMap<TieId, Pending>) {
    queue.push((id, ticket));
    if queue.len() > 2 * pending.len() + 64 {
        queue.retain(|&(id, ticket)| pending.get(id).is_some_and(|it| it.ticket == ticket));
    }
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn contains(&self, id: TieId) -> bool {
        self.pending.contains(id)
    }

    pub fn is_stuck(&self, id: TieId) -> bool {
        self.stuck > 0 && self.pending.get(id).is_some_and(Pending::is_stuck)
    }

    pub fn stuck(&self) -> usize {
        self.stuck
    }

    /// Whether nothing has been queued for this TIE since it was sent with this ticket.
    pub fn is_current(&self, id: TieId, ticket: Ticket) -> bool {
        self.pending.get(id).is_some_and(|pending| pending.ticket == ticket)
    }

    /// From now on, [`owed`](Self::owed) counts down what is pending at this moment.
    pub fn set_mark(&mut self) {
        (self.mark, self.owed) = (self.tickets, self.pending.len());
    }

    pub fn owed(&self) -> usize {
        self.owed
    }

    /// Queues whichever instance is the latest when its turn comes.
    pub fn push(&mut self, id: TieId, lane: Lane) {
        self.tickets += 1;
        let ticket = self.tickets;
        let lane = match self.pending.get_mut(id) {
            Some(pending)
                if pending.stage == Stage::Queued && pending.lane <= lane && pending.losses == 0 =>
            {
                return;
            }
            Some(pending) => {
                let lane = if pending.stage == Stage::Queued { pending.lane.min(lane) } else { lane };
                *pending = Pending { ticket, stage: Stage::Queued, lane, ..*pending };
                lane
            }
            None => {
                let (stage, lost_at) = (Stage::Queued, Time::ZERO);
                self.pending
                    .insert(id, Pending { first_ticket: ticket, ticket, stage, lane, losses: 0, lost_at });
                lane
            }
        };
        enqueue(&mut self.lanes[lane as usize].new, id, ticket, &self.pending);
    }

    /// The instance that was sent with this ticket has arrived. A later one may still be pending.
    pub fn note_delivery(&mut self, id: TieId, ticket: Ticket) {
        let Some(pending) = self.pending.get_mut(id) else { return };
        if pending.ticket == ticket {
            return self.remove(id);
        }
        if pending.stage != Stage::Shelved && ticket != NO_TICKET {
            self.stuck -= usize::from(pending.is_stuck());
            pending.losses = 0;
        }
        if pending.first_ticket <= self.mark && ticket > self.mark {
            (pending.first_ticket, self.owed) = (ticket, self.owed - 1);
        }
    }

    pub fn remove(&mut self, id: TieId) {
        let Some(pending) = self.pending.remove(id) else { return };
        self.stuck -= usize::from(pending.is_stuck());
        self.owed -= usize::from(pending.first_ticket <= self.mark);
        if self.pending.is_empty() {
            self.shelf = VecDeque::new();
            self.lanes.iter_mut().flat_map(|lane| [&mut lane.new, &mut lane.retries]).for_each(Fifo::clear);
        }
    }

    /// It includes items that no longer count.
    pub fn queued(&self, lane: Lane) -> usize {
        let LaneQueues { new, retries, .. } = &self.lanes[lane as usize];
        new.len() + retries.len()
    }

    /// The next TIE of a lane, and whether it is a retry.
    pub fn pop(&mut self, lane: Lane) -> Option<(TieId, Ticket, bool)> {
        let LaneQueues { new, retries, turns } = &mut self.lanes[lane as usize];
        *turns = (*turns + 1) % RETRY_TURN;
        loop {
            let is_retry = new.is_empty() || *turns == 0 && !retries.is_empty();
            let (id, ticket) = if is_retry { retries.pop() } else { new.pop() }?;
            if let Some(pending) = self.pending.get_mut(id).filter(|pending| pending.ticket == ticket) {
                pending.stage = Stage::Sent;
                return Some((id, ticket, is_retry));
            }
        }
    }

    /// Removes all that is queued or shelved.
    pub fn take_all(&mut self) -> Vec<(TieId, Lane)> {
        while !self.shelf.is_empty() {
            self.unshelve();
        }
        let mut all = Vec::new();
        for lane in Lane::ALL {
            while let Some((id, ..)) = self.pop(lane) {
                self.remove(id);
                all.push((id, lane));
            }
        }
        all
    }

    /// Queues a lost TIE again, or shelves it. Returns whether it is stuck.
    pub fn note_loss(&mut self, id: TieId, ticket: Ticket, sent_at: Time, now: Time) -> bool {
        let Some(pending) = self.pending.get_mut(id) else { return false };
        if sent_at >= pending.lost_at {
            self.stuck += usize::from(pending.losses == LOSSES_WHEN_STUCK - 1);
            (pending.losses, pending.lost_at) = (pending.losses.saturating_add(1), now);
        }
        if pending.ticket == ticket && pending.is_stuck() {
            pending.stage = Stage::Shelved;
            self.shelf.push_back((id, ticket, now + SHELF_TIME));
            if self.shelf.len() > 2 * self.stuck + 64 {
                self.shelf
                    .retain(|&(id, ticket, _)| self.pending.get(id).is_some_and(|it| it.ticket == ticket));
            }
            return true;
        }
        let is_stuck = pending.is_stuck();
        self.retry(id, ticket);
        is_stuck
    }

    /// Returns whether the ticket still counted.
    pub fn retry(&mut self, id: TieId, ticket: Ticket) -> bool {
        let Some(pending) = self.pending.get_mut(id).filter(|it| it.ticket == ticket) else { return false };
        pending.stage = Stage::Queued;
        enqueue(&mut self.lanes[pending.lane as usize].retries, id, ticket, &self.pending);
        true
    }

    pub fn shelf_deadline(&self) -> Time {
        self.shelf.front().map_or(Time::NEVER, |&(.., due)| due.max(self.shelf_rests_until))
    }

    /// A TIE from the shelf whose turn has come. It stays there.
    pub fn pop_shelved(&mut self, now: Time) -> Option<TieId> {
        while self.shelf_deadline() <= now {
            let (id, ticket, _) = self.shelf.pop_front()?;
            if self.is_current(id, ticket) {
                self.shelf.push_back((id, ticket, now + SHELF_TIME));
                self.shelf_rests_until = now + SHELF_SPACING;
                return Some(id);
            }
        }
        None
    }

    /// Gives the next TIE on the shelf an ordinary retry.
    pub fn unshelve(&mut self) {
        while self.shelf.pop_front().is_some_and(|(id, ticket, _)| !self.retry(id, ticket)) {}
    }
}
