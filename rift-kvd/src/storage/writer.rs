//! The thread that waits for the disk, so that the node never does.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};
use std::{io, slice, thread};

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::sync::Notify;

use super::database::{Database, Write};

/// Rows after which no further write joins a transaction: some tens of milliseconds, beside which
/// the sync is cheap.
const GROUP_ROWS: usize = 32_768;
/// The daemon has a second to exit. Every acknowledged write is synced already.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

/// Why a write was not committed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StorageError(Arc<str>);

type Committed = Result<(), StorageError>;

/// Commits writes in the order given. Those that arrive during one commit share the next.
pub struct Writer {
    /// Bounded by its users: each connection has a limit on its unanswered writes.
    writes: Option<Sender<Write>>,
    results: Receiver<Committed>,
    latency: Histogram,
}

impl Writer {
    /// `wake` is notified whenever there are new results. The file is not opened before the first write.
    pub fn start(path: PathBuf, wake: Arc<Notify>) -> io::Result<Writer> {
        let (writes, inbox) = mpsc::channel();
        let (outbox, results) = mpsc::channel();
        let latency = Histogram::new(exponential_buckets(0.000_125, 2.0, 16));
        let committer = Committer { path, database: None, latency: latency.clone() };
        thread::Builder::new().name("storage".into()).spawn(move || committer.run(&inbox, &outbox, &wake))?;
        Ok(Writer { writes: Some(writes), results, latency })
    }

    pub fn submit(&self, write: Write) {
        // After `close` nothing is answered any more.
        if let Some(writes) = &self.writes {
            writes.send(write).ok();
        }
    }

    /// The result of the oldest write whose result was not yet taken.
    pub fn poll(&self) -> Option<Committed> {
        self.results.try_recv().ok()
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

struct Committer {
    path: PathBuf,
    database: Option<Database>,
    latency: Histogram,
}

impl Committer {
    fn run(mut self, inbox: &Receiver<Write>, outbox: &Sender<Committed>, wake: &Notify) {
        let answer = |result| drop(outbox.send(result));
        while let Some(group) = next_group(inbox) {
            match self.commit(&group) {
                Ok(()) => group.iter().for_each(|_| answer(Ok(()))),
                // Alone, some may fit, and closing the file has freed the space of its log.
                Err(_) => group.iter().for_each(|write| {
                    answer(self.commit(slice::from_ref(write)));
                    wake.notify_one();
                }),
            }
            wake.notify_one();
        }
    }

    /// After a failure the file is opened afresh, in case the disk has recovered.
    fn commit(&mut self, writes: &[Write]) -> Committed {
        let started = Instant::now();
        let database = self.database.take().map_or_else(|| Database::open(&self.path), Ok);
        let committed = database.and_then(|mut database| Ok(database.commit(writes).map(|()| database)?));
        self.latency.observe(started.elapsed().as_secs_f64());
        let refuse = |error| StorageError(format!("cannot write {}: {error}", self.path.display()).into());
        self.database = Some(committed.map_err(refuse)?);
        Ok(())
    }
}

fn next_group(inbox: &Receiver<Write>) -> Option<Vec<Write>> {
    let rows_of = |write: &Write| match write {
        Write::Store { batch, .. } => batch.len(),
        Write::Remove(ranges) => ranges.len(),
    };
    let mut group = vec![inbox.recv().ok()?];
    let mut rows = rows_of(&group[0]);
    while rows < GROUP_ROWS
        && let Ok(write) = inbox.try_recv()
    {
        rows += rows_of(&write);
        group.push(write);
    }
    Some(group)
}
