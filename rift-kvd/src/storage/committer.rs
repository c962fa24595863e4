//! What the storage thread does: it commits, and looks after the file when there is nothing to commit.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::Write;
use super::backup::{Backup, Backups};
use super::clock::Clock;
use super::database::{Database, sync_directories};
use super::load::Loaded;
use super::tally::Tally;

/// How often to try again to open a file that could not be opened. A write tries at once.
const REOPEN_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Committer {
    pub path: PathBuf,
    clock: Clock,
    tally: Tally,
    backups: Backups,
    database: Option<Database>,
    /// Whether any row has had a deadline. Only then does the stored reading of the clocks matter.
    has_deadlines: bool,
    /// A commit has failed, and may still be in SQLite's log, from which it must be erased.
    must_erase: bool,
    is_tidy: bool,
    /// How many commits there have been since the log was emptied.
    burst: u64,
    next_reopen: Instant,
    /// Why the last attempt to look after the file failed, if it did.
    fault: Option<String>,
}

impl Committer {
    /// Locks the file, if there is one.
    pub fn new(Loaded { path, clock, commits, has_deadlines }: Loaded) -> Committer {
        let mut tally = Tally::read(&path);
        tally.compare(commits);
        let mut committer = Committer {
            path,
            clock,
            tally,
            backups: Backups::default(),
            database: None,
            has_deadlines,
            must_erase: false,
            is_tidy: false,
            burst: 0,
            next_reopen: Instant::now(),
            fault: None,
        };
        committer.tidy();
        committer
    }

    /// Commits the writes together. After an error, none of them takes effect.
    pub fn commit(&mut self, writes: &[Write]) -> Result<()> {
        self.has_deadlines |=
            writes.iter().any(|write| matches!(write, Write::Store { deadline: Some(_), .. }));
        let clock = self.clock.clone();
        let database = self.open()?;
        match database.commit(writes, &clock).map(|()| database.summary().commits) {
            Ok(commits) => {
                self.is_tidy = false;
                // The commit has succeeded, so a failure to count it is reported but refuses no write.
                self.fault = self.tally.count(commits).err().map(|error| error.to_string());
                Ok(())
            }
            Err(error) => {
                self.must_erase = true;
                self.fault = self.open().err().map(|error| format!("{error}"));
                Err(error)
            }
        }
    }

    /// For after a commit has been answered. A lone one is not worth the wear on the disk.
    pub fn expect_more(&mut self) {
        self.burst += 1;
        if let Some(database) =
            self.database.as_ref().filter(|_| self.burst > 2 && self.burst.is_power_of_two())
        {
            // Without that room, a commit is only slower.
            _ = database.extend_log(self.burst);
        }
    }

    pub fn back_up(&mut self) -> Result<Backup> {
        self.open()?;
        let database = self.database.as_ref().context("it is not open")?;
        self.backups.copy(database.whole()?, &self.path)
    }

    /// Does one step of upkeep, for when no write is waiting. Returns whether there is more to do.
    pub fn tidy(&mut self) -> bool {
        if self.database.is_none() {
            let is_needed = self.path.exists() || self.tally.loss().is_some();
            if !is_needed || Instant::now() < self.next_reopen {
                return false;
            }
            self.next_reopen = Instant::now() + REOPEN_INTERVAL;
        }
        let stepped = self.try_tidy();
        self.fault = stepped.as_ref().err().map(|error| format!("{error}"));
        stepped.unwrap_or(false)
    }

    fn try_tidy(&mut self) -> Result<bool> {
        self.database.take_if(|database| !database.is_in_place());
        let stored_clocks = self.open()?.summary().clocks.clone();
        if self.has_deadlines && self.clock.has_outdated(&stored_clocks) {
            self.commit(&[])?;
        }
        if !self.is_tidy {
            let database = self.open()?;
            let shrunk = database.shrink();
            if matches!(shrunk, Ok(true)) {
                return Ok(true);
            }
            // Empty the log even if shrinking failed. On a full disk, that frees the space that shrinking
            // needs.
            database.empty_log()?;
            self.burst = 0;
            self.tally.sync()?;
            self.is_tidy = shrunk.map(|_| true)?;
        }
        Ok(false)
    }

    /// What is wrong with the file, apart from writes that are refused.
    pub fn trouble(&mut self) -> Option<String> {
        let fault = self.fault.as_ref().map(|why| format!("cannot write {}: {why}", self.path.display()));
        self.tally.loss().into_iter().chain(fault).reduce(|loss, fault| format!("{loss}. Also: {fault}"))
    }

    pub fn close(mut self) {
        if self.database.is_some() && (self.has_deadlines || self.must_erase) {
            // Store a last reading of the clocks. If that fails, the next start uses the one before.
            _ = self.commit(&[]);
        }
        _ = self.tally.sync();
    }

    /// The open file. After a failure it is opened afresh, in case the disk has recovered.
    fn open(&mut self) -> Result<&mut Database> {
        if self.must_erase {
            self.database.iter().try_for_each(Database::erase_failed_commit).context(
                "a refused change may take effect if the host goes down before the disk has recovered",
            )?;
            (self.must_erase, self.database) = (false, None);
        }
        let database = match self.database.take() {
            Some(database) => database,
            None => {
                let database = Database::open(&self.path, &self.clock)?;
                self.tally.compare(database.summary().commits);
                self.tally.open()?;
                sync_directories(&self.path)?;
                database
            }
        };
        Ok(self.database.insert(database))
    }
}
