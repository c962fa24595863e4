//! The contents of one KV TIE of this node.

use std::sync::Arc;

use crate::types::Key;
use crate::wire::{BlockDraft, KeyBlock, KeyTarget};

/// The largest value is `max_tie_size` minus this many bytes: the headers, and room for fields that a later
/// schema adds.
pub(super) const VALUE_MARGIN: usize = 376;

/// How many keys and bytes of values a new TIE allocates room for.
const USUAL_KEYS: usize = 16;
const USUAL_BYTES: usize = 1024;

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
