//! The state file, open for writing. It is an SQLite database, and "the log" is its write-ahead log.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::clock::Clock;
use super::format::{self, APPLICATION_ID, FORMAT, PAGES_SCHEMA, Rows, SCHEMA, Summary};
use super::{Slot, StoredKey, Write, with_suffix};

/// A log that a huge batch has stretched is cut back to this size. Otherwise SQLite reuses it at about 4 MiB.
const MAX_LOG_BYTES: i64 = 8 << 20;
/// About what SQLite lets the log grow to, and twice what a small commit adds.
const REUSED_LOG_BYTES: u64 = 4 << 20;
const ROOM_PER_COMMIT: u64 = 32 << 10;
/// The sizes of the headers in SQLite's log.
const LOG_HEADER_BYTES: i64 = 32;
const FRAME_HEADER_BYTES: i64 = 24;
/// How many unused pages one step gives back to the file system. That delays a write by a few milliseconds.
const PAGES_FREED_PER_STEP: usize = 1024;

/// The open state file, locked against other programs while this value lives. Nothing else in this process
/// may open and close the file, since closing any descriptor of a file drops the process's locks on it.
pub(super) struct Database {
    file: Connection,
    path: PathBuf,
    /// A second descriptor of the file, for copying it. It is declared after the connection so that it is
    /// closed after it.
    bytes: File,
    inode: u64,
    summary: Summary,
}

impl Database {
    /// Creates the file, or brings it to the current format, if need be.
    pub fn open(path: &Path, clock: &Clock) -> Result<Database> {
        if !path.try_exists()? {
            // The log of a file that was removed must not be applied to the new one.
            _ = fs::remove_file(with_suffix(path, "-wal"));
            rebuild(path, None, clock)?;
        }
        let mut file = lock(path)?;
        let found = format::version(&file)?;
        if found == 1 {
            rebuild(path, Some(file), clock)?;
            file = lock(path)?;
        } else if found < FORMAT {
            file.execute_batch(&format!("BEGIN; {PAGES_SCHEMA}; PRAGMA user_version = {FORMAT}; COMMIT"))?;
        }
        if found < FORMAT {
            tracing::info!("converted {} to format {FORMAT}", path.display());
        }
        Ok(Database {
            summary: Summary::read(&file)?,
            file,
            path: path.into(),
            bytes: File::open(path)?,
            inode: path.metadata()?.ino(),
        })
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Applies the writes in one transaction, and returns when it is synced. After an error,
    /// [`erase_failed_commit`](Self::erase_failed_commit) must follow.
    pub fn commit(&mut self, writes: &[Write], clock: &Clock) -> Result<()> {
        ensure!(self.is_in_place(), "it was removed or replaced while in use");
        let mut summary =
            Summary { commits: self.summary.commits + 1, clocks: clock.read(), ..self.summary.clone() };
        let transaction = self.file.transaction()?;
        let mut rows = Rows { file: &transaction, sum_of_checksums: &mut summary.sum_of_checksums };
        writes.iter().try_for_each(|write| apply(write, &mut rows, clock))?;
        summary.write(&transaction)?;
        transaction.commit()?;
        self.summary = summary;
        Ok(())
    }

    /// Fills the log with zeros, to make room for as many small commits again as it has had. A sync takes about
    /// half as long if the file need not grow.
    pub fn extend_log(&self, commits: u64) -> io::Result<u64> {
        let mut log = File::options().append(true).open(with_suffix(&self.path, "-wal"))?;
        let missing = REUSED_LOG_BYTES.min(commits * ROOM_PER_COMMIT).saturating_sub(log.metadata()?.len());
        io::copy(&mut io::repeat(0).take(missing), &mut log)
    }

    pub fn is_in_place(&self) -> bool {
        self.path.metadata().is_ok_and(|file| file.ino() == self.inode)
            && with_suffix(&self.path, "-wal").exists()
    }

    /// Cuts the log back to the last good commit. A commit whose sync has failed may still be whole in the
    /// log, and the next start would apply it.
    pub fn erase_failed_commit(&self) -> Result<()> {
        if !self.is_in_place() {
            return Ok(());
        }
        let frames: i64 = self.file.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get(1))?;
        let frame_bytes = FRAME_HEADER_BYTES + self.number("page_size")?;
        let good_bytes =
            u64::try_from(if frames == 0 { 0 } else { LOG_HEADER_BYTES + frames * frame_bytes })?;
        let log = File::options().write(true).open(with_suffix(&self.path, "-wal"))?;
        log.set_len(good_bytes.min(log.metadata()?.len()))?;
        Ok(log.sync_all()?)
    }

    /// Gives some unused pages back to the file system. Returns whether there were any.
    pub fn shrink(&self) -> Result<bool> {
        let unused = self.number("freelist_count")?;
        if unused > 0 {
            self.file.pragma(None, "incremental_vacuum", PAGES_FREED_PER_STEP as i64, |_| Ok(()))?;
        }
        Ok(self.number("freelist_count")? < unused)
    }

    /// Moves all that is in the log to the file itself.
    pub fn empty_log(&self) -> Result<()> {
        empty_log(&self.file)
    }

    /// The file for copying, after every commit has been moved into it from the log.
    pub fn whole(&self) -> Result<&File> {
        self.empty_log().map(|()| &self.bytes)
    }

    fn number(&self, pragma: &str) -> rusqlite::Result<i64> {
        self.file.pragma_query_value(None, pragma, |row| row.get(0))
    }
}

fn apply(write: &Write, rows: &mut Rows, clock: &Clock) -> rusqlite::Result<()> {
    match write {
        Write::Store { items, deadline } => rows.store(items, deadline.map(|at| clock.time_at(at))),
        Write::Remove(ranges) => ranges.iter().try_for_each(|places| rows.remove_all(places)),
        Write::Pages(pages, other) => {
            rows.follow_pages(pages)?;
            other.iter().try_for_each(|other| apply(other, rows, clock))
        }
    }
}

fn lock(path: &Path) -> Result<Connection> {
    // Check that the file is writable. SQLite would open it read-only, and fail later with a message about
    // locks.
    File::options().write(true).open(path)?;
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let file = Connection::open_with_flags(path, flags)?;
    file.busy_timeout(Duration::ZERO)?;
    // With an exclusive lock, SQLite also keeps the log's index in memory. In a mapped file, a full disk
    // would cause SIGBUS.
    let locked = file.execute_batch(&format!(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA journal_size_limit = {MAX_LOG_BYTES}; BEGIN IMMEDIATE; COMMIT"
    ));
    match locked {
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
            bail!("another program has it open")
        }
        locked => Ok(locked.map(|()| file)?),
    }
}

fn empty_log(file: &Connection) -> Result<()> {
    let is_blocked: bool = file.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
    ensure!(!is_blocked, "its log is in use");
    Ok(())
}

/// Makes a file of the current format, with the keys of an `older` one of format 1, if there is one. It is built under
/// another name and then renamed, so a crash leaves one of the two files whole.
fn rebuild(path: &Path, older: Option<Connection>, clock: &Clock) -> Result<()> {
    // Nothing may be left in the older file's log, which would be applied to the new file.
    older.iter().try_for_each(empty_log)?;
    if let Ok(log) = File::open(with_suffix(path, "-wal")) {
        log.sync_all()?;
    }
    let draft = with_suffix(path, ".new");
    write_draft(&draft, older.as_ref(), clock).inspect_err(|_| _ = fs::remove_file(&draft))?;
    drop(older);
    fs::rename(&draft, path)?;
    sync_directories(path)
}

fn write_draft(draft: &Path, older: Option<&Connection>, clock: &Clock) -> Result<()> {
    // Only the owner may read the file, or others could get round the API's access rules.
    File::options().write(true).create(true).truncate(true).mode(0o600).open(draft)?;
    let file = Connection::open(draft)?;
    file.execute_batch(&format!(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA auto_vacuum = INCREMENTAL; BEGIN;
         PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {SCHEMA}; {PAGES_SCHEMA}"
    ))?;
    let mut summary = Summary { clocks: clock.read(), ..Summary::default() };
    let mut rows = Rows { file: &file, sum_of_checksums: &mut summary.sum_of_checksums };
    if let Some(older) = older {
        format::read_keys(older, |StoredKey { direction, key, value, target }, deadline| {
            Ok(rows.store_keys([(Slot::new(direction, key), value)], target.0, deadline)?)
        })?;
    }
    summary.write(&file)?;
    file.execute_batch("COMMIT; PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL")?;
    file.close().map_err(|(_, error)| error)?;
    Ok(File::open(draft)?.sync_all()?)
}

/// Syncs the directories above a file, so that its name survives a power cut. That includes the state
/// directory's parent, if it is readable, since the state directory may be new too.
pub(super) fn sync_directories(path: &Path) -> Result<()> {
    let mut directories = path.ancestors().skip(1).take(2).filter_map(|directory| File::open(directory).ok());
    Ok(directories.try_for_each(|directory| directory.sync_all())?)
}
