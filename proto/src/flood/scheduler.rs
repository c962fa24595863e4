//! Choosing the next flooding packet.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use super::own::Originator;
use super::peer::{Delivery, FAREWELL_LIFETIME, PARTING_LIFETIME, Peer, Peers, tide, tire};
use super::send::{Pace, Query};
use crate::cached::Cached;
use crate::event::PacketType;
use crate::lsdb::{Instance, Lsdb};
use crate::neighbor::Side;
use crate::time::Time;
use crate::wire::{Direction, LinkId, SeqNr, Tide, Tie, TieContent, TieId, TieType, Tire};

/// After so many TIEs in a row, as many TIDEs and TIREs may go, and then the next peer's TIEs. The caller may stop
/// polling at any time, so nothing may count on the rest running out.
const MAX_BURST: usize = 64;

/// Nothing stores a message, but its acknowledgement needs a lifetime to differ from a request.
const MESSAGE_LIFETIME: u32 = 1;
/// A node that has passed a TIE on gets its acknowledgement just after its own is due. If its own can wait this much
/// longer, one wake-up serves both.
const ACK_SLACK: Duration = Duration::from_micros(400);

pub(crate) enum Outgoing {
    Tie { tie: Arc<Tie>, lifetime: u32, is_retransmission: bool },
    Tide(Tide),
    Tire(Tire),
}

/// Whose turn it is to send, among the peers and among the kinds of packet.
pub(crate) struct Scheduler {
    next_tie_peer: usize,
    next_tide_peer: usize,
    next_tire_peer: usize,
    /// How many TIEs have been sent in a row, plus the other packets since that reached its limit.
    burst: usize,
    /// TIDEs take turns with TIREs, and under the rate limit with TIEs. If this is set, one that is due goes next.
    is_tides_turn: bool,
    periodic_tides: Pace,
    /// When a TIDE last read as many records as one may. That is enough for a turn.
    long_tide_at: Time,
    rate_limit: Option<Pace>,
    rng: fastrand::Rng,
}

/// What packets are made from.
pub(super) struct Sources<'a> {
    pub peers: &'a mut Peers,
    pub lsdb: &'a Lsdb,
    pub own: &'a Originator,
}

type Packet = Option<(LinkId, Outgoing)>;

impl Scheduler {
    pub fn new(rng: fastrand::Rng) -> Scheduler {
        Scheduler {
            next_tie_peer: 0,
            next_tide_peer: 0,
            next_tire_peer: 0,
            burst: 0,
            is_tides_turn: false,
            periodic_tides: tide::periodic_pace(0),
            long_tide_at: Time::NEVER,
            rate_limit: None,
            rng,
        }
    }

    /// When to wake up for a packet.
    pub fn deadline(&self, peers: &Peers) -> Time {
        let due = peers.deadlines();
        let may_be_relaying = peers.len() > 1 && due.is_busy && !due.is_starting;
        self.ready_at(peers, if may_be_relaying { ACK_SLACK } else { Duration::ZERO })
    }

    fn ready_at(&self, peers: &Peers, tire_slack: Duration) -> Time {
        let due = peers.deadlines();
        let soonest = due.send.min(due.tire + tire_slack).min(due.tide.max(self.periodic_tides.ready_at()));
        soonest.max(self.rate_limit.map_or(Time::ZERO, |limit| limit.ready_at()))
    }

    /// For all links together.
    pub fn set_rate_limit(&mut self, packets_per_second: Option<NonZeroU32>) {
        self.rate_limit = packets_per_second.map(|rate| Pace::at_rate(rate.get().into()));
    }

    pub(super) fn poll_send(&mut self, from: &mut Sources, now: Time) -> Packet {
        if from.peers.deadlines().is_busy {
            from.peers.hand_over_to_active_links();
        }
        if self.ready_at(from.peers, Duration::ZERO) > now {
            // With nothing left to send, the burst is over.
            self.next_tie_peer += usize::from(std::mem::take(&mut self.burst) >= MAX_BURST);
            self.is_tides_turn |= self.rate_limit.is_none();
            return None;
        }
        let Some(mut limit) = self.rate_limit else { return self.poll_unlimited(from, now) };

        // Here TIEs never run out, and a neighbour that hears nothing takes the link for stalled.
        let packet = (self.poll_tire(|_| true, from, now))
            .or_else(|| self.is_tides_turn.then(|| self.poll_tide(from, now)).flatten())
            .or_else(|| self.poll_tie(from, now))
            .or_else(|| self.poll_tide(from, now))?;
        limit.spend(now);
        self.is_tides_turn = false;
        if limit.ready_at() > now {
            self.next_tie_peer += 1;
            self.is_tides_turn = self.rng.u8(..4) == 0;
        }
        self.rate_limit = Some(limit);
        Some(packet)
    }

    /// An update is passed on before it is acknowledged, but a stream of TIEs to one peer keeps nothing waiting.
    fn poll_unlimited(&mut self, from: &mut Sources, now: Time) -> Packet {
        if self.burst < MAX_BURST
            && let Some(tie) = self.poll_tie(from, now)
        {
            self.burst += 1;
            return Some(tie);
        }
        let (headers, was_cut_short) = (self.poll_headers(from, now), self.burst >= MAX_BURST);
        self.burst += usize::from(was_cut_short);
        if headers.is_none() || self.burst == 2 * MAX_BURST {
            self.burst = 0;
            self.next_tie_peer += usize::from(was_cut_short);
        }
        headers.or_else(|| was_cut_short.then(|| self.poll_unlimited(from, now))?)
    }

    /// TIDEs and TIREs take turns. But a peer's urgent TIDEs go ahead of its TIREs, since a returning child must
    /// have those headers before the acknowledgement that it waits for.
    fn poll_headers(&mut self, from: &mut Sources, now: Time) -> Packet {
        let is_tires_turn = !self.is_tides_turn;
        let packet = (is_tires_turn
            .then(|| self.poll_tire(|peer| !peer.tides.has_urgent_work(), from, now))
            .flatten())
        .or_else(|| self.poll_tide(from, now))
        .or_else(|| self.poll_tire(|_| true, from, now));
        self.is_tides_turn = !matches!(packet, Some((_, Outgoing::Tide(_))));
        packet
    }

    /// One peer's burst is finished before the next one's begins.
    fn poll_tie(&mut self, from: &mut Sources, now: Time) -> Packet {
        in_turn(self.next_tie_peer, from.peers.len()).find_map(|index| {
            let tie = next_tie(from.peers, index, from.lsdb, from.own, now)?;
            self.next_tie_peer = index;
            Some((from.peers[index].link, tie))
        })
    }

    /// The peers share one pace, so they take turns.
    fn poll_tide(&mut self, from: &mut Sources, now: Time) -> Packet {
        self.periodic_tides.follow(tide::periodic_pace(from.peers.len()));
        in_turn(self.next_tide_peer, from.peers.len()).find_map(|index| {
            let peer = Some(&mut from.peers[index]).filter(|peer| peer.deadlines().tide <= now)?;
            let tide = self.next_tide(peer, from.lsdb, now)?;
            self.next_tide_peer = index + 1;
            Some((peer.link, Outgoing::Tide(tide)))
        })
    }

    fn next_tide(&mut self, peer: &mut Peer, lsdb: &Lsdb, now: Time) -> Option<Tide> {
        if self.long_tide_at == now {
            return None;
        }
        // A link that stands by must be seen to work. And if it leads to a twin of the neighbour, that must show.
        let only = peer.is_answered_elsewhere().then(|| peer.node_ties());
        let assignment = peer.tides.assign(&mut self.periodic_tides, only, now)?;
        // An own North TIE is listed to a child only when it is singled out.
        let is_listed = |id: TieId, record: &_| {
            peer.lists(id, record) && !(peer.side() == Side::North && lsdb.awaits_certificate(id, record))
                || id.originator == peer.scope.from.id
                    && id.direction == Direction::North
                    && assignment.range == (id..=id)
        };
        let (tide, read) =
            tide::describe(lsdb, assignment.range.clone(), peer.headers_per_packet, is_listed, now);
        if read == tide::MAX_READ {
            self.long_tide_at = now;
        }
        peer.outbox.mark_tide_sent(assignment.is_urgent, now);
        peer.health.note_tide_sent(tide.headers.len() * tire::header_len());
        peer.tides.complete(assignment, &tide, peer.outbox.throttle.policed_rate(), now);
        Some(tide)
    }

    fn poll_tire(&mut self, is_served: fn(&Peer) -> bool, from: &mut Sources, now: Time) -> Packet {
        in_turn(self.next_tire_peer, from.peers.len()).find_map(|index| {
            let peer = Some(&mut from.peers[index])
                .filter(|peer| peer.deadlines().send.min(peer.deadlines().tire) <= now && is_served(peer))?;
            let peer = &mut **peer;
            let tire = match peer.health.query.take() {
                Some(query) => query_tire(peer, query, from.lsdb),
                None => peer.tires.next_tire(peer.headers_per_packet, now)?,
            };
            self.next_tire_peer = index + 1;
            Some((peer.link, Outgoing::Tire(tire)))
        })
    }
}

/// All indexes below `len`, from `first` round to the one before it.
fn in_turn(first: usize, len: usize) -> impl Iterator<Item = usize> {
    (first..len).chain(0..len.min(first))
}

/// Whether the neighbour may rightly leave a TIE unacknowledged. Some drop their own. And of a former parent's
/// South Node TIE, it may have a newer instance that it must neither send nor list here (RFC 9692 Table 3).
fn may_go_unanswered(id: TieId, to: &Peer, peers: &[Cached<Peer>]) -> bool {
    id.originator == to.id()
        || (id.direction, id.tietype, to.side()) == (Direction::South, TieType::NODE, Side::North)
            && peers.iter().all(|peer| peer.id() != id.originator)
}

fn next_tie(
    peers: &mut [Cached<Peer>],
    to: usize,
    lsdb: &Lsdb,
    own: &Originator,
    now: Time,
) -> Option<Outgoing> {
    if peers[to].outbox.is_idle() || peers[to].deadlines().send > now {
        return None;
    }
    let is_tide_waiting = peers[to].tides.has_urgent_work() && peers[to].tide_allowed_at() <= now;
    loop {
        let turn = peers[to].outbox.pop(is_tide_waiting, now)?;
        let id = turn.id;
        let is_sent_once = may_go_unanswered(id, &peers[to], peers);
        let peer = &mut peers[to];
        if id.is_for_table()
            && id.originator == peer.scope.from.id
            && let Some(content) = peer.outbox.messages.get(id)
        {
            let tie = own.sign(id, peer.outbox.messages.seq, TieContent::Keys(content.clone()));
            let is_retransmission = peer.outbox.mark_sent(turn, &tie, false, now);
            return Some(Outgoing::Tie { tie, lifetime: MESSAGE_LIFETIME, is_retransmission });
        }
        if let Some(record) = lsdb.get(id)
            && let Some(tie) = record.floodable()
            && !lsdb.awaits_certificate(id, &record)
            // After a change of level an own TIE waits to be reissued (RFC 9692 6.7.4).
            && (id.originator != peer.scope.from.id || tie.level() == own.level)
        {
            let delivery = peer.delivery(id, &record);
            let lifetime = match delivery {
                Delivery::Normal if peer.is_parting_word(id) => record.lifetime(now).min(PARTING_LIFETIME),
                Delivery::Normal => record.lifetime(now),
                Delivery::Farewell => record.lifetime(now).min(FAREWELL_LIFETIME),
                Delivery::Withheld => 0,
            };
            if lifetime > 0 {
                peer.set_holds(id, true);
                let is_retransmission = peer.outbox.mark_sent(turn, tie, is_sent_once, now);
                return Some(Outgoing::Tie { tie: tie.clone(), lifetime, is_retransmission });
            }
        }
        peer.outbox.backlog.remove(id);
    }
}

/// Requests the neighbour's Node TIE. The padding requests TIEs that do not exist, which a neighbour passes
/// over (RFC 9692 6.3.3.1.3.2).
fn query_tire(peer: &Peer, query: Query, lsdb: &Lsdb) -> Tire {
    let first_node_tie = peer.scope.reversed().first_node_tie();
    let node_ties = lsdb.contents(peer.node_ties());
    let smallest = node_ties.iter().min_by_key(|tie| tie.payload_len());
    let wanted = smallest.map_or((first_node_tie, SeqNr(0)), |tie| (tie.id, tie.seq));
    let headers = match query {
        Query::Small => 1,
        Query::Large(len) => len / tire::header_len(),
    };
    let unused = |number| TieId { tie_nr: u32::MAX - number, ..peer.scope.first_node_tie() };
    let requests = std::iter::once(wanted).chain((0..).map(|number| (unused(number), SeqNr(0))));
    tire::of(requests.take(headers).map(|(id, seq)| Instance { id, seq, lifetime: 0 }))
}

impl Outgoing {
    pub fn packet_type(&self) -> PacketType {
        match self {
            Outgoing::Tie { .. } => PacketType::Tie,
            Outgoing::Tide(_) => PacketType::Tide,
            Outgoing::Tire(_) => PacketType::Tire,
        }
    }
}
