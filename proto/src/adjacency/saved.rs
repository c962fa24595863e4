//! Carrying an adjacency over a restart.

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::nonce::Nonces;
use super::{Accepted, Link, LinkState};
use crate::event::{Event, Journal};
use crate::neighbor::{Neighbor, Side};
use crate::time::Time;
use crate::trust::{Certificate, Trust};
use crate::wire::{Level, LinkId, SystemId};

/// How many copies of the last LIE before a restart are sent. Nothing acknowledges it, so one might be lost.
const LAST_LIE_COPIES: u8 = 3;

/// What a link needs to go on in ThreeWay.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SavedLink {
    pub neighbor: SystemId,
    pub level: Level,
    pub remote_id: u32,
    name: Option<String>,
    pub mtu: u32,
    /// The hold time in the neighbour's last LIE, and in this node's.
    their_hold_time: u16,
    own_hold_time: u16,
    #[serde(default)]
    pub is_router: bool,
    /// The neighbour's.
    #[serde(default)]
    certificate: Option<SavedCertificate>,
    elects_us: bool,
    flood_port: u16,
    addresses: [Option<IpAddr>; 2],
    prefers_ipv6: bool,
    /// This node's nonce, and the neighbour's.
    nonces: (u16, u16),
}

/// A hub compares thousands of these ten times a second, so they become text only when they are written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct SavedCertificate(#[serde(with = "hex")] Vec<u8>);

impl SavedLink {
    /// Whether the neighbour still holds the adjacency after this long without a LIE.
    pub fn is_held_after(&self, absence: Duration) -> bool {
        absence < Duration::from_secs(self.own_hold_time.into())
    }

    /// `Err` if the neighbour is no longer believed.
    pub fn certificate(&self, trust: &Trust) -> Result<Option<Certificate>, ()> {
        let check = |SavedCertificate(bytes): &_| trust.check(bytes).map_err(drop);
        self.certificate.as_ref().filter(|_| trust.own().is_some()).map(check).transpose()
    }

    /// When the adjacency ends here, unless the neighbour is heard.
    pub fn expiry(&self, now: Time) -> Time {
        now + Duration::from_secs(self.their_hold_time.into())
    }
}

impl Link {
    pub fn save(&self) -> Option<SavedLink> {
        let neighbor = self.adjacency()?;
        Some(SavedLink {
            neighbor: neighbor.system_id,
            level: neighbor.level,
            remote_id: neighbor.link_id.0,
            name: self.heard.as_ref().and_then(|heard| heard.name.clone()),
            mtu: self.config.mtu,
            their_hold_time: neighbor.hold_time,
            own_hold_time: self.config.hold_time,
            is_router: !neighbor.is_rift_kvd,
            certificate: neighbor.certificate.as_ref().map(|it| SavedCertificate(it.bytes().into())),
            elects_us: neighbor.elects_us,
            flood_port: neighbor.flood_port,
            addresses: neighbor.addresses.map(|known| known.map(|(address, _)| address)),
            prefers_ipv6: neighbor.prefers_ipv6,
            nonces: self.nonces.current(),
        })
    }

    /// Puts a new link straight into ThreeWay, so that its first LIE reflects the neighbour.
    pub fn resume(
        &mut self,
        saved: &SavedLink,
        certificate: Option<Certificate>,
        own_level: Level,
        now: Time,
        journal: &mut Journal,
    ) {
        let (side, expires) = (Side::of(saved.level, own_level), saved.expiry(now));
        self.accepted = Some(Accepted {
            system_id: saved.neighbor,
            level: saved.level,
            side,
            certificate,
            is_rift_kvd: !saved.is_router,
            is_level_adrift: false,
            table_session: (!saved.is_router).then_some(0),
            link_id: LinkId(saved.remote_id),
            hold_time: saved.their_hold_time,
            elects_us: saved.elects_us,
            is_overwhelmed: false,
            flood_port: saved.flood_port,
            addresses: saved.addresses.map(|known| known.map(|address| (address, expires))),
            prefers_ipv6: saved.prefers_ipv6,
            floods_ipv6: None,
        });
        let (name, level) = (saved.name.clone(), Some(saved.level));
        let neighbor = Neighbor { system_id: saved.neighbor, name, level, side: Some(side) };
        (self.heard, self.expires) = (Some(neighbor.clone()), expires);
        // A child would lose its level if the first LIE had no offer.
        self.rift_kvd_heard_until = if saved.is_router { now } else { expires };
        // The neighbour's nonce may have moved on, but it still reflects ours, so we hear its next LIE.
        self.nonces = Nonces::new(saved.nonces.0, now);
        self.nonces.reflect(saved.nonces.1, now);
        (self.state, self.since) = (LinkState::ThreeWay, now);
        journal.report(Event::AdjacencyUp { link: self.id, neighbor });
    }

    /// Asks the neighbour to keep the adjacency for `hold_time` seconds without a LIE (RFC 9692 6.2).
    pub fn ask_to_wait(&mut self, hold_time: u16, now: Time) {
        if self.adjacency().is_some() {
            self.config.hold_time = hold_time;
            (self.next_lie, self.lie_repeats) = (now, LAST_LIE_COPIES - 1);
        }
    }
}
