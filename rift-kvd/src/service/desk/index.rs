//! The index: a count of the table's changes on this node, which never falls.

use std::path::{Path, PathBuf};

use rift_kv_text::text_file;
use tracing::warn;

use crate::engine::time_of_day;
use crate::state_file;

/// So many indexes are reserved on the disk at a time, so that a clock that is behind at the next start does no harm.
const RESERVE: u64 = 1 << 24;

pub struct Index {
    now: u64,
    limit: u64,
    file: PathBuf,
}

impl Index {
    /// It starts from the time of day in microseconds, so it does not fall with the loss of the state directory either.
    pub fn open(state_dir: &Path) -> Index {
        let file = state_dir.join("http_index");
        let reserved = text_file::read(&file).ok().and_then(|text| text.trim().parse().ok());
        let mut index = Index { now: time_of_day().max(reserved.unwrap_or(0)), limit: 0, file };
        index.advance();
        index
    }

    pub fn now(&self) -> u64 {
        self.now
    }

    pub fn advance(&mut self) -> u64 {
        self.now = self.now.saturating_add(1);
        if self.now >= self.limit {
            self.limit = self.now.saturating_add(RESERVE);
            if let Err(error) = state_file::replace(&self.file, &self.limit.to_string()) {
                warn!(%error, file = %self.file.display(), "only the clock keeps X-Consul-Index from falling at a restart");
            }
        }
        self.now
    }
}
