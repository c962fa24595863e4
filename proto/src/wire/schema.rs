//! Schema 8.0 (RFC 9692 7.3). Field names and numbers are those of `schema/*.thrift`.

use std::ops::RangeInclusive;

use super::codec::{
    Binary, DecodeError, Map, Reader, Set, TOutputProtocol, TType, Wire, Writer, write_field,
};
use super::ids::{Hierarchy, LinkId, SeqNr, TieType};
use super::macros::{wire_struct, wire_union};
use crate::types::{Direction, KeyTarget, Level, SystemId};

pub(crate) const MAJOR_VERSION: u8 = 8;
pub(crate) const MINOR_VERSION: u16 = 0;
pub(crate) const DEFAULT_BANDWIDTH: u32 = 100;
pub(crate) const DEFAULT_DISTANCE: u32 = 1;
pub(crate) const DEFAULT_FABRIC_ID: u16 = 1;
/// The MTU of a link that states none.
pub const DEFAULT_MTU: u32 = 1400;
/// The well-known port for TIEs, TIDEs and TIREs.
pub const DEFAULT_FLOOD_PORT: u16 = 915;
/// Seconds that an adjacency lasts without a LIE.
pub const DEFAULT_HOLD_TIME: u16 = 3;

wire_struct! {
    struct Packet {
        1: header: PacketHeader,
        2: content: Content,
        /// Not in RFC 9692. It is here to be shown: [`Seal`](super::Seal) is what writes and reads it.
        9992: seal: Option<Vec<u8>>,
    }

    /// On a relayed TIE this describes the originator, not the neighbour.
    #[derive(Copy)]
    struct PacketHeader {
        1: major_version: u8,
        2: minor_version: u16,
        3: sender: SystemId,
        4: level: Option<Level>,
    }

    struct Lie {
        1: name: Option<String>,
        2: local_id: LinkId,
        3: flood_port: u16 = DEFAULT_FLOOD_PORT,
        4: link_mtu_size: u32 = DEFAULT_MTU,
        5: link_bandwidth: u32 = DEFAULT_BANDWIDTH,
        6: neighbor: Option<Reflection>,
        7: pod: u32 = 0,
        10: node_capabilities: NodeCapabilities,
        11: link_capabilities: Option<LinkCapabilities>,
        12: holdtime: u16 = DEFAULT_HOLD_TIME,
        13: label: Option<u32>,
        21: not_a_ztp_offer: bool = false,
        22: you_are_flood_repeater: bool = true,
        23: you_are_sending_too_quickly: bool = false,
        24: instance_name: Option<String>,
        35: fabric_id: u16 = DEFAULT_FABRIC_ID,
        /// Not in RFC 9692. Other implementations skip it.
        9992: rift_kvd: Option<RiftKvdFields>,
    }

    /// What only rift-kvd says in a LIE.
    #[derive(Default)]
    struct RiftKvdFields {
        /// No node with a configured level is above the sender.
        1: is_level_adrift: bool = false,
        /// The sender's number for its table session with this neighbour, or 0 if it has none.
        2: table_session: u64 = 0,
        3: certificate: Option<Vec<u8>>,
        /// Whom the sender hears, while it has a certificate and reflects no one.
        4: answers: Option<Answer>,
        /// What the sender has lately refused of this neighbour, for want of a credential or a grant.
        5: complaint: Option<String>,
        /// From the last challenge of a hub that has yet to send a LIE.
        6: token: Option<Token>,
    }

    /// What a hub answers to a LIE from an address that it does not know.
    struct Challenge {
        1: token: Token,
        /// The hub takes no more neighbours.
        2: is_full: bool = false,
        /// Why the hub refuses the credential.
        3: complaint: Option<String>,
    }

    /// Only the hub that made it can read it.
    #[derive(Copy)]
    struct Token {
        1: issued: u64,
        2: tag: u64,
    }

    /// A part of a datagram that exceeds a routed link's MTU.
    struct Piece {
        1: number: u16,
        2: index: u16,
        3: count: u16,
        4: bytes: Binary,
    }

    /// The sender of a LIE, and the nonce in it.
    #[derive(Copy)]
    struct Answer {
        1: system_id: SystemId,
        2: nonce: u16,
    }

    /// The IDL's `Neighbor`: whom the sender of a LIE hears on this link.
    #[derive(Copy)]
    struct Reflection {
        1: originator: SystemId,
        2: remote_id: LinkId,
    }

    #[derive(Copy)]
    struct NodeCapabilities {
        1: protocol_minor_version: u16 = MINOR_VERSION,
        2: flood_reduction: bool = true,
        3: hierarchy_indications: Option<Hierarchy>,
    }

    struct LinkCapabilities {
        1: bfd: bool = true,
        2: ipv4_forwarding_capable: bool = true,
    }

    /// The derived order is the one of RFC 9692 6.3.3.
    #[derive(Copy, PartialOrd, Ord, Hash, derive_more::Display)]
    #[display("{direction}/{originator}/{tietype}/{tie_nr}")]
    struct TieId {
        1: direction: Direction,
        2: originator: SystemId,
        3: tietype: TieType,
        4: tie_nr: u32,
    }

    #[derive(Copy)]
    struct TieHeader {
        2: tieid: TieId,
        3: seq_nr: SeqNr,
        10: origination_time: Option<Timestamp>,
        12: origination_lifetime: Option<u32>,
    }

    #[derive(Copy)]
    struct Timestamp {
        1: as_sec: u64,
        2: as_nsec: Option<u32>,
    }

    #[derive(Copy)]
    struct HeaderWithLifetime {
        1: header: TieHeader,
        2: remaining_lifetime: u32,
    }

    /// One end of a TIDE's range: a TIE ID whose direction may lie outside the legal two.
    #[derive(Copy)]
    struct TideBound {
        1: direction: u32,
        2: originator: SystemId,
        3: tietype: TieType,
        4: tie_nr: u32,
    }

    struct Tide {
        1: start_range: TideBound,
        2: end_range: TideBound,
        3: headers: Vec<HeaderWithLifetime>,
    }

    struct Tire {
        1: headers: Set<HeaderWithLifetime>,
    }

    struct TiePacket {
        1: header: TieHeader,
        2: element: Element,
    }

    struct NodeElement {
        1: level: Level,
        /// The schema requires this field, but some peers leave it out of a purge. The same goes for
        /// `prefixes` and `keyvalues`.
        2: neighbors: Map<SystemId, NodeNeighbor> = Map(Vec::new()),
        3: capabilities: NodeCapabilities,
        4: flags: Option<NodeFlags>,
        5: name: Option<String>,
        6: pod: Option<u32>,
        7: startup_time: Option<u64>,
        10: miscabled_links: Option<Set<LinkId>>,
        12: same_plane_tofs: Option<Set<SystemId>>,
        20: fabric_id: u16 = DEFAULT_FABRIC_ID,
        /// Not in RFC 9692. It has a Node TIE to itself: see [`KeyNumber`](super::KeyNumber).
        9992: certificate: Option<Vec<u8>>,
    }

    struct NodeNeighbor {
        1: level: Level,
        3: cost: u32 = DEFAULT_DISTANCE,
        4: link_ids: Option<Set<LinkIdPair>>,
        5: bandwidth: u32 = DEFAULT_BANDWIDTH,
    }

    struct LinkIdPair {
        1: local_id: LinkId,
        2: remote_id: LinkId,
        10: platform_interface_index: Option<u32>,
        11: platform_interface_name: Option<String>,
        12: trusted_outer_security_key: Option<u8>,
        13: bfd_up: Option<bool>,
        14: address_families: Option<Set<u32>>,
    }

    struct NodeFlags {
        1: overload: bool = false,
    }

    struct PrefixElement {
        1: prefixes: Map<IpPrefix, PrefixAttributes> = Map(Vec::new()),
    }

    struct Ipv4Prefix {
        1: address: u32,
        2: prefixlen: u8,
    }

    struct Ipv6Prefix {
        1: address: Binary,
        2: prefixlen: u8,
    }

    struct PrefixAttributes {
        2: metric: u32 = DEFAULT_DISTANCE,
        3: tags: Option<Set<u64>>,
        4: monotonic_clock: Option<PrefixSequence>,
        6: loopback: bool = false,
        7: directly_attached: bool = true,
        10: from_link: Option<LinkId>,
        12: label: Option<u32>,
    }

    struct PrefixSequence {
        1: timestamp: Timestamp,
        2: transactionid: Option<u8>,
    }

    struct KeyValueElement {
        1: keyvalues: Map<u32, KeyValueContent> = Map(Vec::new()),
    }

    struct KeyValueContent {
        /// Absent means 0. It stays optional because a North TIE must not carry it (RFC 9992 3.2.1).
        1: targets: Option<KeyTarget>,
        2: value: Option<Binary>,
    }

    /// The value of the tie-break key (RFC 9992 3.1.1.1).
    #[derive(Copy)]
    struct SystemIdentifierKv {
        1: system_id: SystemId,
        2: level: Option<Level>,
    }
}

wire_union! {
    enum Content {
        1: Lie(Lie),
        2: Tide(Tide),
        3: Tire(Tire),
        4: Tie(TiePacket),
        9992: Challenge(Challenge),
        9993: Piece(Piece),
    }

    enum Element {
        1: Node(NodeElement),
        2: Prefixes(PrefixElement),
        3: PositiveDisaggregationPrefixes(PrefixElement),
        5: NegativeDisaggregationPrefixes(PrefixElement),
        6: ExternalPrefixes(PrefixElement),
        7: PositiveExternalDisaggregationPrefixes(PrefixElement),
        9: Keyvalues(KeyValueElement),
    }

    enum IpPrefix {
        1: Ipv4prefix(Ipv4Prefix),
        2: Ipv6prefix(Ipv6Prefix),
    }
}

impl Packet {
    /// A packet of the current schema version.
    pub fn new(sender: SystemId, level: Option<Level>, content: Content) -> Packet {
        let header =
            PacketHeader { major_version: MAJOR_VERSION, minor_version: MINOR_VERSION, sender, level };
        Packet { header, content, seal: None }
    }
}

impl Lie {
    /// Version 0.1 has no field of its own, and is known by how it fills the optional ones. No router that
    /// keeps the schema's default of BFD, or states its port's speed, does the same.
    pub(crate) fn is_from_rift_kvd(&self) -> bool {
        self.rift_kvd.is_some()
            || self.link_capabilities == Some(LinkCapabilities { bfd: false, ipv4_forwarding_capable: true })
                && (self.link_bandwidth, self.pod, self.label) == (DEFAULT_BANDWIDTH, 0, None)
                && self.name.is_some()
                && self.instance_name.is_none()
    }

    pub(crate) fn is_level_adrift(&self) -> bool {
        self.rift_kvd.as_ref().is_some_and(|ours| ours.is_level_adrift)
    }
}

impl TieId {
    /// RFC 9692 names `MIN_TIEID` and `MAX_TIEID` without defining them; these are what peers use.
    pub const MIN: TieId =
        TieId { direction: Direction::South, originator: SystemId(0), tietype: TieType::NODE, tie_nr: 0 };
    pub const MAX: TieId = TieId {
        direction: Direction::North,
        originator: SystemId(u64::MAX),
        tietype: TieType::KEY_VALUE,
        tie_nr: u32::MAX,
    };

    pub(crate) fn of_keys(direction: Direction, originator: SystemId, tie_nr: u32) -> TieId {
        TieId { direction, originator, tietype: TieType::KEY_VALUE, tie_nr }
    }

    pub(crate) fn all_of_type(
        direction: Direction,
        originator: SystemId,
        tietype: TieType,
    ) -> RangeInclusive<TieId> {
        let first = TieId { direction, originator, tietype, tie_nr: 0 };
        first..=TieId { tie_nr: u32::MAX, ..first }
    }

    /// The highest ID of a direction. Unlike `MAX`, which ends at the KV type, it covers every TIE type.
    pub(crate) fn last_of(direction: Direction) -> TieId {
        *TieId::all_from(direction, SystemId(u64::MAX)).end()
    }

    pub(crate) fn all_from(direction: Direction, originator: SystemId) -> RangeInclusive<TieId> {
        let first = TieId { direction, originator, tietype: TieType::NODE, tie_nr: 0 };
        first..=TieId { tietype: TieType(u32::MAX), tie_nr: u32::MAX, ..first }
    }
}

impl LinkIdPair {
    pub(crate) fn new(local_id: LinkId, remote_id: LinkId) -> LinkIdPair {
        LinkIdPair {
            local_id,
            remote_id,
            platform_interface_index: None,
            platform_interface_name: None,
            trusted_outer_security_key: None,
            bfd_up: None,
            address_families: None,
        }
    }
}

impl TieHeader {
    pub fn new(tieid: TieId, seq_nr: SeqNr) -> TieHeader {
        TieHeader { tieid, seq_nr, origination_time: None, origination_lifetime: None }
    }
}

impl From<TieId> for TideBound {
    fn from(TieId { direction, originator, tietype, tie_nr }: TieId) -> TideBound {
        TideBound { direction: direction as u32, originator, tietype, tie_nr }
    }
}

impl From<TideBound> for TieId {
    fn from(TideBound { direction, originator, tietype, tie_nr }: TideBound) -> TieId {
        match direction {
            0 => TieId::MIN,
            1 => TieId { direction: Direction::South, originator, tietype, tie_nr },
            2 => TieId { direction: Direction::North, originator, tietype, tie_nr },
            _ => TieId::MAX,
        }
    }
}

impl SystemIdentifierKv {
    /// Reads a value that holds this struct and nothing after it.
    pub fn decode(value: &[u8]) -> Result<Self, DecodeError> {
        let mut reader = Reader::new(value);
        let identifier = Self::read(&mut reader)?;
        if reader.remaining() > 0 {
            return Err(DecodeError::Illegal("the length"));
        }
        Ok(identifier)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut value = Vec::new();
        self.append_to(&mut value);
        value
    }
}
