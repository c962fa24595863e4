//! The acknowledgements and requests that are waiting to go to one neighbour in TIREs. RFC 9692 6.3.3.1.3.1
//! calls them TIES_ACK and TIES_REQ.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::flood::send::{ACK_BATCH, ACK_DELAY};
use crate::lsdb::{Instance, LIFETIME_TOLERANCE};
use crate::time::Time;
use crate::wire::{HeaderWithLifetime, SeqNr, Set, TieId, TieType, Tire, Wire};

/// The most headers that can wait. Any more are dropped, until a retransmission or a TIDE brings them back.
const MAX_QUEUED: usize = 1 << 16;

#[derive(SmartDefault)]
pub(crate) struct TireQueue {
    /// The headers, in the order in which their TIEs arrived. The sender relies on that order to detect
    /// losses.
    headers: VecDeque<Instance>,
    #[default(Time::NEVER)]
    due: Time,
    #[default(ACK_DELAY)]
    pub ack_delay: Duration,
}

impl TireQueue {
    pub fn acknowledge(&mut self, instance: Instance, now: Time) {
        let delay = if instance.id.tietype == TieType::NODE { Duration::ZERO } else { self.ack_delay };
        self.push(Instance { lifetime: instance.lifetime.max(1), ..instance }, now + delay);
    }

    /// Requests a TIE, by listing it with lifetime 0 so that this node's copy looks older. Near the end of
    /// the TIE's life the two would compare as equal (RFC 9692 Figure 16), and the request would pass for an
    /// acknowledgement. So the sequence number is then lowered too.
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
            // A TIRE lists each TIE once, so a later header replaces an earlier one.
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

pub(crate) fn of(headers: impl Iterator<Item = Instance>) -> Tire {
    Tire { headers: Set(headers.map(Into::into).collect()) }
}

/// The bytes that one entry of a TIRE or a TIDE takes.
pub(crate) fn header_len() -> usize {
    static LEN: LazyLock<usize> = LazyLock::new(|| {
        HeaderWithLifetime::from(Instance { id: TieId::MIN, seq: SeqNr(0), lifetime: 0 }).encoded_len()
    });
    *LEN
}
