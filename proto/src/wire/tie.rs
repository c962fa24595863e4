//! A TIE as it is stored: the bytes it arrived in, and an index into them.

use bytes::Bytes;
use itertools::EitherOrBoth::{Both, Left, Right};
use itertools::Itertools;

use super::auth::AuthKey;
use super::codec::{DecodeError, Reader, Wire};
use super::envelope::{Envelope, origin_header_len, tie_payload};
use super::ids::{SeqNr, TieType};
use super::schema::{Content, Element, KeyValueElement, NodeElement, Packet, TieHeader, TieId, TiePacket};
use crate::types::{KeyTarget, Level};

/// One instance of a TIE. It never changes, so the database, the view and watchers share it.
#[derive(Debug)]
pub(crate) struct Tie {
    pub id: TieId,
    pub seq: SeqNr,
    /// The originator's level when it issued this instance.
    pub level: Option<Level>,
    /// The origin header and the object, relayed as they are (RFC 9692 7.1).
    pub payload: Bytes,
    body: Body,
}

#[derive(Debug)]
enum Body {
    Node(Box<NodeElement>),
    Keys {
        spans: Box<[Span]>,
        targets: Targets,
    },
    /// Prefixes, unknown types, and an element that is not of the header's type.
    Opaque,
}

/// Where a key's value lies in the payload.
#[derive(Clone, Copy, Debug)]
struct Span {
    key: u32,
    offset: u16,
    len: u16,
}

/// Our own TIEs have one target; those of other implementations may have one for each key.
#[derive(Debug)]
enum Targets {
    Shared(KeyTarget),
    PerKey(Box<[KeyTarget]>),
}

/// A key, and its position in an old and in a new instance.
#[derive(Clone, Copy)]
pub(crate) struct Aligned {
    pub key: u32,
    pub old: Option<usize>,
    pub new: Option<usize>,
}

impl Aligned {
    pub fn differs(&self, old: Option<&Tie>, new: Option<&Tie>) -> bool {
        match (old.zip(self.old), new.zip(self.new)) {
            (Some((old, i)), Some((new, j))) => {
                old.value(i) != new.value(j) || old.target(i) != new.target(j)
            }
            _ => true,
        }
    }
}

impl Tie {
    pub fn receive(envelope: &Envelope) -> Result<Tie, DecodeError> {
        Tie::index(Bytes::copy_from_slice(envelope.payload))
    }

    pub fn originate(
        id: TieId,
        seq: SeqNr,
        level: Option<Level>,
        element: Element,
        key: Option<&AuthKey>,
    ) -> Tie {
        let content = Content::Tie(TiePacket { header: TieHeader::new(id, seq), element });
        let payload = tie_payload(&Packet::new(id.originator, level, content), key);
        Tie::index(payload).expect("the codec reads what it writes")
    }

    fn index(payload: Bytes) -> Result<Tie, DecodeError> {
        let packet = decode(&payload)?;
        let Content::Tie(TiePacket { header, element }) = packet.content else {
            return Err(DecodeError::EnvelopeMismatch);
        };
        if header.tieid.originator.0 == 0 {
            return Err(DecodeError::Illegal("originator"));
        }
        if header.tieid.tietype < TieType::NODE {
            return Err(DecodeError::Illegal("tietype"));
        }
        let body = match (header.tieid.tietype, element) {
            (TieType::NODE, Element::Node(node)) => Body::Node(Box::new(node)),
            (TieType::KEY_VALUE, Element::Keyvalues(keys)) => index_keys(keys, &payload)?,
            _ => Body::Opaque,
        };
        Ok(Tie { id: header.tieid, seq: header.seq_nr, level: packet.header.level, payload, body })
    }

    /// The whole content, decoded anew.
    pub fn element(&self) -> Element {
        match decode(&self.payload) {
            Ok(Packet { content: Content::Tie(tie), .. }) => tie.element,
            _ => Element::Unknown,
        }
    }

    /// Whether it is neither a Node TIE nor a KV TIE that has been emptied.
    pub fn is_bulk(&self) -> bool {
        match self.id.tietype {
            TieType::NODE => false,
            TieType::KEY_VALUE => !matches!(&self.body, Body::Keys { spans, .. } if spans.is_empty()),
            _ => true,
        }
    }

    pub fn has_prefixes(&self) -> bool {
        matches!(self.body, Body::Opaque)
            && match self.element() {
                Element::Prefixes(element)
                | Element::PositiveDisaggregationPrefixes(element)
                | Element::NegativeDisaggregationPrefixes(element)
                | Element::ExternalPrefixes(element)
                | Element::PositiveExternalDisaggregationPrefixes(element) => !element.prefixes.0.is_empty(),
                _ => false,
            }
    }

    pub fn node(&self) -> Option<&NodeElement> {
        match &self.body {
            Body::Node(node) => Some(node),
            _ => None,
        }
    }

    fn spans(&self) -> &[Span] {
        match &self.body {
            Body::Keys { spans, .. } => spans,
            _ => &[],
        }
    }

    /// The keys in ascending order. A key's position is its index for `value` and `target`.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = u32> {
        self.spans().iter().map(|span| span.key)
    }

    pub fn position(&self, key: u32) -> Option<usize> {
        self.spans().binary_search_by_key(&key, |span| span.key).ok()
    }

    pub fn value(&self, index: usize) -> &[u8] {
        let span = self.spans()[index];
        &self.payload[span.offset.into()..][..span.len.into()]
    }

    pub fn target(&self, index: usize) -> KeyTarget {
        let targets = self.targets();
        targets[index.min(targets.len() - 1)]
    }

    /// Every key of either TIE in ascending order, with its position in each.
    pub fn align<'a>(old: Option<&'a Tie>, new: Option<&'a Tie>) -> impl Iterator<Item = Aligned> + 'a {
        let [old, new] = [old, new].map(|tie| tie.map_or(&[][..], Tie::spans).iter().enumerate());
        old.merge_join_by(new, |old, new| old.1.key.cmp(&new.1.key)).map(|pair| match pair {
            Both((old, span), (new, _)) => Aligned { key: span.key, old: Some(old), new: Some(new) },
            Left((old, span)) => Aligned { key: span.key, old: Some(old), new: None },
            Right((new, span)) => Aligned { key: span.key, old: None, new: Some(new) },
        })
    }

    /// Every target that a key of this TIE has, some perhaps more than once.
    pub fn targets(&self) -> &[KeyTarget] {
        match &self.body {
            Body::Keys { spans, .. } if spans.is_empty() => &[],
            Body::Keys { targets: Targets::Shared(target), .. } => std::slice::from_ref(target),
            Body::Keys { targets: Targets::PerKey(targets), .. } => targets,
            _ => &[],
        }
    }

    /// Roughly the heap that this instance occupies.
    pub fn footprint(&self) -> usize {
        let decoded = match &self.body {
            // Decoded neighbours and links take several times their encoded size.
            Body::Node(_) => 4 * self.payload.len(),
            _ => size_of_val(self.spans()),
        };
        size_of::<Tie>() + self.payload.len() + decoded
    }
}

fn decode(payload: &Bytes) -> Result<Packet, DecodeError> {
    Packet::read(&mut Reader::new(&payload[origin_header_len(payload)..], Some(payload)))
}

fn index_keys(element: KeyValueElement, payload: &[u8]) -> Result<Body, DecodeError> {
    let mut entries = element.keyvalues.0;
    if !entries.is_sorted_by(|a, b| a.0 < b.0) {
        // Of a key given twice the last counts, as in Thrift's own decoders.
        entries.reverse();
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by_key(|entry| entry.0);
    }
    let mut spans = Vec::with_capacity(entries.len());
    for (key, content) in &entries {
        let value = content.value.as_ref().map(|value| &value.0[..]).filter(|value| !value.is_empty());
        let (offset, len) =
            value.map_or((0, 0), |value| (value.as_ptr().addr() - payload.as_ptr().addr(), value.len()));
        let (Ok(offset), Ok(len)) = (offset.try_into(), len.try_into()) else {
            return Err(DecodeError::Illegal("the length"));
        };
        spans.push(Span { key: *key, offset, len });
    }
    let each = entries.iter().map(|entry| entry.1.targets.unwrap_or_default());
    let first = each.clone().next().unwrap_or_default();
    let targets = if each.clone().all(|target| target == first) {
        Targets::Shared(first)
    } else {
        Targets::PerKey(each.collect())
    };
    Ok(Body::Keys { spans: spans.into(), targets })
}
