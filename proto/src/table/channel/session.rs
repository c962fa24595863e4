//! Puts a neighbour's messages in order. Flooding delivers each of them, but in any order and perhaps twice.
//!
//! Each end names its side of the session with a number, which its LIEs state. When the neighbour's number
//! changes, it has lost its state, and both ends start over.

use std::collections::{BTreeMap, VecDeque};

use crate::wire::{MAX_MESSAGES_UNDER_WAY, MessageWriter, TableMessage, TableRecord};

/// How many of the neighbour's earlier numbers are remembered. Only a late packet brings one back.
const REMEMBERED: usize = 8;

pub(in crate::table) struct Session {
    pub local: u64,
    remote: Option<u64>,
    abandoned: VecDeque<u64>,
    sent: u64,
    taken: u64,
    early: BTreeMap<u64, Vec<TableRecord>>,
}

impl Session {
    pub fn new(local: u64) -> Session {
        Session { local, remote: None, abandoned: VecDeque::new(), sent: 0, taken: 0, early: BTreeMap::new() }
    }

    pub fn is_open(&self) -> bool {
        self.remote.is_some()
    }

    /// Returns whether this starts the session over. 0 is no number.
    pub fn note_remote(&mut self, remote: u64) -> bool {
        if remote == 0 || self.remote == Some(remote) {
            return false;
        }
        // No pair of numbers is used twice, or the two ends could disagree on how far they have counted.
        if self.abandoned.contains(&remote) {
            self.local = self.local.wrapping_add(1).max(1);
            self.abandoned.clear();
        }
        self.abandoned.truncate(REMEMBERED - 1);
        self.remote.replace(remote).into_iter().for_each(|old| self.abandoned.push_front(old));
        (self.sent, self.taken, self.early) = (0, 0, BTreeMap::new());
        true
    }

    /// Takes a new number, and gives the neighbour's.
    pub fn abandon(&mut self) -> Option<u64> {
        self.local = self.local.wrapping_add(1).max(1);
        self.remote.take()
    }

    pub fn is_opened_by(&self, message: &TableMessage) -> bool {
        message.to_session == self.local
            && self.remote != Some(message.from_session)
            && !self.abandoned.contains(&message.from_session)
    }

    pub fn receive(&mut self, message: TableMessage) {
        // Messages that have waited for a lost one are taken one at a time, while the neighbour sends on.
        if (message.to_session, Some(message.from_session)) == (self.local, self.remote)
            && (self.taken..self.taken + 2 * MAX_MESSAGES_UNDER_WAY as u64).contains(&message.number)
        {
            self.early.insert(message.number, message.records);
        }
    }

    pub fn has_records(&self) -> bool {
        self.early.contains_key(&self.taken)
    }

    pub fn next_records(&mut self) -> Option<Vec<TableRecord>> {
        self.early.remove(&self.taken).inspect(|_| self.taken += 1)
    }

    /// Gives the next message, unless `fill` leaves it empty.
    pub fn write(&mut self, capacity: usize, fill: impl FnOnce(&mut MessageWriter)) -> Option<Vec<u8>> {
        let mut message = MessageWriter::new(self.local, self.remote?, self.sent, capacity);
        fill(&mut message);
        message.finish().inspect(|_| self.sent += 1)
    }
}
