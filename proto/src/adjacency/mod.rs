//! Forms and keeps the adjacency on one link: the LIE state machine of RFC 9692 6.2.1.
//!
//! A LIE is RIFT's hello. Once a node has accepted a neighbour, its LIEs reflect that neighbour: they name it
//! and its end of the link. The adjacency is up when each side sees itself reflected. Names in capitals, such
//! as PROCESS_LIE, are those of the RFC's procedures.

mod acceptance;
mod accepted;
mod crowd;
mod nonce;
mod proof;
mod saved;

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

pub(crate) use acceptance::{Local, check_identity, check_roles};
pub(crate) use accepted::Accepted;
use crowd::Crowd;
use nonce::Nonces;
pub(crate) use proof::Proofs;
pub(crate) use saved::SavedLink;

use crate::config::{LinkConfig, NodeConfig, RoutersBeneath};
use crate::event::{Event, Journal, PacketType};
use crate::neighbor::{Neighbor, Side};
use crate::reason::{DropReason, Rejection};
use crate::time::Time;
use crate::trust::{Certificate, Refusal};
use crate::wire::{
    Answer, AuthKey, DEFAULT_BANDWIDTH, Envelope, Lie, LinkCapabilities, LinkId, OuterHeader, PacketHeader,
    Reflection, RiftKvdFields, SystemId, Token,
};

/// How long a link rests after hearing several neighbours. In the RFC, it is
/// `multiple_neighbors_lie_holdtime_multiplier` times `default_lie_holdtime`.
const MULTIPLE_NEIGHBORS_WAIT: Duration = Duration::from_secs(12);
/// The least average time between LIEs. Within that limit, every change is announced at once.
const LIE_SPACING: Duration = Duration::from_millis(100);
/// How far LIEs may run ahead of that average. It allows a burst of ten, which is enough for a handshake and
/// a change of level.
const LIE_BURST: Duration = Duration::from_secs(1);
/// After this many flooding packets, the next LIE is hurried. Flooding may share a policer or a queue with
/// LIEs, and cause some to be lost.
const BUSY_PACKETS: u32 = 4;
/// When a hurried LIE is sent, in percent of the usual interval. About seven must then be lost in a row
/// before the default hold time ends. It is random, so that many neighbours' LIEs do not arrive in one burst.
const HURRIED_PERCENT: Range<u32> = 30..50;
/// LIEs are sent a little early, so that the third one is in time for a hold time of three intervals.
const INTERVAL_SHARE: f32 = 0.99;

/// The state of a link (RFC 9692 6.2.1). It is `OneWay` while no neighbour is accepted, `TwoWay` once one is,
/// and `ThreeWay` once that neighbour accepts this node too. `MultipleNeighborsWait` is a rest after more
/// than one neighbour was heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum LinkState {
    OneWay,
    TwoWay,
    ThreeWay,
    MultipleNeighborsWait,
}

/// The fields of a LIE that ZTP, flooding and the table set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub(crate) struct Signals {
    pub not_a_ztp_offer: bool,
    pub is_level_adrift: bool,
    pub table_session: u64,
    pub you_are_flood_repeater: bool,
    pub you_are_sending_too_quickly: bool,
}

/// A LIE whose envelope has been checked.
pub(crate) struct ReceivedLie<'a> {
    pub header: PacketHeader,
    pub lie: &'a Lie,
    pub nonce: u16,
    pub source: IpAddr,
    /// The one that it proves.
    pub certificate: Option<&'a Certificate>,
}

pub(crate) struct Link {
    pub id: LinkId,
    pub config: LinkConfig,
    pub proofs: Proofs,
    pub crowd: Crowd,
    /// How many adjacencies have ended.
    pub flaps: u64,
    state: LinkState,
    since: Time,
    /// The accepted neighbour. It is present in TwoWay and ThreeWay.
    accepted: Option<Accepted>,
    /// The accepted neighbour, or else the last one that was rejected.
    heard: Option<Neighbor>,
    last_error: Option<Rejection>,
    /// When the hold time ends of the last valid LIE from rift-kvd, and of the last from any other software.
    rift_kvd_heard_until: Time,
    router_heard_until: Time,
    /// The end of the hold time, or of MultipleNeighborsWait.
    expires: Time,
    nonces: Nonces,
    signals: Signals,
    next_lie: Time,
    last_lie: Time,
    /// How many more copies of the next LIE to send at once.
    lie_repeats: u8,
    flooded_since_lie: u32,
    /// After flooding has stalled, no neighbour is accepted before this time.
    rests_until: Time,
    /// For the rate limit: when the LIEs so far would all have left, had they been `LIE_SPACING` apart.
    lies_paid_off: Time,
    is_leaving: bool,
    packet_numbers: [u16; 4],
    rng: fastrand::Rng,
}

impl Link {
    pub fn new(id: LinkId, config: LinkConfig, nonce: u16, now: Time) -> Link {
        Link {
            id,
            config,
            proofs: Proofs::default(),
            crowd: Crowd::default(),
            flaps: 0,
            state: LinkState::OneWay,
            since: now,
            accepted: None,
            heard: None,
            last_error: None,
            rift_kvd_heard_until: Time::ZERO,
            router_heard_until: Time::ZERO,
            expires: Time::NEVER,
            nonces: Nonces::new(nonce, now),
            signals: Signals { you_are_flood_repeater: true, ..Signals::default() },
            next_lie: now,
            last_lie: now,
            lie_repeats: 0,
            flooded_since_lie: 0,
            rests_until: Time::ZERO,
            lies_paid_off: now,
            is_leaving: false,
            packet_numbers: [0; 4],
            rng: fastrand::Rng::with_seed(nonce.into()),
        }
    }

    pub fn state(&self) -> LinkState {
        self.state
    }

    /// The neighbour, if the link is in ThreeWay.
    pub fn adjacency(&self) -> Option<&Accepted> {
        self.accepted.as_ref().filter(|_| self.state == LinkState::ThreeWay)
    }

    pub fn accepted(&self) -> Option<&Accepted> {
        self.accepted.as_ref()
    }

    /// The key for the outer fingerprint of what this end sends.
    pub fn signing_key(&self, now: Time) -> Option<&AuthKey> {
        let certificate =
            self.accepted.as_ref().map_or(self.proofs.certificate(now), |it| it.certificate.as_ref());
        certificate.and(self.config.certified_key.as_ref()).or(self.config.outer_keys.signing.as_ref())
    }

    /// Whether a LIE was made for this end, and lately. Any neighbour of its sender could have recorded another.
    pub fn is_addressed(&self, me: SystemId, envelope: &Envelope, lie: &Lie) -> bool {
        let reflected =
            lie.neighbor.map(|it| Answer { system_id: it.originator, nonce: envelope.header.nonce_remote });
        let answer = reflected.or(lie.rift_kvd.as_ref().and_then(|ours| ours.answers));
        answer.is_some_and(|it| it.system_id == me && self.may_have_sent(it.nonce))
    }

    /// Makes a refusal a problem here, and tells the neighbour of it.
    pub fn note_refusal(&mut self, refusal: &Refusal, tie_of: Option<SystemId>, now: Time) {
        if self.proofs.note_refusal(refusal, tie_of, now) {
            self.announce(now);
        }
    }

    pub fn up_since(&self) -> Option<Time> {
        self.adjacency().map(|_| self.since)
    }

    pub fn heard(&self) -> Option<&Neighbor> {
        self.heard.as_ref()
    }

    pub fn last_error(&self) -> Option<&Rejection> {
        self.last_error.as_ref()
    }

    pub fn hears_router(&self, now: Time) -> bool {
        now < self.router_heard_until
    }

    /// A router derives its level from any LIE that it accepts (6.7.4), even if this node never hears it. So
    /// there is no offer until the neighbour has shown what it is.
    fn withholds_offer(&self, node: &NodeConfig, now: Time) -> bool {
        node.routers_beneath == RoutersBeneath::Refuse
            && (now >= self.rift_kvd_heard_until || self.hears_router(now))
    }

    fn note_software(&mut self, lie: &Lie, node: &NodeConfig, expires: Time, now: Time) {
        let was_withheld = self.withholds_offer(node, now);
        *if lie.is_from_rift_kvd() { &mut self.rift_kvd_heard_until } else { &mut self.router_heard_until } =
            expires;
        if was_withheld != self.withholds_offer(node, now) {
            self.announce(now);
        }
    }

    pub fn takes_lies(&self) -> bool {
        self.state != LinkState::MultipleNeighborsWait && !self.is_leaving
    }

    /// Whether a LIE is a late copy of one that the neighbour has since replaced. Each LIE is sent once for
    /// each address family, and a newer LIE may overtake the second copy.
    pub fn is_overtaken(&self, sender: SystemId, nonce: u16, now: Time) -> bool {
        self.accepted.as_ref().is_some_and(|it| it.system_id == sender)
            && self.nonces.is_superseded(nonce, now)
    }

    /// Whether a LIE with this nonce is likely to have left through this link.
    pub fn may_have_sent(&self, nonce: u16) -> bool {
        self.nonces.check(nonce, true).is_ok()
    }

    pub fn expiry(&self) -> Time {
        self.expires
    }

    pub fn lie_deadline(&self) -> Time {
        self.next_lie
    }

    /// Checks a packet's nonce, and then its outer fingerprint, so that a replay costs no hashing (6.9.4).
    /// The nonce of an unsigned packet is not checked, since it proves nothing.
    pub fn authenticate(&self, envelope: &Envelope) -> Result<(), DropReason> {
        if self.config.outer_keys.is_enforced() && envelope.outer.key_id != 0 {
            self.nonces.check(envelope.header.nonce_remote, self.state == LinkState::ThreeWay)?;
        }
        self.config.outer_keys.verify(&envelope.outer).map_err(DropReason::OuterFingerprint)
    }

    /// Takes a LIE from the link through the state machine (PROCESS_LIE).
    pub fn handle_lie(&mut self, local: Local, received: &ReceivedLie, now: Time, journal: &mut Journal) {
        let ReceivedLie { header, lie, nonce, certificate, .. } = received;
        if self.proofs.note_lie(Answer { system_id: header.sender, nonce: *nonce }, *certificate, lie, now) {
            self.announce(now);
        }
        let expires = now + Duration::from_secs(lie.holdtime.into());
        let sender = Neighbor::new(header, lie, local.level);
        let levels = check_identity(local.config, self.config.mtu, header, lie)
            .inspect(|()| self.note_software(lie, local.config, expires, now))
            .and_then(|()| check_roles(local, header, lie, *certificate).map_err(Rejection::Credential))
            .and_then(|()| acceptance::check_levels(local, header, lie))
            .and_then(
                |levels| if now < self.rests_until { Err(Rejection::FloodingStalled) } else { Ok(levels) },
            );
        let latest = match levels {
            Ok((here, there)) => Accepted::new(received, there, Side::of(there, here), expires),
            Err(reason) => {
                self.leave(LinkState::OneWay, &reason, now, journal);
                self.heard = Some(sender);
                if let Rejection::Credential(refusal) = &reason {
                    self.note_refusal(refusal, None, now);
                }
                return self.note_rejection(reason, journal);
            }
        };
        let Some(accepted) = &mut self.accepted else {
            (self.accepted, self.heard) = (Some(latest), Some(sender));
            self.enter(LinkState::TwoWay, now);
            self.nonces.reflect(*nonce, now);
            self.expires = expires;
            return;
        };
        if let Err(reason) = accepted.update(latest, now) {
            return self.reset(reason, now, journal);
        }
        self.heard = Some(sender.clone());
        // After a restart, the saved nonce may be too old for the neighbour to accept. Reflect its new one at
        // once.
        if self.config.outer_keys.signing.is_some() && self.nonces.is_far_from_reflected(*nonce) {
            self.announce(now);
        }
        self.nonces.reflect(*nonce, now);
        self.expires = expires;

        // See whether the neighbour reflects this node (CHECK_THREE_WAY).
        let ours = Reflection { originator: local.config.system_id, remote_id: self.id };
        match (lie.neighbor, self.state) {
            (Some(other), _) if other != ours => self.reset(Rejection::MultipleNeighbors, now, journal),
            (Some(_), LinkState::ThreeWay) => {}
            (Some(_), _) => {
                self.enter(LinkState::ThreeWay, now);
                self.last_error = None;
                self.proofs.forget_refusal(|_| true);
                journal.report(Event::AdjacencyUp { link: self.id, neighbor: sender });
            }
            (None, LinkState::ThreeWay) => {
                self.accepted.iter_mut().for_each(Accepted::forget_addresses);
                self.leave(LinkState::TwoWay, &Rejection::ReflectionDropped, now, journal);
            }
            // The neighbour has not accepted this node yet, perhaps because it has only now found its level.
            (None, _) => self.announce(now),
        }
    }

    /// Records why a LIE was dropped before it reached the state machine, so that the operator can see it.
    pub fn note_dropped_lie(&mut self, reason: DropReason, journal: &mut Journal) {
        if self.state == LinkState::OneWay {
            self.note_rejection(Rejection::Packet(reason), journal);
        }
    }

    fn note_rejection(&mut self, reason: Rejection, journal: &mut Journal) {
        if self.last_error.as_ref() != Some(&reason) {
            self.last_error = Some(reason.clone());
            journal.report(Event::NeighborRejected { link: self.id, neighbor: self.heard.clone(), reason });
        }
    }

    pub fn handle_timeout(&mut self, now: Time, journal: &mut Journal) {
        match &self.accepted {
            _ if now < self.expires => {}
            Some(neighbor) => self.reset(Rejection::HoldTimeExpired(neighbor.hold_time), now, journal),
            None => self.enter(LinkState::OneWay, now),
        }
    }

    pub fn handle_level_change(&mut self, now: Time, journal: &mut Journal) {
        if self.state != LinkState::TwoWay {
            self.reset(Rejection::LevelChanged, now, journal);
        }
        self.announce(now);
    }

    /// Sends one last LIE, which reflects no one.
    pub fn say_goodbye(&mut self, now: Time, journal: &mut Journal) {
        self.reset(Rejection::Goodbye, now, journal);
        self.is_leaving = true;
        self.next_lie = now;
    }

    /// Ends an adjacency over which flooding has stalled, and forms none for a while.
    pub fn rest_until(&mut self, until: Time, now: Time, journal: &mut Journal) {
        self.reset(Rejection::FloodingStalled, now, journal);
        self.rests_until = until;
    }

    pub fn try_other_family(&mut self) {
        self.accepted.iter_mut().for_each(Accepted::try_other_family);
    }

    pub fn note_flood_source(&mut self, source: IpAddr) {
        self.accepted.iter_mut().for_each(|neighbor| neighbor.note_flood_source(source));
    }

    /// Counts a flooding packet that was sent. Enough of them hurry the next LIE.
    pub fn note_flooding(&mut self) {
        self.flooded_since_lie = self.flooded_since_lie.saturating_add(1);
        if self.flooded_since_lie == BUSY_PACKETS {
            self.hurry_lie();
        }
    }

    pub fn keep_nonce(&mut self, now: Time) {
        self.nonces.postpone(now);
    }

    pub fn hurry_lie(&mut self) {
        self.flooded_since_lie = self.flooded_since_lie.max(BUSY_PACKETS);
        self.next_lie =
            self.next_lie.min(self.last_lie + self.config.lie_interval * self.rng.u32(HURRIED_PERCENT) / 100);
    }

    /// Forgets the neighbour.
    pub fn reset(&mut self, reason: Rejection, now: Time, journal: &mut Journal) {
        if reason == Rejection::MultipleNeighbors {
            self.leave(LinkState::MultipleNeighborsWait, &reason, now, journal);
            self.note_rejection(reason, journal);
        } else {
            self.leave(LinkState::OneWay, &reason, now, journal);
        }
    }

    /// Moves to a lower state, and reports the end of an adjacency. Every step down goes through here.
    fn leave(&mut self, next: LinkState, reason: &Rejection, now: Time, journal: &mut Journal) {
        if let (LinkState::ThreeWay, Some(neighbor)) = (self.state, self.heard.clone()) {
            (self.last_error, self.flaps) = (Some(reason.clone()), self.flaps + 1);
            journal.report(Event::AdjacencyDown { link: self.id, neighbor, reason: reason.clone() });
        }
        if next != self.state {
            self.enter(next, now);
        }
    }

    fn enter(&mut self, state: LinkState, now: Time) {
        (self.state, self.since) = (state, now);
        self.nonces.advance(now);
        if matches!(state, LinkState::OneWay | LinkState::MultipleNeighborsWait) {
            self.accepted = None;
            self.expires = Time::NEVER;
            self.nonces.forget_neighbor();
        }
        if state == LinkState::MultipleNeighborsWait {
            (self.expires, self.next_lie) = (now + MULTIPLE_NEIGHBORS_WAIT, Time::NEVER);
        }
        self.announce(now);
    }

    pub fn signal(&mut self, signals: Signals, now: Time) {
        if std::mem::replace(&mut self.signals, signals) != signals {
            self.announce(now);
        }
    }

    /// Sends a LIE as soon as the rate limit allows.
    pub fn announce(&mut self, now: Time) {
        if self.takes_lies() {
            let wait = (self.lies_paid_off - now).saturating_sub(LIE_BURST);
            self.next_lie = self.next_lie.min(now + wait);
        }
    }

    pub fn is_flood_repeater(&self) -> bool {
        self.signals.you_are_flood_repeater
    }

    /// Builds the next LIE, and schedules the one after it (SEND_LIE). A token takes the room of the complaint.
    pub fn next_lie(&mut self, node: &NodeConfig, token: Option<Token>, now: Time) -> (OuterHeader, Lie) {
        self.lies_paid_off = self.lies_paid_off.max(now) + LIE_SPACING.min(self.config.lie_interval);
        self.next_lie = if self.is_leaving {
            Time::NEVER
        } else if self.lie_repeats > 0 {
            self.lie_repeats -= 1;
            now
        } else {
            now + self.config.lie_interval.mul_f32(INTERVAL_SHARE)
        };
        (self.last_lie, self.flooded_since_lie) = (now, 0);
        let reflection = |peer: &Accepted| Reflection { originator: peer.system_id, remote_id: peer.link_id };
        let own = node.trust.own().map(|own| own.certificate());
        let lie = Lie {
            name: Some(node.name.clone()),
            local_id: self.id,
            flood_port: self.config.flood_port,
            link_mtu_size: self.config.mtu,
            link_bandwidth: DEFAULT_BANDWIDTH,
            neighbor: self.accepted.as_ref().map(reflection),
            pod: 0,
            node_capabilities: node.capabilities(),
            link_capabilities: Some(LinkCapabilities { bfd: false, ipv4_forwarding_capable: true }),
            holdtime: self.config.hold_time,
            label: None,
            not_a_ztp_offer: self.signals.not_a_ztp_offer
                || self.is_leaving
                || node.trust.is_leaf()
                || self.withholds_offer(node, now),
            you_are_flood_repeater: self.signals.you_are_flood_repeater,
            you_are_sending_too_quickly: self.signals.you_are_sending_too_quickly,
            instance_name: None,
            fabric_id: node.fabric_id,
            rift_kvd: Some(RiftKvdFields {
                is_level_adrift: self.signals.is_level_adrift,
                table_session: self.signals.table_session,
                certificate: own.map(|own| own.bytes().to_vec()),
                answers: own.and(self.proofs.answer(now)).filter(|_| self.accepted.is_none()),
                complaint: own
                    .filter(|_| token.is_none())
                    .and_then(|own| self.proofs.complaint_to_send(own, now)),
                token,
            }),
        };
        let (nonce_local, nonce_remote) = self.nonces.for_lie(now);
        (OuterHeader { nonce_local, nonce_remote, ..self.outer_header(PacketType::Lie) }, lie)
    }

    /// The envelope's header for the next packet. Each type of packet has its own count, which skips 0
    /// because that means no number (6.9.3).
    pub fn outer_header(&mut self, packet_type: PacketType) -> OuterHeader {
        let number = &mut self.packet_numbers[packet_type as usize];
        *number = number.wrapping_add(1).max(1);
        let (nonce_local, nonce_remote) = self.nonces.current();
        OuterHeader { packet_number: *number, nonce_local, nonce_remote, remaining_lifetime: None }
    }
}
