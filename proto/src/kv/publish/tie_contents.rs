//! The contents of one KV TIE of this node, and how many bytes they take.

use std::sync::Arc;

use crate::types::Key;
use crate::wire::{
    Binary, BlockDraft, Content, Direction, Element, KeyBlock, KeyTarget, KeyValueContent, KeyValueElement,
    Level, MAX_TIE_FRAMING, Map, Packet, SeqNr, SystemId, TieHeader, TieId, TiePacket, Wire,
};

/// The largest value is `max_tie_size` minus this many bytes: the headers, and room for fields that a later
/// schema adds.
pub(super) const VALUE_MARGIN: usize = 376;

/// How many keys and bytes of values a new TIE allocates room for.
const USUAL_KEYS: usize = 16;
const USUAL_BYTES: usize = 1024;

/// Sizes within a TIE, measured by encoding.
#[derive(Clone, Copy)]
pub(in crate::kv) struct EncodedSizes {
    /// The bytes that one TIE has for its entries.
    pub capacity: usize,
    untargeted_entry: usize,
    targeted_entry: usize,
}

impl EncodedSizes {
    pub fn new(max_tie_size: usize) -> EncodedSizes {
        let len = |entries| {
            let id = TieId { direction: Direction::South, ..TieId::MAX };
            let tie = TiePacket { header: TieHeader::new(id, SeqNr(0)), element: element(entries) };
            Packet::new(SystemId(1), Some(Level::LEAF), Content::Tie(tie)).encoded_len()
        };
        let empty = len(Vec::new());
        let entry = |target| len(vec![(0, empty_value(target))]) - empty;
        EncodedSizes {
            capacity: max_tie_size - MAX_TIE_FRAMING - empty,
            untargeted_entry: entry(KeyTarget::ALL),
            targeted_entry: entry(KeyTarget::LEAVES),
        }
    }

    /// The bytes that an entry takes. A value that is too large for a TIE gets one to itself, which is sent
    /// in IP fragments.
    pub fn entry(&self, value_len: usize, target: KeyTarget) -> usize {
        let overhead = if target == KeyTarget::ALL { self.untargeted_entry } else { self.targeted_entry };
        self.capacity.min(overhead + value_len)
    }
}

fn empty_value(target: KeyTarget) -> KeyValueContent {
    KeyValueContent { targets: (target != KeyTarget::ALL).then_some(target), value: Some(Binary::default()) }
}

fn element(entries: Vec<(u32, KeyValueContent)>) -> Element {
    Element::Keyvalues(KeyValueElement { keyvalues: Map(entries) })
}

/// The keys of one TIE. Between edits their values are held only in the sealed block, which the TIE shares.
pub(super) struct TieContents {
    pub target: KeyTarget,
    /// Bytes that are taken or reserved.
    pub used: usize,
    pub sealed: Option<Arc<KeyBlock>>,
    draft: Option<Box<BlockDraft>>,
}

impl TieContents {
    pub fn new(target: KeyTarget) -> TieContents {
        TieContents { target, used: 0, sealed: None, draft: None }
    }

    pub fn get(&self, key: Key) -> Option<&[u8]> {
        match &self.draft {
            Some(draft) => draft.get(key.bits()),
            None => self.sealed.as_ref()?.get(key.bits()),
        }
    }

    pub fn is_edited(&self) -> bool {
        self.draft.is_some()
    }

    pub fn set(&mut self, key: Key, value: Option<&[u8]>) {
        let empty = || BlockDraft::with_capacity(USUAL_KEYS, USUAL_BYTES);
        let copy = || Box::new(self.sealed.as_deref().map_or_else(empty, BlockDraft::of));
        self.draft.get_or_insert_with(copy).set(key.bits(), value);
    }

    /// Ends the edits.
    pub fn seal(&mut self) -> Arc<KeyBlock> {
        self.draft.take().map_or_else(BlockDraft::default, |draft| *draft).seal(self.target)
    }
}
