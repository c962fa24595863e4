//! Finds the link to which a routed packet belongs, and makes and forgets a listener's links.

use std::net::{Ipv4Addr, SocketAddr};

use super::Node;
use super::links::LinkEnd;
use super::packets::{Channel, Datagram};
use crate::adjacency::Proofs;
use crate::config::{LinkConfig, short_text};
use crate::event::Event;
use crate::reason::DropReason;
use crate::routed::{Listener, MAX_NEIGHBORS, Route, RoutedEnd};
use crate::time::Time;
use crate::trust::Refusal;
use crate::wire::{
    Challenge, Content, Envelope, Lie, LinkId, OuterHeader, Packet, PacketHeader, SystemId, has_lie_mark,
    set_lie_mark,
};

/// A node that restarts from nothing has a new port, and for a hold time two links. More would only use up the limit.
const MAX_LINKS_PER_NODE: usize = 4;
/// What the field of a complaint adds to its text.
const COMPLAINT_FRAMING: usize = 7;

/// What an uplink knows of its hub.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HubStatus {
    /// When it last answered at the present address.
    pub heard_at: Option<Time>,
    pub is_full: bool,
    /// It is full, or refuses the credential.
    pub is_refusing: bool,
    pub is_adjacent: bool,
}

/// A LIE that has a listener's key.
struct Knock<'a> {
    listener: LinkId,
    route: Route,
    envelope: Envelope<'a>,
    header: PacketHeader,
    lie: Lie,
}

impl Knock<'_> {
    /// Whether it is from the node of this link, and not a replay of long ago.
    fn fits(&self, end: &LinkEnd) -> bool {
        end.link.id.listener() == self.listener
            && end.guest() == Some(self.header.sender)
            && end.link.authenticate(&self.envelope).is_ok()
    }
}

enum Admission {
    To(LinkId),
    Challenged,
    Full,
}

impl Node {
    /// Starts to take neighbours on a socket, or changes its settings. Each gets a link with this `config`, which must
    /// have a key. `id` has 0 in its low 16 bits, and the IDs of those links differ from it only there.
    pub fn add_listener(&mut self, id: LinkId, config: LinkConfig, max_neighbors: usize, now: Time) {
        let listener = self.routes.listeners.entry(id).or_insert_with(|| Listener::new(id));
        listener.max_neighbors = max_neighbors.min(MAX_NEIGHBORS);
        if std::mem::replace(&mut listener.config, config.clone()) == config {
            return;
        }
        Vec::from_iter(listener.links())
            .into_iter()
            .for_each(|link| self.set_link(link, config.clone(), now));
        let saved = Vec::from_iter(self.restart.iter().flat_map(|restart| restart.awaited_guests(id)));
        saved.into_iter().for_each(|(link, route, guest)| self.add_guest(link, route, guest, now));
        self.follow_links(now);
    }

    /// During a restart, where the hub of an uplink was that has yet to be added.
    pub fn saved_hub(&self, uplink: LinkId) -> Option<SocketAddr> {
        Some(self.restart.as_ref()?.routes.get(&uplink)?.remote)
    }

    pub fn hub_status(&self, uplink: LinkId) -> Option<HubStatus> {
        let RoutedEnd { heard_at, challenge, .. } = self.links.ends.get(&uplink)?.routed.as_deref()?;
        Some(HubStatus {
            heard_at: *heard_at,
            is_full: challenge.as_ref().is_some_and(|it| it.is_full),
            is_refusing: challenge.as_ref().is_some_and(|it| it.is_full || it.complaint.is_some()),
            is_adjacent: self.links.neighbor(uplink).is_some(),
        })
    }

    /// For a datagram on the socket of a listener or an uplink.
    pub fn handle_routed(&mut self, socket: LinkId, route: Route, bytes: &[u8], now: Time) {
        let channel = |bytes| if has_lie_mark(bytes) { Channel::Lie } else { Channel::Flood };
        let link = match self.routes.listeners.get(&socket) {
            Some(_) if channel(bytes) == Channel::Lie => self.answer_knock(socket, route, bytes, now),
            Some(listener) => listener.link_at(route).map(Some).ok_or(DropReason::NoAdjacency),
            None if self.links.get(socket).is_some_and(|it| it.config.hub == Some(route.remote)) => {
                Ok(Some(socket))
            }
            None => Err(DropReason::NoAdjacency),
        };
        match link {
            Ok(Some(link)) => {
                // The link has been found, so the address says no more. It may change while the adjacency lasts.
                let source = Ipv4Addr::UNSPECIFIED.into();
                self.handle_datagram(Datagram { link, channel: channel(bytes), source, ttl: 1, bytes }, now);
                if let Some(whole) = self.links.routed_mut(link).and_then(|it| it.pieces.whole.take()) {
                    let channel = Channel::Flood;
                    self.handle_datagram(Datagram { link, channel, source, ttl: 1, bytes: &whole }, now);
                }
            }
            Ok(None) => {}
            // Each change of address causes a few of these.
            Err(reason @ DropReason::NoAdjacency) => self.journal.count_drop(&reason),
            Err(reason) => {
                self.journal.report(Event::StrangerRefused { link: socket, source: route.remote, reason })
            }
        }
    }

    /// Gives the link for a LIE, or else answers with a challenge that is no longer than that LIE.
    fn answer_knock(
        &mut self,
        listener: LinkId,
        route: Route,
        bytes: &[u8],
        now: Time,
    ) -> Result<Option<LinkId>, DropReason> {
        let envelope = Envelope::parse(bytes)?;
        let keys = &self.routes.listeners[&listener].config.outer_keys;
        let key = keys.key_of(&envelope.outer).map_err(DropReason::OuterFingerprint)?.clone();
        let Packet { header, content: Content::Lie(lie), .. } = envelope.packet()? else {
            return Err(DropReason::WrongPort);
        };
        let outcome = self.admit(&Knock { listener, route, envelope, header, lie }, now);
        let complaint = match &outcome {
            Ok(Admission::To(link)) => return Ok(Some(*link)),
            Ok(_) => None,
            Err(DropReason::Credential(refusal)) => Some(refusal.to_string()),
            Err(reason) => return Err(reason.clone()),
        };
        let token = self.routes.tokens.issue((listener, route, header.sender), now);
        let is_full = matches!(outcome, Ok(Admission::Full));
        let encode = |complaint| {
            let challenge = Content::Challenge(Challenge { token, is_full, complaint });
            let outer = OuterHeader { nonce_remote: envelope.header.nonce_local, ..OuterHeader::default() };
            outer.encode(&Packet::new(self.config.system_id, None, challenge), Some(&key), None)
        };
        let room = bytes.len().saturating_sub(encode(None).len() + COMPLAINT_FRAMING);
        let mut answer = encode(complaint.map(|text| short_text(&text, room).to_owned()));
        if answer.len() <= bytes.len() {
            set_lie_mark(&mut answer);
            self.routes.queue(listener, route, answer);
        }
        match outcome? {
            Admission::Full => Err(DropReason::NeighborLimit(self.routes.listeners[&listener].max_neighbors)),
            _ => Ok(None),
        }
    }

    fn admit(&mut self, knock: &Knock, now: Time) -> Result<Admission, DropReason> {
        let (ends, sender) = (&self.links.ends, knock.header.sender);
        let listener = self.routes.listeners.get_mut(&knock.listener).ok_or(DropReason::NoAdjacency)?;
        let on_route = listener.link_at(knock.route).map(|link| &ends[&link]);
        if let Some(end) = on_route.filter(|end| knock.fits(end)) {
            return Ok(Admission::To(end.link.id));
        }
        // A neighbour that reflects a link which this node has forgotten starts over when its hold time ends.
        let reflected = knock.lie.neighbor.map(|it| ends.get(&it.remote_id).filter(|end| knock.fits(end)));
        let moving = reflected.map(|end| end.ok_or(DropReason::NoAdjacency)).transpose()?;
        let token = knock.lie.rift_kvd.as_ref().and_then(|ours| ours.token);
        let issued =
            token.and_then(|it| self.routes.tokens.check(it, (knock.listener, knock.route, sender), now));
        // A link that has been heard since the challenge is still where it was, and this LIE is a copy.
        let last_heard = on_route.into_iter().chain(moving).filter_map(LinkEnd::heard_at).max();
        if issued <= last_heard {
            return Ok(Admission::Challenged);
        }
        if self.links.is_stopping {
            return Err(DropReason::NoAdjacency);
        }

        let (trust, accepts_uncertified) = (&self.config.trust, listener.config.accept_uncertified);
        let own = Vec::from_iter(
            listener.links().map(|link| &ends[&link]).filter(|end| end.guest() == Some(sender)),
        );
        let allowance = listener.allowance(knock.route.remote.ip());
        match allowance.check_lie(&knock.envelope, &knock.header, &knock.lie, trust, now)?.map(|it| it.role())
        {
            Some(role) if listener.config.neighbor_role.is_some_and(|highest| role > highest) => {
                return Err(Refusal::NotForThisLink(role).into());
            }
            None if !self.gate.admits_unsigned_neighbor(sender, accepts_uncertified, trust) => {
                return Err(Refusal::NoCertificate.into());
            }
            _ => {}
        }
        let stalest = own.iter().min_by_key(|end| end.heard_at()).filter(|_| own.len() >= MAX_LINKS_PER_NODE);
        let replaced = on_route.or(stalest.copied().filter(|_| moving.is_none())).map(|end| end.link.id);
        let moving = moving.map(|end| end.link.id);
        if replaced.is_none() && moving.is_none() && listener.len() >= listener.max_neighbors {
            return Ok(Admission::Full);
        }
        if replaced.is_none() {
            // All the nodes behind one NAT may join or move at once.
            *listener.allowance(knock.route.remote.ip()) = Proofs::default();
        }
        let link = moving.unwrap_or_else(|| listener.next_id(|id| ends.contains_key(&id)));
        replaced.into_iter().for_each(|old| self.remove_link(old, "the neighbour has started over", now));
        self.add_guest(link, knock.route, sender, now);
        Ok(Admission::To(link))
    }

    /// Makes a listener's link, or moves it to another route.
    fn add_guest(&mut self, link: LinkId, route: Route, guest: SystemId, now: Time) {
        let Some(listener) = self.routes.listeners.get_mut(&link.listener()) else { return };
        self.links.routed_mut(link).into_iter().for_each(|before| listener.detach(before.route));
        listener.attach(route, link);
        let config = listener.config.clone();
        self.set_link(link, config, now);
        if let Some(end) = self.links.ends.get_mut(&link) {
            end.routed = Some(Box::new(RoutedEnd::new(route, Some(guest))));
            end.link.announce(now);
        }
    }

    pub(super) fn forget_departed_guests(&mut self, now: Time) {
        for id in self.routes.sweep(now) {
            if self.links.get(id).is_some_and(|it| it.accepted().is_none() && it.proofs.answer(now).is_none())
            {
                self.drop_link(id);
            }
        }
    }
}
