//! Why a packet is dropped, and why a link has no adjacency.

use std::net::IpAddr;

use crate::trust::{LINK_KEY_ID, Refusal};
use crate::types::KeyError;
use crate::wire::{AuthError, DecodeError, Level, SystemId};

/// Why a packet or a TIE was not used. It is counted under the name of its variant.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr)]
#[non_exhaustive]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum DropReason {
    #[error("{0}")]
    Malformed(#[from] DecodeError),
    #[error("a message of the fabric table is malformed: {0}")]
    MalformedPage(DecodeError),
    #[error("TTL {0}, not 1 or 255: across a router, use [[listen]] and [[uplink]]")]
    Ttl(u8),
    #[error("nonce {here} here, {there} reflected: a replay, or one end has restarted")]
    Nonce { here: u16, there: u16 },
    #[error("outer fingerprint refused: {0}{hint}", hint = hint_for(.0))]
    OuterFingerprint(AuthError),
    #[error("origin fingerprint refused: {0}")]
    OriginFingerprint(AuthError),
    #[error("{0}")]
    Credential(#[from] Refusal),
    #[error("the link has brought more signatures to check than any neighbour needs")]
    TooManySignatures,
    #[error("the link has no adjacency")]
    NoAdjacency,
    #[error("this hub has reached its max_neighbors of {0}")]
    NeighborLimit(usize),
    #[error("this type of packet does not belong on that port")]
    WrongPort,
    #[error("it is from {0}, which is not the neighbour")]
    WrongSender(SystemId),
    #[error("the headers of a TIDE are out of order")]
    UnsortedTide,
    #[error("its header has no level")]
    NoLevel,
    #[error("it holds key {0:#010x}, and {1}")]
    IllegalKey(u32, KeyError),
    #[error("the database has reached its limit of {0} bytes")]
    LsdbLimit(usize),
    #[error("its originator has reached the limit of {0} bytes")]
    OriginatorLimit(usize),
}

/// Why an adjacency does not form, or why it ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    #[error("major version 8 here, {0} there")]
    MajorVersion(u8),
    #[error("the neighbour's System ID is 0")]
    IllegalSystemId,
    #[error("System ID {0} here and there: a loop or a duplicate")]
    SameSystemId(SystemId),
    #[error("MTU {here} here, {there} there")]
    Mtu { here: u32, there: u32 },
    #[error("this node has no level yet")]
    NoLevelHere,
    #[error("the neighbour has no level yet")]
    NoLevelThere,
    #[error("level {here} here, {there} there: too far apart")]
    LevelGap { here: Level, there: Level },
    #[error("level {there} there, but this leaf has a parent at level {highest}")]
    BelowHighestParent { highest: Level, there: Level },
    #[error("level 0 here and there, and not both ends allow leaf-to-leaf links")]
    LeafToLeaf,
    #[error("more than one neighbour on the link: on a shared segment, use [[listen]] and [[uplink]]")]
    MultipleNeighbors,
    #[error("the neighbour's level changed from {from} to {to}")]
    NeighborChangedLevel { from: Level, to: Level },
    #[error("the neighbour's address changed from {from} to {to}")]
    NeighborChangedAddress { from: IpAddr, to: IpAddr },
    #[error("the neighbour ended the adjacency")]
    ReflectionDropped,
    #[error("no LIE for {0} s")]
    HoldTimeExpired(u16),
    #[error("this node's level changed")]
    LevelChanged,
    #[error("this link's MTU or port changed")]
    Reconfigured,
    #[error("this node ended the adjacency")]
    Goodbye,
    #[error("the neighbour is not rift-kvd, and node.routers_beneath is \"refuse\"")]
    RouterBeneath,
    #[error("LIEs pass but flooding does not")]
    FloodingStalled,
    #[error("{0}")]
    Credential(Refusal),
    /// The caller removed the link, and gave this reason.
    #[error("{0}")]
    LinkRemoved(String),
    #[error("{0}")]
    Packet(DropReason),
}

/// No one has configured the key that credentials bring, so its number would say nothing.
fn hint_for(error: &AuthError) -> &'static str {
    match error {
        AuthError::Mismatch(LINK_KEY_ID) => {
            "; that key comes with a credential, so the two are of different authorities"
        }
        AuthError::UnknownKey(LINK_KEY_ID) => "; that key comes with a credential, and this link has none",
        _ => "",
    }
}
