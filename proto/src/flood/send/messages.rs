//! The table's messages to one neighbour. Each is a TIE that crosses one link, and is in no database.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::wire::{KeyBlock, MESSAGE_KEY, MESSAGE_TIES, SeqNr, TieId};

/// The bits of a TIE's number that count the messages.
const COUNTER: u32 = 0x00ff_ffff;

/// The messages from the oldest that is unacknowledged to the latest.
pub(crate) struct Messages {
    oldest: TieId,
    /// It is random, so that a late acknowledgement from an earlier adjacency covers nothing.
    pub seq: SeqNr,
    /// This node's number for the session that they belong to.
    pub session: u64,
    contents: VecDeque<Arc<KeyBlock>>,
}

impl Messages {
    /// `like` gives the direction, the originator and the type.
    pub fn new(like: TieId, random: u64) -> Messages {
        let oldest = TieId { tie_nr: MESSAGE_TIES | random as u32 & COUNTER, ..like };
        Messages { oldest, seq: SeqNr(random >> 34), session: 0, contents: VecDeque::new() }
    }

    pub fn span(&self) -> usize {
        self.contents.len()
    }

    fn id_at(&self, index: usize) -> TieId {
        TieId { tie_nr: MESSAGE_TIES | (self.oldest.tie_nr + index as u32) & COUNTER, ..self.oldest }
    }

    pub fn add(&mut self, message: &[u8]) -> TieId {
        self.contents.push_back(KeyBlock::of_one(MESSAGE_KEY, message));
        self.id_at(self.contents.len() - 1)
    }

    pub fn get(&self, id: TieId) -> Option<&Arc<KeyBlock>> {
        self.contents.get((id.tie_nr.wrapping_sub(self.oldest.tie_nr) & COUNTER) as usize)
    }

    pub fn forget_delivered(&mut self, mut is_pending: impl FnMut(TieId) -> bool) {
        while !self.contents.is_empty() && !is_pending(self.oldest) {
            self.contents.pop_front();
            self.oldest = self.id_at(1);
        }
    }
}
