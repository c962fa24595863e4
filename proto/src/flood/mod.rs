//! Flooding: keeps this node's database of TIEs in step with its neighbours' (RFC 9692 6.3).
//!
//! Three kinds of packet do that. A TIE carries data. A TIDE lists the TIEs that its sender holds in a range
//! of IDs, and a round of TIDEs covers all IDs. A TIRE acknowledges TIEs or requests them.
//!
//! These terms are used throughout:
//!
//! - An instance is one version of a TIE, known by its sequence number. A newer one supersedes it.
//! - A purge is a last, empty instance with a short lifetime, which withdraws the TIE.
//! - A peer is the flooding state of one adjacency.
//! - A lane is a class of priority among TIEs.
//! - A flood repeater is a parent that a child has elected to pass its North TIEs on.
//! - A child's cone is that child and all the nodes beneath it.
//! - A turn is one pass of the protocol thread. Long work is split over many, so that no LIE is late.

mod database;
mod lane;
mod own;
mod peer;
mod reduction;
mod scheduler;
mod send;
mod sync;
mod withheld;

use database::Database;
use foldhash::HashSet;
pub(crate) use lane::Lane;
pub(crate) use own::EarlierTies;
pub(crate) use own::KeptNumbers;
use own::{Issuer, Originator};
pub(crate) use peer::Peers;
use peer::{Delivery, End, Peer, Scope};
pub(crate) use reduction::{relieved_parents, shuffle_number};
pub(crate) use scheduler::Outgoing;
use scheduler::{Scheduler, Sources};
pub(crate) use send::{Fault, Verdict};
pub(crate) use sync::Receipt;
use sync::{Reception, Refetcher};
use withheld::{Relief, Withheld};

use crate::adjacency::Accepted;
use crate::budget::Budget;
use crate::cached::Cached;
use crate::config::NodeConfig;

use crate::neighbor::Side;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, Level, LinkId, NodeElement, SystemId, TieId, TieType};

pub(crate) struct Flooder {
    pub db: Database,
    pub peers: Peers,
    pub own: Originator,
    pub scheduler: Scheduler,
    pub refetcher: Refetcher,
    reduces_flooding: bool,
}

impl Flooder {
    pub fn new(config: &NodeConfig, node_template: NodeElement, rng: fastrand::Rng) -> Flooder {
        Flooder {
            db: Database::new(config),
            peers: Peers::new(Vec::new()),
            scheduler: Scheduler::new(rng.clone()),
            own: Originator::new(config, node_template, rng),
            refetcher: Refetcher::default(),
            reduces_flooding: config.flood_reduction,
        }
    }

    pub fn level(&self) -> Option<Level> {
        self.own.level
    }

    pub fn issuer(&mut self) -> Issuer<'_> {
        Issuer { own: &mut self.own, db: &mut self.db, peers: &mut self.peers }
    }

    pub fn receive<'a>(
        &'a mut self,
        link: LinkId,
        topology: &'a Topology,
        now: Time,
    ) -> Option<Reception<'a>> {
        Reception::begin(self.issuer(), link, topology, now)
    }

    pub fn poll_send(&mut self, now: Time) -> Option<(LinkId, Outgoing)> {
        self.scheduler
            .poll_send(&mut Sources { peers: &mut self.peers, lsdb: &self.db.lsdb, own: &self.own }, now)
    }

    pub fn walk_some(&mut self, topology: &Topology, now: Time, budget: Budget) {
        sync::walk_some(&mut self.peers, &mut self.db, topology, now, budget);
    }

    /// For a change of the topology, after which the cones of `reshaped` may be different.
    pub fn note_topology(&mut self, reshaped: &HashSet<SystemId>) {
        self.db.nothing_spare_at = Time::NEVER;
        self.refetcher.hurry();
        for child in
            self.peers.iter_mut().filter(|peer| peer.side() == Side::South && reshaped.contains(&peer.id()))
        {
            child.is_cone_outdated = true;
        }
    }

    /// Whether the neighbour on `link` has yet to acknowledge a message, or one of this node's Node TIEs.
    pub fn owes_last_words(&self, link: LinkId) -> bool {
        let Some(Peer { outbox, .. }) = self.peers.on(link) else { return false };
        let own = |direction| self.db.lsdb.contents(TieId::all_of_type(direction, self.db.me, TieType::NODE));
        outbox.messages.span() > 0
            || [Direction::South, Direction::North]
                .into_iter()
                .flat_map(own)
                .any(|tie| outbox.backlog.contains(tie.id))
    }

    /// Changes level: drops all peers and all other nodes' TIEs, and reissues this node's own (RFC 9692
    /// 6.7.4, steps 6 and 8).
    pub fn set_level(&mut self, level: Option<Level>) {
        self.own.level = level;
        self.peers.clear();
        self.db.withheld = Withheld::default();
        self.db.lsdb.flush_all_but(self.db.me);
        self.own.reissue_all();
    }

    /// Starts flooding on a link, or goes on with it. The neighbour's latest LIE says whether to slow down,
    /// and whether this node is its flood repeater. `last_fault` is what last stalled the link, unless it has
    /// been sound since.
    pub fn serve(
        &mut self,
        link: LinkId,
        mtu: u32,
        neighbor: &Accepted,
        last_fault: Option<Fault>,
        topology: &Topology,
        now: Time,
    ) {
        let level = self.own.level.unwrap_or(Level::LEAF);
        let to = End {
            id: neighbor.system_id,
            level: neighbor.level,
            is_certified_leaf: neighbor.is_certified_leaf(),
        };
        let from = End { id: self.db.me, level, is_certified_leaf: self.own.is_certified_leaf() };
        let scope = Scope { from, to };
        let index = self.peers.find_peer(link).unwrap_or_else(|index| {
            let mut peer =
                Peer::new(link, scope, mtu, topology.cone(to.id), last_fault, self.own.rng.u64(..), now);
            peer.is_standby = self.peers.active_link_for(&peer).is_some();
            self.peers.insert(index, Cached::new(peer));
            index
        });
        let peer = &mut self.peers[index];
        (peer.scope, peer.is_rift_kvd) = (scope, neighbor.is_rift_kvd);
        peer.outbox.set_slowed(neighbor.is_overwhelmed && neighbor.side == Side::North);
        let elects_us = neighbor.elects_us || !self.reduces_flooding || neighbor.side != Side::South;
        if !elects_us {
            peer.relief.get_or_insert_with(Relief::default);
        } else if let Some(relief) = peer.relief.take() {
            // This node has just been elected. The repeater before it may not have passed everything on, so
            // the parents get a round of TIDEs now.
            relief.end();
            let parents = self.peers.iter_mut().filter(|peer| peer.side() == Side::North);
            parents.for_each(|parent| parent.tides.hurry(now));
        }
    }

    /// For a routed link, on which acknowledgements to the hub come late.
    pub fn note_routed(&mut self, link: LinkId, is_uplink: bool) {
        if let Some(Peer { tires, outbox, .. }) = self.peers.on_mut(link) {
            *if is_uplink { &mut tires.ack_delay } else { &mut outbox.flight.round_trip.ack_delay } =
                send::HUB_ACK_DELAY;
        }
    }

    /// The neighbours to which this node floods a TIE, in ascending order.
    pub fn recipients(&self, id: TieId) -> Vec<SystemId> {
        let Some(record) = self.db.lsdb.get(id) else { return Vec::new() };
        let is_sent = |peer: &&Peer| {
            peer.id() != id.originator
                && peer.delivery(id, &record) == Delivery::Normal
                && !(peer.side() == Side::North && self.db.withheld.contains(id))
        };
        let mut recipients: Vec<_> =
            self.peers.iter().map(|peer| &**peer).filter(is_sent).map(Peer::id).collect();
        recipients.sort_unstable();
        recipients.dedup();
        recipients
    }
}
