//! The state file: its format, and reading and writing it.

use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, anyhow, bail};
use rift_proto::{Direction, Key, KeyTarget};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, params};

use super::{Batch, Slot, Slots};

const APPLICATION_ID: i32 = i32::from_be_bytes(*b"RIFT");
/// Every later version must still open this one: the tests keep such a file.
const FORMAT: i32 = 1;
const SCHEMA: &str = "CREATE TABLE publications (
    slot INTEGER PRIMARY KEY, -- direction (1 south, 2 north) << 32 | key
    value BLOB NOT NULL,
    mask INTEGER NOT NULL,
    deadline INTEGER          -- milliseconds since 1970, if the key has a ttl
) STRICT";
/// The log is reused at about 4 MiB. One that a huge batch has stretched is cut back to this.
const MAX_IDLE_LOG_BYTES: i64 = 8 << 20;

/// A change to the state file. All of it is applied, or none.
pub enum Write {
    Store { batch: Arc<Batch>, deadline: Option<SystemTime> },
    Remove(Vec<Slots>),
}

/// A stored key.
pub struct Row<'a> {
    pub direction: Direction,
    pub key: Key,
    pub value: &'a [u8],
    pub target: KeyTarget,
    pub deadline: Option<SystemTime>,
}

#[derive(Debug, thiserror::Error)]
enum LoadError {
    #[error("{0}")]
    Damaged(String),
    #[error("format {0}")]
    Newer(i32),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
}

/// Gives every stored key to `restore`, and writes nothing, whatever state the file is in.
pub fn load(path: &Path, restore: impl FnMut(Row) -> anyhow::Result<()>) -> anyhow::Result<()> {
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
        return Ok(());
    }
    // SQLite would not say why it cannot open the file, and deletes the log of an empty one.
    let metadata = File::open(path).and_then(|file| file.metadata());
    let loaded = match metadata.with_context(|| format!("cannot read the state file {shown}"))?.len() {
        0 => Err(LoadError::Damaged("it is empty".into())),
        _ => open_read_only(path, has_log).map_err(LoadError::from).and_then(|file| read(&file, restore)),
    };
    loaded.map_err(|error| match error {
        LoadError::Newer(format) => anyhow!(
            "the state file {shown} has format {format}, and this version of rift-kvd reads format {FORMAT}. \
             It was left as it is: run the newer version, or move the file away to start with no stored keys"
        ),
        LoadError::Sqlite(error) if error.sqlite_error_code() == Some(ErrorCode::CannotOpen) => {
            anyhow!("cannot read the state file {shown}: {error}")
        }
        error => anyhow!(
            "the state file {shown} is damaged ({error}). It was left as it is: restore it from a backup, \
             or move it away, with any -wal file beside it, to start with no stored keys"
        ),
    })
}

/// Takes no lock and creates no file, so it works on a read-only disk. The state directory is locked.
fn open_read_only(path: &Path, has_log: bool) -> rusqlite::Result<Connection> {
    let escaped: String = path.as_os_str().as_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?{}", if has_log { "vfs=unix-none" } else { "immutable=1" });
    let file =
        Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
    file.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    file.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
    Ok(file)
}

fn read(file: &Connection, mut restore: impl FnMut(Row) -> anyhow::Result<()>) -> Result<(), LoadError> {
    let header = |field| file.pragma_query_value(None, field, |row| row.get::<_, i32>(0));
    match (header("application_id")?, header("user_version")?) {
        (APPLICATION_ID, FORMAT) => {}
        (APPLICATION_ID, format) if format > FORMAT => return Err(LoadError::Newer(format)),
        _ => return Err(LoadError::Damaged("rift-kvd did not write it".into())),
    }
    let verdict: String = file.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict != "ok" {
        return Err(LoadError::Damaged(verdict.replace('\n', " ")));
    }
    let mut select = file.prepare("SELECT slot, value, mask, deadline FROM publications")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let slot = Slot(row.get(0)?);
        let bad_row = |why: &dyn std::fmt::Display| LoadError::Damaged(format!("row {:#x}: {why}", slot.0));
        let (direction, key) = slot.parts().ok_or_else(|| bad_row(&"not a key"))?;
        let value = row.get_ref(1)?.as_blob().map_err(|error| bad_row(&error))?;
        let target = KeyTarget(row.get::<_, i64>(2)?.cast_unsigned());
        let deadline = row.get::<_, Option<i64>>(3)?.map(from_millis);
        restore(Row { direction, key, value, target, deadline }).map_err(|error| bad_row(&error))?;
    }
    Ok(())
}

/// The state file, open for writing.
pub(super) struct Database(Connection);

impl Database {
    pub fn open(path: &Path) -> anyhow::Result<Database> {
        if !path.try_exists()? {
            create(path)?;
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        // SQLite would fall back to reading, and fail later with a message about locks.
        File::options().write(true).open(path)?;
        let file = Connection::open_with_flags(path, flags)?;
        // An exclusive lock also keeps the log's index out of a mapped file, where a full disk is SIGBUS.
        file.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
        file.pragma_update(None, "journal_mode", "WAL")?;
        file.pragma_update(None, "synchronous", "FULL")?;
        file.pragma_update(None, "journal_size_limit", MAX_IDLE_LOG_BYTES)?;
        Ok(Database(file))
    }

    /// Applies the writes in one transaction, and returns when it is synced.
    pub fn commit(&mut self, writes: &[Write]) -> rusqlite::Result<()> {
        let transaction = self.0.transaction()?;
        {
            let mut store = transaction.prepare_cached("REPLACE INTO publications VALUES (?, ?, ?, ?)")?;
            let mut remove =
                transaction.prepare_cached("DELETE FROM publications WHERE slot BETWEEN ? AND ?")?;
            for write in writes {
                match write {
                    Write::Store { batch, deadline } => {
                        let (mask, deadline) = (batch.target.0.cast_signed(), deadline.map(to_millis));
                        for (slot, (_, value)) in batch.slots().zip(batch.entries()) {
                            store.execute(params![slot.0, value, mask, deadline])?;
                        }
                    }
                    Write::Remove(ranges) => {
                        for slots in ranges {
                            remove.execute([slots.start().0, slots.end().0])?;
                        }
                    }
                }
            }
        }
        transaction.commit()
    }
}

/// Builds the file under another name, so that a crash cannot leave half of one.
fn create(path: &Path) -> anyhow::Result<()> {
    let draft = with_suffix(path, ".new");
    // Access rules would mean little if others could read the values here.
    File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    Connection::open(&draft)?.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};
         {SCHEMA};
         PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL"
    ))?;
    File::open(&draft)?.sync_all()?;
    fs::rename(&draft, path)?;
    // The state directory may be new as well. Its parent need not be readable.
    let mut directories = path.ancestors().skip(1).take(2).filter_map(|directory| File::open(directory).ok());
    Ok(directories.try_for_each(|directory| directory.sync_all())?)
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Rounds up, so that a restart never withdraws a key early.
fn to_millis(time: SystemTime) -> i64 {
    let nanos = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
    nanos.div_ceil(1_000_000).try_into().unwrap_or(i64::MAX)
}

fn from_millis(millis: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(millis.try_into().unwrap_or(0))
}
