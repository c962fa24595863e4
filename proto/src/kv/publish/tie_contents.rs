//! The contents of one KV TIE of this node, and how many bytes they take.

use std::sync::Arc;

use bytes::Bytes;

use crate::types::Key;
use crate::wire::{
    Binary, Content, Direction, Element, KeyTarget, KeyValueContent, KeyValueElement, Level, MAX_TIE_FRAMING,
    Map, Packet, SeqNr, SystemId, Tie, TieHeader, TieId, TiePacket, Wire,
};

/// The largest value is `max_tie_size` minus this many bytes: the headers, and room for fields that a later
/// schema adds.
pub(super) const VALUE_MARGIN: usize = 376;

/// Sizes within a TIE, measured by encoding.
#[derive(Clone, Copy)]
pub(in crate::kv) struct EncodedSizes {
    /// For all the entries together.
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
        let entry = |target| len(vec![(0, content(Bytes::new(), target))]) - empty;
        EncodedSizes {
            capacity: max_tie_size - MAX_TIE_FRAMING - empty,
            untargeted_entry: entry(KeyTarget::ALL),
            targeted_entry: entry(KeyTarget::LEAVES),
        }
    }

    /// A value that is too large for a TIE takes a whole one, and IP fragments that.
    pub fn entry(&self, value_len: usize, target: KeyTarget) -> usize {
        let overhead = if target == KeyTarget::ALL { self.untargeted_entry } else { self.targeted_entry };
        self.capacity.min(overhead + value_len)
    }
}

fn content(value: Bytes, target: KeyTarget) -> KeyValueContent {
    KeyValueContent { targets: (target != KeyTarget::ALL).then_some(target), value: Some(Binary(value)) }
}

fn element(entries: Vec<(u32, KeyValueContent)>) -> Element {
    Element::Keyvalues(KeyValueElement { keyvalues: Map(entries) })
}

/// The keys of one TIE. Between edits their values are held only in the sealed TIE, not a second time.
pub(super) struct TieContents {
    pub target: KeyTarget,
    /// Bytes that are taken or reserved.
    pub used: usize,
    pub sealed: Option<Arc<Tie>>,
    /// Sorted by key.
    draft: Option<Vec<(u32, Bytes)>>,
}

impl TieContents {
    pub fn new(target: KeyTarget) -> TieContents {
        TieContents { target, used: 0, sealed: None, draft: None }
    }

    pub fn get(&self, key: Key) -> Option<&[u8]> {
        match (&self.draft, &self.sealed) {
            (Some(draft), _) => {
                draft.binary_search_by_key(&key.bits(), |it| it.0).ok().map(|i| &draft[i].1[..])
            }
            (None, Some(tie)) => tie.position(key.bits()).map(|index| tie.value(index)),
            (None, None) => None,
        }
    }

    pub fn is_edited(&self) -> bool {
        self.draft.is_some()
    }

    pub fn set(&mut self, key: Key, value: Option<&[u8]>) {
        let draft = self.draft.get_or_insert_with(|| {
            let copy = |tie: &Arc<Tie>| {
                tie.keys()
                    .enumerate()
                    .map(|(index, key)| (key, tie.payload.slice_ref(tie.value(index))))
                    .collect()
            };
            self.sealed.as_ref().map_or_else(|| Vec::with_capacity(16), copy)
        });
        match (draft.binary_search_by_key(&key.bits(), |it| it.0), value.map(Bytes::copy_from_slice)) {
            (Ok(index), Some(value)) => draft[index].1 = value,
            (Err(index), Some(value)) => draft.insert(index, (key.bits(), value)),
            (Ok(index), None) => drop(draft.remove(index)),
            (Err(_), None) => {}
        }
    }

    /// Ends the edits. There is no element if no key is left.
    pub fn take_element(&mut self) -> Option<Element> {
        let draft = self.draft.take().filter(|draft| !draft.is_empty())?;
        Some(element(draft.into_iter().map(|(key, value)| (key, content(value, self.target))).collect()))
    }
}
