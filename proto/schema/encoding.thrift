// Packets of RIFT schema 8.0 (RFC 9692 7.3), as src/wire/schema.rs implements them.

include "common.thrift"

namespace py encoding

// ---- Adjacency ----

struct NodeCapabilities {
  1: required common.MinorVersionType protocol_minor_version = 0
  2: optional bool flood_reduction = true
  3: optional common.HierarchyIndications hierarchy_indications
}

struct LinkCapabilities {
  1: optional bool bfd = true
  2: optional bool ipv4_forwarding_capable = true
}

struct Neighbor {
  1: required common.SystemIDType originator
  2: required common.LinkIDType remote_id
}

struct LIEPacket {
  1: optional string name
  2: required common.LinkIDType local_id
  3: required common.UDPPortType flood_port = common.default_tie_udp_flood_port
  4: optional common.MTUSizeType link_mtu_size = common.default_mtu_size
  5: optional common.BandwidthInMegaBitsType link_bandwidth = common.default_bandwidth
  6: optional Neighbor neighbor
  7: optional common.PodType pod = common.default_pod
  10: required NodeCapabilities node_capabilities
  11: optional LinkCapabilities link_capabilities
  12: required common.TimeIntervalInSecType holdtime = common.default_lie_holdtime
  13: optional common.LabelType label
  21: optional bool not_a_ztp_offer = false
  22: optional bool you_are_flood_repeater = true
  23: optional bool you_are_sending_too_quickly = false
  24: optional string instance_name
  35: optional common.FabricIDType fabric_id = common.default_fabric_id
  // Not in RFC 9692. Other implementations skip it, as Thrift has them skip any unknown field.
  9992: optional RiftKvdFields rift_kvd
}

// What only rift-kvd says in a LIE.
struct RiftKvdFields {
  // No node with a configured level is above the sender.
  1: optional bool is_level_adrift = false
  // The sender's number for its session of table.thrift with this neighbour, or 0 if it has none.
  2: optional i64 table_session = 0
  // The sender's OpenSSH certificate. The packet then has a seal.
  3: optional list<i8> certificate
  // Whom the sender hears, while it has a certificate and reflects no one.
  4: optional Answer answers
  // What the sender has lately refused of this neighbour, for want of a credential or a grant.
  5: optional string complaint
  // From the last challenge of a hub that has yet to send a LIE.
  6: optional Token token
}

// What a hub answers to a LIE from an address that it does not know.
struct Challenge {
  1: required Token token
  // The hub takes no more neighbours.
  2: optional bool is_full = false
  // Why the hub refuses the credential.
  3: optional string complaint
}

// Only the hub that made it can read it.
struct Token {
  1: required i64 issued
  2: required i64 tag
}

// A part of a datagram that exceeds a routed link's MTU. The pieces of one datagram have one number.
struct Piece {
  1: required i16 number
  2: required i16 index
  3: required i16 count
  4: required binary bytes
}

// The sender of a LIE, and the nonce in it.
struct Answer {
  1: required common.SystemIDType system_id
  2: required i16 nonce
}

// ---- Database exchange ----

struct TIEID {
  1: required common.TieDirectionType direction
  2: required common.SystemIDType originator
  3: required common.TIETypeType tietype
  4: required common.TIENrType tie_nr
}

struct TIEHeader {
  2: required TIEID tieid
  3: required common.SeqNrType seq_nr
  10: optional common.IEEE802_1ASTimeStampType origination_time
  12: optional common.LifeTimeInSecType origination_lifetime
}

struct TIEHeaderWithLifeTime {
  1: required TIEHeader header
  2: required common.LifeTimeInSecType remaining_lifetime
}

struct TIDEPacket {
  1: required TIEID start_range
  2: required TIEID end_range
  3: required list<TIEHeaderWithLifeTime> headers
}

struct TIREPacket {
  1: required set<TIEHeaderWithLifeTime> headers
}

// ---- Node TIEs ----

struct LinkIDPair {
  1: required common.LinkIDType local_id
  2: required common.LinkIDType remote_id
  10: optional common.PlatformInterfaceIndex platform_interface_index
  11: optional string platform_interface_name
  12: optional common.OuterSecurityKeyID trusted_outer_security_key
  13: optional bool bfd_up
  14: optional set<common.AddressFamilyType> address_families
}

struct NodeNeighborsTIEElement {
  1: required common.LevelType level
  3: optional common.MetricType cost = common.default_distance
  4: optional set<LinkIDPair> link_ids
  5: optional common.BandwidthInMegaBitsType bandwidth = common.default_bandwidth
}

struct NodeFlags {
  1: optional bool overload = false
}

struct NodeTIEElement {
  1: required common.LevelType level
  2: required map<common.SystemIDType, NodeNeighborsTIEElement> neighbors
  3: required NodeCapabilities capabilities
  4: optional NodeFlags flags
  5: optional string name
  6: optional common.PodType pod
  7: optional common.TimestampInSecsType startup_time
  10: optional set<common.LinkIDType> miscabled_links
  12: optional set<common.SystemIDType> same_plane_tofs
  20: optional common.FabricIDType fabric_id = common.default_fabric_id
  // Not in RFC 9692. The originator's OpenSSH certificate, in a Node TIE that lists no neighbour.
  9992: optional list<i8> certificate
}

// ---- Prefix TIEs ----

struct PrefixAttributes {
  2: required common.MetricType metric = common.default_distance
  3: optional set<common.RouteTagType> tags
  4: optional common.PrefixSequenceType monotonic_clock
  6: optional bool loopback = false
  7: optional bool directly_attached = true
  10: optional common.LinkIDType from_link
  12: optional common.LabelType label
}

struct PrefixTIEElement {
  1: required map<common.IPPrefixType, PrefixAttributes> prefixes
}

// ---- Key/value TIEs ----

struct KeyValueTIEElementContent {
  1: optional common.KeyValueTargetType targets = common.keyvaluetarget_default
  2: optional binary value
}

struct KeyValueTIEElement {
  1: required map<common.KeyIDType, KeyValueTIEElementContent> keyvalues
}

// ---- Framing ----

union TIEElement {
  1: NodeTIEElement node
  2: PrefixTIEElement prefixes
  3: PrefixTIEElement positive_disaggregation_prefixes
  5: PrefixTIEElement negative_disaggregation_prefixes
  6: PrefixTIEElement external_prefixes
  7: PrefixTIEElement positive_external_disaggregation_prefixes
  9: KeyValueTIEElement keyvalues
}

struct TIEPacket {
  1: required TIEHeader header
  2: required TIEElement element
}

union PacketContent {
  1: LIEPacket lie
  2: TIDEPacket tide
  3: TIREPacket tire
  4: TIEPacket tie
  // Not in RFC 9692. These are sent only on routed links.
  9992: Challenge challenge
  9993: Piece piece
}

struct PacketHeader {
  1: required common.VersionType major_version = 8
  2: required common.MinorVersionType minor_version = 0
  3: required common.SystemIDType sender
  4: optional common.LevelType level
}

struct ProtocolPacket {
  1: required PacketHeader header
  2: required PacketContent content
  // Not in RFC 9692, and always the last field. It is the number of the Node TIE that has the signer's certificate, in
  // 4 bytes, and an Ed25519 signature, in 64. That covers all before this field, from a LIE's nonces or a TIE's header on.
  // This and the certificates are lists, because Thrift's Python library fails to skip a binary that is not UTF-8.
  9992: optional list<i8> seal
}
