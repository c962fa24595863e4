// A carrier of the fabric table: the value of a key under experimental/192 to experimental/255.
// The value is the bytes a1 f7 54 42 4c, the format version 01, and then this struct in Thrift's binary protocol.

include "common.thrift"

namespace py table

enum Deletion {
  Withdrawn = 1
  Expired = 2
}

struct TableCarrier {
  1: required common.SystemIDType publisher
  2: required string name
  // Orders what one publisher says of one name, deletions included. Usually microseconds since 1970.
  3: required i64 stamp
  // What applications see. If absent, it equals the stamp.
  4: optional i64 version
  // Counted from 0.
  5: optional i16 part = 0
  6: optional i16 parts = 1
  7: optional binary bytes
  // Present if the carrier says that the entry is gone.
  8: optional Deletion deletion
}
