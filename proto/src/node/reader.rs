//! Reading a node from other threads.

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::kv::{PutError, check_put};
use crate::lsdb::{LsdbReader, TieStatus};
use crate::time::Time;
use crate::topology::Fabric;
use crate::types::{Direction, Key, KeyTarget};
use crate::wire::TieId;

/// Reads a node from any thread while it runs.
#[derive(Clone)]
pub struct NodeReader {
    pub(super) lsdb: LsdbReader,
    pub(super) fabric: Arc<ArcSwap<Fabric>>,
    pub(super) max_value_size: usize,
}

impl NodeReader {
    pub fn fabric(&self) -> Arc<Fabric> {
        self.fabric.load_full()
    }

    /// Whether a put would be accepted.
    pub fn check_put(
        &self,
        direction: Direction,
        key: Key,
        value: &[u8],
        target: KeyTarget,
    ) -> Result<(), PutError> {
        check_put(direction, key, value, target, self.max_value_size)
    }

    /// A page of the database, in ascending order. The node may change it while the page is being read.
    pub fn ties(&self, after: Option<TieId>, limit: usize, now: Time) -> Vec<TieStatus> {
        self.lsdb.ties(after, limit, now)
    }
}
