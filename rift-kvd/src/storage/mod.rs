//! What survives a restart: the state directory, and the keys and table entries with `retain = disk`, and the
//! entries that belong to the fabric.
//!
//! Those are kept in the state file, an SQLite database. `load` reads its keys at the start. A `Writer` then reads
//! its entries, and commits each change, on a thread of its own.

mod backup;
mod batch;
mod clock;
mod committer;
mod database;
mod format;
mod items;
mod load;
mod place;
mod records;
mod tally;
#[cfg(test)]
mod tests;
mod writer;

use std::fs::{DirBuilder, DirEntry, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
pub use backup::Backup;
pub use batch::Batch;
pub use clock::{boot_id, uptime};
pub use items::{EntryBatch, Items, NewEntry};
pub use load::load;
use nix::unistd::{AccessFlags, Uid, User, access};
pub use place::{Place, Places, Scope, Slot};
pub use records::{Lifetime, StoredEntry, StoredKey, TableRow, Write};
pub use writer::{Loading, PendingBackup, StorageError, Writer};

/// The state directory, which no other daemon can use while this value lives.
pub struct StateDir {
    path: PathBuf,
    /// The directory itself is locked, since that also works on a full or read-only disk.
    _lock: File,
}

impl StateDir {
    /// Creates the directory if need be, and locks it.
    pub fn lock(path: &Path) -> anyhow::Result<StateDir> {
        let shown = path.display();
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .with_context(|| format!("cannot create the state directory {shown} (node.state_dir)"))?;
        let lock = File::open(path)
            .with_context(|| format!("cannot open the state directory {shown} (node.state_dir)"))?;
        match lock.try_lock() {
            Ok(()) => Ok(StateDir { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another rift-kvd is using the state directory {shown}: stop it, or change node.state_dir"
                )
            }
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock the state directory {shown}"))
            }
        }
    }

    /// For a start that has failed. A run by hand as root leaves files that the service's user cannot read.
    pub fn with_cure(&self, error: anyhow::Error) -> anyhow::Error {
        let is_closed = |file: &DirEntry| {
            file.file_type().is_ok_and(|kind| kind.is_file())
                && access(&file.path(), AccessFlags::R_OK).is_err()
        };
        let user = User::from_uid(Uid::effective()).ok().flatten();
        match user.filter(|_| self.path.read_dir().into_iter().flatten().flatten().any(|it| is_closed(&it))) {
            Some(User { name, .. }) => {
                anyhow!(
                    "{error:#}. If another user has run the daemon: chown -R {name}: {}",
                    self.path.display()
                )
            }
            None => error,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path of the state file. The first `disk` put creates it.
    pub fn database(&self) -> PathBuf {
        self.path.join("state.db")
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
