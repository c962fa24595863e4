//! Reading the state file at the start.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow, bail};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::clock::{Clock, Reading};
use super::format::{self, FORMAT, ReadError, Summary};
use super::{Lifetime, Stored, with_suffix};

/// What a [`Writer`](super::Writer) needs to go on from where the file ends.
pub struct Loaded {
    pub(super) path: PathBuf,
    pub(super) clock: Clock,
    pub(super) commits: i64,
    pub(super) has_deadlines: bool,
}

/// Reads the state file, and passes each stored key and entry to `restore`. It writes nothing, whatever state
/// the file is in.
pub fn load(
    path: &Path,
    restore: impl FnMut(Stored, Lifetime) -> anyhow::Result<()>,
) -> anyhow::Result<Loaded> {
    let (shown, log) = (path.display(), with_suffix(path, "-wal"));
    let exists = |path: &Path| path.try_exists().with_context(|| format!("cannot read {}", path.display()));
    let has_log = exists(&log)?;
    if !exists(path)? {
        if has_log {
            bail!(
                "{} belongs to {shown}, which is missing: put that back, or move this away too",
                log.display()
            );
        }
        let clock = Clock::resume(&Reading::starting_at(SystemTime::now()));
        return Ok(Loaded { path: path.into(), clock, commits: 0, has_deadlines: false });
    }
    // Look at the file first. SQLite would not say why it cannot open it, and would delete the log of an
    // empty one.
    let metadata = File::open(path).and_then(|file| file.metadata());
    let loaded = match metadata.with_context(|| format!("cannot read the state file {shown}"))?.len() {
        0 => Err(ReadError::Damaged("it is empty".into())),
        _ => {
            open_read_only(path, has_log).map_err(ReadError::from).and_then(|file| read(&file, path, restore))
        }
    };
    loaded.map_err(|error| match error {
        ReadError::Newer(format) => anyhow!(
            "the state file {shown} has format {format}, and this version of rift-kvd reads up to format {FORMAT}. \
             It was left as it is: run the newer version, or move the file away to start with no stored keys"
        ),
        ReadError::Sqlite(error) if error.sqlite_error_code() == Some(ErrorCode::CannotOpen) => {
            anyhow!("cannot read the state file {shown}: {error}")
        }
        error => anyhow!(
            "the state file {shown} is damaged ({error}). It was left as it is: restore it from a backup, \
             or move it away, with the state.db-* files beside it, to start with no stored keys"
        ),
    })
}

/// Opens the file without taking a lock or creating a file, so that it works on a read-only disk. That is
/// safe because the state directory is locked.
fn open_read_only(path: &Path, has_log: bool) -> rusqlite::Result<Connection> {
    let escaped: String = path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?{}", if has_log { "vfs=unix-none" } else { "immutable=1" });
    let file =
        Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    file.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    file.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    Ok(file)
}

fn read(
    file: &Connection,
    path: &Path,
    mut restore: impl FnMut(Stored, Lifetime) -> anyhow::Result<()>,
) -> Result<Loaded, ReadError> {
    let version = format::version(file)?;
    let verdict: String = file.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(ReadError::Damaged(verdict.replace('\n', " ")));
    }
    let summary = match version {
        1 => Summary { clocks: Reading::starting_at(last_written(path)), ..Summary::default() },
        _ => Summary::read(file)?,
    };
    let (clock, mut has_deadlines) = (Clock::resume(&summary.clocks), false);
    let sum_of_checksums = format::read_rows(file, |stored, deadline| {
        has_deadlines |= deadline.is_some();
        let lifetime = match deadline.map(|deadline| clock.left_until(deadline)) {
            None => Lifetime::Unlimited,
            Some(Duration::ZERO) => Lifetime::Over,
            Some(left) => Lifetime::Left(left),
        };
        restore(stored, lifetime)
    })?;
    if sum_of_checksums != summary.sum_of_checksums {
        return Err(ReadError::Damaged("rows are missing or out of date".into()));
    }
    Ok(Loaded { path: path.into(), clock, commits: summary.commits, has_deadlines })
}

/// When the file was last written. Format 1 stores no reading of the clocks, so this stands in for one: the
/// present cannot be earlier.
fn last_written(path: &Path) -> SystemTime {
    let modified = |path: PathBuf| path.metadata().and_then(|file| file.modified()).ok();
    modified(path.into()).max(modified(with_suffix(path, "-wal"))).unwrap_or_else(SystemTime::now)
}
