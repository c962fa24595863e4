//! Choosing the next flooding packet.

use std::sync::Arc;

use super::Flooder;
use super::peer::{Delivery, FAREWELL_LIFETIME, Peer};
use super::tide::{self, Pace};
use crate::event::PacketType;
use crate::lsdb::Lsdb;
use crate::time::Time;
use crate::wire::{Direction, Level, LinkId, Tide, Tie, TieId, Tire};

pub(crate) enum Outgoing {
    Tie { tie: Arc<Tie>, lifetime: u32, is_retransmission: bool },
    Tide(Tide),
    Tire(Tire),
}

impl Flooder {
    /// TIEs come first, so that an update is passed on before it is acknowledged.
    pub fn poll_send(&mut self, now: Time) -> Option<(LinkId, Outgoing)> {
        let Flooder { peers, lsdb, level, periodic_tides, next_tide_peer, .. } = self;
        for peer in peers.iter_mut() {
            if let Some(tie) = next_tie(peer, lsdb, *level, now) {
                return Some((peer.link, tie));
            }
        }
        // The peers share one pace, so they take turns.
        for index in (*next_tide_peer..peers.len()).chain(0..peers.len().min(*next_tide_peer)) {
            if let Some(tide) = next_tide(&mut peers[index], lsdb, periodic_tides, now) {
                *next_tide_peer = index + 1;
                return Some((peers[index].link, Outgoing::Tide(tide)));
            }
        }
        peers.iter_mut().find_map(|peer| {
            Some((peer.link, Outgoing::Tire(peer.tires.next_tire(peer.headers_per_packet, now)?)))
        })
    }
}

fn next_tie(peer: &mut Peer, lsdb: &Lsdb, level: Option<Level>, now: Time) -> Option<Outgoing> {
    loop {
        let id = peer.outbox.pop()?;
        if let Some(record) = lsdb.get(id)
            && let Some(tie) = record.floodable()
            // After a change of level an own TIE waits to be reissued (RFC 9692 6.7.4).
            && (id.originator != peer.scope.from.id || tie.level == level)
        {
            let delivery = peer.delivery(id, &record);
            let lifetime = match delivery {
                Delivery::Normal => record.lifetime(now),
                Delivery::Farewell => record.lifetime(now).min(FAREWELL_LIFETIME),
                Delivery::Withheld => 0,
            };
            if lifetime > 0 {
                peer.set_holds(id, true);
                // Some peers drop their own TIEs unacknowledged.
                let is_retransmission =
                    peer.outbox.mark_sent(id, record.seq, id.originator != peer.id(), now);
                return Some(Outgoing::Tie { tie: tie.clone(), lifetime, is_retransmission });
            }
        }
        peer.outbox.cancel(id);
    }
}

fn next_tide(peer: &mut Peer, lsdb: &Lsdb, periodic: &mut Pace, now: Time) -> Option<Tide> {
    let assignment = peer.tides.assign(periodic, now)?;
    // An own North TIE is listed to a child only when it is singled out.
    let is_listed = |id: TieId, record: &_| {
        peer.lists(id, record)
            || id.originator == peer.scope.from.id
                && id.direction == Direction::North
                && assignment.range == (id..=id)
    };
    let tide = tide::describe(lsdb, assignment.range.clone(), peer.headers_per_packet, is_listed, now);
    peer.tides.complete(assignment, &tide, now);
    Some(tide)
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
