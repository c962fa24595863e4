//! All the peers of a node, and what takes several of them.
//!
//! Of parallel links to one neighbour, the active link is used for all TIEs, and the others stand by.
//!
//! A standby link still has its first exchange, and acknowledges what comes on it. The neighbour may have
//! chosen another active link, or may flood on all links.

use std::time::Duration;

use smallvec::SmallVec;

use super::{Delivery, Exchange, Peer, PeerDeadlines};
use crate::cached::{Cached, HasDeadlines};
use crate::flood::{Lane, reduction};
use crate::lsdb::{Lsdb, Record};
use crate::neighbor::Side;
use crate::time::Time;
use crate::wire::{LinkId, SeqNr, TieId, TieType, message_capacity};

/// An active link is replaced after this long without an acknowledgement, or after twice its timeout if that
/// is longer.
const ACTIVE_LINK_PATIENCE: Duration = Duration::from_millis(100);

/// In the order of their links.
pub(crate) type Peers = Cached<Vec<Cached<Peer>>>;

impl HasDeadlines for Vec<Cached<Peer>> {
    type Deadlines = PeerDeadlines;

    fn work_out_deadlines(&self) -> PeerDeadlines {
        self.iter().map(Cached::deadlines).fold(PeerDeadlines::default(), |all, one| PeerDeadlines {
            send: all.send.min(one.send),
            tire: all.tire.min(one.tire),
            tide: all.tide.min(one.tide),
            loss: all.loss.min(one.loss),
            is_busy: all.is_busy || one.is_busy,
            is_starting: all.is_starting || one.is_starting,
            is_walking: all.is_walking || one.is_walking,
        })
    }
}

impl Peers {
    /// The index at which a link's peer is or belongs.
    pub fn find_peer(&self, link: LinkId) -> Result<usize, usize> {
        self.binary_search_by_key(&link, |peer| peer.link)
    }

    pub fn on(&self, link: LinkId) -> Option<&Peer> {
        self.find_peer(link).ok().map(|index| &*self[index])
    }

    pub fn on_mut(&mut self, link: LinkId) -> Option<&mut Peer> {
        self.find_peer(link).ok().map(|index| &mut *self[index])
    }

    pub fn abandon(&mut self, link: LinkId, now: Time) {
        let Ok(index) = self.find_peer(link) else { return };
        if !self[index].is_standby
            && let Some(spare) = { self.spares(index).next() }
        {
            self.replace_active_link(index, spare, now);
        }
        self.remove(index);
    }

    /// Marks the TIEs that are unacknowledged now as debts. [`has_debts`](Self::has_debts) tells whether any
    /// of them is left.
    pub fn mark_debts(&mut self) {
        self.hand_over_to_active_links();
        self.iter_mut().for_each(|peer| peer.outbox.backlog.set_mark());
    }

    /// Whether a TIE that was marked as a debt is still unacknowledged. TIEs that a neighbour refuses do not
    /// count, nor do links that are on probation after a stall.
    pub fn has_debts(&self) -> bool {
        self.iter().filter(|peer| !peer.health.is_on_probation()).any(|peer| {
            let Peer { outbox, health, .. } = &**peer;
            outbox.backlog.owed() > 0
                && !(health.is_refusing() && outbox.backlog.len() == outbox.backlog.stuck())
        })
    }

    /// The most TIEs that any one neighbour has acknowledged.
    pub fn most_delivered(&self) -> u32 {
        self.iter().map(|peer| peer.outbox.delivered).max().unwrap_or(0)
    }

    pub fn release_acks(&mut self, now: Time) {
        for index in 0..self.len() {
            while let Some(&held) = self[index].held_acks.last()
                && !self.is_unacknowledged()(held.id)
            {
                self[index].held_acks.pop();
                self[index].tires.acknowledge(held, now);
            }
        }
    }

    /// Gives a test for North TIEs. They never go to children, of which there may be hundreds.
    fn is_unacknowledged(&self) -> impl Fn(TieId) -> bool {
        let above: SmallVec<[_; 8]> = self.iter().filter(|peer| peer.side() != Side::South).collect();
        move |id| above.iter().any(|peer| peer.outbox.backlog.contains(id))
    }

    /// Ends the exchanges that are complete. Returns a link whose neighbour may now be listed in the Node
    /// TIE.
    pub fn next_settled(&mut self, now: Time) -> Option<LinkId> {
        for index in 0..self.len() {
            // A standby link gets only one full round of TIDEs. If some of those are lost, a finished
            // exchange on a parallel link will do.
            let this = &self[index];
            if !this.deadlines().is_starting {
                continue;
            }
            let is_done_elsewhere = this.exchange.as_ref().is_some_and(|it| it.is_overdue(now))
                && self.iter().any(|peer| peer.is_parallel_to(this) && peer.exchange.is_none());
            let peer = &mut *self[index];
            peer.exchange.take_if(|exchange| {
                peer.walks.is_empty() && (exchange.is_complete(now) || is_done_elsewhere)
            });
            let is_exchanging = peer.exchange.is_some();
            if !peer.may_be_listed() {
                continue;
            }
            let Some(mut settling) = peer.settling.take() else { continue };
            if now >= settling.deadline || !is_exchanging && settling.is_settled(self.is_unacknowledged()) {
                return Some(self[index].link);
            }
            self[index].settling = Some(settling);
        }
        None
    }

    /// The links to the children that should be asked to slow down (RFC 9692 6.3.5).
    pub fn overwhelming_links(&self) -> impl Iterator<Item = LinkId> {
        let children = self.iter().filter(|peer| peer.side() == Side::South);
        let owed = |peer: &Cached<Peer>| (peer.link, peer.exchange.as_ref().map_or(0, Exchange::outstanding));
        reduction::overwhelming(children.map(owed))
    }

    /// When an exchange or a settling next runs out of patience, later than `checked_at`.
    pub fn start_deadline(&self, checked_at: Time) -> Time {
        let exchanges = self.iter().flat_map(|peer| &peer.exchange).flat_map(Exchange::deadlines);
        let settlings = self.iter().filter(|peer| peer.may_be_listed()).flat_map(|peer| &peer.settling);
        exchanges
            .filter(|&at| at > checked_at)
            .chain(settlings.map(|it| it.deadline))
            .min()
            .unwrap_or(Time::NEVER)
    }

    /// `try_to_transmit_tie`, for a new instance, on each active link that `is_included`.
    pub fn offer(&mut self, id: TieId, record: &Record, lane: Lane, is_included: impl Fn(&Peer) -> bool) {
        for peer in self.iter_mut().filter(|peer| !peer.is_standby && is_included(peer)) {
            if peer.delivery(id, record) != Delivery::Withheld {
                peer.outbox.backlog.push(id, lane);
            }
        }
    }

    pub fn has_queued_ties(&self) -> bool {
        let has_queued = |peer: &Peer| Lane::ALL.into_iter().any(|lane| peer.outbox.backlog.queued(lane) > 0);
        self.deadlines().is_busy && self.iter().any(|peer| peer.outbox.backlog.len() > 0 && has_queued(peer))
    }

    /// Notices losses on the busy links, adapts their rates, and replaces those that fail.
    pub fn measure_links(&mut self, now: Time) {
        for peer in self.iter_mut().filter(|peer| peer.deadlines().is_busy) {
            peer.outbox.detect_losses(now);
            if let Some(have_arrived) = peer.outbox.have_tides_arrived.take() {
                peer.tides.note_fate(have_arrived);
            }
            if peer.outbox.throttle.pace().is_some() {
                peer.tides.note_policer();
            }
        }
        self.replace_failing_links(now);
    }

    pub fn active_link_for(&self, link: &Peer) -> Option<usize> {
        self.iter().position(|peer| !peer.is_standby && peer.is_parallel_to(link))
    }

    /// The longest message that any link to this peer's neighbour can carry.
    pub fn message_capacity(&self, index: usize) -> usize {
        message_capacity(self.spares(index).map(|spare| self[spare].mtu).fold(self[index].mtu, u32::min))
    }

    /// The links that stand by for `active`.
    fn spares(&self, active: usize) -> impl Iterator<Item = usize> {
        let is_spare = move |peer: &Peer| peer.is_standby && peer.is_parallel_to(&self[active]);
        (0..self.len()).filter(move |&index| is_spare(&self[index]))
    }

    fn replace_active_link(&mut self, old: usize, new: usize, now: Time) {
        self.hand_over_to_active_links();
        if let Ok([old, new]) = self.get_disjoint_mut([old, new]) {
            new.take_over(old, now);
        }
    }

    /// Replaces each active link that gets no acknowledgements or is on probation after a stall, if a standby
    /// link has neither trouble.
    fn replace_failing_links(&mut self, now: Time) {
        let is_failing = |peer: &Peer| {
            let flight = &peer.outbox.flight;
            let patience = ACTIVE_LINK_PATIENCE.max(2 * flight.round_trip.timeout());
            peer.health.is_on_probation()
                || flight.unanswered_for(now).is_some_and(|waited| waited >= patience)
        };
        for old in 0..self.len() {
            if self[old].deadlines().is_busy
                && !self[old].is_standby
                && is_failing(&self[old])
                && let Some(new) =
                    { self.spares(old).find(|&new| self[new].has_spoken && !is_failing(&self[new])) }
            {
                self.replace_active_link(old, new, now);
            }
        }
    }

    /// Moves the TIEs that the neighbour requested on a standby link to the active link's queue. Its own stay, since
    /// the standby link may lead to its twin.
    pub fn hand_over_to_active_links(&mut self) {
        for index in 0..self.len() {
            if self[index].is_answered_elsewhere()
                && self[index].outbox.backlog.len() > 0
                && let Some(active) = self.active_link_for(&self[index])
                && let Ok([standby, active]) = self.get_disjoint_mut([index, active])
            {
                for (id, lane) in standby.outbox.backlog.take_all() {
                    if id.originator == standby.id() {
                        standby.outbox.backlog.push(id, lane);
                    } else {
                        active.supply_for(standby, id, lane);
                    }
                }
            }
        }
    }

    /// A TIE that has come on one link is no longer awaited on any other to that neighbour.
    pub fn note_tie(&mut self, lsdb: &Lsdb, link: LinkId, id: TieId, seq: SeqNr, is_new: bool, now: Time) {
        let Some(neighbor) = self.on(link).map(Peer::id) else { return };
        for peer in self.iter_mut().filter(|peer| peer.id() == neighbor) {
            if !is_new && (id.originator, id.tietype) == (neighbor, TieType::NODE) {
                peer.health.note_answer();
            }
            if peer.link == link {
                continue;
            }
            peer.exchange.iter_mut().for_each(|exchange| exchange.arrived(id, now));
            if let Some(settling) = &mut peer.settling
                && lsdb.get(id).is_some_and(|record| record.seq == seq)
            {
                settling.confirm(id);
                settling.pass_up(id);
            }
        }
    }
}
