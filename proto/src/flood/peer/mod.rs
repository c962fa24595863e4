//! The flooding state of one adjacency, and what may be sent on it.

mod exchange;
mod postponed;
mod scope;
mod set;
pub(super) mod tide;
pub(super) mod tire;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use exchange::{Exchange, Settling};
use foldhash::HashMap;
use postponed::Postponed;
pub(super) use scope::{End, Scope};
pub(crate) use set::Peers;
use smart_default::SmartDefault;
use tide::{TideSchedule, headers_per_packet};
use tire::TireQueue;

use super::lane::Lane;
use super::send::{Fault, Health, Outbox, Verdict};
use super::withheld::Relief;
use crate::cached::HasDeadlines;
use crate::event::PacketType;
use crate::lsdb::{DEFAULT_LIFETIME, Holding, Instance, PURGE_LIFETIME, Record};
use crate::neighbor::Side;
use crate::paged_map::PagedMap;
use crate::time::Time;
use crate::topology::Cone;
use crate::wire::{Direction, Level, LinkId, SeqNr, SystemId, Tie, TieId, TieType};

/// The lifetime of a TIE sent to a neighbour that it no longer concerns (RFC 9992 3.2.1.1).
pub(crate) const FAREWELL_LIFETIME: u32 = 5;
/// The lifetime of a leaving node's South Node TIEs, which travel two hops.
pub(crate) const PARTING_LIFETIME: u32 = 8;
/// A copy with no more than this left will be gone before anything done about it could matter.
pub(crate) const FLEETING_LIFETIME: u32 = 10;
/// Far more South Node TIEs than any level has.
const MAX_NODE_TIES_NOTED: usize = 4096;
/// The most walks that can wait for one neighbour. Any more are dropped, and its next round of TIDEs makes up
/// for them.
const MAX_WALKS: usize = 256;

/// A scan of a range of the database, to find TIEs that this neighbour needs. It is done in steps.
pub(crate) struct Walk {
    pub range: RangeInclusive<TieId>,
    pub goal: WalkGoal,
}

pub(crate) enum WalkGoal {
    /// Sends the TIEs that the neighbour's TIDE has left out, between two headers. The start of the range is
    /// not sent, and its end only if `includes_end`.
    FillGap { includes_end: bool, vouched_for: Option<SystemId> },
    /// Sends a child the South KV TIEs whose targets match a node that is new beneath it. `before` is the
    /// cone that it had until now.
    WidenCone { before: Cone },
}

/// What one peer, or any of a set, is waiting for.
#[derive(Clone, Copy, SmartDefault)]
pub(crate) struct PeerDeadlines {
    #[default(Time::NEVER)]
    pub send: Time,
    #[default(Time::NEVER)]
    pub tire: Time,
    /// When the next TIDE is due. A periodic one also waits for the pace that all peers share.
    #[default(Time::NEVER)]
    pub tide: Time,
    #[default(Time::NEVER)]
    pub loss: Time,
    /// TIEs are under way, or the link is paced or on probation. Every turn then measures it.
    pub is_busy: bool,
    pub is_starting: bool,
    pub is_walking: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Delivery {
    Withheld,
    Normal,
    /// The neighbour holds an instance, but this one does not concern it.
    Farewell,
}

pub(crate) struct Peer {
    pub link: LinkId,
    pub scope: Scope,
    mtu: u32,
    pub outbox: Outbox,
    pub health: Health,
    /// Another link to this neighbour carries the TIEs.
    pub is_standby: bool,
    pub is_rift_kvd: bool,
    pub tires: TireQueue,
    /// Acknowledgements that wait for those of this node's parents.
    pub held_acks: Vec<Instance>,
    pub walks: VecDeque<Walk>,
    pub tides: TideSchedule,
    pub headers_per_packet: usize,
    pub exchange: Option<Exchange>,
    pub settling: Option<Settling>,
    /// It has sent a TIE, TIDE or TIRE, so it is in ThreeWay too.
    pub has_spoken: bool,
    /// Present unless this node is to pass its North TIEs on (RFC 9692 6.3.9).
    pub relief: Option<Relief>,
    /// This node is about to end the adjacency for good.
    pub is_parting: bool,
    pub cone: Cone,
    pub is_cone_outdated: bool,
    /// The numbers of this node's South KV TIEs of which it holds a lasting copy.
    holds: PagedMap<u32, ()>,
    /// The instances of other nodes' South Node TIEs that it has sent, or that were requested from it.
    node_ties_held: HashMap<TieId, SeqNr>,
    pub postponed: Postponed,
}

impl Peer {
    pub fn new(
        link: LinkId,
        scope: Scope,
        mtu: u32,
        cone: Cone,
        last_fault: Option<Fault>,
        random: u64,
        now: Time,
    ) -> Peer {
        Peer {
            link,
            scope,
            mtu,
            outbox: Outbox::new(scope.first_node_tie(), random),
            health: Health::new(mtu, last_fault, now),
            is_standby: false,
            is_rift_kvd: false,
            tires: TireQueue::default(),
            held_acks: Vec::new(),
            walks: VecDeque::new(),
            tides: TideSchedule::default(),
            headers_per_packet: headers_per_packet(mtu),
            exchange: Some(Exchange::new(now)),
            settling: Some(Settling::new(now)),
            has_spoken: false,
            relief: None,
            is_parting: false,
            cone,
            is_cone_outdated: false,
            holds: PagedMap::default(),
            node_ties_held: HashMap::default(),
            postponed: Postponed::default(),
        }
    }

    pub fn id(&self) -> SystemId {
        self.scope.to.id
    }

    pub fn side(&self) -> Side {
        self.scope.side()
    }

    /// Listing a neighbour makes the TIEs count that are held from it. They stay old if flooding does not work.
    pub fn may_be_listed(&self) -> bool {
        self.has_spoken && !self.health.is_on_probation()
    }

    /// The neighbour's Node TIEs that it floods to this node.
    pub fn node_ties(&self) -> RangeInclusive<TieId> {
        TieId::all_of_type(self.scope.reversed().first_node_tie().direction, self.id(), TieType::NODE)
    }

    pub fn tide_allowed_at(&self) -> Time {
        self.outbox.tide_deadline(self.tides.has_urgent_work())
    }

    /// Whether one link can flood for the other. While a neighbour changes its level, they may not agree on its
    /// side.
    pub fn is_parallel_to(&self, other: &Peer) -> bool {
        (self.id(), self.side()) == (other.id(), other.side())
    }

    /// Whether another link answers for this one too. A router keeps its requests and acknowledgements for each
    /// adjacency (RFC 9692 6.3.3.1.1), and repeats them until a TIE or a TIDE on that very link clears them.
    pub fn is_answered_elsewhere(&self) -> bool {
        self.is_standby && self.is_rift_kvd
    }

    /// Becomes the active link in place of `old`.
    pub fn take_over(&mut self, old: &mut Peer, now: Time) {
        (self.is_standby, old.is_standby) = (false, true);
        self.outbox.take_over(&mut old.outbox);
        self.holds.add_all(&old.holds);
        self.walks.append(&mut old.walks);
        self.tides.hurry(now);
    }

    /// Sends a TIE that the neighbour asked for on a parallel link.
    pub fn supply_for(&mut self, standby: &Peer, id: TieId, lane: Lane) {
        if standby.holds.contains(id.tie_nr) {
            self.set_holds(id, true);
        }
        if !self.outbox.backlog.contains(id) {
            self.outbox.backlog.push(id, lane);
        }
    }

    fn is_filtered_by_target(&self, id: TieId) -> bool {
        (id.direction, id.originator, id.tietype)
            == (Direction::South, self.scope.from.id, TieType::KEY_VALUE)
            && self.side() == Side::South
    }

    /// `is_flood_filtered`, with Key Targets.
    pub fn delivery(&self, id: TieId, record: &Record) -> Delivery {
        match record.floodable() {
            Some(tie) if self.scope.floods(id, record.originator_level()) => {
                if !self.is_filtered_by_target(id) || self.cone.is_concerned_by_any(tie.keys().targets()) {
                    Delivery::Normal
                } else if self.holds.contains(id.tie_nr) {
                    Delivery::Farewell
                } else {
                    Delivery::Withheld
                }
            }
            _ => Delivery::Withheld,
        }
    }

    /// Whether this is a South Node TIE of a node that is leaving. Some routers count any node at their
    /// level as a peer, even one with no neighbours, and disaggregate for as long as its TIE lives.
    pub fn is_parting_word(&self, id: TieId) -> bool {
        self.is_parting
            && (id.direction, id.originator, id.tietype)
                == (Direction::South, self.scope.from.id, TieType::NODE)
    }

    pub fn defer(&mut self, walk: Walk) {
        if self.walks.len() < MAX_WALKS {
            self.walks.push_back(walk);
        }
    }

    /// Call this before handling a flooding packet. `number` is the packet number in its envelope.
    pub fn note_packet(&mut self, packet_type: PacketType, number: u16, len: usize, now: Time) {
        if matches!(packet_type, PacketType::Tide) && self.health.notices_restart(number) {
            // The neighbour cannot finish its restart until it knows what this node holds.
            self.tides.restart();
        }
        let missed = self.health.note_packet(packet_type, number, len, now);
        match (packet_type, &mut self.exchange) {
            (PacketType::Tire, _) => self.outbox.note_tire(missed),
            (PacketType::Tide, Some(exchange)) if missed > 0 => exchange.note_lost_tides(),
            _ => {}
        }
    }

    /// For each LIE that comes on the link.
    pub fn check_health(&mut self, now: Time) -> Verdict {
        let is_expecting = self.exchange.as_ref().is_some_and(|exchange| exchange.is_overdue(now));
        self.health.check(&mut self.outbox, is_expecting, now)
    }

    pub fn may_have_children(&self) -> bool {
        self.side() == Side::South && self.scope.to.level != Level::LEAF
    }

    /// The opposite of `is_tide_entry_filtered`. A bare header is listed only towards its content.
    pub fn lists(&self, id: TieId, record: &Record) -> bool {
        match record.holding {
            Holding::Awaited(_) if self.side() != Side::South => false,
            Holding::Awaited(_) | Holding::Discarded => self.scope.receives(id, None),
            _ if self.is_filtered_by_target(id) => self.delivery(id, record) != Delivery::Withheld,
            // Whatever the scope, a neighbour would send its own copy again after every round that omits it.
            _ => self.scope.lists(id, record.originator_level()) || self.node_ties_held.contains_key(&id),
        }
    }

    /// Learns whether the neighbour has a lasting copy of a TIE.
    pub fn set_holds(&mut self, id: TieId, holds: bool) {
        if self.is_filtered_by_target(id) {
            if holds {
                self.holds.insert(id.tie_nr, ())
            } else {
                self.holds.remove(id.tie_nr)
            };
        }
    }

    /// `request_tie`.
    pub fn request(&mut self, instance: Instance, now: Time) {
        let id = instance.id;
        if !self.scope.receives(id, None) {
            return;
        }
        // A header does not tell its originator's level, so the request may be out of scope and never be
        // answered. If instead it is lost, the gap in this node's next TIDE has the same effect.
        if !self.may_be_out_of_scope(id) {
            self.exchange.iter_mut().for_each(|exchange| exchange.expect(id));
            self.doubt(id);
        } else if self.note_node_tie(instance) == Some(instance.seq) {
            return;
        }
        self.tires.request(instance, now);
    }

    /// The lifetime that a TIE from it is taken to have, or none if it has no business sending that TIE. No signature
    /// covers a lifetime, and a longer one makes a copy newer, so a leaf must not be free to choose it.
    pub fn credible_lifetime(&self, tie: &Tie, stated: u32) -> Option<u32> {
        if !self.scope.to.is_certified_leaf {
            return Some(stated);
        }
        let is_empty =
            tie.node().is_some_and(|node| node.neighbors.0.is_empty() && node.certificate.is_none());
        let is_purge =
            is_empty && tie.seal().is_some() && tie.id.tie_nr != self.scope.first_node_tie().tie_nr;
        let longest = if is_purge { PURGE_LIFETIME } else { DEFAULT_LIFETIME };
        let level = tie.node().map(|node| node.level).or(tie.level());
        self.scope.receives(tie.id, level).then_some(stated.min(longest))
    }

    fn may_be_out_of_scope(&self, id: TieId) -> bool {
        (id.direction, id.tietype) == (Direction::South, TieType::NODE) && id.originator != self.id()
    }

    /// Gives the instance that it was known to have before.
    fn note_node_tie(&mut self, instance: Instance) -> Option<SeqNr> {
        if self.node_ties_held.len() >= MAX_NODE_TIES_NOTED {
            self.node_ties_held.clear();
        }
        self.node_ties_held.insert(instance.id, instance.seq)
    }

    /// For each TIE that it sends.
    pub fn note_sent(&mut self, instance: Instance, now: Time) {
        self.exchange.iter_mut().for_each(|exchange| exchange.arrived(instance.id, now));
        if self.side() == Side::South && self.may_be_out_of_scope(instance.id) {
            self.note_node_tie(instance);
        }
    }

    /// Whether it has a later instance of a South Node TIE. Out of scope, that one is in none of its TIDEs.
    pub fn has_newer(&self, id: TieId, seq: SeqNr) -> bool {
        self.node_ties_held.get(&id).is_some_and(|theirs| theirs.compare(seq).is_gt())
    }

    pub fn doubt(&mut self, id: TieId) {
        self.settling.iter_mut().for_each(|settling| settling.doubt(id));
    }

    /// The neighbour has shown that it has the instance that this node has.
    pub fn confirm(&mut self, id: TieId) {
        self.settling.iter_mut().for_each(|settling| settling.confirm(id));
    }
}

impl HasDeadlines for Peer {
    type Deadlines = PeerDeadlines;

    fn work_out_deadlines(&self) -> PeerDeadlines {
        let query = self.health.query.map_or(Time::NEVER, |_| Time::ZERO);
        let tide = self.tides.deadline().max(self.tide_allowed_at());
        let urgent_tide = if self.tides.has_urgent_work() { tide } else { Time::NEVER };
        PeerDeadlines {
            send: query.min(urgent_tide).min(self.outbox.send_deadline()),
            tire: self.tires.deadline(),
            tide,
            loss: self.outbox.flight.loss_deadline(),
            is_busy: !self.outbox.is_at_rest() || self.exchange.is_some() || self.health.is_on_probation(),
            is_starting: self.exchange.is_some() || self.settling.is_some() || !self.held_acks.is_empty(),
            is_walking: self.is_cone_outdated || !self.walks.is_empty(),
        }
    }
}
