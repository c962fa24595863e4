//! Acts on a TIE from a neighbour (RFC 9692 6.3.3.1.4).

use std::cmp::Ordering;

use std::sync::Arc;

use super::Reception;
use super::refetch::make_room;
use crate::flood::Lane;
use crate::flood::peer::{FLEETING_LIFETIME, Peer};
use crate::flood::send::MAX_WINDOW;
use crate::flood::withheld::Relief;
use crate::lsdb::{Holding, Instance, Lsdb, Record};
use crate::neighbor::Side;
use crate::reason::DropReason;

use crate::wire::{Direction, KeyNumber, SeqNr, Tie, TieId, TieType};

/// What became of a TIE.
pub(crate) enum Receipt {
    Stored,
    NothingNew,
    Discarded(DropReason),
}

impl Reception<'_> {
    /// For a TIE that is not to be stored even as a header. Unacknowledged, it would clog the sender's window.
    pub fn ignore_tie(mut self, instance: Instance) {
        let now = self.now;
        self.peer().tires.acknowledge(instance, now);
        self.peer().exchange.iter_mut().for_each(|exchange| exchange.arrived(instance.id, now));
        self.peer().confirm(instance.id);
    }

    /// For a TIE that has come before the certificate of `key`. Returns whether it has been waiting for too long.
    pub fn postpone_tie(mut self, tie: Arc<Tie>, lifetime: u32, key: KeyNumber) -> bool {
        let (id, now, peer) = (tie.id, self.now, self.peer());
        peer.tires.acknowledge(Instance { id, seq: tie.seq, lifetime }, now);
        // No TIDE would bring a certificate that is about to expire, as that of a node that has just stopped is.
        peer.tires
            .request(Instance { id: key.tie(id.direction, id.originator), seq: SeqNr(0), lifetime: 0 }, now);
        peer.postponed.add(tie, lifetime, now)
    }

    /// `legality` says whether the content may be stored.
    pub fn tie(mut self, tie: Arc<Tie>, lifetime: u32, legality: Result<(), DropReason>) -> Receipt {
        let (id, now) = (tie.id, self.now);
        let received = Instance { id, seq: tie.seq, lifetime };
        self.peer().note_sent(received, now);
        self.describe_if_unreachable(id);
        let old = self.db.lsdb.get(id);
        let ordering = old.as_ref().map_or(Ordering::Less, |old| old.compare(&received, now));
        let is_new = ordering.is_lt() || ordering.is_eq() && old.as_ref().is_some_and(Record::is_awaited);
        if is_new && id.originator != self.db.me {
            self.acknowledge(received);
            return self.store(tie, received, old, legality);
        }
        // Only another parent's lifetime for a Node TIE can honestly be longer than its originator's.
        let is_proof = self.peer().scope.to.is_certified_leaf
            && ordering.is_lt()
            && lifetime > FLEETING_LIFETIME
            && (id.tietype == TieType::NODE || old.as_ref().is_none_or(|old| old.seq != tie.seq));
        if id.originator == self.db.me && (is_proof || old.as_ref().is_some_and(|own| is_impostor(&tie, own)))
        {
            self.peer().confirm(id);
            self.supersede(received, old.as_ref());
        } else {
            self.compare(received, old.as_ref(), true);
        }
        match old {
            Some(_) if ordering.is_eq() => self.repeat_if_withheld(id),
            Some(old) if legality.is_ok() => self.show_while_awaiting(tie, old),
            _ => {}
        }
        // The database's header tells the sender of a newer instance, even one that cannot travel that way.
        let held = self.db.lsdb.get(id).map(|record| record.instance(id, now));
        let held = held.filter(|held| held.seq.compare(received.seq).is_ge()).unwrap_or(received);
        self.acknowledge(held);
        self.correct_child(received, held.seq);
        Receipt::NothingNew
    }

    /// The parent of a node that is coming back waits for this acknowledgement, and so for every level
    /// above to say what it still holds. A retransmission is acknowledged at once.
    fn acknowledge(&mut self, instance: Instance) {
        let (is_returning, now) = (self.is_returning(instance.id), self.now);
        let peer = self.peer();
        if is_returning
            && peer.id() != instance.id.originator
            && peer.held_acks.len() < MAX_WINDOW
            && peer.held_acks.iter().all(|held| held.id != instance.id)
        {
            peer.held_acks.push(instance);
        } else {
            peer.tires.acknowledge(instance, now);
        }
    }

    /// Whether this is a Node TIE from below whose originator is not reachable yet.
    fn is_returning(&mut self, id: TieId) -> bool {
        (id.direction, id.tietype) == (Direction::North, TieType::NODE)
            && self.peer().side() == Side::South
            && !self.topology.is_reachable(id.originator)
    }

    fn store(
        &mut self,
        tie: Arc<Tie>,
        Instance { id, seq, lifetime }: Instance,
        old: Option<Record>,
        legality: Result<(), DropReason>,
    ) -> Receipt {
        let (old, now) = (old.as_ref(), self.now);
        self.peer().confirm(id);
        self.peer().outbox.backlog.remove(id);
        let earlier = old.and_then(Record::content);
        let lane = Lane::of_update(earlier, &tie);
        self.own.twins.note_listing(earlier.map(Arc::as_ref), &tie);
        self.watch_for_twins(id, seq, old);
        let record = Record::new(seq, lifetime, Holding::Content(tie), now);
        let is_legal = legality.is_ok();
        let admit = |lsdb: &Lsdb| lsdb.admit(id, old, &record);
        if let Err(reason) =
            legality.and_then(|()| make_room(self.db, self.peers, id.originator, self.topology, now, admit))
        {
            let marker = Record::new(seq, lifetime, Holding::Discarded, now);
            if self.db.lsdb.admit(id, old, &marker).is_ok() {
                self.db.install(id, marker, lane, now);
                if is_legal {
                    self.db.lsdb.note_missing(id, record.footprint());
                }
            }
            return Receipt::Discarded(reason);
        }
        self.db.withheld.remove(id);
        self.reflood(id, &record, lane);
        self.db.install(id, record, lane, now);
        Receipt::Stored
    }

    /// Counts a leap in a Node TIE, and shows its header wherever a twin of its originator could be.
    /// The twin then answers at once, and not after a round of TIDEs at each level.
    fn watch_for_twins(&mut self, id: TieId, seq: SeqNr, old: Option<&Record>) {
        let Some(old) = old.filter(|old| id.tietype == TieType::NODE && old.seq != seq) else { return };
        let (twins, peers) = (&mut self.own.twins, &mut *self.peers);
        if !seq.continues(old.seq) {
            twins.note_leap(id, self.now);
        }
        if twins.is_worth_hurrying(id, self.now) {
            let sender = peers[self.from].link;
            for peer in peers.iter_mut().filter(|peer| peer.link != sender) {
                if peer.id() == id.originator || id.direction == Direction::North && peer.may_have_children()
                {
                    peer.tides.describe(id..=id);
                }
            }
        }
    }

    /// Shows a child the header of a North TIE of which it has an outdated instance, if nothing else would
    /// soon. By the RFC's rules only a TIDE carries that news down. The instance is from before its
    /// originator restarted, or bears this node's own ID: from a twin, or from when the child was above.
    pub(super) fn correct_child(&mut self, theirs: Instance, held: SeqNr) {
        let id = theirs.id;
        let is_news = id.originator == self.db.me || !held.continues(theirs.seq);
        if is_news
            && held.compare(theirs.seq).is_gt()
            && (id.direction, self.peer().side()) == (Direction::North, Side::South)
        {
            self.peer().tides.describe(id..=id);
        }
    }

    /// Present if the sender is a child that leaves this TIE's way north to other repeaters (RFC 9692 6.3.9).
    /// While it settles, this node needs its own parents' acknowledgements.
    fn relief_from(&self, id: TieId) -> Option<Relief> {
        let peer = &self.peers[self.from];
        peer.relief.as_ref().filter(|_| id.direction == Direction::North && peer.settling.is_none()).cloned()
    }

    fn reflood(&mut self, id: TieId, record: &Record, lane: Lane) {
        let (relief, sender) = (self.relief_from(id), self.peer().id());
        let is_relieved = |peer: &Peer| relief.is_some() && peer.side() == Side::North;
        if let Some(relief) = relief.as_ref().filter(|_| self.peers.iter().any(|peer| is_relieved(peer))) {
            self.db.withheld.insert(id, relief.clone());
        }
        self.peers.offer(id, record, lane, |peer| {
            !is_relieved(peer) && ![sender, id.originator].contains(&peer.id())
        });
        self.peer().settling.iter_mut().for_each(|settling| settling.pass_up(id));
    }

    /// The first copy came where this node is no repeater, and this one where it is.
    fn repeat_if_withheld(&mut self, id: TieId) {
        if self.peer().side() == Side::South
            && self.relief_from(id).is_none()
            && self.db.withheld.remove(id)
            && let Some(record) = self.db.lsdb.get(id)
        {
            self.reflood(id, &record, Lane::of_sync(id));
        }
    }

    /// Under steady updates over a faster path, the awaited instance could stay ahead for ever.
    fn show_while_awaiting(&mut self, tie: Arc<Tie>, old: Record) {
        let id = tie.id;
        if let Holding::Awaited(shown) = &old.holding
            && old.seq.continues(tie.seq)
            && shown.as_ref().is_none_or(|shown| tie.seq.compare(shown.seq).is_gt())
        {
            let lane = Lane::of_update(shown.as_ref(), &tie);
            let mut record = old.clone();
            record.holding = Holding::Awaited(Some(tie));
            if self.db.lsdb.admit(id, Some(&old), &record).is_ok() {
                self.db.install(id, record, lane, self.now);
            }
        }
    }

    /// A node that is coming back may have restarted, and the child may know nothing of its old TIEs.
    /// Their headers go down ahead of the acknowledgement that the child is waiting for.
    fn describe_if_unreachable(&mut self, id: TieId) {
        if self.is_returning(id) {
            let keys = TieId::all_of_type(Direction::North, id.originator, TieType::KEY_VALUE);
            if self.db.lsdb.has_any(keys.clone()) {
                self.peer()
                    .tides
                    .describe(*TieId::all_from(Direction::North, id.originator).start()..=*keys.end());
            }
        }
    }
}

/// Whether `tie` has the sequence number of this node's `own` instance, but other content.
fn is_impostor(tie: &Tie, own: &Record) -> bool {
    own.seq == tie.seq && own.content().is_some_and(|own| own.content() != tie.content())
}
