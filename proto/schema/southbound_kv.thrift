// The value of the tie-break key, well-known/127/* (RFC 9992 3.1.1.1).

include "common.thrift"

namespace py southbound_kv

struct SystemIdentifierKV {
  1: required common.SystemIDType system_id
  2: optional common.LevelType level
}
