//! System IDs, levels and directions, with their text forms.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::text::{ParseError, parse_number, serde_as_text};

/// A node's name is cut to this many bytes, so that it leaves room in every Node TIE.
pub const MAX_NAME_LEN: usize = 64;

/// The number that identifies a node. Zero is illegal (RFC 9692 7.2), so parsing refuses it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Debug, derive_more::Display)]
#[debug("{_0:#x}")]
#[display("{_0:#018x}")]
pub struct SystemId(pub u64);

impl FromStr for SystemId {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse_number(text).filter(|&id| id != 0).map(SystemId).ok_or_else(|| {
            ParseError::new(text, "a System ID: a non-zero 64-bit number, decimal or 0x and hex")
        })
    }
}

serde_as_text!(SystemId, "a System ID");

/// A node's height in the fabric, from 0 for a leaf to 24 for the top.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, derive_more::Display,
)]
pub struct Level(pub u8);

impl Level {
    pub const LEAF: Level = Level(0);
    pub const TOP_OF_FABRIC: Level = Level(24);
}

/// The way a TIE or a key travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
#[display("{}", self.as_str())]
pub enum Direction {
    South = 1,
    North = 2,
}

impl Direction {
    pub fn as_str(self) -> &'static str {
        match self {
            Direction::South => "south",
            Direction::North => "north",
        }
    }
}

impl FromStr for Direction {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        [Direction::North, Direction::South]
            .into_iter()
            .find(|direction| text.trim().eq_ignore_ascii_case(direction.as_str()))
            .ok_or_else(|| ParseError::new(text, "a direction: \"north\" or \"south\""))
    }
}

serde_as_text!(Direction, "\"north\" or \"south\"");
