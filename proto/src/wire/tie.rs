//! A TIE as it is stored: what it says, and enough to pass it on as it arrived (RFC 9692 7.1).

use std::sync::Arc;

use super::auth::AuthKey;
use super::codec::{DecodeError, Reader, Wire};
use super::envelope::{
    Envelope, TieLayers, UNSIGNED_ORIGIN, origin_header_len, take_fingerprint, tie_payload,
};
use super::ids::{SeqNr, TieType};
use super::key_block::KeyBlock;
use super::key_layout::{self, Head};
use super::schema::{Content, Element, NodeElement, Packet, TieHeader, TieId, TiePacket};
use super::seal::{SEAL_LEN, Seal, Sealer};
use crate::paged_map::Paged;
use crate::types::Level;

/// One instance of a TIE. It never changes, so the database, the view and watchers share it.
///
/// Its *payload* is what is relayed: the origin header, and the encoded TIE.
#[derive(Debug)]
pub(crate) struct Tie {
    pub id: TieId,
    pub seq: SeqNr,
    body: Body,
}

/// What a TIE holds besides its ID and sequence number. A node has one for each parent's copy of each South
/// KV TIE, so the usual case is kept small.
#[derive(Debug)]
enum Body {
    /// A KV TIE in [our layout](key_layout), with no origin fingerprint and no seal.
    Keys(Option<Level>, Arc<KeyBlock>),
    Other(Option<Level>, Box<Other>),
}

#[derive(Debug)]
enum Other {
    /// A KV TIE in our layout, with its origin header and its seal.
    SignedKeys(Box<[u8]>, Option<Box<Seal>>, Arc<KeyBlock>),
    /// A KV TIE in any other layout. This variant and the next two keep the whole payload.
    ForeignKeys(Box<[u8]>, Arc<KeyBlock>),
    Node(Box<[u8]>, Box<NodeElement>),
    /// Prefixes, unknown types, and an element that is not of the header's type.
    Opaque(Box<[u8]>),
}

/// What a TIE says, apart from its header.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum TieContent {
    /// In a TIE that this node originates, all the keys must have the same target.
    Keys(Arc<KeyBlock>),
    Element(Element),
}

impl Tie {
    /// `share` may replace the keys with equal ones that the node has already.
    pub fn receive(
        envelope: &Envelope,
        share: impl FnOnce(TieId, Arc<KeyBlock>) -> Arc<KeyBlock>,
    ) -> Result<Tie, DecodeError> {
        let seal = Seal::split(envelope.object);
        let fields = seal.map(|(signed, _)| signed).or(envelope.object.strip_suffix(&[0]));
        match fields.and_then(key_layout::read).filter(|(head, _)| head.id.originator.0 != 0) {
            Some((Head { id, seq, level }, keys)) => {
                Ok(Tie::of_keys(id, seq, Some(level), share(id, keys), envelope.payload, seal.map(|it| it.1)))
            }
            None => Tie::decode(envelope.payload, share),
        }
    }

    /// A TIE that nothing signs.
    pub fn unsigned(id: TieId, seq: SeqNr, content: TieContent) -> Tie {
        Tie::originate(id, seq, None, content, None, None)
    }

    pub fn originate(
        id: TieId,
        seq: SeqNr,
        level: Option<Level>,
        content: TieContent,
        key: Option<&AuthKey>,
        sealer: Option<Sealer>,
    ) -> Tie {
        match (content, level.filter(|_| key.is_some() || sealer.is_some())) {
            (TieContent::Keys(keys), None) => Tie::of_keys(id, seq, level, keys, &UNSIGNED_ORIGIN, None),
            (TieContent::Keys(keys), Some(own)) => {
                let is_sealed = sealer.is_some();
                let payload = tie_payload(key, sealer, |out| {
                    key_layout::write(Head { id, seq, level: own }, &keys, out)
                });
                let seal = Seal::split(&payload).filter(|_| is_sealed).map(|it| it.1);
                Tie::of_keys(id, seq, level, keys, &payload, seal)
            }
            (TieContent::Element(element), _) => {
                let content = Content::Tie(TiePacket { header: TieHeader::new(id, seq), element });
                let payload =
                    tie_payload(key, sealer, |out| Packet::new(id.originator, level, content).append_to(out));
                Tie::decode(&payload, |_, keys| keys).expect("the codec reads what it writes")
            }
        }
    }

    fn of_keys(
        id: TieId,
        seq: SeqNr,
        level: Option<Level>,
        keys: Arc<KeyBlock>,
        payload: &[u8],
        seal: Option<Seal>,
    ) -> Tie {
        let origin_header = &payload[..origin_header_len(payload)];
        let body = match origin_header == UNSIGNED_ORIGIN && seal.is_none() {
            true => Body::Keys(level, keys),
            false => Body::Other(
                level,
                Box::new(Other::SignedKeys(origin_header.into(), seal.map(Box::new), keys)),
            ),
        };
        Tie { id, seq, body }
    }

    fn decode(
        payload: &[u8],
        share: impl FnOnce(TieId, Arc<KeyBlock>) -> Arc<KeyBlock>,
    ) -> Result<Tie, DecodeError> {
        let packet = packet_in(payload)?;
        let Content::Tie(TiePacket { header: TieHeader { tieid: id, seq_nr, .. }, element }) = packet.content
        else {
            return Err(DecodeError::EnvelopeMismatch);
        };
        if id.originator.0 == 0 {
            return Err(DecodeError::Illegal("originator"));
        }
        if id.tietype < TieType::NODE {
            return Err(DecodeError::Illegal("tietype"));
        }
        let other = match (id.tietype, element) {
            (TieType::NODE, Element::Node(node)) => Other::Node(payload.into(), Box::new(node)),
            (TieType::KEY_VALUE, Element::Keyvalues(keys)) => {
                Other::ForeignKeys(payload.into(), share(id, KeyBlock::of_element(keys)))
            }
            _ => Other::Opaque(payload.into()),
        };
        Ok(Tie { id, seq: seq_nr, body: Body::Other(packet.header.level, Box::new(other)) })
    }

    /// The originator's level when it issued this instance.
    pub fn level(&self) -> Option<Level> {
        let (Body::Keys(level, _) | Body::Other(level, _)) = self.body;
        level
    }

    fn other(&self) -> Option<&Other> {
        if let Body::Other(_, other) = &self.body { Some(other) } else { None }
    }

    /// The bytes that the payload begins with, and the keys that follow in our layout, if any do.
    fn payload_parts(&self) -> (&[u8], Option<&KeyBlock>) {
        match self.other() {
            None => (&UNSIGNED_ORIGIN, Some(self.keys())),
            Some(Other::SignedKeys(origin_header, _, keys)) => (origin_header, Some(keys)),
            Some(Other::ForeignKeys(payload, _) | Other::Node(payload, _) | Other::Opaque(payload)) => {
                (payload, None)
            }
        }
    }

    pub fn seal(&self) -> Option<Seal> {
        match self.other()? {
            Other::SignedKeys(_, seal, _) => seal.as_deref().copied(),
            Other::ForeignKeys(payload, _) | Other::Node(payload, _) | Other::Opaque(payload) => {
                Seal::split(&payload[origin_header_len(payload)..]).map(|it| it.1)
            }
        }
    }

    /// The signatures, to check them again. `payload` is an empty buffer.
    pub fn layers<'a>(&self, payload: &'a mut Vec<u8>) -> TieLayers<'a> {
        self.append_payload(payload);
        TieLayers::of(take_fingerprint(&mut &payload[..], 3).expect("a payload begins with an origin header"))
    }

    pub fn payload_len(&self) -> usize {
        let (bytes, keys) = self.payload_parts();
        bytes.len() + keys.map_or(0, |keys| key_layout::len(keys) + self.seal().map_or(0, |_| SEAL_LEN))
    }

    pub fn append_payload(&self, out: &mut Vec<u8>) {
        let (bytes, keys) = self.payload_parts();
        out.extend_from_slice(bytes);
        // Only a node without adjacencies has no level, and it issues its TIEs again once it has one.
        let head = Head { id: self.id, seq: self.seq, level: self.level().unwrap_or(Level::LEAF) };
        if let Some(keys) = keys {
            key_layout::write(head, keys, out);
            self.seal().iter().for_each(|seal| seal.append_to(out));
        }
    }

    pub fn content(&self) -> TieContent {
        match self.other() {
            Some(Other::Node(_, node)) => TieContent::Element(Element::Node(NodeElement::clone(node))),
            Some(Other::Opaque(payload)) => TieContent::Element(match packet_in(payload) {
                Ok(Packet { content: Content::Tie(tie), .. }) => tie.element,
                _ => Element::Unknown,
            }),
            _ => TieContent::Keys(self.keys().clone()),
        }
    }

    /// Whether it is neither a Node TIE nor a KV TIE that has been emptied.
    pub fn is_bulk(&self) -> bool {
        self.id.tietype != TieType::NODE
            && (matches!(self.other(), Some(Other::Opaque(_))) || !self.keys().is_empty())
    }

    pub fn node(&self) -> Option<&NodeElement> {
        if let Some(Other::Node(_, node)) = self.other() { Some(node) } else { None }
    }

    /// The keys of a KV TIE. For any other TIE the block is empty.
    pub fn keys(&self) -> &Arc<KeyBlock> {
        match &self.body {
            Body::Keys(_, keys) => keys,
            Body::Other(_, other) => match &**other {
                Other::SignedKeys(_, _, keys) | Other::ForeignKeys(_, keys) => keys,
                Other::Node(..) | Other::Opaque(_) => KeyBlock::empty(),
            },
        }
    }

    /// The keys of `tie`, or an empty block if there is no TIE.
    pub fn keys_of(tie: Option<&Arc<Tie>>) -> &KeyBlock {
        tie.map_or_else(|| &**KeyBlock::empty(), |tie| tie.keys())
    }

    /// Roughly the heap that this instance would occupy if it shared nothing.
    pub fn footprint(&self) -> usize {
        let (bytes, _) = self.payload_parts();
        // Decoded neighbours and links take several times their encoded size.
        let decoded = if self.node().is_some() { 4 * bytes.len() } else { self.keys().footprint() };
        size_of::<Tie>() + bytes.len() + decoded + self.seal().map_or(0, |_| SEAL_LEN)
    }
}

fn packet_in(payload: &[u8]) -> Result<Packet, DecodeError> {
    Packet::read(&mut Reader::new(&payload[origin_header_len(payload)..]))
}

impl Paged for TieId {
    type Page = TieId;

    fn split(self) -> (TieId, u32) {
        let (page, slot) = self.tie_nr.split();
        (TieId { tie_nr: page, ..self }, slot)
    }

    fn join(page: TieId, slot: u32) -> TieId {
        TieId { tie_nr: u32::join(page.tie_nr, slot), ..page }
    }
}
