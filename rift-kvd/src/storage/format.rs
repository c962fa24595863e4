//! The tables of the state file, and the checksums that guard them.
//!
//! Every later version must still open each format: the tests keep a file of each.

use rift_proto::wire::LastingPage;
use rift_proto::{Name, Unsaved};
use rusqlite::{Connection, params};

use super::clock::Reading;
use super::{Items, Place, Places, Slot, StoredEntry, StoredKey};

pub const APPLICATION_ID: i32 = i32::from_be_bytes(*b"RIFT");
pub const FORMAT: i32 = 3;
/// What format 3 adds to format 2.
pub const PAGES_SCHEMA: &str = "
CREATE TABLE pages (          -- of the entries that belong to the fabric, as they travel
    id BLOB PRIMARY KEY,
    checksum INTEGER NOT NULL,
    page BLOB NOT NULL
) STRICT";
pub const SCHEMA: &str = "
CREATE TABLE publications (
    slot INTEGER PRIMARY KEY, -- direction (1 south, 2 north) << 32 | key
    checksum INTEGER NOT NULL,
    deadline INTEGER,         -- a file_time, if the key has a ttl
    mask INTEGER NOT NULL,
    value BLOB NOT NULL
) STRICT;
CREATE TABLE entries (        -- of the fabric table
    name TEXT PRIMARY KEY,
    checksum INTEGER NOT NULL,
    deadline INTEGER,
    version INTEGER NOT NULL,
    value BLOB NOT NULL
) STRICT;
CREATE TABLE summary (        -- one row, which each commit replaces
    id INTEGER PRIMARY KEY,
    checksum INTEGER NOT NULL,
    commits INTEGER NOT NULL,
    sum_of_checksums INTEGER NOT NULL,
    file_time INTEGER NOT NULL, -- this and the next two in microseconds
    time_of_day INTEGER NOT NULL,
    uptime INTEGER NOT NULL,
    boot_id TEXT NOT NULL
) STRICT";

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Damaged(String),
    #[error("format {0}")]
    Newer(i32),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
}

/// The state of the file as a whole.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub commits: i64,
    /// The sum of all rows' checksums. It reveals a row that is missing, or an old one that has come back.
    pub sum_of_checksums: i64,
    pub clocks: Reading,
}

impl Summary {
    pub fn read(file: &Connection) -> Result<Summary, ReadError> {
        let (checksum, summary) = file.query_row("SELECT * FROM summary", [], |row| {
            let (file_time, time_of_day, uptime) = (row.get(4)?, row.get(5)?, row.get(6)?);
            let clocks = Reading { file_time, time_of_day, uptime, boot_id: row.get(7)? };
            Ok((
                row.get::<_, i64>(1)?,
                Summary { commits: row.get(2)?, sum_of_checksums: row.get(3)?, clocks },
            ))
        })?;
        if checksum != summary.checksum() {
            return Err(ReadError::Damaged("its summary has a wrong checksum".into()));
        }
        Ok(summary)
    }

    pub fn write(&self, file: &Connection) -> rusqlite::Result<()> {
        let Reading { file_time, time_of_day, uptime, boot_id } = &self.clocks;
        let (checksum, sum) = (self.checksum(), self.sum_of_checksums);
        file.prepare_cached("REPLACE INTO summary VALUES (1, ?, ?, ?, ?, ?, ?, ?)")?
            .execute(params![checksum, self.commits, sum, file_time, time_of_day, uptime, boot_id])
            .map(drop)
    }

    fn checksum(&self) -> i64 {
        let Reading { file_time, time_of_day, uptime, ref boot_id } = self.clocks;
        checksum(
            &[self.commits, self.sum_of_checksums, file_time, time_of_day, uptime],
            &[boot_id.as_bytes()],
        )
    }
}

/// The file's format number, or an error if this version cannot read it.
pub fn version(file: &Connection) -> Result<i32, ReadError> {
    let header = |field| file.pragma_query_value(None, field, |row| row.get::<_, i32>(0));
    match (header("application_id")?, header("user_version")?) {
        (APPLICATION_ID, format @ 1..=FORMAT) => Ok(format),
        (APPLICATION_ID, format) if format > FORMAT => Err(ReadError::Newer(format)),
        _ => Err(ReadError::Damaged("rift-kvd did not write it".into())),
    }
}

/// Gives every key to `take`, with its deadline. Returns the sum of their checksums.
pub fn read_keys(
    file: &Connection,
    mut take: impl FnMut(StoredKey, Option<i64>) -> anyhow::Result<()>,
) -> Result<i64, ReadError> {
    // Format 1 has no checksums. Its deadlines are times of day, in milliseconds.
    let is_format_1 = version(file)? == 1;
    let mut select = file.prepare(if is_format_1 {
        "SELECT slot, 0, min(deadline, 9223372036854775) * 1000, mask, value FROM publications"
    } else {
        "SELECT * FROM publications"
    })?;
    let (mut rows, mut sum) = (select.query([])?, 0_i64);
    while let Some(row) = rows.next()? {
        let (slot, checksum, deadline, mask) = (Slot(row.get(0)?), row.get(1)?, row.get(2)?, row.get(3)?);
        let bad_row = |why: &dyn std::fmt::Display| ReadError::Damaged(format!("row {:#x}: {why}", slot.0));
        let (direction, key) = slot.parts().ok_or_else(|| bad_row(&"not a key"))?;
        let value = row.get_ref(4)?.as_blob().map_err(|error| bad_row(&error))?;
        if !is_format_1 && key_checksum(slot, deadline, mask, value) != checksum {
            return Err(ReadError::Damaged(format!("the key {key} has a wrong checksum")));
        }
        sum = sum.wrapping_add(checksum);
        let target = rift_proto::KeyTarget(mask.cast_unsigned());
        take(StoredKey { direction, key, value, target }, deadline).map_err(|error| bad_row(&error))?;
    }
    Ok(sum)
}

/// As [`read_keys`], for the entries of the table in order of name. Format 1 has none.
pub fn read_entries(
    file: &Connection,
    mut take: impl FnMut(StoredEntry, Option<i64>) -> anyhow::Result<()>,
) -> Result<i64, ReadError> {
    let mut sum = 0_i64;
    if version(file)? == 1 {
        return Ok(sum);
    }
    let mut select = file.prepare("SELECT * FROM entries ORDER BY name")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let (name, checksum, deadline): (String, i64, _) = (row.get(0)?, row.get(1)?, row.get(2)?);
        let bad_row = |why: &dyn std::fmt::Display| ReadError::Damaged(format!("the entry {name:?}: {why}"));
        let (version, value) = (row.get::<_, i64>(3)?.cast_unsigned(), row.get::<_, Vec<u8>>(4)?);
        if entry_checksum(&name, version, &value, deadline) != checksum {
            return Err(bad_row(&"wrong checksum"));
        }
        sum = sum.wrapping_add(checksum);
        let name = name.parse().map_err(|error| bad_row(&error))?;
        take(StoredEntry { name, version, value }, deadline).map_err(|error| bad_row(&error))?;
    }
    Ok(sum)
}

/// As [`read_keys`], for the lasting pages. Formats 1 and 2 have none.
pub fn read_pages(
    file: &Connection,
    mut take: impl FnMut(LastingPage) -> anyhow::Result<()>,
) -> Result<i64, ReadError> {
    let mut sum = 0_i64;
    if version(file)? < 3 {
        return Ok(sum);
    }
    let mut select = file.prepare("SELECT checksum, page FROM pages")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let bad_row = |why: &dyn std::fmt::Display| {
            ReadError::Damaged(format!("a page of the fabric's entries: {why}"))
        };
        let (stored, bytes) = (row.get(0)?, row.get_ref(1)?.as_blob().map_err(|error| bad_row(&error))?);
        if checksum(&[], &[bytes]) != stored {
            return Err(bad_row(&"wrong checksum"));
        }
        sum = sum.wrapping_add(stored);
        take(LastingPage::decode(bytes).map_err(|error| bad_row(&error))?)
            .map_err(|error| bad_row(&error))?;
    }
    Ok(sum)
}

/// Changes rows within a transaction, and keeps the sum of their checksums up to date.
pub struct Rows<'a> {
    pub file: &'a Connection,
    pub sum_of_checksums: &'a mut i64,
}

impl Rows<'_> {
    pub fn store(&mut self, items: &Items, deadline: Option<i64>) -> rusqlite::Result<()> {
        match items {
            Items::Keys(batch) => {
                let keys = batch.slots().zip(batch.entries().map(|(_, value)| value));
                self.store_keys(keys, batch.target.0, deadline)
            }
            Items::Entries(batch) => {
                batch.entries.iter().filter(|entry| entry.is_own()).try_for_each(|entry| {
                    self.store_entry(&entry.name, entry.version(), &entry.value, deadline)
                })
            }
        }
    }

    pub fn store_keys<'v>(
        &mut self,
        keys: impl IntoIterator<Item = (Slot, &'v [u8])>,
        mask: u64,
        deadline: Option<i64>,
    ) -> rusqlite::Result<()> {
        let mut find = self.file.prepare_cached("SELECT checksum FROM publications WHERE slot = ?")?;
        let mut insert =
            self.file.prepare_cached("INSERT OR IGNORE INTO publications VALUES (?, ?, ?, ?, ?)")?;
        let mut replace = self.file.prepare_cached("REPLACE INTO publications VALUES (?, ?, ?, ?, ?)")?;
        for (slot, value) in keys {
            let checksum = key_checksum(slot, deadline, mask.cast_signed(), value);
            let row = params![slot.0, checksum, deadline, mask.cast_signed(), value];
            let mut replaced = 0;
            if insert.execute(row)? == 0 {
                replaced = find.query_row([slot.0], |row| row.get(0))?;
                replace.execute(row)?;
            }
            self.count(checksum, replaced);
        }
        Ok(())
    }

    fn store_entry(
        &mut self,
        name: &Name,
        version: u64,
        value: &[u8],
        deadline: Option<i64>,
    ) -> rusqlite::Result<()> {
        let name = name.as_str();
        self.remove("entries WHERE name = ?", params![name])?;
        let checksum = entry_checksum(name, version, value, deadline);
        self.count(checksum, 0);
        self.file
            .prepare_cached("INSERT INTO entries VALUES (?, ?, ?, ?, ?)")?
            .execute(params![name, checksum, deadline, version.cast_signed(), value])
            .map(drop)
    }

    pub fn follow_pages(&mut self, pages: &Unsaved) -> rusqlite::Result<()> {
        for (id, page) in pages {
            let id = id.0.to_be_bytes();
            self.remove("pages WHERE id = ?", params![id])?;
            let Some(bytes) = page.as_ref().map(LastingPage::encode) else { continue };
            let checksum = checksum(&[], &[&bytes]);
            self.count(checksum, 0);
            // Rows are read in the order of their numbers, and revocations must be known before any link starts.
            let first = "SELECT min(coalesce(min(rowid), 0), 0) - 1 FROM pages";
            let number = if page.as_ref().is_some_and(LastingPage::is_decree) { first } else { "NULL" };
            self.file
                .prepare_cached(&format!(
                    "INSERT INTO pages (rowid, id, checksum, page) VALUES (({number}), ?, ?, ?)"
                ))?
                .execute(params![id, checksum, bytes])?;
        }
        Ok(())
    }

    pub fn remove_all(&mut self, places: &Places) -> rusqlite::Result<()> {
        match (&places.start, &places.end) {
            (Place::Key(start), Place::Key(end)) => {
                self.remove("publications WHERE slot >= ? AND slot < ?", params![start.0, end.0])
            }
            (Place::Entry(start), Place::Entry(end)) => {
                self.remove("entries WHERE name >= ? AND name < ?", params![start.as_str(), end.as_str()])
            }
            _ => unreachable!("the ends of a range are of one kind"),
        }
    }

    fn remove(&mut self, rows: &str, parameters: &[&dyn rusqlite::ToSql]) -> rusqlite::Result<()> {
        let mut sum = self.file.prepare_cached(&format!("SELECT sum(checksum) FROM {rows}"))?;
        if let Some(removed) = sum.query_row(parameters, |row| row.get(0))? {
            self.file.prepare_cached(&format!("DELETE FROM {rows}"))?.execute(parameters)?;
            self.count(0, removed);
        }
        Ok(())
    }

    fn count(&mut self, added: i64, removed: i64) {
        *self.sum_of_checksums = self.sum_of_checksums.wrapping_add(added).wrapping_sub(removed);
    }
}

fn key_checksum(slot: Slot, deadline: Option<i64>, mask: i64, value: &[u8]) -> i64 {
    checksum(&[slot.0, deadline.unwrap_or(i64::MIN), mask], &[value])
}

fn entry_checksum(name: &str, version: u64, value: &[u8], deadline: Option<i64>) -> i64 {
    checksum(&[deadline.unwrap_or(i64::MIN), version.cast_signed()], &[name.as_bytes(), value])
}

/// CRC-32 of the numbers, and then of each blob after its length. Numbers are 8 bytes, little-endian.
pub fn checksum(numbers: &[i64], blobs: &[&[u8]]) -> i64 {
    let mut crc = crc32fast::Hasher::new();
    numbers.iter().for_each(|number| crc.update(&number.to_le_bytes()));
    for blob in blobs {
        crc.update(&(blob.len() as u64).to_le_bytes());
        crc.update(blob);
    }
    crc.finalize().into()
}
