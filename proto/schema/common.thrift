// Types and constants of RIFT schema 8.0 (RFC 9692 7.2) that packets use.
// Thrift has only signed integers: read every one of them as unsigned.

namespace py common

// Identities.
typedef i64 SystemIDType
typedef i8 LevelType
typedef i32 PodType
typedef i32 LinkIDType
typedef i32 PlatformInterfaceIndex
// RFC 9692 uses this type and its default without defining either.
typedef i16 FabricIDType
const FabricIDType default_fabric_id = 1
const PodType default_pod = 0

enum HierarchyIndications {
  leaf_only = 0,
  leaf_only_and_leaf_2_leaf_procedures = 1,
  top_of_fabric = 2,
}

// Versions and security.
typedef i8 VersionType
typedef i16 MinorVersionType
typedef i8 OuterSecurityKeyID

// Links.
typedef i16 UDPPortType
typedef i32 MTUSizeType
typedef i32 BandwidthInMegaBitsType
typedef i32 MetricType
typedef i32 LabelType
const UDPPortType default_tie_udp_flood_port = 915
const MTUSizeType default_mtu_size = 1400
const BandwidthInMegaBitsType default_bandwidth = 100
const MetricType default_distance = 1

enum AddressFamilyType {
  Illegal = 0,
  AddressFamilyMinValue = 1,
  IPv4 = 2,
  IPv6 = 3,
  AddressFamilyMaxValue = 4,
}

// Time.
typedef i16 TimeIntervalInSecType
typedef i32 LifeTimeInSecType
typedef i64 TimestampInSecsType
const TimeIntervalInSecType default_lie_holdtime = 3

struct IEEE802_1ASTimeStampType {
  1: required i64 AS_sec
  2: optional i32 AS_nsec
}

// TIEs.
typedef i32 TIENrType
typedef i64 SeqNrType

enum TieDirectionType {
  Illegal = 0,
  South = 1,
  North = 2,
  DirectionMaxValue = 3,
}

enum TIETypeType {
  Illegal = 0,
  TIETypeMinValue = 1,
  NodeTIEType = 2,
  PrefixTIEType = 3,
  PositiveDisaggregationPrefixTIEType = 4,
  NegativeDisaggregationPrefixTIEType = 5,
  PGPrefixTIEType = 6,
  KeyValueTIEType = 7,
  ExternalPrefixTIEType = 8,
  PositiveExternalDisaggregationPrefixTIEType = 9,
  TIETypeMaxValue = 10,
}

// Keys.
typedef i32 KeyIDType
typedef i64 KeyValueTargetType
const KeyValueTargetType keyvaluetarget_default = 0

// Prefixes, which rift-kvd relays and never uses.
typedef i32 IPv4Address
typedef binary IPv6Address
typedef i8 PrefixLenType
typedef i8 PrefixTransactionIDType
typedef i64 RouteTagType

struct IPv4PrefixType {
  1: required IPv4Address address
  2: required PrefixLenType prefixlen
}

struct IPv6PrefixType {
  1: required IPv6Address address
  2: required PrefixLenType prefixlen
}

union IPPrefixType {
  1: IPv4PrefixType ipv4prefix
  2: IPv6PrefixType ipv6prefix
}

struct PrefixSequenceType {
  1: required IEEE802_1ASTimeStampType timestamp
  2: optional PrefixTransactionIDType transactionid
}
