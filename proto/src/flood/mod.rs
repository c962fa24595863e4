//! Keeping the database in step with the neighbours' (RFC 9692 6.3).

mod contest;
mod exchange;
mod origin;
mod outbox;
mod peer;
mod receive;
mod reduction;
mod scope;
mod send;
mod shortage;
mod tide;
mod tire;
mod used_numbers;
mod window;

use std::collections::VecDeque;

use contest::Contests;
use exchange::Exchange;
use foldhash::HashMap;
pub(crate) use outbox::Lane;
use peer::{Delivery, Peer};
pub(crate) use receive::Receipt;
pub(crate) use reduction::{relieved_parents, shuffle_number};
use scope::{End, Scope};
pub(crate) use send::Outgoing;
pub(crate) use shortage::Shortage;
use tide::Pace;
use used_numbers::UsedNumbers;
pub use used_numbers::UsedTieNumbers;

use crate::adjacency::Accepted;
use crate::config::NodeConfig;
use crate::lsdb::{Lsdb, Record};
use crate::neighbor::Side;
use crate::queues::WorkQueue;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{AuthKey, Direction, Level, LinkId, NodeElement, SeqNr, SystemId, TieId, TieType};

/// The North TIEs that were left to other repeaters, and the link that each came on.
type Withheld = HashMap<TieId, LinkId>;

pub(crate) struct Flooder {
    me: SystemId,
    level: Option<Level>,
    lsdb: Lsdb,
    peers: Vec<Peer>,
    /// TIEs whose content has changed or gone, for the topology and the store to catch up on.
    changes: VecDeque<(TieId, Lane)>,
    reduces_flooding: bool,
    withheld: Withheld,
    periodic_tides: Pace,
    next_tide_peer: usize,
    node_template: NodeElement,
    origin_key: Option<AuthKey>,
    to_reissue: WorkQueue<TieId>,
    retired: HashMap<TieId, SeqNr>,
    used_numbers: UsedNumbers,
    contests: Contests,
    rng: fastrand::Rng,
}

impl Flooder {
    pub fn new(config: &NodeConfig, node_template: NodeElement, rng: fastrand::Rng) -> Flooder {
        Flooder {
            me: config.system_id,
            level: config.role.level(),
            lsdb: Lsdb::new(config.max_lsdb_bytes, config.max_originator_bytes),
            peers: Vec::new(),
            changes: VecDeque::new(),
            reduces_flooding: config.flood_reduction,
            withheld: Withheld::default(),
            periodic_tides: Pace::periodic(),
            next_tide_peer: 0,
            node_template,
            origin_key: config.origin_keys.signing.clone(),
            to_reissue: WorkQueue::default(),
            retired: HashMap::default(),
            used_numbers: UsedNumbers::new(config.system_id),
            contests: Contests::new(config.system_id),
            rng,
        }
    }

    pub fn lsdb(&self) -> &Lsdb {
        &self.lsdb
    }

    pub fn level(&self) -> Option<Level> {
        self.level
    }

    pub fn next_change(&mut self) -> Option<(TieId, Lane)> {
        self.changes.pop_front()
    }

    fn install(&mut self, id: TieId, record: Record, lane: Lane, now: Time) {
        self.lsdb.insert(id, record, now);
        self.changes.push_back((id, lane));
    }

    /// RFC 9692 6.7.4, steps 6 and 8. No adjacency outlasts this.
    pub fn set_level(&mut self, level: Option<Level>, now: Time) {
        self.level = level;
        self.peers.clear();
        self.withheld.clear();
        self.lsdb.flush_all_but(self.me, now, |id| self.changes.push_back((id, Lane::Bulk)));
        self.reissue_all();
    }

    fn peer(&self, link: LinkId) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.link == link)
    }

    /// Starts or goes on flooding on a link, at the pace and in the role that its latest LIE asks for.
    pub fn serve(&mut self, link: LinkId, mtu: u32, neighbor: &Accepted, topology: &Topology, now: Time) {
        let level = self.level.unwrap_or(Level::LEAF);
        let index = self.peers.iter().position(|peer| peer.link == link).unwrap_or_else(|| {
            let to = End { id: neighbor.system_id, level: neighbor.level };
            let scope = Scope { from: End { id: self.me, level }, to };
            self.peers.push(Peer::new(link, scope, mtu, topology.cone(to.id), now));
            self.peers.len() - 1
        });
        let peer = &mut self.peers[index];
        peer.outbox.is_slowed = neighbor.is_overwhelmed && neighbor.side == Side::North;
        let elects_us = neighbor.elects_us || !self.reduces_flooding || neighbor.side != Side::South;
        if !std::mem::replace(&mut peer.elects_us, elects_us) && elects_us {
            // The repeater that this node replaces may have left something undone.
            self.withheld.retain(|_, from| *from != link);
            let parents = self.peers.iter_mut().filter(|peer| peer.side() == Side::North);
            parents.for_each(|parent| parent.tides.hurry(now));
        }
    }

    pub fn abandon(&mut self, link: LinkId) {
        self.peers.retain(|peer| peer.link != link);
    }

    /// Offers each child the South KV TIEs that have come to concern it.
    pub fn update_cones(&mut self, topology: &Topology) {
        let own_keys = TieId::all_of_type(Direction::South, self.me, TieType::KEY_VALUE);
        for child in self.peers.iter_mut().filter(|peer| peer.side() == Side::South) {
            let before = std::mem::replace(&mut child.cone, topology.cone(child.scope.to.id));
            if before != child.cone {
                self.lsdb.for_each(own_keys.clone(), |id, record| {
                    if record.content().is_some_and(|tie| !before.is_concerned_by_any(tie.targets()))
                        && child.delivery(id, record) == Delivery::Normal
                    {
                        child.outbox.push(id, Lane::Bulk);
                    }
                });
            }
        }
    }

    pub fn release_acks(&mut self, now: Time) {
        for index in 0..self.peers.len() {
            while let Some(&held) = self.peers[index].held_acks.last()
                && !self.is_unacknowledged(held.id)
            {
                self.peers[index].held_acks.pop();
                self.peers[index].tires.acknowledge(held, now);
            }
        }
    }

    fn is_unacknowledged(&self, id: TieId) -> bool {
        self.peers.iter().any(|peer| peer.outbox.contains(id))
    }

    /// Ends the exchanges that are complete. Gives a link whose neighbour may be listed from now on.
    pub fn next_settled(&mut self, now: Time) -> Option<LinkId> {
        for index in 0..self.peers.len() {
            let peer = &mut self.peers[index];
            peer.exchange.take_if(|exchange| exchange.is_complete(now));
            let is_exchanging = peer.exchange.is_some();
            let Some(mut settling) = peer.settling.take() else { continue };
            let is_unacknowledged = |id| self.is_unacknowledged(id);
            if now >= settling.deadline || !is_exchanging && settling.is_settled(is_unacknowledged) {
                return Some(self.peers[index].link);
            }
            self.peers[index].settling = Some(settling);
        }
        None
    }

    pub fn has_exchanged(&self, link: LinkId) -> bool {
        self.peer(link).is_some_and(|peer| peer.exchange.is_none())
    }

    /// The links on which to send an inrush notification.
    pub fn overwhelming_links(&self) -> impl Iterator<Item = LinkId> {
        let children = self.peers.iter().filter(|peer| peer.side() == Side::South);
        let owed = |peer: &Peer| (peer.link, peer.exchange.as_ref().map_or(0, Exchange::outstanding));
        reduction::overwhelming(children.map(owed))
    }

    pub fn queued_ties(&self, link: LinkId) -> usize {
        self.peer(link).map_or(0, |peer| peer.outbox.len())
    }

    /// The neighbours to which this node floods a TIE, in ascending order.
    pub fn recipients(&self, id: TieId) -> Vec<SystemId> {
        let Some(record) = self.lsdb.get(id) else { return Vec::new() };
        let is_sent = |peer: &&Peer| {
            peer.id() != id.originator
                && peer.delivery(id, &record) == Delivery::Normal
                && !(peer.side() == Side::North && self.withheld.contains_key(&id))
        };
        let mut recipients: Vec<_> = self.peers.iter().filter(is_sent).map(Peer::id).collect();
        recipients.sort_unstable();
        recipients.dedup();
        recipients
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.peers.iter_mut().for_each(|peer| peer.outbox.detect_losses(now));
        if self.lsdb.next_sweep() <= now {
            let mut expired = Vec::new();
            self.lsdb.sweep(now, |id, record| {
                if record.is_maintained() { self.to_reissue.push(id) } else { expired.push((id, record.seq)) }
            });
            for (id, seq) in expired {
                self.changes.push_back((id, Lane::Bulk));
                self.withheld.remove(&id);
                if id.originator == self.me {
                    self.retire(id, seq);
                }
            }
        }
        self.reissue_some(now);
    }

    pub fn deadline(&self) -> Time {
        if !self.to_reissue.is_empty() {
            return Time::ZERO;
        }
        let of_peer = |peer: &Peer| {
            let settled = peer.settling.as_ref().map_or(Time::NEVER, |settling| settling.deadline);
            let control = peer.tires.deadline().min(peer.tides.deadline(&self.periodic_tides));
            settled.min(control).min(peer.outbox.deadline())
        };
        self.peers
            .iter()
            .map(of_peer)
            .fold(self.lsdb.next_sweep().min(self.used_numbers.deadline()), Time::min)
    }
}
