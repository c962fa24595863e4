//! What sync remembers of the entries behind a file.

use std::collections::BTreeMap;

use rift_kv_client::SystemId;
use serde::{Deserialize, Serialize};

/// The origin of a file that version 0.1 wrote, which noted none. No node has this ID.
pub const UNKNOWN_ORIGIN: SystemId = SystemId(0);

/// An entry, without its value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    pub name: String,
    pub origin: SystemId,
    pub version: u64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_fabric: bool,
}

impl Source {
    /// The latest entry of a name has the highest.
    pub fn lateness(&self) -> (u64, SystemId) {
        (self.version, self.origin)
    }
}

/// For each file, the entries that sync has taken account of, and does not know to be gone.
pub type Sources = BTreeMap<String, Vec<Source>>;
