//! How a key moves between TIEs without ever going backwards, though TIEs are lost and reordered.
//!
//! The top byte of a TIE number is its *rank*, and of several copies of a key the highest wins.
//!
//! - A key starts in rank 0, which is packed tightly. Higher ranks have slots, from a 32nd of a TIE up to
//!   a whole one, in pairs: an odd and an even rank of each size.
//! - A value that outgrows its place moves up to an odd rank, six times at most. Its old copy lingers
//!   until the new one has surely arrived.
//! - A delete takes every copy. The first removal that a receiver sees leaves a tombstone, which hides
//!   the copies still under way.
//! - A key that is put again soon starts in an even rank, no lower than it was. That lifts the tombstone.
//!
//! Other implementations may number their TIEs in any way. At worst a key waits for a tombstone to lapse.

use std::ops::Range;
use std::time::Duration;

/// Sixty retransmissions at the longest timeout: an acknowledgement would cover one hop only.
pub(super) const LINGER: Duration = Duration::from_secs(60);

const SHIFT: u32 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Rank(u8);

impl Rank {
    pub const FIRST: Rank = Rank(0);
    const LAST: Rank = Rank(12);

    pub fn of(tie_nr: u32) -> Rank {
        Rank((tie_nr >> SHIFT) as u8)
    }

    pub fn numbers(self) -> Range<u32> {
        u32::from(self.0) << SHIFT..u32::from(self.0 + 1) << SHIFT
    }

    /// Whether a key can begin a life here. It can only have moved to the other ranks.
    pub fn is_start(self) -> bool {
        self.0.is_multiple_of(2)
    }

    pub fn slot(self, tie_capacity: usize) -> Option<usize> {
        (self != Rank::FIRST).then(|| tie_capacity >> ((Rank::LAST.0 - self.0) / 2))
    }

    /// Where a key may go from here, lowest first: to begin anew, or else to move.
    pub fn above(self, to_start: bool) -> impl Iterator<Item = Rank> {
        (self.0 + 1..=Rank::LAST.0).map(Rank).filter(move |rank| rank.is_start() == to_start)
    }
}
