//! The optional parameters of requests.

use std::fmt::Display;
use std::time::Duration;

use rift_proto::{Direction, KeyTarget};
use serde::{Deserialize, Serialize};

/// How long a key or a table entry is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Retain {
    /// Across restarts. The reply comes after the write is synced.
    #[default]
    Disk,
    /// Until the daemon stops.
    Memory,
    /// Until this connection closes.
    Session,
    /// On the disk of every node that holds it, until any node replaces or deletes it. For the table only.
    Fabric,
}

/// Which way a key travels, whom it is for, and how long it lasts.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[must_use]
pub struct PutOptions {
    pub(crate) direction: Direction,
    #[serde(flatten)]
    pub(crate) audience: Option<Audience>,
    retain: Retain,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ttl: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) enum Audience {
    #[serde(rename = "target")]
    Named(&'static str),
    #[serde(rename = "target")]
    Nodes(Vec<String>),
    #[serde(rename = "mask")]
    Mask(KeyTarget),
}

impl PutOptions {
    /// Options for a key that travels in this direction, is for every node, is kept on disk and has no `ttl`.
    pub fn new(direction: Direction) -> Self {
        PutOptions { direction, audience: None, retain: Retain::default(), ttl: None }
    }

    /// Towards the top of the fabric.
    pub fn north() -> Self {
        Self::new(Direction::North)
    }

    /// Towards the leaves.
    pub fn south() -> Self {
        Self::new(Direction::South)
    }

    /// Aims a south key at every node with no southbound adjacency.
    pub fn to_leaves(self) -> Self {
        PutOptions { audience: Some(Audience::Named("leaves")), ..self }
    }

    /// Aims a south key at these System IDs or node names. Other nodes may receive it too, since a target is
    /// a hash.
    pub fn to_nodes(self, nodes: impl IntoIterator<Item = impl Display>) -> Self {
        let nodes = nodes.into_iter().map(|node| node.to_string()).collect();
        PutOptions { audience: Some(Audience::Nodes(nodes)), ..self }
    }

    /// Gives the Key Target's bits directly.
    pub fn mask(self, mask: KeyTarget) -> Self {
        PutOptions { audience: Some(Audience::Mask(mask)), ..self }
    }

    /// Sets how long the daemon keeps the key.
    pub fn retain(self, retain: Retain) -> Self {
        PutOptions { retain, ..self }
    }

    /// Has the daemon withdraw the key after this long.
    pub fn ttl(self, ttl: Duration) -> Self {
        PutOptions { ttl: Some(ttl.as_secs_f64()), ..self }
    }
}

/// Selects entries to read or watch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[must_use]
pub struct Filter {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    direction: Option<Direction>,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    transit: bool,
}

impl Filter {
    /// Every entry that the node shows.
    pub fn all() -> Self {
        Self::default()
    }

    /// The entries under a prefix, a whole key, or a name from the daemon's `[keys]`.
    pub fn prefix(prefix: impl Display) -> Self {
        Filter { prefix: Some(prefix.to_string()), ..Self::default() }
    }

    /// Only the entries that travel this way.
    pub fn direction(self, direction: Direction) -> Self {
        Filter { direction: Some(direction), ..self }
    }

    /// Only the north entries of one System ID or node name.
    pub fn origin(self, node: impl Display) -> Self {
        Filter { origin: Some(node.to_string()), ..self }
    }

    /// Also the south entries whose target leaves this node out.
    pub fn with_transit(self) -> Self {
        Filter { transit: true, ..self }
    }
}
