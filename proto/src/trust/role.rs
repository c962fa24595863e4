//! Roles: how high in the fabric a node may stand.

use crate::types::Level;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum CertifiedRole {
    /// It is beneath all its neighbours, other than leaves at level 0. ZTP need not have given it level 0 itself
    /// (RFC 9692 3.1).
    Leaf,
    /// Anywhere below the top.
    Spine,
    Tof,
}

impl CertifiedRole {
    pub fn allows_level(self, level: Level) -> bool {
        level < Level::TOP_OF_FABRIC || self == CertifiedRole::Tof && level == Level::TOP_OF_FABRIC
    }

    /// Whether a node at `own` level may have a neighbour at `theirs`.
    pub fn allows_link(self, own: Level, theirs: Level) -> bool {
        self != CertifiedRole::Leaf || own < theirs || own == Level::LEAF
    }
}
