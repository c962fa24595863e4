//! Processing TIEs, TIDEs and TIREs (RFC 9692 6.3.3.1.2.2, 6.3.3.1.3.2, 6.3.3.1.4).

use std::cmp::Ordering;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::peer::{Delivery, FLEETING_LIFETIME, Peer};
use super::walk::{Errand, Walk};
use super::{Flooder, Lane, Relief, Withheld, window};
use crate::lsdb::{Holding, Instance, Lsdb, Record};
use crate::neighbor::Side;
use crate::reason::DropReason;
use crate::time::Time;
use crate::topology::Topology;
use crate::wire::{Direction, Level, LinkId, SeqNr, SystemId, Tide, Tie, TieId, TieType, Tire};

/// What a TIDE leaves out beyond this many TIEs is sent in later turns.
const GAP_RECORDS_PER_TIDE: usize = 512;

/// What became of a TIE.
pub(crate) enum Receipt {
    Stored,
    NothingNew,
    Discarded(DropReason),
}

/// The handling of one packet from one neighbour.
pub(crate) struct Reception<'a> {
    flooder: &'a mut Flooder,
    /// The sender's index among the peers.
    from: usize,
    topology: &'a Topology,
    now: Time,
    /// The headers from above that their originator may not know of.
    news_for_below: Vec<RangeInclusive<TieId>>,
}

impl Flooder {
    pub fn receive<'a>(
        &'a mut self,
        link: LinkId,
        topology: &'a Topology,
        now: Time,
    ) -> Option<Reception<'a>> {
        let from = self.peers.iter().position(|peer| peer.link == link)?;
        let peer = &mut self.peers[from];
        if !std::mem::replace(&mut peer.has_spoken, true) {
            // It drops all that comes before it is in ThreeWay.
            peer.tides.restart();
        }
        Some(Reception { flooder: self, from, topology, now, news_for_below: Vec::new() })
    }
}

impl Reception<'_> {
    fn peer(&mut self) -> &mut Peer {
        &mut self.flooder.peers[self.from]
    }

    /// For a TIE that cannot be trusted even as a header. Unacknowledged, it would clog the sender's window.
    pub fn ignore_tie(mut self, instance: Instance) {
        let now = self.now;
        self.peer().tires.acknowledge(instance, now);
        self.peer().exchange.iter_mut().for_each(|exchange| exchange.arrived(instance.id, now));
        self.peer().confirm(instance.id);
    }

    /// `legality` says whether the content may be stored.
    pub fn tie(mut self, tie: Arc<Tie>, lifetime: u32, legality: Result<(), DropReason>) -> Receipt {
        let (id, now) = (tie.id, self.now);
        let received = Instance { id, seq: tie.seq, lifetime };
        self.peer().note_sent(received, now);
        self.describe_if_unreachable(id);
        let old = self.flooder.lsdb.get(id);
        let ordering = old.as_ref().map_or(Ordering::Less, |old| old.compare(&received, now));
        let is_new = ordering.is_lt() || ordering.is_eq() && old.as_ref().is_some_and(Record::is_awaited);
        if is_new && id.originator != self.flooder.me {
            self.acknowledge(received);
            return self.store(tie, received, old, legality);
        }
        if id.originator == self.flooder.me && old.as_ref().is_some_and(|own| is_impostor(&tie, own)) {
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
        let held = self.flooder.lsdb.get(id).map(|record| record.instance(id, now));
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
            && peer.held_acks.len() < window::MAX_SIZE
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
        self.peer().outbox.cancel(id);
        let earlier = old.and_then(Record::content);
        let lane = Lane::of_update(earlier, &tie);
        self.flooder.contests.note_listing(earlier.map(Arc::as_ref), &tie);
        self.watch_for_twins(id, seq, old);
        let record = Record::new(seq, lifetime, Holding::Content(tie), now);
        let is_legal = legality.is_ok();
        let admit = |lsdb: &Lsdb| lsdb.admit(id, old, &record);
        if let Err(reason) =
            legality.and_then(|()| self.flooder.make_room(id.originator, self.topology, now, admit))
        {
            let marker = Record::new(seq, lifetime, Holding::Discarded, now);
            if self.flooder.lsdb.admit(id, old, &marker).is_ok() {
                self.flooder.install(id, marker, lane, now);
                if is_legal {
                    self.flooder.lsdb.note_missing(id, record.footprint());
                }
            }
            return Receipt::Discarded(reason);
        }
        self.flooder.withheld.remove(id);
        self.reflood(id, &record, lane);
        self.flooder.install(id, record, lane, now);
        Receipt::Stored
    }

    /// Counts a leap in a Node TIE, and shows its header wherever a twin of its originator could be.
    /// The twin then answers at once, and not after a round of TIDEs at each level.
    fn watch_for_twins(&mut self, id: TieId, seq: SeqNr, old: Option<&Record>) {
        let Some(old) = old.filter(|old| id.tietype == TieType::NODE && old.seq != seq) else { return };
        let Flooder { contests, peers, .. } = &mut *self.flooder;
        if !seq.continues(old.seq) {
            contests.note_leap(id, self.now);
        }
        if contests.is_worth_hurrying(id, self.now) {
            let sender = peers[self.from].link;
            for peer in peers.iter_mut().filter(|peer| peer.link != sender) {
                if peer.id() == id.originator || id.direction == Direction::North && may_have_children(peer) {
                    peer.tides.describe(id..=id);
                }
            }
        }
    }

    /// Shows a child the header of a North TIE of which it has an outdated instance, if nothing else would
    /// soon. By the RFC's rules only a TIDE carries that news down. The instance is from before its
    /// originator restarted, or bears this node's own ID: from a twin, or from when the child was above.
    fn correct_child(&mut self, theirs: Instance, held: SeqNr) {
        let id = theirs.id;
        let is_news = id.originator == self.flooder.me || !held.continues(theirs.seq);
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
        let peer = &self.flooder.peers[self.from];
        peer.relief.as_ref().filter(|_| id.direction == Direction::North && peer.settling.is_none()).cloned()
    }

    fn reflood(&mut self, id: TieId, record: &Record, lane: Lane) {
        let (relief, sender) = (self.relief_from(id), self.peer().id());
        for peer in &mut self.flooder.peers {
            if let Some(relief) = relief.as_ref().filter(|_| peer.side() == Side::North) {
                self.flooder.withheld.insert(id, relief.clone());
            } else if peer.id() != sender && peer.id() != id.originator {
                peer.offer(id, record, lane);
            }
        }
        self.peer().settling.iter_mut().for_each(|settling| settling.pass_up(id));
    }

    /// The first copy came where this node is no repeater, and this one where it is.
    fn repeat_if_withheld(&mut self, id: TieId) {
        if self.peer().side() == Side::South
            && self.relief_from(id).is_none()
            && self.flooder.withheld.remove(id)
            && let Some(record) = self.flooder.lsdb.get(id)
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
            if self.flooder.lsdb.admit(id, Some(&old), &record).is_ok() {
                self.flooder.install(id, record, lane, self.now);
            }
        }
    }

    /// A node that is coming back may have restarted, and the child may know nothing of its old TIEs.
    /// Their headers go down ahead of the acknowledgement that the child is waiting for.
    fn describe_if_unreachable(&mut self, id: TieId) {
        if self.is_returning(id) {
            let keys = TieId::all_of_type(Direction::North, id.originator, TieType::KEY_VALUE);
            if self.flooder.lsdb.has_any(keys.clone()) {
                self.peer()
                    .tides
                    .describe(*TieId::all_from(Direction::North, id.originator).start()..=*keys.end());
            }
        }
    }

    pub fn tire(mut self, tire: &Tire) {
        let now = self.now;
        for instance in tire.headers.0.iter().map(Instance::from) {
            let record = self.flooder.lsdb.get(instance.id);
            match &record {
                // Some peers request with any sequence number.
                Some(record) if instance.lifetime == 0 => {
                    let Flooder { peers, withheld, .. } = &mut *self.flooder;
                    supply(&mut peers[self.from], withheld, instance.id, record);
                }
                _ if instance.lifetime == 0 => {}
                _ => {
                    self.peer().outbox.acknowledge(instance.id, instance.seq, now);
                    if record.is_some() {
                        self.compare(instance, record.as_ref(), true);
                    }
                }
            }
        }
        self.peer().outbox.detect_losses(now);
        self.pass_news_down();
    }

    pub fn tide(mut self, tide: &Tide) -> Result<(), DropReason> {
        let (start, end) = (TieId::from(tide.start_range), TieId::from(tide.end_range));
        let ids = tide.headers.iter().map(|listed| listed.header.tieid);
        if !std::iter::once(start).chain(ids).is_sorted() {
            return Err(DropReason::UnsortedTide);
        }
        let now = self.now;
        if let Some(exchange) = self.peer().exchange.as_mut().filter(|_| start <= end) {
            exchange.begin_tide(start..=end, now);
        }
        let (mut last, mut budget) = (start, GAP_RECORDS_PER_TIDE);
        for instance in tide.headers.iter().map(Instance::from) {
            self.fill_gap(last..=instance.id, false, &mut budget);
            last = instance.id;
            if let (Direction::North, TieType::NODE, Some(settling)) =
                (last.direction, last.tietype, &mut self.peer().settling)
            {
                settling.vouched_for = Some(last.originator);
            }
            let record = self.flooder.lsdb.get(last);
            // A parent lists a North TIE even if it has only the header.
            let has_content = last.direction == Direction::South || self.peer().side() != Side::North;
            self.compare(instance, record.as_ref(), has_content);
            if (last.originator, last.tietype) == (self.flooder.me, TieType::NODE)
                && let Some(own) = self.flooder.lsdb.get(last)
            {
                self.correct_child(instance, own.seq);
            }
        }
        self.fill_gap(last..=end, true, &mut budget);
        self.pass_news_down();
        Ok(())
    }

    /// Handles the TIEs that a TIDE leaves out after the start of `range`.
    fn fill_gap(&mut self, range: RangeInclusive<TieId>, includes_end: bool, budget: &mut usize) {
        let (start, end) = (*range.start(), *range.end());
        let peer = self.peer();
        // A child leaves out the North TIEs of every other pod, and is never sent any.
        let skips_north = peer.side() == Side::South && peer.settling.is_none();
        let last = if skips_north { end.min(TieId::last_of(Direction::South)) } else { end };
        let vouched_for = peer.settling.as_ref().and_then(|settling| settling.vouched_for);
        let errand = Errand::FillGap { includes_end: includes_end || last < end, vouched_for };
        let walk = Walk { range: start..=last, errand };
        if let Some(rest) = self.flooder.advance(self.from, walk, budget, self.topology, self.now) {
            self.peer().defer(rest);
        }
    }

    /// Acts on the neighbour's knowing of `theirs`.
    fn compare(&mut self, theirs: Instance, record: Option<&Record>, has_content: bool) {
        let (id, now) = (theirs.id, self.now);
        let is_lasting = theirs.lifetime > FLEETING_LIFETIME;
        let Flooder { peers, withheld, .. } = &mut *self.flooder;
        let peer = &mut peers[self.from];
        if record.is_some_and(|record| is_lasting || record.seq == theirs.seq) {
            peer.set_holds(id, is_lasting);
        }
        match record.map(|record| (record, record.compare(&theirs, now))) {
            Some((record, _)) if record.seq == theirs.seq && !is_lasting && peer.is_parting_word(id) => {
                peer.outbox.cancel(id);
            }
            Some((record, Ordering::Greater)) => {
                let vouched_for = peer.settling.as_ref().and_then(|settling| settling.vouched_for);
                doubt_if_stale(peer, self.topology, vouched_for, id, record);
                supply(peer, withheld, id, record);
            }
            Some((record, Ordering::Equal)) if record.is_awaited() => peer.request(theirs, now),
            Some((_, Ordering::Equal)) => {
                peer.confirm(id);
                if has_content {
                    peer.outbox.cancel(id);
                }
            }
            None if !is_lasting || id.originator.0 == 0 || id.tietype < TieType::NODE => {}
            _ if id.originator == peer.scope.from.id => self.supersede(theirs, record),
            _ if id.direction == Direction::North && peer.side() == Side::North => {
                self.adopt_header(theirs, record);
            }
            _ => {
                // The newer instance may be out of scope, and the older one is then never acknowledged.
                peer.outbox.cancel(id);
                peer.request(theirs, now);
            }
        }
    }

    fn supersede(&mut self, theirs: Instance, record: Option<&Record>) {
        // The limit holds against a neighbour that invents TIEs in this node's name, too.
        if record.is_some() || !self.flooder.lsdb.is_full() {
            self.peer().set_holds(theirs.id, true);
            self.flooder.supersede(theirs, record, self.now);
        }
    }

    /// North TIEs never come back south, so their headers do, until the originator sees them (6.3.10).
    /// The RFC does this only for TIEs that are held here, which strands those that only the top holds.
    fn adopt_header(&mut self, theirs: Instance, old: Option<&Record>) {
        let (id, now) = (theirs.id, self.now);
        // The originator may find a longer lifetime equal to its own, and would then send the same again.
        if old.is_some_and(|old| old.seq == theirs.seq) {
            return;
        }
        let mut children = self.flooder.peers.iter().filter(|peer| peer.side() == Side::South).peekable();
        let has_children = children.peek().is_some();
        let is_beneath = children.any(|child| child.id() == id.originator)
            || has_children
                && self.flooder.lsdb.has_any(TieId::all_of_type(id.direction, id.originator, TieType::NODE));
        let earlier = old.and_then(Record::content).cloned();
        let record = Record::new(theirs.seq, theirs.lifetime, Holding::Awaited(earlier), now);
        if old.is_none() && !is_beneath || self.flooder.lsdb.admit(id, old, &record).is_err() {
            return;
        }
        self.flooder.lsdb.insert(id, record, now);
        self.flooder
            .peers
            .iter_mut()
            .filter(|peer| peer.id() == id.originator)
            .for_each(|peer| peer.doubt(id));
        // An update that merely took a faster path is on its way here already.
        if old.is_none_or(|old| !theirs.seq.continues(old.seq)) {
            if old.is_some() {
                self.flooder.contests.note_leap(id, now);
            }
            match self.news_for_below.last_mut() {
                Some(range) if range.end().originator == id.originator && *range.end() < id => {
                    *range = *range.start()..=id;
                }
                _ => self.news_for_below.push(id..=id),
            }
        }
    }

    fn pass_news_down(&mut self) {
        for range in self.news_for_below.drain(..) {
            let originator = range.start().originator;
            for child in self.flooder.peers.iter_mut().filter(|peer| peer.side() == Side::South) {
                if child.id() == originator || may_have_children(child) {
                    child.tides.describe(range.clone());
                }
            }
        }
    }
}

fn may_have_children(peer: &Peer) -> bool {
    peer.side() == Side::South && peer.scope.to.level != Level::LEAF
}

/// Whether `tie` has the sequence number of this node's `own` instance, but other content.
fn is_impostor(tie: &Tie, own: &Record) -> bool {
    own.seq == tie.seq && own.content().is_some_and(|own| own.content() != tie.content())
}

/// For a TIE that the neighbour's TIDE has left out.
pub(super) fn supply_unlisted(
    peer: &mut Peer,
    withheld: &mut Withheld,
    topology: &Topology,
    vouched_for: Option<SystemId>,
    (id, record): (TieId, &Record),
    now: Time,
) {
    if record.lifetime(now) <= FLEETING_LIFETIME || peer.has_newer(id, record.seq) {
        return;
    }
    // A parent need not list its own North TIEs (Table 3), which are here if it was once below.
    if (id.direction, id.originator, peer.side()) == (Direction::North, peer.id(), Side::North) {
        return;
    }
    // Nor the South Node TIE of a former neighbour, of which it may have a newer instance that is out of
    // scope. It would then never acknowledge this one. If it does lack the TIE, it asks for it.
    let own = || topology.report(peer.scope.from.id, Direction::North);
    if (id.direction, id.tietype, peer.side()) == (Direction::South, TieType::NODE, Side::North)
        && id.originator != peer.id()
        && own().is_none_or(|own| own.neighbors.binary_search(&id.originator).is_err())
    {
        return peer.outbox.cancel(id);
    }
    if !peer.outbox.contains(id) {
        peer.set_holds(id, false);
    }
    doubt_if_stale(peer, topology, vouched_for, id, record);
    supply(peer, withheld, id, record);
}

/// Sends a TIE that the neighbour lacks, unless it is on its way or is left to a repeater. That holds for
/// the first request only (RFC 9692 6.3.9, rule 6).
fn supply(peer: &mut Peer, withheld: &mut Withheld, id: TieId, record: &Record) {
    if peer.delivery(id, record) == Delivery::Withheld {
        peer.outbox.cancel(id);
    } else if !peer.outbox.contains(id) && (peer.side() != Side::North || !withheld.remove(id)) {
        peer.outbox.push(id, Lane::of_sync(id));
    }
}

/// For a TIE of which a settling neighbour lacks the instance held here, and would make it count.
fn doubt_if_stale(
    peer: &mut Peer,
    topology: &Topology,
    vouched_for: Option<SystemId>,
    id: TieId,
    record: &Record,
) {
    if peer.settling.is_none() {
        return;
    }
    let is_vouched_for = id.direction == Direction::North
        && peer.side() == Side::South
        && vouched_for == Some(id.originator)
        && !topology.is_reachable(id.originator);
    if is_vouched_for || id.originator == peer.id() && peer.scope.receives(id, record.originator_level()) {
        peer.doubt(id);
    }
}
