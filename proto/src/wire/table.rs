//! What neighbours tell each other about the fabric table. Field names and numbers are those of
//! `schema/table.thrift`, which says what each means.

use std::ops::RangeInclusive;

use super::codec::{Binary, DecodeError, Map, Reader, TOutputProtocol, TType, Wire, Writer, write_field};
use super::envelope::MAX_TIE_FRAMING;
use super::ids::TieType;
use super::key_layout;
use super::lasting::PageId;
use super::macros::{wire_struct, wire_union};
use super::schema::TieId;
use crate::types::{Level, SystemId};

/// A message is the value of this key, `experimental/255/65535`, alone in its TIE.
pub const MESSAGE_KEY: u32 = 0x01ff_ffff;
/// The top byte of the numbers of such TIEs.
pub const MESSAGE_TIES: u32 = 0x7f00_0000;

/// A message fills its link's MTU, within these bounds.
const MESSAGE_SIZES: RangeInclusive<usize> = 700..=8700;

/// The longest message that a packet of this size can hold.
pub(crate) fn message_capacity(mtu: u32) -> usize {
    let room = (mtu as usize).saturating_sub(MAX_TIE_FRAMING + key_layout::overhead_of_one_key());
    room.clamp(*MESSAGE_SIZES.start(), *MESSAGE_SIZES.end())
}

/// No message is sent until all that came this many before it are acknowledged.
pub(crate) const MAX_MESSAGES_UNDER_WAY: usize = 1024;

impl TieId {
    /// Whether it is in the range that rift-kvd keeps for the table's messages.
    pub fn is_for_table(self) -> bool {
        self.tietype == TieType::KEY_VALUE && self.tie_nr & 0xff00_0000 == MESSAGE_TIES
    }
}

wire_struct! {
    struct TableMessage {
        1: from_session: u64,
        2: to_session: u64,
        3: number: u64,
        4: records: Vec<TableRecord>,
    }

    struct StreamName {
        1: publisher: SystemId,
        2: topic: String,
    }

    #[derive(Copy, Default)]
    struct StreamPosition {
        1: run: u64,
        2: seq: u64,
        3: fingerprint: u64,
    }

    struct StreamOffer {
        1: stream: StreamName,
        2: run: u64,
        3: seq: u64,
        4: entries: u32,
        5: ring_hops: u8,
        6: is_cut_short: bool,
        7: seal: Option<StreamSeal>,
    }

    struct StreamSeal {
        1: root: Binary,
        2: signature: Binary,
    }

    struct StreamRequest {
        1: stream: StreamName,
        2: position: Option<StreamPosition>,
    }

    struct TransferStart {
        1: lane: u8,
        2: offer: StreamOffer,
        3: publisher_name: String,
        4: start: Option<StreamPosition>,
        5: through: u64,
        6: base: Option<StreamPosition>,
        7: bytes: u64,
        8: slots: u32,
        9: length: u64,
    }

    struct TransferData {
        1: lane: u8,
        2: pages: Binary,
    }

    struct LaterRun {
        1: stream: StreamName,
        2: run: u64,
        3: seq: Option<u64>,
        4: seal: Option<StreamSeal>,
    }

    #[derive(Copy, Default)]
    struct ServiceMode {
        1: pushes: bool,
        2: offers_own: bool,
    }

    struct TopicDigest {
        1: topic: String,
        2: digest: PageId,
    }

    struct PageNotice {
        1: topic: String,
        2: serial: u64,
        3: id: PageId,
    }

    struct PagePull {
        1: topic: String,
        2: after: u64,
    }

    struct PagePart {
        1: is_last: bool,
        2: bytes: Binary,
    }

    struct SyncReceipt {
        1: prefix: String,
        2: overrides: Vec<String>,
        3: digest: Option<Binary>,
        4: has_failed: bool,
        5: message: String,
    }

    struct MemberRecord {
        1: system_id: SystemId,
        2: name: String,
        3: level: Option<Level>,
        4: version: String,
        5: labels: Map<String, String>,
        6: problems: Vec<String>,
        7: has_left: bool,
        8: since: u64,
        9: written: u64,
        10: is_converged: bool = false,
        11: receipts: Option<Vec<SyncReceipt>>,
    }
}

wire_union! {
    enum TableRecord {
        1: Offer(StreamOffer),
        2: Gone(StreamName),
        3: Request(StreamRequest),
        4: Transfer(TransferStart),
        5: Data(TransferData),
        6: Outdated(LaterRun),
        7: Want(String),
        8: Unwant(String),
        9: Ask(bool),
        10: Answered(bool),
        11: Mode(ServiceMode),
        12: ListedYours(bool),
        13: Settled(bool),
        14: Digest(TopicDigest),
        15: Notice(PageNotice),
        16: Held(Vec<PageId>),
        17: Pull(PagePull),
        18: Part(PagePart),
        19: Delivered(bool),
        20: Pulled(String),
        21: Taken(PageId),
        22: Compare(bool),
        23: Certificate(Binary),
        24: Refused(String),
    }
}

impl TableMessage {
    pub fn decode(value: &[u8]) -> Result<TableMessage, DecodeError> {
        // It is acted on in one step.
        if value.len() > *MESSAGE_SIZES.end() {
            return Err(DecodeError::Illegal("a message's length"));
        }
        Self::read(&mut Reader::new(value))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut value = Vec::new();
        self.append_to(&mut value);
        value
    }
}

impl MemberRecord {
    pub fn decode(value: &[u8]) -> Result<MemberRecord, DecodeError> {
        Self::read(&mut Reader::new(value))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut value = Vec::new();
        self.append_to(&mut value);
        value
    }
}

/// Encodes a message a record at a time, up to a size.
pub(crate) struct MessageWriter {
    bytes: Vec<u8>,
    count_at: usize,
    count: u32,
    capacity: usize,
}

impl MessageWriter {
    /// What a [`TransferData`] or [`PagePart`] record takes besides its pages.
    const DATA_OVERHEAD: usize = 16;

    pub fn new(from_session: u64, to_session: u64, number: u64, capacity: usize) -> MessageWriter {
        let mut bytes = Vec::with_capacity(capacity);
        TableMessage { from_session, to_session, number, records: Vec::new() }.append_to(&mut bytes);
        // The list is the last field. `finish` puts back the zero that ends the struct.
        bytes.pop();
        MessageWriter { count_at: bytes.len() - size_of::<u32>(), bytes, count: 0, capacity: capacity - 1 }
    }

    /// Returns whether it fitted. The first record always does.
    pub fn push(&mut self, record: &TableRecord) -> bool {
        let before = self.bytes.len();
        record.append_to(&mut self.bytes);
        let fits = self.bytes.len() <= self.capacity || self.count == 0;
        self.bytes.truncate(if fits { usize::MAX } else { before });
        self.count += u32::from(fits);
        fits
    }

    /// How many bytes of pages one more record can hold.
    pub fn room_for_pages(&self) -> usize {
        self.capacity.saturating_sub(self.bytes.len() + Self::DATA_OVERHEAD)
    }

    pub fn finish(mut self) -> Option<Vec<u8>> {
        self.bytes[self.count_at..][..size_of::<u32>()].copy_from_slice(&self.count.to_be_bytes());
        self.bytes.push(0);
        (self.count > 0).then_some(self.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_fill_a_message_to_the_byte() {
        let mut writer = MessageWriter::new(1, 2, 3, 1000);
        let data = |len| TableRecord::Data(TransferData { lane: 1, pages: Binary(vec![0; len].into()) });
        let mut records = vec![TableRecord::Want("a".into())];
        assert!(writer.push(&records[0]));
        let room = writer.room_for_pages();
        assert!(!writer.push(&data(room + 1)) && writer.push(&data(room)));
        records.push(data(room));
        let bytes = writer.finish().unwrap();
        assert_eq!(bytes.len(), 1000);
        assert_eq!(
            TableMessage::decode(&bytes),
            Ok(TableMessage { from_session: 1, to_session: 2, number: 3, records })
        );
    }
}
