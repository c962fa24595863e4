//! Which neighbours offer a stream, and to which this node offers it.
//!
//! An offer says that its sender can reach the publisher. Offers go up as far as they can, then round the ring of
//! ToFs, and then down. They never turn up again, so none can keep itself alive once its publisher is gone. The
//! one exception cannot loop either: a few children *echo* a parent's own streams to its fellow parents.

use crate::neighbor::Side;
use crate::types::{Level, SystemId};

/// An offer that has crossed this many links of a ring is going round in circles.
const MAX_RING_HOPS: u8 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Relation {
    Child,
    /// Another ToF.
    Ring,
    Parent,
    /// Any other node at this level. It is like a parent, but what it offers goes no further.
    Beside,
}

/// A neighbour, over however many links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Partner {
    pub relation: Relation,
    pub id: SystemId,
}

impl Partner {
    pub fn new(id: SystemId, side: Side, level: Level) -> Partner {
        let relation = match side {
            Side::North => Relation::Parent,
            Side::South => Relation::Child,
            Side::EastWest if level == Level::TOP_OF_FABRIC => Relation::Ring,
            Side::EastWest => Relation::Beside,
        };
        Partner { id, relation }
    }

    /// Whether it is given only the topics that it asks for.
    pub(super) fn asks_first(self) -> bool {
        matches!(self.relation, Relation::Child | Relation::Beside)
    }

    /// Whether it offers only the topics that this node asks for. The others offer all that they can.
    pub(super) fn must_be_asked(self) -> bool {
        matches!(self.relation, Relation::Parent | Relation::Beside)
    }
}

/// A neighbour's standing offer of a stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub from: Partner,
    /// Its run and sequence number.
    pub age: (u64, u64),
    /// The first sequence number that it offered in this run. A stream that has not reached it is not shown
    /// anew, since entries may have been deleted while it was hidden.
    pub first_seq: u64,
    pub entries: u32,
    pub ring_hops: u8,
    pub is_cut_short: bool,
    /// A leaf makes it for another node's stream. The pages can be checked, but may never come.
    pub is_doubtful: bool,
}

/// Where a stream goes from this node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Spread {
    pub goes_up: bool,
    pub goes_down: bool,
    /// The two shortest ways to it round the ring, since none is offered back to where it came from.
    ring: [Option<(u8, SystemId)>; 2],
}

impl Spread {
    pub const OWN: Spread = Spread { goes_up: true, goes_down: true, ring: [None; 2] };

    /// `is_echoed` says that the publisher is a parent whose streams this node echoes.
    pub fn of(offers: &[Offer], publisher: SystemId, is_echoed: bool) -> Spread {
        let mut spread = Spread::default();
        for &Offer { from, ring_hops, .. } in offers {
            spread.goes_down |= from.relation != Relation::Beside;
            spread.goes_up |= from.relation == Relation::Child || is_echoed && from.id == publisher;
            if from.relation == Relation::Ring && ring_hops < MAX_RING_HOPS {
                let mut ways = [spread.ring[0], spread.ring[1], Some((ring_hops, from.id))];
                ways.sort_by_key(|way| (way.is_none(), *way));
                spread.ring = [ways[0], ways[1]];
            }
        }
        spread
    }

    /// Whether the stream is offered to this neighbour, if that wants it, and with how many ring hops.
    pub fn hops_to(&self, to: Partner) -> Option<u8> {
        match to.relation {
            Relation::Ring if !self.goes_up => {
                self.ring.into_iter().flatten().find(|way| way.1 != to.id).map(|(hops, _)| hops + 1)
            }
            Relation::Ring | Relation::Parent => self.goes_up.then_some(0),
            Relation::Child | Relation::Beside => self.goes_down.then_some(0),
        }
    }
}
