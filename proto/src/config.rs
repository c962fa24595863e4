//! The settings of a node and of its links.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use smart_default::SmartDefault;

use crate::trust::{CertifiedRole, Trust};
use crate::types::{Key, MAX_NAME_LEN};
use crate::wire::{
    AuthKey, DEFAULT_FABRIC_ID, DEFAULT_FLOOD_PORT, DEFAULT_HOLD_TIME, DEFAULT_MTU, Hierarchy, Keyring,
    Level, NodeCapabilities, SystemId,
};

/// The values that [`NodeConfig::max_tie_size`] may have.
pub const TIE_SIZES: RangeInclusive<usize> = 1000..=65_000;

/// How a node finds its level (RFC 9692 6.7.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It derives its level from its neighbours' (ZTP).
    #[default]
    Auto,
    Leaf,
    /// A leaf that also forms adjacencies with others like it (RFC 9692 6.8.9).
    LeafToLeaf,
    TopOfFabric,
    Fixed(Level),
}

impl Role {
    pub(crate) fn level(self) -> Option<Level> {
        match self {
            Role::Auto => None,
            Role::Leaf | Role::LeafToLeaf => Some(Level::LEAF),
            Role::TopOfFabric => Some(Level::TOP_OF_FABRIC),
            Role::Fixed(level) => Some(level.min(Level::TOP_OF_FABRIC)),
        }
    }
}

/// What a node does about a neighbour that is not rift-kvd, and would take it for a parent. That harms routing,
/// since the node forwards no traffic. Either way it reports a problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RoutersBeneath {
    /// Offer it no level, and form no adjacency.
    #[default]
    Refuse,
    Warn,
}

/// Limits on how much of the fabric table a node holds, in all and from one publisher.
///
/// An entry counts as the bytes of its name and value, and 64 more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, SmartDefault)]
#[non_exhaustive]
pub struct TableLimits {
    #[default(3_000_000)]
    pub entries: usize,
    #[default(1 << 30)]
    pub bytes: usize,
    #[default(1_500_000)]
    pub publisher_entries: usize,
    #[default(512 << 20)]
    pub publisher_bytes: usize,
    /// The names that belong to the fabric, deleted ones included.
    #[default(500_000)]
    pub fabric_entries: usize,
    #[default(256 << 20)]
    pub fabric_bytes: usize,
    #[default(64 << 20)]
    pub fabric_history_bytes: usize,
}

/// The settings of a [`Node`](crate::Node).
#[derive(Clone, derive_more::Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeConfig {
    pub system_id: SystemId,
    pub name: String,
    pub role: Role,
    /// Tells routers not to send traffic through this node.
    pub overload: bool,
    pub routers_beneath: RoutersBeneath,
    /// The fabric ID that LIEs and Node TIEs state. RFC 9692 does not make an adjacency depend on it.
    pub fabric_id: u16,
    /// The size of the largest IP packet that this node's TIEs may make. It is clamped to [`TIE_SIZES`].
    pub max_tie_size: usize,
    /// The key under which a top-of-fabric node publishes its own ID, unasked (RFC 9992 3.1.1).
    pub tie_break_key: Option<Key>,
    /// Whether to elect flood repeaters and to obey the children's election (RFC 9692 6.3.9).
    pub flood_reduction: bool,
    pub max_lsdb_bytes: usize,
    pub max_originator_bytes: usize,
    pub table_limits: TableLimits,
    /// The time of day when the node starts, in microseconds since 1970.
    pub time_of_day: u64,
    pub origin_keys: Keyring,
    /// The node's credential, and whom it believes. The credential must name this node's System ID.
    pub trust: Trust,
    /// The seed of all the node's random choices. It must differ from one start to the next (RFC 9692 6.3.7).
    pub seed: u64,
    /// Random bytes that no other node knows. A hub makes its challenges with them.
    #[debug(skip)]
    pub challenge_secret: [u8; 32],
}

impl NodeConfig {
    pub fn new(system_id: SystemId, name: &str) -> NodeConfig {
        const GIB: usize = 1 << 30;
        NodeConfig {
            system_id,
            name: name.to_owned(),
            role: Role::Auto,
            overload: true,
            routers_beneath: RoutersBeneath::default(),
            fabric_id: DEFAULT_FABRIC_ID,
            max_tie_size: DEFAULT_MTU as usize,
            tie_break_key: Key::tie_break(1).ok(),
            flood_reduction: true,
            max_lsdb_bytes: GIB.saturating_mul(4),
            max_originator_bytes: GIB,
            table_limits: TableLimits::default(),
            time_of_day: 0,
            origin_keys: Keyring::default(),
            trust: Trust::default(),
            seed: 0,
            challenge_secret: [0; 32],
        }
    }

    pub(crate) fn capabilities(&self) -> NodeCapabilities {
        let hierarchy_indications = match self.role {
            Role::Leaf => Some(Hierarchy::LEAF_ONLY),
            Role::LeafToLeaf => Some(Hierarchy::LEAF_TO_LEAF),
            Role::TopOfFabric => Some(Hierarchy::TOP_OF_FABRIC),
            Role::Auto | Role::Fixed(_) => None,
        };
        NodeCapabilities {
            protocol_minor_version: crate::wire::MINOR_VERSION,
            flood_reduction: self.flood_reduction,
            hierarchy_indications,
        }
    }
}

/// The settings of one link.
#[derive(Clone, Debug, PartialEq, SmartDefault)]
pub struct LinkConfig {
    #[default(DEFAULT_MTU)]
    pub mtu: u32,
    /// The UDP port on which this node receives TIEs, TIDEs and TIREs.
    #[default(DEFAULT_FLOOD_PORT)]
    pub flood_port: u16,
    #[default(Duration::from_secs(1))]
    pub lie_interval: Duration,
    /// Seconds for which the neighbour keeps the adjacency without a LIE from this node.
    #[default(DEFAULT_HOLD_TIME)]
    pub hold_time: u16,
    /// Accepts flooding packets with any TTL, not only 1 or 255. LIEs must always have one of those.
    pub accept_any_ttl: bool,
    pub outer_keys: Keyring,
    /// Signs in place of `outer_keys.signing` while the neighbour shows a certificate. So a link moves from a shared
    /// secret to the credentials' own as soon as both ends have them.
    pub certified_key: Option<AuthKey>,
    /// Believes a neighbour that has no certificate, and its own TIEs.
    pub accept_uncertified: bool,
    /// The highest role that the neighbour may have. Without it, a link that has led to a leaf takes only leaves.
    pub neighbor_role: Option<CertifiedRole>,
    /// Makes the link an uplink to the hub at this address. It must then have a key.
    pub hub: Option<SocketAddr>,
}

/// At most [`MAX_NAME_LEN`] bytes of `name`.
pub(crate) fn short_name(name: &str) -> &str {
    short_text(name, MAX_NAME_LEN)
}

pub(crate) fn short_text(text: &str, max_len: usize) -> &str {
    &text[..text.floor_char_boundary(max_len)]
}
