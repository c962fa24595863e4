//! Packets as tests see them: counted, decoded and printed.

use std::fmt;

use bytes::Bytes;
use rift_proto::wire::{
    Content, Element, Envelope, HeaderWithLifetime, KeyValueContent, Lie, NodeElement, OuterHeader, Packet,
    TableMessage, TableRecord, Tide, TieId, TiePacket,
};
use rift_proto::{Key, SystemId, Time};

use super::cable::CableId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Lie,
    Tie,
    Tide,
    Tire,
}

/// How many packets of each kind the nodes have sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub lies: u64,
    pub ties: u64,
    pub tides: u64,
    pub tires: u64,
}

impl Traffic {
    pub(super) fn count(&mut self, kind: Kind) {
        *match kind {
            Kind::Lie => &mut self.lies,
            Kind::Tie => &mut self.ties,
            Kind::Tide => &mut self.tides,
            Kind::Tire => &mut self.tires,
        } += 1;
    }
}

/// A packet that a node sent, whether or not it arrived.
#[derive(Clone, Debug)]
pub struct Captured {
    pub at: Time,
    pub cable: CableId,
    pub from: SystemId,
    /// The station at the other end; on a shared segment, the first of them.
    pub to: SystemId,
    pub outer: OuterHeader,
    pub packet: Packet,
    pub bytes: Bytes,
}

pub(super) fn open(bytes: &[u8]) -> Envelope<'_> {
    Envelope::parse(bytes).expect("a node sent a malformed envelope")
}

pub(super) fn decode(bytes: &[u8]) -> Packet {
    open(bytes).packet().expect("a node sent a malformed packet")
}

/// Decoding every TIDE a second time would take a quarter of a run, so this looks at one byte.
pub(super) fn flooding_kind(bytes: &[u8]) -> Kind {
    /// The outer header without its fingerprint, a packet header with a level, and the start of the content.
    const CONTENT_FIELD: usize = 16 + 28 + 3;
    const STRUCT: u8 = 12;
    let envelope = open(bytes);
    match bytes[CONTENT_FIELD + envelope.outer.tag.len()..] {
        _ if envelope.origin.is_some() => Kind::Tie,
        [STRUCT, 0, 2, ..] => Kind::Tide,
        [STRUCT, 0, 3, ..] => Kind::Tire,
        _ if matches!(decode(bytes).content, Content::Piece(_)) => Kind::Tie,
        _ => panic!("a node sent {:?} to a flood port", decode(bytes)),
    }
}

impl Captured {
    pub(super) fn new(at: Time, cable: CableId, from: SystemId, to: SystemId, bytes: Bytes) -> Captured {
        Captured { at, cable, from, to, outer: open(&bytes).header, packet: decode(&bytes), bytes }
    }

    pub fn lie(&self) -> Option<&Lie> {
        if let Content::Lie(lie) = &self.packet.content { Some(lie) } else { None }
    }

    pub fn tie(&self) -> Option<&TiePacket> {
        if let Content::Tie(tie) = &self.packet.content { Some(tie) } else { None }
    }

    pub fn tide(&self) -> Option<&Tide> {
        if let Content::Tide(tide) = &self.packet.content { Some(tide) } else { None }
    }

    /// The headers of a TIRE; none if this is another packet.
    pub fn tire(&self) -> &[HeaderWithLifetime] {
        if let Content::Tire(tire) = &self.packet.content { &tire.headers.0 } else { &[] }
    }

    pub fn tie_id(&self) -> Option<TieId> {
        self.tie().map(|tie| tie.header.tieid)
    }

    pub fn node_element(&self) -> Option<&NodeElement> {
        if let Element::Node(node) = &self.tie()?.element { Some(node) } else { None }
    }

    /// The contents of a KV TIE; none if this is another packet.
    pub fn keys(&self) -> &[(u32, KeyValueContent)] {
        match self.tie().map(|tie| &tie.element) {
            Some(Element::Keyvalues(element)) => &element.keyvalues.0,
            _ => &[],
        }
    }

    pub fn message(&self) -> Option<TableMessage> {
        let (_, content) = self.keys().first().filter(|_| self.tie_id().is_some_and(TieId::is_for_table))?;
        TableMessage::decode(&content.value.as_ref()?.0).ok()
    }

    pub fn carries(&self, key: Key) -> bool {
        self.keys().iter().any(|(bits, _)| *bits == key.bits())
    }

    pub fn requests(&self, id: TieId) -> bool {
        self.tire().iter().any(|entry| entry.header.tieid == id && entry.remaining_lifetime == 0)
    }

    pub fn acknowledges(&self, id: TieId) -> bool {
        self.tire().iter().any(|entry| entry.header.tieid == id && entry.remaining_lifetime > 0)
    }

    pub fn lists(&self, id: TieId) -> bool {
        self.tide().is_some_and(|tide| tide.headers.iter().any(|entry| entry.header.tieid == id))
    }
}

/// The start of a value, which is where generated ones carry their version.
pub(super) fn brief(value: &[u8]) -> String {
    format!("\"{}\"({})", value[..value.len().min(8)].escape_ascii(), value.len())
}

fn short(id: TieId) -> String {
    format!("{}/{:?}/{}/{}", id.direction, id.originator, id.tietype, id.tie_nr)
}

fn write_headers(f: &mut fmt::Formatter, headers: &[HeaderWithLifetime]) -> fmt::Result {
    headers.iter().try_for_each(|HeaderWithLifetime { header, remaining_lifetime }| {
        write!(f, " {}#{}@{remaining_lifetime}", short(header.tieid), header.seq_nr.0)
    })
}

impl fmt::Display for Captured {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?} > {:?} cable {} ", self.from, self.to, self.cable.0)?;
        match &self.packet.content {
            Content::Lie(lie) => write!(
                f,
                "LIE level {:?} hears {:?} nonces {}/{} offer {} repeater {}",
                self.packet.header.level.map(|level| level.0),
                lie.neighbor.map(|neighbor| neighbor.originator),
                self.outer.nonce_local,
                self.outer.nonce_remote,
                !lie.not_a_ztp_offer,
                lie.you_are_flood_repeater,
            ),
            Content::Tide(tide) => {
                write!(f, "TIDE {}..{}:", short(tide.start_range.into()), short(tide.end_range.into()))?;
                write_headers(f, &tide.headers)
            }
            Content::Tire(tire) => {
                f.write_str("TIRE")?;
                write_headers(f, &tire.headers.0)
            }
            Content::Tie(tie) => {
                f.write_str("TIE")?;
                let remaining_lifetime = self.outer.remaining_lifetime.unwrap_or_default();
                write_headers(f, &[HeaderWithLifetime { header: tie.header, remaining_lifetime }])?;
                if let Some(node) = self.node_element() {
                    let neighbors: Vec<_> = node.neighbors.0.iter().map(|(id, _)| id).collect();
                    write!(f, " level {} lists {neighbors:?}", node.level)?;
                }
                if let Some(message) = self.message() {
                    write!(f, " message {}", message.number)?;
                    return message.records.iter().try_for_each(|record| match record {
                        TableRecord::Data(data) => write!(f, " Data({}, {})", data.lane, data.pages.0.len()),
                        record => write!(f, " {record:?}"),
                    });
                }
                self.keys().iter().try_for_each(|(bits, content)| {
                    let value = brief(content.value.as_ref().map_or(&[], |value| &value.0));
                    write!(f, " {}/{}={value}", bits >> 24, bits & 0xff_ffff)?;
                    content.targets.map_or(Ok(()), |target| write!(f, "->{:#x}", target.0))
                })
            }
            Content::Challenge(challenge) => write!(f, "{challenge:?}"),
            Content::Piece(it) => write!(f, "piece {} of {} of packet {}", it.index, it.count, it.number),
            Content::Unknown => f.write_str("unknown content"),
        }
    }
}
