//! An exact copy of the state file, for a client to fetch.

use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};

/// The most backups that can exist at once. Each takes as much space as the state file until its client has
/// fetched it.
const MAX_BACKUPS: usize = 4;

/// A copy of the state file. It has no name on the disk, so nothing is left of it however the daemon ends.
pub struct Backup {
    file: File,
    pub len: u64,
    _counted: Arc<()>,
}

impl Backup {
    pub fn read(&self, offset: u64, max_len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; self.len.saturating_sub(offset).min(max_len) as usize];
        self.file.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }
}

/// Makes backups, and counts those that still exist.
#[derive(Default)]
pub(super) struct Backups(Arc<()>);

impl Backups {
    /// Copies the state file into its own directory or, if that fails, into the directory for temporary
    /// files.
    pub fn copy(&self, mut original: &File, path: &Path) -> Result<Backup> {
        ensure!(Arc::strong_count(&self.0) <= MAX_BACKUPS, "{MAX_BACKUPS} backups are being fetched already");
        let mut copy_to = |mut file: File| {
            original.rewind()?;
            let len = io::copy(&mut original, &mut file)?;
            Ok(Backup { file, len, _counted: self.0.clone() })
        };
        let beside = tempfile::tempfile_in(path.parent().unwrap_or(path)).and_then(&mut copy_to);
        Ok(beside.or_else(|_| tempfile::tempfile().and_then(copy_to))?)
    }
}
