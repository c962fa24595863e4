//! The pages of one stream.
//!
//! Each page has a slot, and replaces the last page of that slot. Each also has the next number of one sequence
//! for the whole stream. So one number says how much of the stream a node has, and the pages after that number
//! are all that it lacks, deletions included.

use std::collections::BTreeMap;

use super::limits::TableSize;
use super::seal::{Proof, hash_of};
use crate::trust::Certificate;
use crate::wire::{Page, StreamPosition};

/// A large page counts once for so many of its bytes.
const PAGE_UNIT: usize = 2048;

#[derive(Default)]
pub(super) struct Pages {
    pub position: StreamPosition,
    /// The position in an earlier run from which this run goes on.
    pub base: Option<StreamPosition>,
    /// If not, `position` is only the least that the stream must reach before it may show again.
    pub has_content: bool,
    /// Rises whenever the pages stop being a continuation of those before.
    pub generation: u32,
    /// A node that has less than this may lack part of a group. It must take all that follows at once.
    pub tied_until: u64,
    pub size: TableSize,
    /// Absent if the publisher has no credential.
    pub proof: Option<Box<Proof>>,
    slots: Vec<Option<Page>>,
    slot_by_seq: BTreeMap<u64, u32>,
}

/// Spreads the bits of a number, so that different sets of numbers have different sums.
fn scatter(seq: u64) -> u64 {
    let product = u128::from(seq) * 0x9e37_79b9_7f4a_7c15;
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(seq | 1)
}

impl Pages {
    /// The run, and then the sequence number. A later state has a higher pair.
    pub fn age(&self) -> (u64, u64) {
        (self.position.run, self.position.seq)
    }

    pub fn held(&self) -> Option<StreamPosition> {
        self.has_content.then_some(self.position)
    }

    /// Whether a copy of this age would be of use here.
    pub fn is_behind(&self, age: (u64, u64)) -> bool {
        age > self.age() || age == self.age() && !self.has_content
    }

    pub fn slots(&self) -> &[Option<Page>] {
        &self.slots
    }

    pub fn in_slot(&self, slot: u32) -> Option<&Page> {
        self.slots.get(slot as usize)?.as_ref()
    }

    pub fn contains(&self, page: &Page) -> bool {
        self.in_slot(page.head().slot).is_some_and(|held| held.is_same_allocation(page))
    }

    /// In the order in which they were written.
    pub fn after(&self, seq: u64) -> impl DoubleEndedIterator<Item = &Page> {
        self.slot_by_seq.range(seq.saturating_add(1)..).filter_map(|(_, &slot)| self.in_slot(slot))
    }

    /// The next pages for a node that has the stream up to `seq`: as many as `limit` pages of the usual size
    /// take, or all if stopping sooner could split a group. Also gives the number that they bring it to.
    pub fn next_part(&self, seq: u64, limit: usize) -> (Vec<Page>, u64) {
        let limit = if self.tied_until > seq { usize::MAX } else { limit };
        let (mut rest, mut room) = (self.after(seq).peekable(), limit);
        let part = Vec::from_iter(std::iter::from_fn(|| {
            let page = rest.next_if(|_| room > 0)?;
            room = room.saturating_sub(page.bytes().len().div_ceil(PAGE_UNIT));
            Some(page.clone())
        }));
        let last = part.last().filter(|_| rest.peek().is_some()).map(|page| page.head().seq);
        (part, last.unwrap_or(self.position.seq))
    }

    /// Whether the pages after `theirs` are all that a node at that position lacks.
    pub fn continues(&self, theirs: StreamPosition) -> bool {
        theirs.run == self.position.run || Some(theirs) == self.base
    }

    /// The page must be later than all that are here.
    pub fn install(&mut self, page: Page) {
        let head = page.head();
        if self.slots.len() <= head.slot as usize {
            self.slots.resize(head.slot as usize + 1, None);
        }
        self.size = self.size + TableSize::of_page(&page);
        let fingerprint = &mut self.position.fingerprint;
        if let Some(old) = self.slots[head.slot as usize].replace(page) {
            self.size = self.size - TableSize::of_page(&old);
            *fingerprint = fingerprint.wrapping_sub(scatter(old.head().seq));
            self.slot_by_seq.remove(&old.head().seq);
        }
        *fingerprint = fingerprint.wrapping_add(scatter(head.seq));
        self.slot_by_seq.insert(head.seq, head.slot);
        (self.position.seq, self.tied_until) = (head.seq, self.tied_until.max(head.tied_until));
    }

    /// Drops the pages, and keeps how far they had come.
    pub fn clear(&mut self) {
        let position = StreamPosition { fingerprint: 0, ..self.position };
        let proof = self
            .proof
            .take()
            .map(|old| Box::new(Proof { tree: Default::default(), hashed_until: 0, ..*old }));
        *self = Pages { position, generation: self.generation.wrapping_add(1), proof, ..Pages::default() };
    }

    /// Brings the tree of hashes up to date.
    pub fn hash_new(&mut self) {
        let Some(mut proof) = self.proof.take() else { return };
        proof.tree.set(self.after(proof.hashed_until).map(|page| (page.head().slot, Some(hash_of(page)))));
        proof.hashed_until = self.slot_by_seq.last_key_value().map_or(0, |(&seq, _)| seq);
        self.proof = Some(proof);
    }

    /// Keeps the hashes, since those do not depend on who signs.
    pub fn set_certificate(&mut self, certificate: Option<&Certificate>) {
        self.proof = certificate.map(|new| {
            let mut proof = self.proof.take().unwrap_or_else(|| Proof::new(new.clone()));
            proof.certificate = new.clone();
            proof
        });
    }

    /// For the publisher. A node that has just what is here now needs no page to follow it into the new run.
    pub fn start_run(&mut self, run: u64) {
        self.base = self.held();
        (self.position.run, self.has_content) = (run, true);
    }
}
