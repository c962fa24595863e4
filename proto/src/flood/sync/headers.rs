//! Acts on the headers in a neighbour's TIDEs and TIREs (RFC 9692 6.3.3.1.2.2, 6.3.3.1.3.2). They tell which
//! instances it holds, and so what to send, request or supersede.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::Reception;
use super::walk::{advance, doubt_if_stale, supply};
use crate::flood::own::Issuer;
use crate::flood::peer::{FLEETING_LIFETIME, Walk, WalkGoal};
use crate::lsdb::{Holding, Instance, Record};
use crate::neighbor::Side;
use crate::reason::DropReason;

use crate::wire::{Direction, Tide, TieId, TieType, Tire};

/// What a TIDE leaves out beyond this many TIEs is sent in later turns.
const GAP_RECORDS_PER_TIDE: usize = 512;

impl Reception<'_> {
    pub fn tire(mut self, tire: &Tire) {
        let now = self.now;
        for instance in tire.headers.0.iter().map(Instance::from) {
            let record = self.db.lsdb.get(instance.id);
            match &record {
                // Some peers request with any sequence number.
                Some(record) if instance.lifetime == 0 => {
                    let (peers, withheld) = (&mut *self.peers, &mut self.db.withheld);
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
        let (mut last, mut room) = (start, GAP_RECORDS_PER_TIDE);
        for instance in tide.headers.iter().map(Instance::from) {
            self.fill_gap(last..=instance.id, false, &mut room);
            last = instance.id;
            if let (Direction::North, TieType::NODE, Some(settling)) =
                (last.direction, last.tietype, &mut self.peer().settling)
            {
                settling.vouched_for = Some(last.originator);
            }
            let record = self.db.lsdb.get(last);
            // A parent lists a North TIE even if it has only the header.
            let has_content = last.direction == Direction::South || self.peer().side() != Side::North;
            self.compare(instance, record.as_ref(), has_content);
            if (last.originator, last.tietype) == (self.db.me, TieType::NODE)
                && let Some(own) = self.db.lsdb.get(last)
            {
                self.correct_child(instance, own.seq);
            }
        }
        self.fill_gap(last..=end, true, &mut room);
        self.pass_news_down();
        Ok(())
    }

    /// Handles the TIEs that a TIDE leaves out after the start of `range`.
    fn fill_gap(&mut self, range: RangeInclusive<TieId>, includes_end: bool, room: &mut usize) {
        let (start, end) = (*range.start(), *range.end());
        let peer = self.peer();
        // A child leaves out the North TIEs of every other pod, and is never sent any.
        let skips_north = peer.side() == Side::South && peer.settling.is_none();
        let last = if skips_north { end.min(TieId::last_of(Direction::South)) } else { end };
        let vouched_for = peer.settling.as_ref().and_then(|settling| settling.vouched_for);
        let goal = WalkGoal::FillGap { includes_end: includes_end || last < end, vouched_for };
        let walk = Walk { range: start..=last, goal };
        if let Some(rest) = advance(&mut self.peers[self.from], self.db, walk, room, self.topology, self.now)
        {
            self.peer().defer(rest);
        }
    }

    /// Acts on the neighbour's knowing of `theirs`.
    pub(super) fn compare(&mut self, theirs: Instance, record: Option<&Record>, has_content: bool) {
        let (id, now) = (theirs.id, self.now);
        let is_lasting = theirs.lifetime > FLEETING_LIFETIME;
        let (peers, withheld) = (&mut *self.peers, &mut self.db.withheld);
        let peer = &mut peers[self.from];
        if record.is_some_and(|record| is_lasting || record.seq == theirs.seq) {
            peer.set_holds(id, is_lasting);
        }
        match record.map(|record| (record, record.compare(&theirs, now))) {
            Some((record, _)) if record.seq == theirs.seq && !is_lasting && peer.is_parting_word(id) => {
                peer.outbox.backlog.remove(id);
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
                    peer.outbox.backlog.remove(id);
                }
            }
            None if !is_lasting || id.originator.0 == 0 || id.tietype < TieType::NODE => {}
            // Anyone can write a header, so a leaf must send the TIE itself.
            _ if id.originator == peer.scope.from.id && !peer.scope.to.is_certified_leaf => {
                self.supersede(theirs, record);
            }
            _ if id.direction == Direction::North && peer.side() == Side::North => {
                self.adopt_header(theirs, record);
            }
            _ => {
                // The newer instance may be out of scope, and the older one is then never acknowledged.
                peer.outbox.backlog.remove(id);
                peer.request(theirs, now);
            }
        }
    }

    pub(super) fn supersede(&mut self, theirs: Instance, record: Option<&Record>) {
        // The limit holds against a neighbour that invents TIEs in this node's name, too.
        if record.is_some() || !self.db.lsdb.is_full() {
            self.peer().set_holds(theirs.id, true);
            Issuer { own: self.own, db: self.db, peers: self.peers }.supersede(theirs, record, self.now);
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
        let mut children = self.peers.iter().filter(|peer| peer.side() == Side::South).peekable();
        let has_children = children.peek().is_some();
        let is_beneath = children.any(|child| child.id() == id.originator)
            || has_children
                && self.db.lsdb.has_any(TieId::all_of_type(id.direction, id.originator, TieType::NODE));
        let earlier = old.and_then(Record::content).cloned();
        let record = Record::new(theirs.seq, theirs.lifetime, Holding::Awaited(earlier), now);
        if old.is_none() && !is_beneath || self.db.lsdb.admit(id, old, &record).is_err() {
            return;
        }
        self.db.lsdb.insert(id, record, now);
        self.peers.iter_mut().filter(|peer| peer.id() == id.originator).for_each(|peer| peer.doubt(id));
        // An update that merely took a faster path is on its way here already.
        if old.is_none_or(|old| !theirs.seq.continues(old.seq)) {
            if old.is_some() {
                self.own.twins.note_leap(id, now);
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
            for child in self.peers.iter_mut().filter(|peer| peer.side() == Side::South) {
                if child.id() == originator || child.may_have_children() {
                    child.tides.describe(range.clone());
                }
            }
        }
    }
}
