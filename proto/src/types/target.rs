//! Key Targets, which say what nodes a south key is for (RFC 9992 3.2).
//!
//! A target is a 64-bit Bloom filter. Each System ID is hashed to at most three bits, and a node matches if
//! all its bits are set. So a target may also match nodes that were not meant.

use std::str::FromStr;

use super::ids::SystemId;
use super::text::{ParseError, parse_number, serde_as_text};

/// The seeds of the three hashes in RFC 9992 Figure 9.
const SEEDS: [u64; 3] = [67_438_371_571, 37_087_353_685, 88_675_895_388];

/// The nodes that a south key is meant for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
#[display("{_0:#018x}")]
pub struct KeyTarget(pub u64);

impl KeyTarget {
    /// Every node.
    pub const ALL: KeyTarget = KeyTarget(0);
    /// Every node with no southbound adjacency.
    pub const LEAVES: KeyTarget = KeyTarget(u64::MAX);

    /// The target for one node. Figure 9 hashes the bytes in the machine's own order. This always uses
    /// little-endian, or switches of different byte order would disagree.
    pub fn of(node: SystemId) -> KeyTarget {
        let mut bits = 0;
        for (turn, seed) in (0..).zip(SEEDS) {
            let mut hash = 0u8;
            for byte in (node.0 ^ seed).rotate_left(turn).to_le_bytes() {
                hash = hash.rotate_right(4) ^ byte;
            }
            bits |= 1 << (hash % 64);
        }
        KeyTarget(bits)
    }

    /// The target that reaches all of `nodes`. All ones would mean the leaves, so that becomes `ALL`.
    pub fn of_group(nodes: impl IntoIterator<Item = SystemId>) -> KeyTarget {
        match KeyTarget(nodes.into_iter().fold(0, |bits, node| bits | KeyTarget::of(node).0)) {
            KeyTarget::LEAVES => KeyTarget::ALL,
            target => target,
        }
    }

    /// Whether the target matches `node`, either because it was meant or because its bits happen to be set.
    pub fn matches(self, node: SystemId, is_leaf: bool) -> bool {
        match self {
            KeyTarget::ALL => true,
            KeyTarget::LEAVES => is_leaf,
            _ => self.covers(KeyTarget::of(node)),
        }
    }

    pub(crate) fn covers(self, bits: KeyTarget) -> bool {
        self.0 & bits.0 == bits.0
    }
}

impl FromStr for KeyTarget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_number(text)
            .map(KeyTarget)
            .ok_or_else(|| ParseError::new(text, "a mask: a 64-bit number, decimal or 0x and hex"))
    }
}

serde_as_text!(KeyTarget, "a 64-bit mask");
