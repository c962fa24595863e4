//! What a node reports to its operator: events to log, and counters.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;

use crate::neighbor::Neighbor;
use crate::reason::{DropReason, Rejection};
use crate::types::Key;
use crate::wire::{Level, LinkId, SystemId, TieId};

/// The most events that can wait. It is enough for every link of a large switch to change in one turn.
const MAX_EVENTS: usize = 4096;
/// A lower limit for events that a sender can cause at will, so that they cannot crowd out the others.
const MAX_REPEATABLE_EVENTS: usize = 1024;

/// Something that an operator may want to know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    AdjacencyUp {
        link: LinkId,
        neighbor: Neighbor,
    },
    AdjacencyDown {
        link: LinkId,
        neighbor: Neighbor,
        reason: Rejection,
    },
    /// A link cannot form an adjacency. This is reported only when the reason changes.
    NeighborRejected {
        link: LinkId,
        neighbor: Option<Neighbor>,
        reason: Rejection,
    },
    LevelChanged {
        from: Option<Level>,
        to: Option<Level>,
    },
    /// Unlike a rejection, this and the next three events are reported every time that they happen.
    PacketDropped {
        link: LinkId,
        reason: DropReason,
    },
    /// A listener has dropped a LIE that belongs to none of its links.
    StrangerRefused {
        link: LinkId,
        source: SocketAddr,
        reason: DropReason,
    },
    TieDiscarded {
        link: LinkId,
        id: TieId,
        reason: DropReason,
    },
    /// A North TIE has a Key Target, which only South TIEs may have (RFC 9992 3.2.1).
    NorthTargetIgnored {
        id: TieId,
    },
    /// Nodes at the top have disagreed on the values of some keys for a while (RFC 9992 3.1). `keys` is how
    /// many, and `key` is an example.
    SplitBrain {
        key: Key,
        winner: SystemId,
        loser: SystemId,
        keys: usize,
    },
}

/// Totals since the node started.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    pub received: PacketCounts,
    pub sent: PacketCounts,
    pub retransmissions: u64,
    /// How many packets were dropped and TIEs discarded, by [`DropReason::into_str`].
    pub dropped: BTreeMap<&'static str, u64>,
}

/// Packets by type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketCounts {
    pub lie: u64,
    pub tie: u64,
    pub tide: u64,
    pub tire: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum PacketType {
    Lie,
    Tie,
    Tide,
    Tire,
}

impl PacketCounts {
    pub(crate) fn count(&mut self, packet_type: PacketType) {
        *match packet_type {
            PacketType::Lie => &mut self.lie,
            PacketType::Tie => &mut self.tie,
            PacketType::Tide => &mut self.tide,
            PacketType::Tire => &mut self.tire,
        } += 1;
    }
}

#[derive(Default)]
pub(crate) struct Journal {
    events: VecDeque<Event>,
    pub counters: Counters,
}

impl Journal {
    pub fn report(&mut self, event: Event) {
        let limit = match &event {
            Event::PacketDropped { reason, .. }
            | Event::StrangerRefused { reason, .. }
            | Event::TieDiscarded { reason, .. } => {
                self.count_drop(reason);
                MAX_REPEATABLE_EVENTS
            }
            Event::NorthTargetIgnored { .. } => MAX_REPEATABLE_EVENTS,
            _ => MAX_EVENTS,
        };
        if self.events.len() < limit {
            self.events.push_back(event);
        }
    }

    pub fn count_drop(&mut self, reason: &DropReason) {
        *self.counters.dropped.entry(reason.into_str()).or_default() += 1;
    }

    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
