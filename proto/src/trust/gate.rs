//! The one gate that every received TIE passes: who made it, and whether that node may say so.

use foldhash::HashMap;

use super::certificate::Certificate;
use super::keys::Purpose;
use super::policy::Trust;
use super::refusal::Refusal;
use super::role::CertifiedRole;
use crate::types::{Direction, Key, Level, SystemId};
use crate::wire::{AuthError, Element, KeyNumber, Keyring, Tie, TieContent, TieId, TieLayers};

/// Why a TIE may not be used.
#[derive(Debug)]
pub(crate) enum Doubt {
    Credential(Refusal),
    OriginKey(AuthError),
}

/// What the node knows about a TIE's originator.
pub(crate) struct Standing {
    /// It is the neighbour on a link that takes one with no certificate.
    pub is_excused: bool,
    /// The TIE with its certificate is at hand, and so can go wherever this one goes.
    pub is_vouched_for: bool,
}

/// The certificates that LIEs and TIEs have brought. Only an authority can make one that takes a place here.
#[derive(Default)]
pub(crate) struct Gate {
    certificates: HashMap<(SystemId, KeyNumber), Certificate>,
    /// The nodes that have any.
    certified: foldhash::HashSet<SystemId>,
}

impl Gate {
    pub fn learn(&mut self, certificate: &Certificate) {
        let place = (certificate.system_id(), certificate.key_number());
        self.certificates.insert(place, certificate.clone());
        self.certified.insert(place.0);
    }

    /// Learns the certificate in a Node TIE. It speaks for itself, whoever made the TIE.
    pub fn learn_from(&mut self, tie: &Tie, trust: &Trust) -> Result<(), Refusal> {
        let bytes = tie.node().and_then(|node| node.certificate.as_ref()).filter(|_| trust.own().is_some());
        bytes.map_or(Ok(()), |bytes| trust.check(bytes).map(|certificate| self.learn(&certificate)))
    }

    pub fn knows(&self, node: SystemId, key: KeyNumber) -> bool {
        self.certificates.contains_key(&(node, key))
    }

    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates.values()
    }

    /// Whether a node may speak without a certificate. `is_excused` says that it is the neighbour on a link that is
    /// set up for that. No one may do so in the name of a node that has a certificate, except during the move.
    pub fn admits_unsigned(&self, node: SystemId, is_excused: bool, trust: &Trust) -> bool {
        trust.admits_unsigned()
            || (is_excused || trust.admits_unsigned_from(node)) && !self.certified.contains(&node)
    }

    /// The same for a LIE. Being listed is not enough, or any leaf could take a listed ID, and any level with it.
    pub fn admits_unsigned_neighbor(&self, node: SystemId, is_excused: bool, trust: &Trust) -> bool {
        (is_excused || trust.admits_unsigned()) && self.admits_unsigned(node, is_excused, trust)
    }

    /// Whether a TIE may be used: by its seal, its certificate, the role and the grants, or else by its origin
    /// fingerprint, if its node is believed without a certificate.
    pub fn admit(
        &mut self,
        tie: &Tie,
        layers: TieLayers,
        Standing { is_excused, is_vouched_for }: Standing,
        trust: &Trust,
        origin_keys: &Keyring,
    ) -> Result<(), Doubt> {
        let originator = tie.id.originator;
        let sealed = layers.seal.filter(|_| trust.own().is_some()).ok_or(Refusal::NoCertificate);
        let proof = sealed.and_then(|(signed, seal)| {
            self.learn_from(tie, trust)?;
            let certificate = self.certificates.get(&(originator, seal.key));
            certificate.map_or(Ok(()), |it| trust.recheck(it))?;
            let certificate = certificate.filter(|_| is_vouched_for).ok_or(Refusal::CertificateAwaited)?;
            match certificate.verify(Purpose::Tie, signed, &seal.signature) {
                true => certificate.authorize(tie),
                false => Err(Refusal::ForgedSignature),
            }
        });
        match proof {
            Ok(()) => Ok(()),
            Err(refusal @ (Refusal::NoCertificate | Refusal::CertificateAwaited))
                if self.admits_unsigned(originator, is_excused, trust) =>
            {
                origin_keys.verify(&layers.origin).map_err(|error| match refusal {
                    Refusal::NoCertificate => Doubt::OriginKey(error),
                    awaited => Doubt::Credential(awaited),
                })
            }
            Err(refusal) => Err(Doubt::Credential(refusal)),
        }
    }
}

impl Certificate {
    /// Whether its node may say what this TIE says.
    fn authorize(&self, tie: &Tie) -> Result<(), Refusal> {
        let (role, level) =
            (self.role(), tie.node().map(|node| node.level).max(tie.level()).unwrap_or(Level::LEAF));
        // A leaf's South TIEs go only to other leaves.
        let is_from_above = tie.id.direction == Direction::South && level > Level::LEAF;
        if !role.allows_level(level) || role == CertifiedRole::Leaf && is_from_above {
            return Err(Refusal::AboveRole(role));
        }
        // Only its successor may withdraw a certificate, or the node's other TIEs could not be checked further on.
        let has_certificate =
            || tie.node().and_then(|it| it.certificate.as_ref()).is_some_and(|it| it == self.bytes());
        if tie.id == self.key_number().tie(tie.id.direction, self.system_id()) && !has_certificate() {
            return Err(Refusal::Malformed);
        }
        if let Some(node) = tie.node() {
            if node.name.as_deref() != Some(self.name()) {
                return Err(Refusal::OtherIdentity(self.name().to_owned()));
            }
            let is_in_place = node.neighbors.0.iter().all(|(_, it)| role.allows_link(node.level, it.level));
            return is_in_place.then_some(()).ok_or(Refusal::AboveRole(role));
        }
        match tie.content() {
            TieContent::Keys(keys) => {
                match keys.keys().find(|&key| !self.may_flood_key(tie.id, level, key)) {
                    Some(key) => Err(Refusal::NotGranted(Key::unchecked(key))),
                    None => Ok(()),
                }
            }
            // The daemon only ever withdraws such a TIE. One with content would steer the traffic of routers.
            TieContent::Element(
                Element::Prefixes(it)
                | Element::PositiveDisaggregationPrefixes(it)
                | Element::NegativeDisaggregationPrefixes(it)
                | Element::ExternalPrefixes(it)
                | Element::PositiveExternalDisaggregationPrefixes(it),
            ) if it.prefixes.0.is_empty() => Ok(()),
            TieContent::Element(_) => Err(Refusal::Routes),
        }
    }

    /// Whether its node, at `level`, may have this key in that TIE.
    pub(crate) fn may_flood_key(&self, tie: TieId, level: Level, bits: u32) -> bool {
        let key = Key::unchecked(bits);
        let needs_no_grant = match (tie.direction, self.role()) {
            (Direction::North, _) | (_, CertifiedRole::Leaf) => false,
            // Below the top, a node passes its parents' keys on as its own (RFC 9692 6.8.5.1).
            (Direction::South, _) => level < Level::TOP_OF_FABRIC || key.is_tie_break(),
        };
        needs_no_grant || self.may_write_key(key)
    }
}
