//! The schema's scalar types, and how they are encoded.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::codec::{DecodeError, Reader, TType, Wire, Writer};
use super::macros::wire_newtype;
use crate::types::{Direction, KeyTarget, Level, SystemId};

/// Names a link within one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct LinkId(pub u32);

impl LinkId {
    /// The ID of the listener, if this is one of a listener's links.
    pub fn listener(self) -> LinkId {
        LinkId(self.0 & !0xffff)
    }
}

/// The version of a TIE. It rolls over, so it has no total order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SeqNr(pub u64);

impl SeqNr {
    /// Compares as in RFC 9692 Appendix A. That leaves open the order of two numbers half the space apart.
    /// They compare as plain integers here, so that both ends of a link agree.
    pub(crate) fn compare(self, other: SeqNr) -> Ordering {
        match self.0.wrapping_sub(other.0) as i64 {
            i64::MIN => self.0.cmp(&other.0),
            difference => difference.cmp(&0),
        }
    }

    /// The least by which a node raises the sequence number when it supersedes a TIE from before its restart.
    pub(crate) const LEAP: u64 = 1 << 16;

    /// Whether this is `earlier`, or less than [`LEAP`](Self::LEAP) past it. If so, the originator is taken
    /// not to have restarted in between.
    pub(crate) fn continues(self, earlier: SeqNr) -> bool {
        self.0.wrapping_sub(earlier.0) < SeqNr::LEAP
    }

    pub(crate) fn plus(self, steps: u64) -> SeqNr {
        SeqNr(self.0.wrapping_add(steps))
    }
}

/// What a TIE carries. Types that this crate does not know are flooded like prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TieType(pub u32);

impl TieType {
    pub const NODE: TieType = TieType(2);
    pub const PREFIX: TieType = TieType(3);
    pub const KEY_VALUE: TieType = TieType(7);
    pub(crate) const EXTERNAL_PREFIX: TieType = TieType(8);
}

impl fmt::Display for TieType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self.0 {
            2 => "node",
            3 => "prefix",
            4 => "positive-disaggregation",
            5 => "negative-disaggregation",
            6 => "policy-guided-prefix",
            7 => "key-value",
            8 => "external-prefix",
            9 => "positive-external-disaggregation",
            unknown => return write!(f, "type-{unknown}"),
        })
    }
}

/// A node's claim about its place in the hierarchy (RFC 9692 6.7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Hierarchy(pub u32);

impl Hierarchy {
    pub const LEAF_ONLY: Hierarchy = Hierarchy(0);
    pub const LEAF_TO_LEAF: Hierarchy = Hierarchy(1);
    pub const TOP_OF_FABRIC: Hierarchy = Hierarchy(2);
}

wire_newtype!(SystemId(u64), Level(u8), KeyTarget(u64));
wire_newtype!(LinkId(u32), SeqNr(u64), TieType(u32), Hierarchy(u32));

impl Wire for Direction {
    const TYPE: TType = TType::I32;

    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        match u32::read(reader)? {
            1 => Ok(Direction::South),
            2 => Ok(Direction::North),
            _ => Err(DecodeError::Illegal("direction")),
        }
    }

    fn write(&self, writer: &mut Writer) -> thrift::Result<()> {
        (*self as u32).write(writer)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    const HALF: u64 = 1 << 63;

    /// Often close to where the space rolls over or its sign changes.
    fn number() -> impl Strategy<Value = u64> {
        let near = |point: u64| (-3..=3_i64).prop_map(move |offset| point.wrapping_add_signed(offset));
        prop_oneof![any::<u64>(), near(0), near(HALF)]
    }

    proptest! {
        #![proptest_config(Config {
            cases: 4096,
            rng_seed: RngSeed::Fixed(9692),
            failure_persistence: None,
            ..Config::default()
        })]

        /// RFC 9692 Appendix A.
        #[test]
        fn a_number_less_than_half_the_space_ahead_is_newer(start in number(), steps in number()) {
            let expected = match steps {
                0 => Ordering::Equal,
                1..HALF => Ordering::Greater,
                HALF => (start ^ HALF).cmp(&start),
                _ => Ordering::Less,
            };
            prop_assert_eq!(SeqNr(start).plus(steps).compare(SeqNr(start)), expected);
        }

        #[test]
        fn both_ends_of_a_link_agree_on_which_is_newer(ours in number(), theirs in number()) {
            let ordering = SeqNr(ours).compare(SeqNr(theirs));
            prop_assert_eq!(SeqNr(theirs).compare(SeqNr(ours)), ordering.reverse());
            prop_assert_eq!(ordering.is_eq(), ours == theirs);
        }

        #[test]
        fn a_run_goes_on_across_the_rollover_but_not_past_a_leap(start in number(), steps in 0..SeqNr::LEAP) {
            let (start, later) = (SeqNr(start), SeqNr(start).plus(steps));
            prop_assert!(later.continues(start) && !later.plus(SeqNr::LEAP).continues(start));
            prop_assert_eq!(start.continues(later), steps == 0);
        }
    }
}
