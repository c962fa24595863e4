//! TIES_ACK and TIES_REQ of one adjacency (RFC 9692 6.3.3.1.3.1).

use std::collections::VecDeque;
use std::time::Duration;

use crate::lsdb::{Instance, LIFETIME_TOLERANCE};
use crate::time::Time;
use crate::wire::{HeaderWithLifetime, SeqNr, Set, TieId, TieType, Tire, Wire};

/// Acknowledgements wait for company, which keeps them off the path of a single update...
pub(super) const ACK_DELAY: Duration = Duration::from_millis(2);
/// ...until there are this many.
pub(super) const ACK_BATCH: usize = 16;
/// Beyond this a header is dropped. A retransmission or the next TIDE brings it back.
const MAX_QUEUED: usize = 1 << 16;

pub(super) struct TireQueue {
    /// In the order of arrival, from which the sender detects losses.
    headers: VecDeque<Instance>,
    due: Time,
}

impl Default for TireQueue {
    fn default() -> TireQueue {
        TireQueue { headers: VecDeque::new(), due: Time::NEVER }
    }
}

impl TireQueue {
    pub fn acknowledge(&mut self, instance: Instance, now: Time) {
        let delay = if instance.id.tietype == TieType::NODE { Duration::ZERO } else { ACK_DELAY };
        self.push(Instance { lifetime: instance.lifetime.max(1), ..instance }, now + delay);
    }

    /// Lifetime 0 is meant to make a request older than the TIE. Near the end of a TIE's life it does not
    /// (RFC 9692 Figure 16), and would pass for an acknowledgement, so the sequence number is lowered too.
    pub fn request(&mut self, instance: Instance, now: Time) {
        let is_near_end = instance.lifetime <= 2 * LIFETIME_TOLERANCE;
        let seq = SeqNr(instance.seq.0.wrapping_sub(is_near_end.into()));
        self.push(Instance { seq, lifetime: 0, ..instance }, now);
    }

    fn push(&mut self, header: Instance, due: Time) {
        if self.headers.len() < MAX_QUEUED {
            self.headers.push_back(header);
        }
        self.due = if self.headers.len() >= ACK_BATCH { Time::ZERO } else { self.due.min(due) };
    }

    pub fn deadline(&self) -> Time {
        self.due
    }

    pub fn next_tire(&mut self, capacity: usize, now: Time) -> Option<Tire> {
        if self.due > now {
            return None;
        }
        let mut headers: Vec<Instance> = Vec::new();
        while headers.len() < capacity
            && let Some(header) = self.headers.pop_front()
        {
            // A TIRE is a set, and the latest word on a TIE covers the earlier ones.
            match headers.iter_mut().find(|listed| listed.id == header.id) {
                Some(listed) => *listed = header,
                None => headers.push(header),
            }
        }
        if self.headers.is_empty() {
            self.due = Time::NEVER;
        }
        Some(of(headers.into_iter()))
    }
}

pub(super) fn of(headers: impl Iterator<Item = Instance>) -> Tire {
    Tire { headers: Set(headers.map(Into::into).collect()) }
}

/// What one entry of a TIRE or a TIDE takes.
pub(super) fn header_len() -> usize {
    HeaderWithLifetime::from(Instance { id: TieId::MIN, seq: SeqNr(0), lifetime: 0 }).encoded_len()
}
