//! The node at the other end of a link, as an operator sees it.

use std::cmp::Ordering;

use crate::config::short_name;
use crate::types::{Level, SystemId};
use crate::wire::{Lie, PacketHeader};

/// Where a neighbour is, seen from this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum Side {
    North,
    South,
    EastWest,
}

impl Side {
    pub(crate) fn of(there: Level, seen_from: Level) -> Side {
        match there.cmp(&seen_from) {
            Ordering::Greater => Side::North,
            Ordering::Less => Side::South,
            Ordering::Equal => Side::EastWest,
        }
    }
}

/// The sender of a LIE, accepted or not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Neighbor {
    pub system_id: SystemId,
    /// Text from the network: escape it before showing it.
    pub name: Option<String>,
    pub level: Option<Level>,
    pub side: Option<Side>,
}

impl Neighbor {
    pub(crate) fn new(header: &PacketHeader, lie: &Lie, own_level: Option<Level>) -> Neighbor {
        Neighbor {
            system_id: header.sender,
            name: lie.name.as_deref().map(|name| short_name(name).to_owned()),
            level: header.level,
            side: header.level.zip(own_level).map(|(there, here)| Side::of(there, here)),
        }
    }
}
