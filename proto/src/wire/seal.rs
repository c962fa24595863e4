//! The seal: a node's own signature on a LIE or a TIE.
//!
//! It is not a fingerprint of the envelope, but the packet's last field, which other implementations skip and relay.
//! So a TIE can also have an origin fingerprint, for nodes that know only a shared secret.

use super::ids::TieType;
use super::schema::TieId;
use crate::types::{Direction, SystemId};

/// The wire type and the number (9992) of the field, and the type and the count of its elements. It is a list of
/// bytes, because Thrift's Python library fails to skip a `binary` that is not UTF-8.
const FIELD: [u8; 8] = [15, 0x27, 0x08, 3, 0, 0, 0, 68];
/// What a seal adds to a packet.
pub(super) const SEAL_LEN: usize = FIELD.len() + 68;

/// Tells the keys of one node apart. It is the number of the Node TIE that holds the key's certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
#[display("{_0:#x}")]
pub struct KeyNumber(u32);

impl KeyNumber {
    /// Set in every one, so that none is the number of a Node TIE that lists neighbours.
    const MARK: u32 = 1 << 31;

    pub(crate) fn of(&[a, b, c, d, ..]: &[u8; 32]) -> KeyNumber {
        KeyNumber(u32::from_be_bytes([a, b, c, d]) | KeyNumber::MARK)
    }

    pub fn tie(self, direction: Direction, originator: SystemId) -> TieId {
        TieId { direction, originator, tietype: TieType::NODE, tie_nr: self.0 }
    }
}

impl TieId {
    pub(crate) fn is_for_certificate(self) -> bool {
        self.tietype == TieType::NODE && self.tie_nr & KeyNumber::MARK != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seal {
    pub key: KeyNumber,
    pub signature: [u8; 64],
}

/// Makes the seal for some bytes.
pub type Sealer<'a> = &'a mut dyn FnMut(&[u8]) -> Seal;

impl Seal {
    /// For bytes that end with a packet: all that comes before its seal, and the seal.
    pub(super) fn split(bytes: &[u8]) -> Option<(&[u8], Seal)> {
        let (signed, field) = bytes.strip_suffix(&[0])?.split_last_chunk::<SEAL_LEN>()?;
        let (key, signature) = field.strip_prefix(&FIELD)?.split_first_chunk()?;
        Some((
            signed,
            Seal { key: KeyNumber(u32::from_be_bytes(*key)), signature: signature.try_into().ok()? },
        ))
    }

    /// Adds this seal to the packet that `out` ends with.
    pub(super) fn append_to(&self, out: &mut Vec<u8>) {
        // The zero that ends the packet moves behind the new field.
        out.pop();
        [&FIELD[..], &self.key.0.to_be_bytes(), &self.signature, &[0]].iter().for_each(|it| out.extend(*it));
    }

    /// Seals the packet that `out` ends with. The signature covers all from `start` on.
    pub(super) fn add(sealer: Option<Sealer>, out: &mut Vec<u8>, start: usize) {
        if let Some(sealer) = sealer {
            sealer(&out[start..out.len() - 1]).append_to(out);
        }
    }
}
