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
use super::{Lifetime, StoredKey, TableRow, with_suffix};

/// What a [`Writer`](super::Writer) needs to go on from where the file ends.
pub struct Loaded {
    pub(super) path: PathBuf,
    pub(super) clock: Clock,
    pub(super) commits: i64,
    pub(super) has_deadlines: bool,
}

/// A state file whose keys have been read, and whose entries have not.
pub struct HalfLoaded {
    loaded: Loaded,
    /// The file, if there is one, and what the checksums of its entries must add up to.
    rest: Option<(Connection, i64)>,
}

/// Opens the state file, and passes each stored key to `restore`. It writes nothing, whatever state the file is in.
pub fn load(
    path: &Path,
    restore: impl FnMut(StoredKey, Lifetime) -> anyhow::Result<()>,
) -> anyhow::Result<HalfLoaded> {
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
        return Ok(HalfLoaded {
            loaded: Loaded { path: path.into(), clock, commits: 0, has_deadlines: false },
            rest: None,
        });
    }
    // Look at the file first. SQLite would not say why it cannot open it, and would delete the log of an
    // empty one.
    let metadata = File::open(path).and_then(|file| file.metadata());
    let loaded = match metadata.with_context(|| format!("cannot read the state file {shown}"))?.len() {
        0 => Err(ReadError::Damaged("it is empty".into())),
        _ => {
            open_read_only(path, has_log).map_err(ReadError::from).and_then(|file| read(file, path, restore))
        }
    };
    loaded.map_err(|error| explain(path, error))
}

impl HalfLoaded {
    /// Passes each stored entry to `restore`, and then checks the file as a whole.
    pub(super) fn finish(
        self,
        mut restore: impl FnMut(TableRow) -> anyhow::Result<()>,
    ) -> anyhow::Result<Loaded> {
        let HalfLoaded { mut loaded, rest: Some((file, expected_sum)) } = self else {
            return Ok(self.loaded);
        };
        let mut read = || {
            let of_pages = format::read_pages(&file, |page| restore(TableRow::Page(page)))?;
            let of_entries = format::read_entries(&file, |entry, deadline| {
                restore(TableRow::Entry(entry, loaded.lifetime(deadline)))
            })?;
            check(&file, of_pages.wrapping_add(of_entries) == expected_sum)
        };
        read().map_err(|error| explain(&loaded.path, error))?;
        Ok(loaded)
    }
}

impl Loaded {
    fn lifetime(&mut self, deadline: Option<i64>) -> Lifetime {
        self.has_deadlines |= deadline.is_some();
        match deadline.map(|deadline| self.clock.left_until(deadline)) {
            None => Lifetime::Unlimited,
            Some(Duration::ZERO) => Lifetime::Over,
            Some(left) => Lifetime::Left(left),
        }
    }
}

fn explain(path: &Path, error: ReadError) -> anyhow::Error {
    let shown = path.display();
    match error {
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
    }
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
    file: Connection,
    path: &Path,
    mut restore: impl FnMut(StoredKey, Lifetime) -> anyhow::Result<()>,
) -> Result<HalfLoaded, ReadError> {
    let summary = match format::version(&file)? {
        1 => Summary { clocks: Reading::starting_at(last_written(path)), ..Summary::default() },
        _ => Summary::read(&file)?,
    };
    let clock = Clock::resume(&summary.clocks);
    let mut loaded = Loaded { path: path.into(), clock, commits: summary.commits, has_deadlines: false };
    let sum = format::read_keys(&file, |key, deadline| restore(key, loaded.lifetime(deadline)))?;
    Ok(HalfLoaded { loaded, rest: Some((file, summary.sum_of_checksums.wrapping_sub(sum))) })
}

fn check(file: &Connection, has_right_sum: bool) -> Result<(), ReadError> {
    let verdict: String = file.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    match verdict.as_str() {
        "ok" if has_right_sum => Ok(()),
        "ok" => Err(ReadError::Damaged("rows are missing or out of date".into())),
        _ => Err(ReadError::Damaged(verdict.replace('\n', " "))),
    }
}

/// When the file was last written. Format 1 stores no reading of the clocks, so this stands in for one: the
/// present cannot be earlier.
fn last_written(path: &Path) -> SystemTime {
    let modified = |path: PathBuf| path.metadata().and_then(|file| file.modified()).ok();
    modified(path.into()).max(modified(with_suffix(path, "-wal"))).unwrap_or_else(SystemTime::now)
}
