//! The numbers of the North TIEs that this node has used, which it goes on issuing empty (RFC 9692 6.3.7).
//!
//! A purge lasts five minutes and a TIE a week. A node far above that misses the purge keeps the old
//! content, and a router in between that holds neither passes no word of it down. So the purge is
//! repeated whenever a new way north may have opened, and now and then for those that cannot be seen.
//!
//! Nor does every router pass down the sequence numbers that are held above it, so the first round after
//! a restart also lifts each TIE above all those of the earlier runs.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::lsdb::{DEFAULT_LIFETIME, Lsdb};
use crate::time::Time;
use crate::wire::{Direction, SeqNr, SystemId, TieId, TieType};

/// The least time between two rounds that no change in the fabric asks for.
const ROUND_INTERVAL: Duration = Duration::from_secs(600);
/// After a mass deletion the rounds are further apart, by this much for each purge.
const INTERVAL_PER_PURGE: Duration = Duration::from_secs(1);
/// Numbers are given out from 1 upwards within blocks that differ in their top nine bits.
const BLOCK_MASK: u32 = 0xff80_0000;
/// Enough for two million keys that fill a TIE each. More comes from a damaged file.
const MAX_RESTORED: u32 = 1 << 21;
/// The limit on sequence numbers stays at least this far ahead, so that it is stored before it is reached.
const SEQ_MARGIN: u64 = 1 << 20;
/// Only a neighbour's mistake leads higher. Such a number would not compare as newer than small ones.
const MAX_SEQ: u64 = 1 << 62;

/// The North TIE numbers that a node has used, as they are kept from one start to the next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeptNumbers {
    /// The type, and the highest number in each block.
    highest: Vec<(TieType, u32)>,
    /// Above the sequence number of each of them.
    seq_limit: u64,
}

struct Block {
    highest: u32,
    /// By then every copy with content that was since purged has expired.
    stale_until: Time,
}

pub(crate) struct UsedNumbers {
    me: SystemId,
    /// By the TIE before the first of each block.
    blocks: BTreeMap<TieId, Block>,
    /// The last TIE that the round under way has come to.
    round: Option<TieId>,
    purged_in_round: u32,
    seq_limit: u64,
    /// `seq_limit` as the earlier runs left it.
    earlier_seq_limit: u64,
    next_round: Time,
}

fn start_of_block(id: TieId) -> TieId {
    TieId { tie_nr: id.tie_nr & BLOCK_MASK, ..id }
}

impl UsedNumbers {
    pub fn new(me: SystemId) -> UsedNumbers {
        UsedNumbers {
            me,
            blocks: BTreeMap::new(),
            round: None,
            purged_in_round: 0,
            seq_limit: 0,
            earlier_seq_limit: 0,
            next_round: Time::NEVER,
        }
    }

    pub fn to_keep(&self) -> KeptNumbers {
        let highest = self.blocks.iter().map(|(id, block)| (id.tietype, block.highest)).collect();
        KeptNumbers { highest, seq_limit: self.seq_limit }
    }

    pub fn restore(&mut self, kept: &KeptNumbers, now: Time) {
        self.earlier_seq_limit = kept.seq_limit.min(MAX_SEQ);
        self.seq_limit = self.seq_limit.max(self.earlier_seq_limit);
        let mut left = MAX_RESTORED;
        for &(tietype, highest) in
            kept.highest.iter().filter(|it| [TieType::NODE, TieType::KEY_VALUE].contains(&it.0))
        {
            let count = left.min(highest & !BLOCK_MASK);
            left -= count;
            let tie_nr = highest & BLOCK_MASK | count;
            let id = TieId { direction: Direction::North, originator: self.me, tietype, tie_nr };
            self.note_content(id);
            self.note_purge(id, now);
        }
    }

    pub fn note_seq(&mut self, id: TieId, SeqNr(seq): SeqNr) {
        if id.direction == Direction::North && seq < MAX_SEQ && seq + SEQ_MARGIN > self.seq_limit {
            self.seq_limit = seq + 2 * SEQ_MARGIN;
        }
    }

    /// The number to leap from, if an earlier run may have issued a later one than `seq`.
    pub fn earlier_limit_above(&self, seq: Option<SeqNr>) -> Option<SeqNr> {
        (seq.map_or(0, |seq| seq.0) < self.earlier_seq_limit).then_some(SeqNr(self.earlier_seq_limit))
    }

    pub fn note_content(&mut self, id: TieId) {
        // The numbers of certificates do not count up, and one that comes back does no harm.
        if id.direction == Direction::North && !id.is_for_certificate() {
            let unused = Block { highest: id.tie_nr, stale_until: Time::ZERO };
            let block = self.blocks.entry(start_of_block(id)).or_insert(unused);
            block.highest = block.highest.max(id.tie_nr);
        }
    }

    /// For a TIE that has just lost its content.
    pub fn note_purge(&mut self, id: TieId, now: Time) {
        if let Some(block) = self.blocks.get_mut(&start_of_block(id)) {
            block.stale_until = now + Duration::from_secs(DEFAULT_LIFETIME.into());
            self.next_round = self.next_round.min(now + ROUND_INTERVAL);
        }
    }

    /// Starts a round, if anything may be stale. Call it when a new way north has opened.
    pub fn repeat_purges(&mut self) {
        if self.next_round != Time::NEVER {
            (self.round, self.next_round) = (None, Time::ZERO);
        }
    }

    pub fn count_purge(&mut self) {
        self.purged_in_round += 1;
    }

    /// The next TIE of the round, which may be in use.
    pub fn next_due(&mut self, lsdb: &Lsdb, now: Time) -> Option<TieId> {
        if self.next_round > now {
            return None;
        }
        if self.round.is_none() {
            self.purged_in_round = 0;
            self.forget_expired(lsdb, now);
        }
        let from = self.round.map_or(Bound::Unbounded, |last| Bound::Included(start_of_block(last)));
        let mut stale = self.blocks.range((from, Bound::Unbounded)).filter(|it| it.1.stale_until > now);
        self.round = stale.find_map(|(&start, block)| {
            let last = self.round.map_or(start, |last| last.max(start));
            (last.tie_nr < block.highest).then(|| TieId { tie_nr: last.tie_nr + 1, ..last })
        });
        if self.round.is_none() {
            let is_needed = self.blocks.values().any(|block| block.stale_until > now);
            let pause = ROUND_INTERVAL.max(INTERVAL_PER_PURGE * self.purged_in_round);
            self.next_round = if is_needed { now + pause } else { Time::NEVER };
        }
        self.round
    }

    /// Shrinks each block of which nothing is stale any more to the numbers that are held.
    fn forget_expired(&mut self, lsdb: &Lsdb, now: Time) {
        self.blocks.retain(|&start, block| {
            let numbers = start..=TieId { tie_nr: block.highest, ..start };
            let last_held = lsdb.ids_of_one_originator(numbers, true, 1).pop();
            block.stale_until > now || last_held.inspect(|id| block.highest = id.tie_nr).is_some()
        });
    }

    pub fn deadline(&self) -> Time {
        self.next_round
    }
}
