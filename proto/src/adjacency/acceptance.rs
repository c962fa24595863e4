//! Decides whether a LIE is acceptable, by the six conditions for a "minimally valid" LIE in RFC 9692 6.2.

use crate::config::{NodeConfig, Role, RoutersBeneath};
use crate::reason::Rejection;
use crate::trust::{Certificate, CertifiedRole, Refusal};
use crate::wire::{Hierarchy, Level, Lie, MAJOR_VERSION, PacketHeader};

/// What a link must know of its node.
#[derive(Clone, Copy)]
pub(crate) struct Local<'a> {
    pub config: &'a NodeConfig,
    pub level: Option<Level>,
    /// The highest level with which the node has an adjacency. The RFC calls it HAT. A level that is adrift
    /// does not count, or it would keep a leaf from the parents that lead to the top.
    pub highest_adjacency: Option<Level>,
}

/// Checks the version, the sender's System ID and the MTU (conditions 1 to 4). A LIE that passes can offer
/// this node a level, whether or not `check_levels` accepts it (6.7.1).
pub(crate) fn check_identity(
    config: &NodeConfig,
    mtu: u32,
    header: &PacketHeader,
    lie: &Lie,
) -> Result<(), Rejection> {
    if header.major_version != MAJOR_VERSION {
        Err(Rejection::MajorVersion(header.major_version))
    } else if header.sender.0 == 0 {
        Err(Rejection::IllegalSystemId)
    } else if header.sender == config.system_id {
        Err(Rejection::SameSystemId(header.sender))
    } else if lie.link_mtu_size != mtu {
        Err(Rejection::Mtu { here: mtu, there: lie.link_mtu_size })
    } else {
        Ok(())
    }
}

/// Checks that the neighbour's level is one that its role allows, and that neither end would be a leaf with a child.
pub(crate) fn check_roles(
    local: Local,
    header: &PacketHeader,
    lie: &Lie,
    theirs: Option<&Certificate>,
) -> Result<(), Refusal> {
    let Some(there) = header.level else { return Ok(()) };
    if let Some(role) = theirs.map(Certificate::role) {
        let is_offer = there > Level::LEAF && !lie.not_a_ztp_offer;
        if !role.allows_level(there)
            || role == CertifiedRole::Leaf && is_offer
            || local.level.is_some_and(|here| !role.allows_link(there, here))
        {
            return Err(Refusal::AboveRole(role));
        }
    }
    match (local.config.trust.own().map(|own| own.certificate().role()), local.level) {
        (Some(role), Some(here)) if !role.allows_link(here, there) => Err(Refusal::AboveRole(role)),
        _ => Ok(()),
    }
}

/// Checks that the two levels may form an adjacency (conditions 5 and 6). Returns this node's level and the
/// neighbour's.
pub(super) fn check_levels(
    local: Local,
    header: &PacketHeader,
    lie: &Lie,
) -> Result<(Level, Level), Rejection> {
    let there = header.level.ok_or(Rejection::NoLevelThere)?;
    let here = local.level.ok_or(Rejection::NoLevelHere)?;
    let both_leaf_to_leaf = local.config.role == Role::LeafToLeaf
        && lie.node_capabilities.hierarchy_indications == Some(Hierarchy::LEAF_TO_LEAF);
    match (here, there) {
        _ if there < here
            && local.config.routers_beneath == RoutersBeneath::Refuse
            && !lie.is_from_rift_kvd() =>
        {
            Err(Rejection::RouterBeneath)
        }
        (Level::LEAF, Level::LEAF) if !both_leaf_to_leaf => Err(Rejection::LeafToLeaf),
        (_, Level::LEAF) => Ok((here, there)),
        (Level::LEAF, _) => match local.highest_adjacency {
            Some(highest) if there < highest => Err(Rejection::BelowHighestParent { highest, there }),
            _ => Ok((here, there)),
        },
        _ if here.0.abs_diff(there.0) > 1 => Err(Rejection::LevelGap { here, there }),
        _ => Ok((here, there)),
    }
}
