//! Flooding exactly as RFC 9692 6.3.3.1 and Table 3 have it, with none of the node's improvements.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included};

use rift_proto::wire::{
    Content, Element, HeaderWithLifetime, Packet, SeqNr, Set, Tide, TieHeader, TieId, TiePacket, TieType,
    Tire,
};
use rift_proto::{Direction, Level, SystemId, Time};

use crate::sim::{WEEK, secs};

const LIFETIME_DIFF_TO_IGNORE: u32 = 400;
const HEADERS_PER_PACKET: usize = 12;
const RETRANSMISSION_SECONDS: u64 = 1;

pub(super) struct Stored {
    seq: SeqNr,
    expires: Time,
    /// Absent if a header from the north has overridden it.
    pub packet: Option<Packet>,
}

/// The collections of 6.3.3.1.1.
pub(super) struct FloodState {
    pub neighbor: SystemId,
    pub level: Level,
    /// TIES_TX and TIES_RTX, with the time at which each is to be sent.
    transmit: BTreeMap<TieId, Time>,
    /// TIES_ACK, and TIES_REQ with lifetime 0. A request stays until this neighbour answers it.
    tire: BTreeMap<TieId, HeaderWithLifetime>,
    /// When the requests are sent again.
    tire_due: Time,
}

impl FloodState {
    pub fn new(neighbor: SystemId, level: Level) -> FloodState {
        FloodState { neighbor, level, transmit: BTreeMap::new(), tire: BTreeMap::new(), tire_due: Time::ZERO }
    }

    fn remove_from_all_queues(&mut self, id: TieId) {
        self.transmit.remove(&id);
        self.tire.remove(&id);
    }

    fn enqueue(&mut self, header: HeaderWithLifetime) {
        self.remove_from_all_queues(header.header.tieid);
        self.tire.insert(header.header.tieid, header);
        self.tire_due = if header.remaining_lifetime == 0 { Time::ZERO } else { self.tire_due };
    }
}

/// Figure 16, with the arithmetic of Appendix A.
fn compare(x: HeaderWithLifetime, y: HeaderWithLifetime) -> Ordering {
    let by_lifetime = match x.remaining_lifetime.abs_diff(y.remaining_lifetime) {
        ..=LIFETIME_DIFF_TO_IGNORE => Equal,
        _ => x.remaining_lifetime.cmp(&y.remaining_lifetime),
    };
    (x.header.seq_nr.0.wrapping_sub(y.header.seq_nr.0) as i64).cmp(&0).then(by_lifetime)
}

pub(super) struct Database {
    pub me: SystemId,
    pub level: Level,
    pub now: Time,
    ties: BTreeMap<TieId, Stored>,
    /// To be offered to every neighbour.
    pub changed: BTreeSet<TieId>,
}

impl Database {
    pub fn new(me: SystemId, level: Level, now: Time) -> Database {
        Database { me, level, now, ties: BTreeMap::new(), changed: BTreeSet::new() }
    }

    pub fn age(&mut self, now: Time) {
        self.now = now;
        self.ties.retain(|_, tie| tie.expires > now);
    }

    pub fn header(&self, id: TieId) -> Option<HeaderWithLifetime> {
        let tie = self.ties.get(&id)?;
        let remaining_lifetime = (tie.expires - self.now).as_secs() as u32;
        Some(HeaderWithLifetime { header: TieHeader::new(id, tie.seq), remaining_lifetime })
    }

    fn packet(&self, id: TieId) -> Option<&Packet> {
        self.ties.get(&id)?.packet.as_ref()
    }

    pub fn element(&self, id: TieId) -> Option<&Element> {
        if let Content::Tie(tie) = &self.packet(id)?.content { Some(&tie.element) } else { None }
    }

    fn insert(
        &mut self,
        HeaderWithLifetime { header, remaining_lifetime }: HeaderWithLifetime,
        packet: Option<Packet>,
    ) {
        let expires = self.now + secs(remaining_lifetime.into());
        self.ties.insert(header.tieid, Stored { seq: header.seq_nr, expires, packet });
        self.changed.insert(header.tieid);
    }

    pub fn originate(&mut self, id: TieId, after: SeqNr, element: Element) {
        let header = TieHeader::new(id, SeqNr(after.0.wrapping_add(1)));
        let packet = Packet::new(self.me, Some(self.level), Content::Tie(TiePacket { header, element }));
        self.insert(HeaderWithLifetime { header, remaining_lifetime: WEEK.as_secs() as u32 }, Some(packet));
    }

    /// It has only ever issued the two Node TIEs that it always has.
    fn bump_own_tie(&mut self, seen: TieHeader) {
        let element = self.element(seen.tieid).expect("no one else uses its System ID").clone();
        self.originate(seen.tieid, seen.seq_nr, element);
    }

    fn originator_level(&self, id: TieId) -> Option<Level> {
        self.packet(id)?.header.level
    }

    fn may_flood(&self, to: &FloodState, id: TieId) -> bool {
        let level = self.originator_level(id);
        match (id.direction, id.tietype, to.level.cmp(&self.level)) {
            (Direction::North, _, side) => side == Greater,
            (_, TieType::NODE, Less) => level == Some(self.level),
            (_, TieType::NODE, Greater) => level > Some(self.level),
            (_, TieType::NODE, Equal) => true,
            (_, _, Greater) => id.originator == to.neighbor,
            (_, _, Less | Equal) => id.originator == self.me,
        }
    }

    /// East-west it also lists the South Node TIEs that it floods, or no neighbour could ever be quiet.
    fn may_list(&self, to: &FloodState, id: TieId) -> bool {
        let is_own = id.originator == self.me;
        match (id.direction, id.tietype, to.level.cmp(&self.level)) {
            (Direction::North, _, Less) => !is_own,
            (Direction::North, _, Greater) | (Direction::South, TieType::NODE, Greater | Equal) => true,
            (Direction::South, TieType::NODE, Less) => self.originator_level(id) == Some(self.level),
            (Direction::South, _, Greater) => id.originator == to.neighbor,
            (Direction::South, _, Equal) => is_own || id.originator == to.neighbor,
            _ => is_own,
        }
    }

    pub fn try_to_transmit(&self, to: &mut FloodState, id: TieId) {
        let Some(held) = self.header(id).filter(|_| self.packet(id).is_some() && self.may_flood(to, id))
        else {
            return;
        };
        if to.tire.get(&id).is_none_or(|&acked| acked.remaining_lifetime == 0 || compare(acked, held) == Less)
        {
            to.tire.remove(&id);
            to.transmit.insert(id, self.now);
        }
    }

    fn request(&self, from: &mut FloodState, header: TieHeader) {
        let id = header.tieid;
        let is_allowed = match id.direction {
            Direction::North => from.level <= self.level,
            Direction::South => {
                from.level > self.level || id.originator == from.neighbor || id.tietype == TieType::NODE
            }
        };
        if is_allowed {
            from.enqueue(HeaderWithLifetime { header, remaining_lifetime: 0 });
        }
    }

    /// 6.3.3.1.2.2.
    pub fn handle_tide(&mut self, from: &mut FloodState, tide: &Tide) {
        let (mut last, mut missing) = (TieId::from(tide.start_range), Vec::new());
        for &listed in &tide.headers {
            let id = listed.header.tieid;
            assert!(id >= last, "a node sent a TIDE out of order");
            missing.extend(self.ties.range(last..id).map(|it| *it.0).filter(|&held| held != last));
            last = id;
            match self.header(id).map(|held| compare(held, listed)) {
                None | Some(Less) if id.originator == self.me => self.bump_own_tie(listed.header),
                Some(Less) if id.direction == Direction::North && from.level > self.level => {
                    self.insert(listed, None)
                }
                Some(Greater) => missing.push(id),
                Some(Equal) if self.packet(id).is_some() => from.remove_from_all_queues(id),
                _ => self.request(from, listed.header),
            }
        }
        let end = TieId::from(tide.end_range);
        if last < end {
            missing.extend(self.ties.range((Excluded(last), Included(end))).map(|it| *it.0));
        }
        missing.into_iter().for_each(|id| self.try_to_transmit(from, id));
    }

    /// 6.3.3.1.3.2.
    pub fn handle_tire(&mut self, from: &mut FloodState, tire: &Tire) {
        for &listed in &tire.headers.0 {
            match self.header(listed.header.tieid).map(|held| compare(held, listed)) {
                None => {}
                Some(Less) => self.request(from, listed.header),
                Some(Greater) => self.try_to_transmit(from, listed.header.tieid),
                Some(Equal) => from.remove_from_all_queues(listed.header.tieid),
            }
        }
    }

    /// 6.3.3.1.4.
    pub fn handle_tie(&mut self, from: &mut FloodState, received: HeaderWithLifetime, packet: Packet) {
        let id = received.header.tieid;
        match (self.header(id).map(|held| (held, compare(held, received))), self.packet(id).is_some()) {
            (Some((_, Equal)), true) => from.enqueue(received),
            (Some((_, Greater)), true) => {
                // The RFC leaves a request standing that has been answered, if a newer instance came first.
                from.tire.retain(|&requested, it| requested != id || it.remaining_lifetime > 0);
                self.try_to_transmit(from, id)
            }
            (Some((held, Greater)), false) => from.enqueue(held),
            _ if id.originator == self.me => self.bump_own_tie(received.header),
            _ => {
                self.insert(received, Some(packet));
                from.enqueue(received);
            }
        }
    }

    /// 6.3.3.1.2.1. What lies before the first header is in no TIDE's range.
    pub fn tides(&self, to: &FloodState) -> Vec<Tide> {
        let ids = self.ties.keys().filter(|&&id| self.may_list(to, id));
        let all: Vec<_> =
            ids.filter_map(|&id| self.header(id)).filter(|it| it.remaining_lifetime > 0).collect();
        let (mut tides, mut rest) = (Vec::new(), &all[..]);
        loop {
            let headers = rest[..rest.len().min(HEADERS_PER_PACKET)].to_vec();
            let start = headers.first().map_or(TieId::MIN, |first| first.header.tieid);
            let end = headers.get(HEADERS_PER_PACKET - 1).map_or(TieId::MAX, |last| last.header.tieid);
            tides.push(Tide { start_range: start.into(), end_range: end.into(), headers });
            if end == TieId::MAX {
                return tides;
            }
            rest = &rest[HEADERS_PER_PACKET - 1..];
        }
    }

    /// The TIREs and TIEs that are due, each TIE with its lifetime.
    pub fn serve(&self, to: &mut FloodState) -> Vec<(Packet, Option<u32>)> {
        let mut headers: Vec<_> =
            to.tire.extract_if(.., |_, it| it.remaining_lifetime > 0).map(|it| it.1).collect();
        if to.tire_due <= self.now {
            to.tire_due = self.now + secs(RETRANSMISSION_SECONDS);
            headers.extend(to.tire.values());
        }
        let tire = |headers: &[_]| Content::Tire(Tire { headers: Set(headers.to_vec()) });
        let mut packets: Vec<_> = headers
            .chunks(HEADERS_PER_PACKET)
            .map(|it| (Packet::new(self.me, Some(self.level), tire(it)), None))
            .collect();
        to.transmit.retain(|&id, due| {
            let lifetime = self.header(id).map(|held| held.remaining_lifetime).filter(|&left| left > 0);
            let Some(packet) = self.packet(id).filter(|_| lifetime.is_some()) else { return false };
            if *due <= self.now {
                *due = self.now + secs(RETRANSMISSION_SECONDS);
                packets.push((packet.clone(), lifetime));
            }
            true
        });
        packets
    }
}
