//! What a link knows of the neighbour that it has accepted.

use std::net::{IpAddr, SocketAddr};

use super::ReceivedLie;
use crate::neighbor::Side;
use crate::reason::Rejection;
use crate::time::Time;
use crate::trust::{Certificate, CertifiedRole, PublicKey};
use crate::wire::{Level, LinkId, SystemId};

/// The "current neighbor" of RFC 9692 6.2.1.
#[derive(Clone, Debug)]
pub(crate) struct Accepted {
    pub system_id: SystemId,
    pub level: Level,
    pub side: Side,
    /// The one that its latest LIE has proved.
    pub certificate: Option<Certificate>,
    pub is_rift_kvd: bool,
    pub is_level_adrift: bool,
    /// Present if it exchanges the table. It is 0 until the neighbour has an adjacency too.
    pub table_session: Option<u64>,
    pub link_id: LinkId,
    pub hold_time: u16,
    /// It has elected this node as a flood repeater, which passes its North TIEs on (6.3.9).
    pub elects_us: bool,
    /// It has asked this node to slow down (6.3.5).
    pub is_overwhelmed: bool,
    pub(super) flood_port: u16,
    /// The source address of its LIEs over IPv4 and over IPv6, each with the time at which it expires.
    pub(super) addresses: [Option<(IpAddr, Time)>; 2],
    /// Whether to flood over IPv6 if both families are there. The default is IPv4, because some peers listen
    /// on nothing else once they have it.
    pub(super) prefers_ipv6: bool,
    /// Whether its last flooding packet came over IPv6.
    pub(super) floods_ipv6: Option<bool>,
}

impl Accepted {
    pub(super) fn new(received: &ReceivedLie, level: Level, side: Side, expires: Time) -> Self {
        let ReceivedLie { header, lie, source, certificate, .. } = *received;
        let mut addresses = [None; 2];
        addresses[usize::from(source.is_ipv6())] = Some((source, expires));
        Accepted {
            system_id: header.sender,
            level,
            side,
            certificate: certificate.cloned(),
            is_rift_kvd: lie.is_from_rift_kvd(),
            is_level_adrift: lie.is_level_adrift(),
            table_session: lie.rift_kvd.as_ref().map(|ours| ours.table_session),
            link_id: lie.local_id,
            hold_time: lie.holdtime,
            elects_us: lie.you_are_flood_repeater,
            is_overwhelmed: lie.you_are_sending_too_quickly,
            flood_port: lie.flood_port,
            addresses,
            prefers_ipv6: false,
            floods_ipv6: None,
        }
    }

    /// Takes in the neighbour's latest LIE. Its System ID, level and addresses must not have changed (step 4
    /// of PROCESS_LIE).
    pub(super) fn update(&mut self, mut latest: Accepted, now: Time) -> Result<(), Rejection> {
        if latest.system_id != self.system_id {
            return Err(Rejection::MultipleNeighbors);
        }
        if latest.level != self.level {
            return Err(Rejection::NeighborChangedLevel { from: self.level, to: latest.level });
        }
        for (known, new) in self.addresses.into_iter().zip(&mut latest.addresses) {
            match (known, *new) {
                (Some((from, _)), Some((to, _))) if from != to => {
                    return Err(Rejection::NeighborChangedAddress { from, to });
                }
                // An address expires when its family's LIEs stop, even though the other family keeps the
                // adjacency up.
                _ => *new = new.or(known.filter(|&(_, lapses)| lapses > now)),
            }
        }
        *self = Accepted { prefers_ipv6: self.prefers_ipv6, floods_ipv6: self.floods_ipv6, ..latest };
        Ok(())
    }

    /// Lets a neighbour that is starting over come back with other addresses (RFC 9692 6.2).
    pub(super) fn forget_addresses(&mut self) {
        self.addresses = [None; 2];
    }

    pub(super) fn try_other_family(&mut self) {
        self.prefers_ipv6 = !self.prefers_ipv6 && self.addresses.iter().all(Option::is_some);
    }

    /// Follows the neighbour when it starts flooding over the other address family. It may have changed
    /// because this node's acknowledgements do not arrive over the old one.
    pub(super) fn note_flood_source(&mut self, source: IpAddr) {
        if self.floods_ipv6.replace(source.is_ipv6()) == Some(source.is_ipv4()) {
            self.prefers_ipv6 = source.is_ipv6();
        }
    }

    /// All that flooding, the table and the Node TIEs take from a LIE, and that can change while the adjacency lasts.
    pub fn terms(&self) -> (LinkId, Option<u64>, Option<PublicKey>, bool, bool, bool) {
        let key = self.certificate.as_ref().map(Certificate::public_key);
        (self.link_id, self.table_session, key, self.is_rift_kvd, self.elects_us, self.is_overwhelmed)
    }

    /// Whether its credential is a leaf's.
    pub fn is_certified_leaf(&self) -> bool {
        self.certificate.as_ref().is_some_and(|it| it.role() == CertifiedRole::Leaf)
    }

    pub fn flood_address(&self) -> Option<SocketAddr> {
        let [ipv4, ipv6] = self.addresses;
        let (address, _) = if self.prefers_ipv6 { ipv6.or(ipv4) } else { ipv4.or(ipv6) }?;
        Some(SocketAddr::new(address, self.flood_port))
    }
}
