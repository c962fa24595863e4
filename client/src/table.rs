//! The entries of the fabric table, and the options of its methods.

use std::fmt::Display;
use std::time::Duration;

use rift_proto::SystemId;
use serde::{Deserialize, Serialize};

use crate::messages::base64;
use crate::options::Retain;

/// What one node has published under a name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableEntry {
    pub name: String,
    /// The publisher. Of an entry that belongs to the fabric, the node that wrote it.
    pub origin: SystemId,
    /// The latest entry of a name has the highest version, and then the highest origin.
    pub version: u64,
    #[serde(with = "base64")]
    pub value: Vec<u8>,
    /// [`Retain::Fabric`] if the entry belongs to the fabric. Of any other, only its publisher knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retain: Option<Retain>,
}

/// One put or delete in the history of a name that belongs to the fabric.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableVersion {
    pub version: u64,
    /// The node on which it was written.
    pub origin: SystemId,
    /// That node's name at the time.
    pub origin_name: String,
    /// Who wrote it, as that node knows the user.
    pub user: String,
    /// `None` for a delete.
    #[serde(default, with = "optional_base64", skip_serializing_if = "Option::is_none")]
    pub value: Option<Vec<u8>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deleted: bool,
    /// The write that replaced it was made without having seen it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unseen: bool,
}

/// For a field that is left out when it is `None`.
mod optional_base64 {
    use serde::{Deserializer, Serializer};

    use super::base64;

    pub fn serialize<S: Serializer>(value: &Option<Vec<u8>>, serializer: S) -> Result<S::Ok, S::Error> {
        base64::serialize(value.as_deref().unwrap_or_default(), serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<u8>>, D::Error> {
        base64::deserialize(deserializer).map(Some)
    }
}

/// A table entry that is gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TableDeletion {
    pub name: String,
    pub origin: SystemId,
    /// Why it is gone, for information only. The reasons are those for a key.
    pub reason: String,
}

/// The result of `table.get`, and one page of `table.list`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableEntries {
    pub entries: Vec<TableEntry>,
    /// The table's revision, which is counted separately from that of the keys.
    pub revision: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// The node holds only a part of the prefix, and these entries are of that part.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub partial: bool,
}

/// A node that has entries in the table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Publisher {
    pub system_id: SystemId,
    /// The node's name, which may arrive a moment after its first entry.
    pub name: Option<String>,
    pub entries: usize,
    pub bytes: usize,
}

/// The result of `table.explain`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableExplanation {
    pub name: String,
    pub candidates: Vec<TableCandidate>,
}

/// What a node holds of one publisher's entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TableCandidate {
    pub origin: SystemId,
    pub origin_name: Option<String>,
    /// `None` if the entry is not shown, and the node does not know its version.
    pub version: Option<u64>,
    /// `latest`, or `earlier` if it is shown but not the latest. Or why it is not shown: `incomplete`, `refused`,
    /// `unreachable`, `deleted` or `expired`.
    pub state: String,
    /// [`Retain::Fabric`] for an entry or a deletion that belongs to the fabric.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retain: Option<Retain>,
}

/// How long a table entry lasts.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[must_use]
pub struct TableOptions {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) retain: Option<Retain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ttl: Option<f64>,
}

impl TableOptions {
    /// A name that belongs to the fabric stays so. Any other entry is kept on disk, with no deadline.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how long the daemon keeps the entry.
    pub fn retain(self, retain: Retain) -> Self {
        TableOptions { retain: Some(retain), ..self }
    }

    /// Has the daemon withdraw the entry after this long.
    pub fn ttl(self, ttl: Duration) -> Self {
        TableOptions { ttl: Some(ttl.as_secs_f64()), ..self }
    }
}

/// Selects table entries to read or watch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[must_use]
pub struct TableFilter {
    #[serde(skip_serializing_if = "Option::is_none")]
    prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) latest: bool,
}

impl TableFilter {
    /// The whole table.
    pub fn all() -> Self {
        Self::default()
    }

    /// The names that begin with these whole segments: `mac/100` covers `mac/100/x`, but not `mac/1000`.
    pub fn prefix(prefix: impl Display) -> Self {
        TableFilter { prefix: Some(prefix.to_string()), ..Self::default() }
    }

    /// Only the entries of one System ID or node name.
    pub fn origin(self, node: impl Display) -> Self {
        TableFilter { origin: Some(node.to_string()), ..self }
    }

    /// Only the latest entry of each name.
    pub fn latest(self) -> Self {
        TableFilter { latest: true, ..self }
    }
}
