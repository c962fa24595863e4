//! The thread that waits for the disk, so that the node never does.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};
use std::{io, slice, thread};

use arc_swap::ArcSwapOption;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::sync::{Notify, oneshot};

use super::committer::Committer;
use super::load::{HalfLoaded, Loaded};
use super::{Backup, TableRow, Write};

/// Once a transaction has this many rows, no further write joins it. They take some tens of milliseconds, so
/// sharing the sync would save little.
const GROUP_ROWS: usize = 32_768;
/// After this long without a write, the log is folded into the file and unused space is given back.
const IDLE_AFTER: Duration = Duration::from_secs(1);
/// How long to wait for the thread when closing. The daemon has one second to exit, and every acknowledged
/// write is already synced.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

/// The stored entries are handed over in parts of about this size, each entry counted with `ROW_BYTES` more than its
/// value. Only a few parts are read ahead, so that the table is never in memory twice.
const PART_BYTES: usize = 256 << 10;
const ROW_BYTES: usize = 256;
const PARTS_AHEAD: usize = 4;

/// What the thread sends as it reads the stored entries.
pub enum Loading {
    Entries(Vec<TableRow>),
    /// All are read, and the file is sound and locked. Or it is damaged, and the thread has ended.
    Done(anyhow::Result<()>),
}

/// Why a write was not committed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StorageError(Arc<str>);

type Committed = Result<(), StorageError>;

pub type PendingBackup = oneshot::Receiver<Result<Backup, StorageError>>;

enum Job {
    Write(Write),
    Backup(oneshot::Sender<Result<Backup, StorageError>>),
}

/// Commits writes in the order given. Those that arrive during one commit share the next.
pub struct Writer {
    /// The queue to the thread. It needs no bound of its own, since each connection has a limit on its
    /// unanswered writes.
    writes: Option<Sender<Job>>,
    results: Receiver<Committed>,
    latency: Histogram,
    trouble: Arc<ArcSwapOption<String>>,
}

impl Writer {
    /// Starts the thread, which first reads the rest of the file. `wake` is notified whenever there are new entries
    /// or results.
    pub fn start(file: HalfLoaded, wake: Arc<Notify>) -> io::Result<(Writer, Receiver<Loading>)> {
        let (parts, loading) = mpsc::sync_channel(PARTS_AHEAD);
        let (writes, inbox) = mpsc::channel();
        let (outbox, results) = mpsc::channel();
        let latency = Histogram::new(exponential_buckets(0.000_125, 2.0, 16));
        let trouble = Arc::<ArcSwapOption<String>>::default();
        let writer =
            Writer { writes: Some(writes), results, latency: latency.clone(), trouble: trouble.clone() };
        thread::Builder::new().name("storage".into()).spawn(move || {
            let finish = |outcome| {
                _ = parts.send(Loading::Done(outcome));
                wake.notify_one();
            };
            match send_entries(file, &parts, &wake) {
                Err(error) => finish(Err(error)),
                Ok(loaded) => {
                    let mut storage = StorageThread { committer: Committer::new(loaded), latency, trouble };
                    storage.report();
                    finish(Ok(()));
                    storage.run(&inbox, &outbox, &wake);
                }
            }
        })?;
        Ok((writer, loading))
    }

    pub fn submit(&self, write: Write) {
        self.send(Job::Write(write));
    }

    /// Asks for a copy of the file, with every write that was submitted before.
    pub fn back_up(&self) -> PendingBackup {
        let (reply, backup) = oneshot::channel();
        self.send(Job::Backup(reply));
        backup
    }

    fn send(&self, job: Job) {
        // After `close` nothing is answered any more.
        if let Some(writes) = &self.writes {
            writes.send(job).ok();
        }
    }

    /// The result of the oldest write whose result was not yet taken.
    pub fn poll(&self) -> Option<Committed> {
        self.results.try_recv().ok()
    }

    /// What is wrong with the state file, apart from writes that are refused.
    pub fn trouble(&self) -> Option<Arc<String>> {
        self.trouble.load_full()
    }

    /// Seconds for each transaction.
    pub fn latency(&self) -> Histogram {
        self.latency.clone()
    }

    /// Gives the thread a moment to finish and to fold the log into the file.
    pub fn close(&mut self) {
        self.writes = None;
        let deadline = Instant::now() + CLOSE_TIMEOUT;
        while self.results.recv_timeout(deadline.saturating_duration_since(Instant::now())).is_ok() {}
    }
}

fn send_entries(file: HalfLoaded, parts: &SyncSender<Loading>, wake: &Notify) -> anyhow::Result<Loaded> {
    let send = |part| {
        anyhow::ensure!(parts.send(Loading::Entries(part)).is_ok(), "the daemon is stopping");
        wake.notify_one();
        Ok(())
    };
    let (mut part, mut bytes) = (Vec::new(), 0);
    let loaded = file.finish(|row| {
        bytes += match &row {
            TableRow::Entry(entry, _) => ROW_BYTES + entry.value.len(),
            TableRow::Page(page) => ROW_BYTES + page.encoded_len(),
        };
        part.push(row);
        if bytes < PART_BYTES {
            return Ok(());
        }
        bytes = 0;
        send(std::mem::take(&mut part))
    })?;
    send(part).map(|()| loaded)
}

struct StorageThread {
    committer: Committer,
    latency: Histogram,
    trouble: Arc<ArcSwapOption<String>>,
}

impl StorageThread {
    fn run(mut self, inbox: &Receiver<Job>, outbox: &Sender<Committed>, wake: &Notify) {
        let answer = |result| drop(outbox.send(result));
        let mut patience = IDLE_AFTER;
        let mut next_job = None;
        loop {
            let wait = || inbox.recv_timeout(std::mem::replace(&mut patience, IDLE_AFTER));
            let group = match next_job.take().map_or_else(wait, Ok) {
                Ok(Job::Write(first)) => group_from(first, inbox, &mut next_job),
                Ok(Job::Backup(reply)) => {
                    let path = self.committer.path.display().to_string();
                    let refuse = |error| StorageError(format!("cannot copy {path}: {error}").into());
                    // The client may have gone.
                    _ = reply.send(self.committer.back_up().map_err(refuse));
                    continue;
                }
                Err(RecvTimeoutError::Timeout) => {
                    if self.committer.tidy() {
                        patience = Duration::ZERO;
                    }
                    self.report();
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => return self.committer.close(),
            };
            match self.commit(&group) {
                Ok(()) => group.iter().for_each(|_| answer(Ok(()))),
                // Try each write by itself. Some may fit on the disk alone, and closing the file has freed
                // the space of its log.
                Err(_) => group.iter().for_each(|write| {
                    answer(self.commit(slice::from_ref(write)));
                    wake.notify_one();
                }),
            }
            wake.notify_one();
            self.committer.expect_more();
        }
    }

    fn commit(&mut self, writes: &[Write]) -> Committed {
        let started = Instant::now();
        let committed = self.committer.commit(writes);
        self.latency.observe(started.elapsed().as_secs_f64());
        self.report();
        let path = self.committer.path.display();
        committed.map_err(|error| StorageError(format!("cannot write {path}: {error}").into()))
    }

    fn report(&mut self) {
        self.trouble.store(self.committer.trouble().map(Arc::new));
    }
}

/// Gathers the waiting writes that will share a transaction with `first`. Any other job ends the group, and
/// is left in `next_job`.
fn group_from(first: Write, inbox: &Receiver<Job>, next_job: &mut Option<Job>) -> Vec<Write> {
    let mut rows = first.weight();
    let mut group = vec![first];
    while rows < GROUP_ROWS
        && let Ok(job) = inbox.try_recv()
    {
        let Job::Write(write) = job else {
            *next_job = Some(job);
            break;
        };
        rows += write.weight();
        group.push(write);
    }
    group
}
