//! Datagrams on their way in: the checks, and which part of the node gets each.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::Node;
use super::links::LinkEnd;
use crate::adjacency::{Accepted, Link, Local, ReceivedLie, check_identity, check_roles};
use crate::event::{Event, PacketType};
use crate::flood::Receipt;
use crate::lsdb::Instance;
use crate::reason::{DropReason, Rejection};
use crate::table::Partner;
use crate::time::Time;
use crate::trust::{LINK_KEY_ID, Refusal};
use crate::types::Key;
use crate::wire::{
    AuthError, Challenge, Content, DecodeError, Direction, Envelope, Fingerprint, KeyTarget, LinkId,
    MESSAGE_KEY, Packet, TableMessage, Tie, TieLayers,
};

/// The socket that a datagram came in on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Lie,
    Flood,
}

/// A received UDP datagram.
#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    pub link: LinkId,
    pub channel: Channel,
    pub source: IpAddr,
    /// The TTL or hop limit.
    pub ttl: u8,
    pub bytes: &'a [u8],
}

/// The cheap checks come first, and nothing is decoded before the outer fingerprint is known to be good.
fn open<'a>(link: &Link, datagram: &Datagram<'a>) -> Result<Envelope<'a>, DropReason> {
    let is_flooding = datagram.channel == Channel::Flood;
    // RFC 9692 6.2 and 6.3.1: it must not have crossed a router.
    if !(matches!(datagram.ttl, 1 | 255) || is_flooding && link.config.accept_any_ttl) {
        return Err(DropReason::Ttl(datagram.ttl));
    }
    let envelope = Envelope::parse(datagram.bytes)?;
    if is_flooding && link.adjacency().is_none() {
        return Err(DropReason::NoAdjacency);
    }
    link.authenticate(&envelope)?;
    Ok(envelope)
}

/// What a dropped LIE says about credentials. Without the fabric's secret, a LIE is never read.
fn credential_fault(link: &Link, reason: &DropReason) -> Option<Refusal> {
    let keys = &link.config.outer_keys;
    let signs_as_member = keys.signing.as_ref().is_some_and(|key| key.id() == LINK_KEY_ID);
    match reason {
        DropReason::Credential(refusal) => Some(refusal.clone()),
        _ if link.adjacency().is_some() => None,
        DropReason::OuterFingerprint(AuthError::Mismatch(LINK_KEY_ID)) => Some(Refusal::OtherSecret),
        DropReason::OuterFingerprint(AuthError::UnknownKey(LINK_KEY_ID)) => Some(Refusal::NoCredentialHere),
        DropReason::OuterFingerprint(_) if signs_as_member => Some(Refusal::NoCertificate),
        _ => None,
    }
}

impl Node {
    pub fn handle_datagram(&mut self, datagram: Datagram, now: Time) {
        let Some(link) = self.links.get_mut(datagram.link) else { return };
        if datagram.channel == Channel::Lie {
            let keys = &link.config.outer_keys;
            let has_key = || Envelope::parse(datagram.bytes).is_ok_and(|it| keys.verify(&it.outer).is_ok());
            link.crowd.note_lie(datagram.source, has_key, now);
        }
        if datagram.channel == Channel::Lie && link.expiry() <= now {
            // A late LIE must not revive an adjacency whose hold time has run out.
            link.handle_timeout(now, &mut self.journal);
            self.follow_links(now);
        }

        let outcome = open(&self.links.ends[&datagram.link].link, &datagram).and_then(|envelope| {
            match (datagram.channel, envelope.origin) {
                (Channel::Lie, None) => self.handle_lie(&datagram, &envelope, now),
                (Channel::Lie, Some(_)) => Err(DropReason::WrongPort),
                (Channel::Flood, None) => self.handle_headers(&datagram, &envelope, now),
                (Channel::Flood, Some(origin)) => self.handle_tie(&datagram, &envelope, &origin, now),
            }
        });
        if let Err(reason) = outcome {
            self.drop_packet(&datagram, reason, now);
        }
    }

    fn drop_packet(&mut self, datagram: &Datagram, reason: DropReason, now: Time) {
        let Some(link) = self.links.get_mut(datagram.link) else { return };
        match (datagram.channel, &reason) {
            // The two ends never reach ThreeWay at the same moment.
            (_, DropReason::NoAdjacency) => return self.journal.count_drop(&reason),
            (Channel::Lie, DropReason::TooManySignatures) => {}
            (Channel::Lie, _) => {
                credential_fault(link, &reason).iter().for_each(|it| link.note_refusal(it, None, now));
                link.note_dropped_lie(reason.clone(), &mut self.journal);
            }
            (_, DropReason::UnsortedTide) => {
                // RFC 9692 6.3.3.1.2.2, step 2b.
                link.reset(Rejection::Packet(reason.clone()), now, &mut self.journal);
                self.follow_links(now);
            }
            _ => {}
        }
        self.journal.report(Event::PacketDropped { link: datagram.link, reason });
    }

    fn handle_lie(&mut self, datagram: &Datagram, envelope: &Envelope, now: Time) -> Result<(), DropReason> {
        let (header, lie) = match envelope.packet()? {
            Packet { header, content: Content::Lie(lie), .. } => (header, lie),
            Packet { content: Content::Challenge(it), .. } => {
                return self.handle_challenge(datagram.link, it, now);
            }
            _ => return Err(DropReason::WrongPort),
        };
        self.journal.counters.received.count(PacketType::Lie);
        self.links.routed_mut(datagram.link).into_iter().for_each(|routed| routed.note_lie(now));
        let certificate = self.authenticate_lie(datagram.link, envelope, &header, &lie, now)?;
        let certificate = certificate.as_ref();
        let anchored = self.links.iter().filter_map(Link::adjacency).filter(|peer| !peer.is_level_adrift);
        let highest_adjacency = anchored.map(|peer| peer.level).max();
        let nonce = envelope.header.nonce_local;
        let is_heeded = |link: &&Link| link.takes_lies() && !link.is_overtaken(header.sender, nonce, now);
        let Some(link) = self.links.get(datagram.link).filter(is_heeded) else { return Ok(()) };
        let is_fresh = certificate.is_none() || link.is_addressed(self.config.system_id, envelope, &lie);
        // Whether it may offer a level does not depend on this node's own.
        let unplaced = Local { config: &self.config, level: None, highest_adjacency };
        let is_valid = is_fresh
            && check_identity(&self.config, link.config.mtu, &header, &lie).is_ok()
            && check_roles(unplaced, &header, &lie, certificate).is_ok();
        // A parent withholds its offer where it cannot hear this node. That says nothing of its other links.
        let is_for_this_link_only = lie.not_a_ztp_offer
            && lie.neighbor.is_none()
            && link.adjacency().is_none()
            && lie.is_from_rift_kvd();
        let terms = link.adjacency().map(Accepted::terms);
        let has_offer_changed = if is_valid && !is_for_this_link_only {
            self.ztp.handle_offer(link.id, &header, &lie, now)
        } else {
            self.ztp.remove_offer(link.id)
        };
        if link.adjacency().is_none() {
            // The offer may give this node the level at which it can accept the same LIE.
            self.follow_ztp(now);
        }
        if header.sender == self.config.system_id && is_fresh {
            self.links.note_lie_in_own_name(datagram.link, &lie, nonce, now);
        }
        let local = Local { config: &self.config, level: self.flooder.level(), highest_adjacency };
        let received = ReceivedLie { header, lie: &lie, nonce, source: datagram.source, certificate };
        let suspected =
            self.flooder.peers.on(datagram.link).and_then(|peer| Some((peer.health.suspicion()?, peer.id())));
        if let Some(link) = self.links.get_mut(datagram.link) {
            link.handle_lie(local, &received, now, &mut self.journal);
        }
        let is_repeat = terms.is_some() && terms == self.links.neighbor(datagram.link).map(Accepted::terms);
        if has_offer_changed || !is_repeat {
            self.follow_links(now);
        }
        if let Some((partner, ours)) = self.links.ends[&datagram.link].partner().zip(lie.rift_kvd)
            && self.is_active(datagram.link)
            && self.table.note_session(partner, ours.table_session, now)
        {
            self.flooder.peers.on_mut(datagram.link).into_iter().for_each(|peer| peer.outbox.drop_messages());
            self.signal_neighbors(now);
        }
        let rest =
            self.links.check_flooding(datagram.link, suspected, &mut self.flooder, &self.topology, now);
        if let Some(until) = rest
            && let Some(link) = self.links.get_mut(datagram.link)
        {
            link.rest_until(until, now, &mut self.journal);
            self.follow_links(now);
        }
        Ok(())
    }

    fn handle_challenge(&mut self, id: LinkId, challenge: Challenge, now: Time) -> Result<(), DropReason> {
        let end = self.links.ends.get_mut(&id).filter(|end| end.link.config.hub.is_some());
        let Some(LinkEnd { link, routed: Some(routed), .. }) = end else { return Err(DropReason::WrongPort) };
        let until = now + Duration::from_secs(link.config.hold_time.into());
        link.proofs.note_complaint(challenge.complaint.as_deref(), until);
        // After a refusal, the next LIE waits for its time.
        if challenge.complaint.is_none() && !challenge.is_full {
            link.announce(now);
        }
        (routed.challenge, routed.heard_at) = (Some(challenge), Some(now));
        Ok(())
    }

    /// For a flooding packet that is known to be the neighbour's.
    fn note_packet(&mut self, datagram: &Datagram, envelope: &Envelope, packet_type: PacketType, now: Time) {
        self.journal.counters.received.count(packet_type);
        let (number, len) = (envelope.header.packet_number, datagram.bytes.len());
        if let Some(peer) = self.flooder.peers.on_mut(datagram.link) {
            peer.note_packet(packet_type, number, len, now);
        }
        if let Some(link) = self.links.get_mut(datagram.link) {
            link.note_flood_source(datagram.source);
        }
    }

    fn handle_headers(
        &mut self,
        datagram: &Datagram,
        envelope: &Envelope,
        now: Time,
    ) -> Result<(), DropReason> {
        let link = datagram.link;
        let Packet { header, content, .. } = envelope.packet()?;
        if self.links.neighbor(link).is_none_or(|neighbor| neighbor.system_id != header.sender) {
            return Err(DropReason::WrongSender(header.sender));
        }
        match content {
            Content::Tide(tide) => {
                self.note_packet(datagram, envelope, PacketType::Tide, now);
                self.flooder.receive(link, &self.topology, now).ok_or(DropReason::NoAdjacency)?.tide(&tide)
            }
            Content::Tire(tire) => {
                self.note_packet(datagram, envelope, PacketType::Tire, now);
                self.flooder.receive(link, &self.topology, now).ok_or(DropReason::NoAdjacency)?.tire(&tire);
                self.drop_disowned(link, header.sender, &tire, now);
                Ok(())
            }
            Content::Piece(piece) => {
                self.links.routed_mut(link).ok_or(DropReason::WrongPort)?.pieces.add(piece, now);
                Ok(())
            }
            Content::Lie(_) | Content::Tie(_) | Content::Challenge(_) => Err(DropReason::WrongPort),
            Content::Unknown => Err(DecodeError::Illegal("the packet type").into()),
        }
    }

    fn handle_tie(
        &mut self,
        datagram: &Datagram,
        envelope: &Envelope,
        origin: &Fingerprint,
        now: Time,
    ) -> Result<(), DropReason> {
        let (link, lifetime) = (datagram.link, envelope.header.remaining_lifetime.unwrap_or(0));
        let tie = Tie::receive(envelope, |id, keys| {
            if id.is_for_table() { keys } else { self.store.blocks.share(id.direction, keys) }
        });
        let tie = tie.map(Arc::new).map_err(DropReason::from).inspect_err(|reason| {
            if let Some(header) = envelope.tie_header().filter(|header| header.tieid.originator.0 != 0) {
                let instance = Instance { id: header.tieid, seq: header.seq_nr, lifetime };
                self.refusals.note(&self.flooder, link, instance, None, reason, now);
            }
        })?;
        self.note_packet(datagram, envelope, PacketType::Tie, now);
        let (id, instance) = (tie.id, Instance { id: tie.id, seq: tie.seq, lifetime });

        if let Some(partner) =
            self.links.ends[&link].partner().filter(|it| id.is_for_table() && it.id == id.originator)
        {
            // A message has no seal. From a neighbour that has proved its name, the outer fingerprint is enough.
            if self.links.neighbor(link).is_some_and(|it| it.certificate.is_none()) {
                // A message that is left unacknowledged comes again, in time with the right key.
                (self.config.origin_keys.verify(origin).map_err(DropReason::OriginFingerprint)).inspect_err(
                    |reason| self.refusals.note(&self.flooder, link, instance, None, reason, now),
                )?;
            }
            return self.handle_message(link, partner, &tie, instance, now);
        }
        self.take_tie(link, tie, lifetime, TieLayers::of(*origin), now)
    }

    /// For any TIE but a message. `stated_lifetime` is the neighbour's word.
    pub(super) fn take_tie(
        &mut self,
        link: LinkId,
        tie: Arc<Tie>,
        stated_lifetime: u32,
        layers: TieLayers,
        now: Time,
    ) -> Result<(), DropReason> {
        // A TIE is checked once. Whatever claims to be a copy of it is replaced by what was checked.
        let held = self.held_copy(&tie);
        let (is_copy, tie) = (held.is_some(), held.unwrap_or(tie));
        let peer = self.flooder.peers.on(link).ok_or(DropReason::NoAdjacency)?;
        let is_from_leaf = peer.scope.to.is_certified_leaf;
        let (verdict, lifetime) = match peer.credible_lifetime(&tie, stated_lifetime) {
            Some(lifetime) if is_copy => (Ok(()), lifetime),
            Some(lifetime) => (self.admit_tie(link, &tie, layers, now), lifetime),
            None => (Err(Refusal::NotALeafsToSend.into()), stated_lifetime),
        };
        let (id, instance) = (tie.id, Instance { id: tie.id, seq: tie.seq, lifetime });
        if self.is_restarting() && id.originator == self.config.system_id && verdict.is_ok() {
            self.flooder.issuer().hold_earlier(&tie, lifetime, is_from_leaf, now);
        }
        let reception = self.flooder.receive(link, &self.topology, now).ok_or(DropReason::NoAdjacency)?;
        let receipt = match (verdict.and(tie.level().ok_or(DropReason::NoLevel)), layers.seal) {
            (Ok(_), _) => {
                let check =
                    |bits| Key::new(bits).map(drop).map_err(|error| DropReason::IllegalKey(bits, error));
                reception.tie(tie.clone(), lifetime, tie.keys().keys().try_for_each(check))
            }
            // Left unacknowledged, it comes again.
            (Err(reason @ DropReason::TooManySignatures), _) => return Err(reason),
            (Err(reason @ DropReason::Credential(Refusal::CertificateAwaited)), Some((_, seal))) => {
                if !reception.postpone_tie(tie.clone(), lifetime, seal.key) {
                    return Ok(());
                }
                Receipt::Discarded(reason)
            }
            (Err(reason), _) => {
                reception.ignore_tie(instance);
                Receipt::Discarded(reason)
            }
        };
        let is_new = matches!(receipt, Receipt::Stored);
        self.flooder.peers.note_tie(&self.flooder.db.lsdb, link, id, instance.seq, is_new, now);
        match receipt {
            Receipt::Stored => {
                self.refusals.note_accepted(id);
                if id.is_for_certificate() {
                    self.release_postponed(id);
                }
                if id.direction == Direction::North
                    && tie.keys().targets().iter().any(|&it| it != KeyTarget::ALL)
                {
                    self.journal.report(Event::NorthTargetIgnored { id });
                }
            }
            Receipt::Discarded(reason) => {
                match (&reason, self.links.get_mut(link)) {
                    // It may be a forgery, so it is a problem of the link, and not of the node that it names.
                    (DropReason::Credential(refusal), Some(end)) => {
                        end.note_refusal(refusal, Some(id.originator), now)
                    }
                    _ => self.refusals.note(&self.flooder, link, instance, Some(&tie), &reason, now),
                }
                self.journal.report(Event::TieDiscarded { link, id, reason });
            }
            // The certificate of an earlier run is superseded, and not stored.
            Receipt::NothingNew if id.is_for_certificate() && !is_copy => self.release_postponed(id),
            Receipt::NothingNew => {}
        }
        Ok(())
    }

    /// Only the active link to a neighbour may start a session. The others could lead to its twin.
    fn is_active(&self, link: LinkId) -> bool {
        self.flooder.peers.on(link).is_some_and(|peer| !peer.is_standby)
    }

    fn handle_message(
        &mut self,
        link: LinkId,
        from: Partner,
        tie: &Tie,
        instance: Instance,
        now: Time,
    ) -> Result<(), DropReason> {
        let message = TableMessage::decode(tie.keys().get(MESSAGE_KEY).unwrap_or_default());
        if !self.is_active(link)
            && message.as_ref().is_ok_and(|it| self.table.neighbors.is_new_session(from, it))
        {
            return Ok(());
        }
        self.flooder.receive(link, &self.topology, now).ok_or(DropReason::NoAdjacency)?.ignore_tie(instance);
        if message.is_err() {
            self.table.start_over(from, now);
            self.signal_neighbors(now);
        }
        message.and_then(|message| self.table.receive(from, message, now)).map_err(DropReason::MalformedPage)
    }
}
