//! The security envelope (RFC 9692 6.9.3, Figure 34).

use bytes::{Buf, BufMut};

use super::auth::{AuthKey, Fingerprint, MAX_FINGERPRINT_LEN};
use super::codec::{DecodeError, Reader, Wire};
use super::schema::{Content, MAJOR_VERSION, Packet};
use super::seal::{Seal, Sealer};

const MAGIC: u16 = 0xa1f7;
/// The lifetime of every packet that is not a TIE.
const NO_LIFETIME: u32 = u32::MAX;
pub(crate) const IPV6_AND_UDP_LEN: usize = 40 + 8;
const OUTER_HEADER_LEN: usize = 16;
/// The nonces and the lifetime, with which the outer header ends.
const NONCES_AND_LIFETIME_LEN: usize = 8;
const ORIGIN_HEADER_LEN: usize = 4;
/// The origin header with no key and no fingerprint.
pub(super) const UNSIGNED_ORIGIN: [u8; ORIGIN_HEADER_LEN] = [0; ORIGIN_HEADER_LEN];

/// The most that IP, UDP and the envelope add to a LIE, TIDE or TIRE.
pub(crate) const MAX_FRAMING: usize = IPV6_AND_UDP_LEN + OUTER_HEADER_LEN + MAX_FINGERPRINT_LEN;
/// The same for a TIE. Any later hop may sign with a longer key, so TIEs are sized for the longest. That
/// also leaves room for a seal beside an outer fingerprint of up to 48 bytes.
pub(crate) const MAX_TIE_FRAMING: usize = MAX_FRAMING + ORIGIN_HEADER_LEN + MAX_FINGERPRINT_LEN;

/// Where the envelope has its reserved byte. A routed link has one port, so there this byte is 1 on LIEs and
/// challenges. The kernel can then give them a queue of their own.
pub const LIE_MARK_OFFSET: usize = 4;

pub(crate) fn set_lie_mark(datagram: &mut [u8]) {
    datagram[LIE_MARK_OFFSET] = 1;
}

pub(crate) fn has_lie_mark(datagram: &[u8]) -> bool {
    datagram.get(LIE_MARK_OFFSET) == Some(&1)
}

/// The fields of the outer header that change from hop to hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OuterHeader {
    pub packet_number: u16,
    pub nonce_local: u16,
    pub nonce_remote: u16,
    /// Present on TIEs and on nothing else.
    pub remaining_lifetime: Option<u32>,
}

/// A datagram split into its layers. Nothing in it is verified or decoded yet.
#[derive(Clone, Copy, Debug)]
pub struct Envelope<'a> {
    pub header: OuterHeader,
    pub outer: Fingerprint<'a>,
    /// Present on TIEs.
    pub origin: Option<Fingerprint<'a>>,
    /// All that follows the outer header. For a TIE, these are the bytes that are relayed.
    pub(super) payload: &'a [u8],
    pub(super) object: &'a [u8],
}

/// The two ways in which a TIE's originator may have signed it. The seal comes with the bytes that it covers.
#[derive(Clone, Copy)]
pub(crate) struct TieLayers<'a> {
    pub origin: Fingerprint<'a>,
    pub seal: Option<(&'a [u8], Seal)>,
}

impl<'a> TieLayers<'a> {
    pub fn of(origin: Fingerprint<'a>) -> TieLayers<'a> {
        TieLayers { origin, seal: Seal::split(origin.covered) }
    }
}

impl From<bytes::TryGetError> for DecodeError {
    fn from(_: bytes::TryGetError) -> Self {
        DecodeError::Truncated
    }
}

impl<'a> Envelope<'a> {
    pub fn parse(mut datagram: &'a [u8]) -> Result<Self, DecodeError> {
        let rest = &mut datagram;
        match rest.try_get_u16()? {
            MAGIC => {}
            other => return Err(DecodeError::Magic(other)),
        }
        let packet_number = rest.try_get_u16()?;
        let [_reserved, major_version] = rest.try_get_u16()?.to_be_bytes();
        if major_version != MAJOR_VERSION {
            return Err(DecodeError::MajorVersion(major_version));
        }
        let outer = take_fingerprint(rest, 1)?;
        let header = OuterHeader {
            packet_number,
            nonce_local: rest.try_get_u16()?,
            nonce_remote: rest.try_get_u16()?,
            remaining_lifetime: Some(rest.try_get_u32()?).filter(|&lifetime| lifetime != NO_LIFETIME),
        };
        let payload = *rest;
        let origin = header.remaining_lifetime.map(|_| take_fingerprint(rest, 3)).transpose()?;
        Ok(Envelope { header, outer, origin, payload, object: rest })
    }

    /// The seal, and the bytes that it covers: the packet, and before that a LIE's nonces.
    pub fn seal(&self) -> Option<(&'a [u8], Seal)> {
        Seal::split(self.origin.unwrap_or(self.outer).covered)
    }

    /// Decodes the packet inside.
    pub fn packet(&self) -> Result<Packet, DecodeError> {
        let packet = Packet::read(&mut Reader::new(self.object))?;
        if matches!(packet.content, Content::Tie(_)) != self.origin.is_some() {
            return Err(DecodeError::EnvelopeMismatch);
        }
        Ok(packet)
    }
}

pub(super) fn take_fingerprint<'a>(
    rest: &mut &'a [u8],
    id_len: usize,
) -> Result<Fingerprint<'a>, DecodeError> {
    let key_id = rest.try_get_uint(id_len)? as u32;
    let words = usize::from(rest.try_get_u8()?);
    let (tag, covered) = rest.split_at_checked(words * 4).ok_or(DecodeError::Truncated)?;
    *rest = covered;
    Ok(Fingerprint { key_id, tag, covered })
}

/// Appends a key ID of `id_len` bytes, a fingerprint, and what `write_covered` adds.
fn put_signed(
    out: &mut Vec<u8>,
    key: Option<&AuthKey>,
    id_len: usize,
    write_covered: impl FnOnce(&mut Vec<u8>),
) {
    let len = key.map_or(0, AuthKey::fingerprint_len);
    out.put_uint(key.map_or(0, AuthKey::id).into(), id_len);
    out.put_u8((len / 4) as u8);
    let start = out.len();
    out.put_bytes(0, len);
    write_covered(out);
    if let Some(key) = key {
        let (tag, covered) = out[start..].split_at_mut(len);
        tag.copy_from_slice(key.sign(covered).as_ref());
    }
}

impl OuterHeader {
    /// Appends a whole datagram whose payload comes from `write_payload`.
    pub fn wrap(&self, out: &mut Vec<u8>, key: Option<&AuthKey>, write_payload: impl FnOnce(&mut Vec<u8>)) {
        out.put_u16(MAGIC);
        out.put_u16(self.packet_number);
        out.put_slice(&[0, MAJOR_VERSION]);
        put_signed(out, key, 1, |out| {
            out.put_u16(self.nonce_local);
            out.put_u16(self.nonce_remote);
            out.put_u32(self.remaining_lifetime.unwrap_or(NO_LIFETIME));
            write_payload(out);
        });
    }

    /// The datagram that carries `packet`. `origin_key` is used only if this header has a lifetime.
    pub fn encode(
        &self,
        packet: &Packet,
        outer_key: Option<&AuthKey>,
        origin_key: Option<&AuthKey>,
    ) -> Vec<u8> {
        let mut datagram = Vec::new();
        self.append_sealed(&mut datagram, packet, outer_key, origin_key, None);
        datagram
    }

    /// As [`encode`](Self::encode), for a LIE or a TIE that may have a seal.
    pub fn append_sealed(
        &self,
        out: &mut Vec<u8>,
        packet: &Packet,
        outer_key: Option<&AuthKey>,
        origin_key: Option<&AuthKey>,
        sealer: Option<Sealer>,
    ) {
        self.wrap(out, outer_key, |out| match self.remaining_lifetime {
            Some(_) => out.extend(tie_payload(origin_key, sealer, |out| packet.append_to(out))),
            None => {
                let start = out.len() - NONCES_AND_LIFETIME_LEN;
                packet.append_to(out);
                Seal::add(sealer, out, start);
            }
        });
    }
}

/// The origin header, and the encoded TIE that `write_tie` adds.
pub(super) fn tie_payload(
    key: Option<&AuthKey>,
    sealer: Option<Sealer>,
    write_tie: impl FnOnce(&mut Vec<u8>),
) -> Vec<u8> {
    let mut payload = Vec::with_capacity(super::schema::DEFAULT_MTU as usize);
    put_signed(&mut payload, key, 3, |out| {
        let start = out.len();
        write_tie(out);
        Seal::add(sealer, out, start);
    });
    payload
}

/// The length of the origin header, with its fingerprint. `payload` must have been parsed or written by this
/// module, since its length is not checked.
pub(super) fn origin_header_len(payload: &[u8]) -> usize {
    ORIGIN_HEADER_LEN + 4 * usize::from(payload[ORIGIN_HEADER_LEN - 1])
}
