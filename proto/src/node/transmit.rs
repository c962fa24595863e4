//! Datagrams on their way out: which goes next, its envelope, and where it goes.

use std::net::SocketAddr;

use super::Node;
use super::links::LinkEnd;
use crate::event::PacketType;
use crate::flood::Outgoing;
use crate::routed::{Route, split};
use crate::time::Time;
use crate::wire::{Content, LinkId, OuterHeader, Packet, Sealer, Wire, set_lie_mark};

/// Where to send a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// For a listener's link, this is the listener.
    pub link: LinkId,
    pub destination: Destination,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// The link's group, in every address family that is in use.
    Lie,
    /// The scope of a link-local address is the link.
    Flood(SocketAddr),
    /// Any packet of a listener or an uplink.
    Routed(Route),
}

impl LinkEnd {
    fn transmit(&self, unless_routed: Destination) -> Transmit {
        match &self.routed {
            Some(it) => {
                Transmit { link: it.socket(self.link.id), destination: Destination::Routed(it.route) }
            }
            None => Transmit { link: self.link.id, destination: unless_routed },
        }
    }
}

impl Node {
    /// Whether a TIE is waiting to be sent. Flow control may still hold it back.
    pub fn has_queued_ties(&self) -> bool {
        self.flooder.peers.has_queued_ties() || self.routes.has_queued()
    }

    /// Appends the next datagram to `out`. LIEs come first, and TIEs as the windows allow.
    pub fn poll_transmit(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Transmit> {
        self.poll_lie(now, out).or_else(|| self.poll_queued(out)).or_else(|| self.poll_flooding(now, out))
    }

    fn poll_lie(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Transmit> {
        if self.links.ends.deadlines().lie > now {
            return None;
        }
        // A new repeater is told before the one that it relieves (RFC 9692 6.3.9, rule 2).
        let due = self.links.ends.values_mut().filter(|end| end.link.lie_deadline() <= now);
        let end = due.min_by_key(|end| !end.link.is_flood_repeater())?;
        let (heard_at, link, start) = (end.heard_at(), &mut end.link, out.len());
        let token = end.routed.as_ref().and_then(|it| it.challenge.as_ref()).map(|it| it.token);
        let is_silent = heard_at.is_none_or(|at| now - at > link.config.lie_interval);
        if end.routed.is_some() && is_silent && link.adjacency().is_some() {
            // A neighbour that restarts comes back from another port, and must then still know the nonce.
            link.keep_nonce(now);
        }
        let (header, lie) = link.next_lie(&self.config, token, now);
        // If this host has a new address, the hub learns that only from a LIE.
        let is_hub_late = link.config.hub.is_some() && is_silent;
        let peer = self.flooder.peers.on(link.id);
        if peer.is_some_and(|peer| is_hub_late || peer.outbox.throttle.is_congested(now)) {
            link.hurry_lie();
        }
        let packet = Packet::new(self.config.system_id, self.flooder.level(), Content::Lie(lie));
        let seeking = end.routed.as_mut().filter(|it| it.guest.is_none() && link.accepted().is_none());
        let tries_certified_key = seeking.is_some_and(|it| {
            it.tries_certified_key ^= is_silent;
            it.tries_certified_key
        });
        let key = link
            .config
            .certified_key
            .as_ref()
            .filter(|_| tries_certified_key)
            .or(link.signing_key(now))
            .cloned();
        let mut seal = self.config.trust.own().map(|own| |lie: &[u8]| link.proofs.seal(own, lie));
        header.append_sealed(out, &packet, key.as_ref(), None, seal.as_mut().map(|it| it as Sealer));
        if end.routed.is_some() {
            set_lie_mark(&mut out[start..]);
        }
        self.journal.counters.sent.count(PacketType::Lie);
        Some(end.transmit(Destination::Lie))
    }

    fn poll_queued(&mut self, out: &mut Vec<u8>) -> Option<Transmit> {
        let (link, route, datagram) = self.routes.next_queued()?;
        out.extend(datagram);
        Some(Transmit { link, destination: Destination::Routed(route) })
    }

    fn poll_flooding(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Transmit> {
        let (me, level, start) = (self.config.system_id, self.flooder.level(), out.len());
        let (id, outgoing) = self.flooder.poll_send(now)?;
        let (counters, end) = (&mut self.journal.counters, self.links.ends.get_mut(&id)?);
        let transmit = end.transmit(Destination::Flood(end.link.adjacency()?.flood_address()?));
        let (link, packet_type) = (&mut end.link, outgoing.packet_type());
        counters.sent.count(packet_type);
        link.note_flooding();
        let header = link.outer_header(packet_type);
        let key = link.signing_key(now);
        let mut wrap = |content| header.wrap(out, key, |out| Packet::new(me, level, content).append_to(out));
        match outgoing {
            Outgoing::Tide(tide) => wrap(Content::Tide(tide)),
            Outgoing::Tire(tire) => wrap(Content::Tire(tire)),
            Outgoing::Tie { tie, lifetime, is_retransmission } => {
                counters.retransmissions += u64::from(is_retransmission);
                let header = OuterHeader { remaining_lifetime: Some(lifetime), ..header };
                header.wrap(out, key, |out| tie.append_payload(out));
            }
        }
        // Only a TIE can be too long, so its number serves for the pieces.
        let Destination::Routed(route) = transmit.destination else { return Some(transmit) };
        let Some(pieces) = split(&out[start..], header.packet_number, link.config.mtu) else {
            return Some(transmit);
        };
        out.truncate(start);
        for piece in pieces {
            let packet = Packet::new(me, level, Content::Piece(piece));
            let datagram = OuterHeader { packet_number: 0, ..header }.encode(&packet, key, None);
            self.routes.queue(transmit.link, route, datagram);
        }
        self.poll_queued(out)
    }
}
