//! Flooding scopes: which TIEs may go to which neighbour (RFC 9692 Table 3, and 6.8.9 between leaves).
//!
//! In short, a North TIE goes all the way up, and a South TIE goes one level down. The children also reflect
//! a South Node TIE back up, so that nodes at one level learn of each other.

use crate::neighbor::Side;
use crate::wire::{Direction, Level, SystemId, TieId, TieType};

#[derive(Clone, Copy, Debug)]
pub(crate) struct End {
    pub id: SystemId,
    pub level: Level,
    /// Its credential is a leaf's, so it is believed only about itself.
    pub is_certified_leaf: bool,
}

/// One direction of an adjacency.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scope {
    pub from: End,
    pub to: End,
}

impl Scope {
    pub fn side(self) -> Side {
        Side::of(self.to.level, self.from.level)
    }

    pub fn reversed(self) -> Scope {
        Scope { from: self.to, to: self.from }
    }

    /// Whether this is an east-west link at the top of the fabric. It carries North TIEs, not South ones.
    pub fn is_ring(self) -> bool {
        self.from.level == Level::TOP_OF_FABRIC && self.to.level == Level::TOP_OF_FABRIC
    }

    /// The sender's first Node TIE, in the direction that travels this way.
    pub fn first_node_tie(self) -> TieId {
        let is_north = self.side() == Side::North || self.is_ring();
        let direction = if is_north { Direction::North } else { Direction::South };
        TieId { direction, originator: self.from.id, tietype: TieType::NODE, tie_nr: 1 }
    }

    /// Whether this TIE is flooded in this direction. `originator_level` matters only for South Node TIEs,
    /// which pass if it is unknown.
    pub fn floods(self, id: TieId, originator_level: Option<Level>) -> bool {
        let is_own = id.originator == self.from.id;
        match (self.side(), id.direction, id.tietype) {
            // A certified leaf must show its neighbour an outdated TIE before that supersedes it.
            (Side::EastWest, ..) if self.from.level == Level::LEAF => {
                is_own || self.from.is_certified_leaf && id.originator == self.to.id
            }
            (Side::EastWest, Direction::North, _) => self.is_ring(),
            (Side::EastWest, Direction::South, tietype) => {
                !self.is_ring() && (is_own || tietype == TieType::NODE)
            }
            (side, Direction::North, _) => side == Side::North && (is_own || !self.from.is_certified_leaf),
            (Side::South, Direction::South, TieType::NODE) => {
                originator_level.is_none_or(|level| level == self.from.level)
            }
            // A parent below the originator has no use for it, and would not list it: see `lists`.
            (Side::North, Direction::South, TieType::NODE) => {
                !is_own
                    && originator_level.is_none_or(|level| level > self.from.level && level <= self.to.level)
            }
            (Side::South, Direction::South, _) => is_own,
            (Side::North, Direction::South, _) => id.originator == self.to.id,
        }
    }

    /// Whether the other end floods this TIE to this one. No other TIE is worth requesting.
    pub fn receives(self, id: TieId, originator_level: Option<Level>) -> bool {
        self.reversed().floods(id, originator_level)
    }

    /// Whether TIDEs in this direction list this TIE. They list all that either end floods to the other,
    /// since the neighbour would send an unlisted TIE again after every round.
    pub fn lists(self, id: TieId, originator_level: Option<Level>) -> bool {
        let is_own = id.originator == self.from.id;
        match (self.side(), id.direction, id.tietype) {
            (Side::South, Direction::North, _) => !is_own,
            (Side::North, Direction::South, TieType::NODE) => true,
            // A header does not give the originator's level. So the child cannot tell that this TIE is out of
            // its scope, and would request it in every round.
            (Side::South, Direction::South, TieType::NODE) if originator_level > Some(self.from.level) => {
                id.originator == self.to.id
            }
            (Side::EastWest, ..) if is_own && !self.is_ring() => true,
            _ => self.floods(id, originator_level) || self.receives(id, originator_level),
        }
    }
}
