//! Publishes what the state file holds. The keys are loaded at once. The entries of the table follow in steps while
//! the links run, since a million take longer than the neighbours wait.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use rift_proto::{MAX_VERSION, Node, Owner, Time};
use tokio::sync::Notify;
use tracing::info;

use super::change::{Retention, time_of_day};
use super::ledger::Ledger;
use crate::storage::{
    self, EntryBatch, Items, Lifetime, Loading, NewEntry, Place, Places, StateDir, StoredEntry, StoredKey,
    TableRow, Write, Writer,
};

/// So many parts are loaded before any link starts. They take milliseconds, and a damaged file of the usual size
/// then ends the daemon before a neighbour has seen it.
const FIRST_PARTS: usize = 8;
/// How many entries are loaded between two looks at the clock.
const ENTRIES_AT_ONCE: usize = 16;

/// Each put after one that asked for the highest version counts on from there, and must stay the latest.
const MAX_KEPT_VERSION: u64 = MAX_VERSION + (1 << 32);

pub(super) struct Loader {
    parts: Receiver<Loading>,
    part: std::vec::IntoIter<TableRow>,
    rows: Rows,
}

pub(super) enum Progress {
    Busy,
    /// The storage thread wakes the engine when it has read more.
    AwaitsDisk,
    Done,
}

/// What has become of the rows so far.
struct Rows {
    /// The moment from which their lifetimes count, on both clocks.
    opened: (Time, Instant),
    expired: Vec<Places>,
    new_versions: Vec<Write>,
    expired_count: usize,
    new_version_count: usize,
}

impl Loader {
    /// Publishes the stored keys, and starts the storage thread.
    pub fn start(
        state_dir: &StateDir,
        node: &mut Node,
        ledger: &mut Ledger,
        wake: Arc<Notify>,
        now: Time,
    ) -> Result<(Loader, Writer)> {
        let mut rows = Rows {
            opened: (now, Instant::now()),
            expired: Vec::new(),
            new_versions: Vec::new(),
            expired_count: 0,
            new_version_count: 0,
        };
        node.table_mut().set_loading(true);
        let file =
            storage::load(&state_dir.database(), |StoredKey { direction, key, value, target }, lifetime| {
                if rows.admit(ledger, &Place::of_key(direction, key), lifetime) {
                    node.own_keys_mut().restore(direction, key, value, target)?;
                }
                Ok(())
            })?;
        let (writer, parts) = Writer::start(file, wake).context("cannot start a thread")?;
        Ok((Loader { parts, part: Vec::new().into_iter(), rows }, writer))
    }

    /// Loads the first entries, and waits for the disk to do so.
    pub fn load_first(&mut self, node: &mut Node, ledger: &mut Ledger) -> Result<Progress> {
        for _ in 0..FIRST_PARTS {
            match self.parts.recv().context("the storage thread has ended")? {
                Loading::Entries(part) => part.into_iter().for_each(|row| self.rows.put(node, ledger, row)),
                Loading::Done(outcome) => return outcome.map(|()| self.finish(node)),
            }
        }
        Ok(Progress::Busy)
    }

    pub fn load_more(
        &mut self,
        node: &mut Node,
        ledger: &mut Ledger,
        time: impl Iterator<Item = ()>,
    ) -> Result<Progress> {
        for () in time {
            if self.part.len() == 0 {
                match self.parts.try_recv() {
                    Ok(Loading::Entries(part)) => self.part = part.into_iter(),
                    Ok(Loading::Done(outcome)) => return outcome.map(|()| self.finish(node)),
                    Err(TryRecvError::Empty) => return Ok(Progress::AwaitsDisk),
                    Err(TryRecvError::Disconnected) => bail!("the storage thread has ended"),
                }
            }
            self.part.by_ref().take(ENTRIES_AT_ONCE).for_each(|row| self.rows.put(node, ledger, row));
        }
        Ok(Progress::Busy)
    }

    /// The writes that bring the rows so far up to date. They must be queued before any other to the same places.
    pub fn take_writes(&mut self) -> Vec<Write> {
        let mut writes = std::mem::take(&mut self.rows.new_versions);
        writes.extend(
            (!self.rows.expired.is_empty()).then(|| Write::Remove(std::mem::take(&mut self.rows.expired))),
        );
        writes
    }

    fn finish(&self, node: &mut Node) -> Progress {
        node.table_mut().set_loading(false);
        if self.rows.new_version_count > 0 {
            info!(
                entries = self.rows.new_version_count,
                "stored entries had versions above 2^52, and now have the time of day"
            );
        }
        if self.rows.expired_count > 0 {
            info!(keys = self.rows.expired_count, "stored keys have expired while the daemon was down");
        }
        Progress::Done
    }
}

impl Rows {
    /// Records a row, and returns whether it is still to be published.
    fn admit(&mut self, ledger: &mut Ledger, place: &Place, lifetime: Lifetime) -> bool {
        match lifetime {
            Lifetime::Over => self.expired.push(place.alone()),
            _ => ledger.record(place, Retention::Disk, lifetime.left().map(|left| self.opened.0 + left)),
        }
        self.expired_count += usize::from(lifetime == Lifetime::Over);
        lifetime != Lifetime::Over
    }

    fn put(&mut self, node: &mut Node, ledger: &mut Ledger, row: TableRow) {
        let (StoredEntry { name, version, value }, lifetime) = match row {
            TableRow::Entry(entry, lifetime) => (entry, lifetime),
            TableRow::Page(page) => return node.table_mut().restore_lasting(&page),
        };
        if !self.admit(ledger, &Place::Entry(name.clone()), lifetime) {
            return;
        }
        if version <= MAX_KEPT_VERSION {
            return node.table_mut().put(&name, &value, version);
        }
        // Release 0.1.1 stored such versions, which no put could overtake. The new one is stored too, or the entry
        // would become the latest again at each start.
        let version = time_of_day().min(MAX_VERSION);
        node.table_mut().put(&name, &value, version);
        let items = Items::Entries(
            EntryBatch::new(vec![NewEntry::new(name, value, Some(version), None)], Owner::Node).into(),
        );
        let deadline = lifetime.left().and_then(|left| self.opened.1.checked_add(left));
        self.new_versions.push(Write::Store { items, deadline });
        self.new_version_count += 1;
    }
}
