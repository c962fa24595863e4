// What two rift-kvd neighbours tell each other about the fabric table. docs/table.md explains it, and has the
// layout of a page.

include "common.thrift"

namespace py table

// A stream is all that one node publishes in one topic.
struct StreamName {
  1: required common.SystemIDType publisher
  2: required string topic
}

// How much of a stream a node has.
struct StreamPosition {
  // Rises whenever the publisher starts the stream anew.
  1: required i64 run
  // That of the last page.
  2: required i64 seq
  // A sum over the pages that are held. It tells whether two nodes have the very same ones.
  3: required i64 fingerprint
}

// A publisher's word that it has had a stream at some run and seq with just these pages.
struct StreamSeal {
  // Of a tree of SHA-256 hashes over the slots. docs/table.md has its shape.
  1: required binary root
  2: required binary signature
}

// The sender can reach the stream's publisher, and has the stream up to here.
struct StreamOffer {
  1: required StreamName stream
  2: required i64 run
  3: required i64 seq
  4: required i32 entries
  // How many links between ToFs the offer has crossed.
  5: required i8 ring_hops
  // A limit keeps the sender, or a node before it, from taking later pages.
  6: required bool is_cut_short
  // In every transfer of a publisher that has a credential, and in what a leaf offers of others.
  7: optional StreamSeal seal
}

struct StreamRequest {
  1: required StreamName stream
  // Absent if the sender has none of it.
  2: optional StreamPosition position
}

// Begins a transfer of pages, which takes effect once all of it has arrived. It is also an offer.
struct TransferStart {
  1: required i8 lane
  2: required StreamOffer offer
  3: required string publisher_name
  // What the receiver must have already. If absent, the pages replace all that it has.
  4: optional StreamPosition start
  // The seq that the receiver is at afterwards.
  5: required i64 through
  // The position in an earlier run from which this run goes on.
  6: optional StreamPosition base
  // The size of the whole stream, as the limits count it.
  7: required i64 bytes
  8: required i32 slots
  // The bytes of pages that follow in this lane.
  9: required i64 length
}

struct TransferData {
  1: required i8 lane
  // A page may begin in one record and end in another.
  2: required binary pages
}

struct LaterRun {
  1: required StreamName stream
  2: required i64 run
  // A leaf must prove it.
  3: optional i64 seq
  4: optional StreamSeal seal
}

struct ServiceMode {
  // Send changes at once. Otherwise only offer them.
  1: required bool pushes
  // Offer your own streams, wanted or not.
  2: required bool offers_own
}

// The first 16 bytes of the SHA-256 of a lasting page, from the length of its head on.
typedef binary PageID

// The sender has lasting pages in this topic.
struct TopicDigest {
  1: required string topic
  // The sum of their IDs, modulo 2^128.
  2: required PageID digest
}

// The sender has a new lasting page, which the receiver should be getting from elsewhere.
struct PageNotice {
  1: required string topic
  // Counts the pages in the order in which the sender took them.
  2: required i64 serial
  3: required PageID id
}

// Asks for the lasting pages of a topic after a serial, but for those in the `held` records just before.
struct PagePull {
  1: required string topic
  2: required i64 after
}

struct PagePart {
  1: required bool is_last
  2: required binary bytes
}

union TableRecord {
  1: optional StreamOffer offer
  // Withdraws an offer.
  2: optional StreamName gone
  3: optional StreamRequest request
  4: optional TransferStart transfer
  5: optional TransferData data
  // There has been a later run than the one offered. This goes back to the publisher, which starts a later one still.
  6: optional LaterRun outdated
  // A topic. "a/" stands for the topics whose first segment is "a", and "/" for all but the nodes' own notes.
  7: optional string want
  8: optional string unwant
  // Puts the records above into effect.
  9: optional bool ask
  // All that the last ask wanted has been offered.
  10: optional bool answered
  11: optional ServiceMode mode
  // The receiver's own streams have been offered, so that it can fetch them after a restart.
  12: optional bool listed_yours
  // The sender has caught up. Its offers of earlier sessions no longer count.
  13: optional bool settled
  14: optional TopicDigest digest
  15: optional PageNotice notice
  16: optional list<PageID> held
  17: optional PagePull pull
  18: optional PagePart part
  // The lasting pages since the last of these two records take effect. The second answers a pull of that topic.
  19: optional bool delivered
  20: optional string pulled
  // The sender has this lasting page, which the receiver wrote.
  21: optional PageID taken
  // Asks for all digests again.
  22: optional bool compare
  // For the seals that follow. It is left out before a transfer that goes on within one run.
  23: optional binary certificate
  // What the sender refuses of the receiver's entries for a credential, and why. Empty if nothing.
  24: optional string refused
}

// The value of the key experimental/255/65535, alone in a KV TIE whose number begins with 0x7f.
struct TableMessage {
  1: required i64 from_session
  2: required i64 to_session
  // From 0 in each session. Messages take effect in this order.
  3: required i64 number
  4: required list<TableRecord> records
}

// What the writer of an entry in a lasting page says of it.
struct EntryFacts {
  1: required bool is_deletion
  // The latest lasting entry of that name that the writer had, or zeros.
  2: required i64 seen_version
  3: required common.SystemIDType seen_origin
}

struct LastingHead {
  1: required common.SystemIDType writer
  2: required string writer_name
  3: required string user
  4: required string topic
  // One for each entry.
  5: required list<EntryFacts> facts
  6: optional binary certificate
}

// What one `table sync` on a member has applied.
struct SyncReceipt {
  1: required string prefix
  2: required list<string> overrides
  // SHA-256, as docs/api.md defines it. Absent while the sync is at work.
  3: optional binary digest
  4: required bool has_failed
  5: required string message
}

// The value of an entry in the topics of members. Times are microseconds since 1970.
struct MemberRecord {
  1: required common.SystemIDType system_id
  2: required string name
  3: optional common.LevelType level
  4: required string version
  5: required map<string, string> labels
  6: required list<string> problems
  7: required bool has_left
  8: required i64 since
  9: required i64 written
  10: optional bool is_converged = false
  11: optional list<SyncReceipt> receipts
}
