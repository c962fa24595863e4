//! Threads for the work that must not delay the protocol: whatever grows with a request, a reply or the
//! number of watchers.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, thread};

use tokio::sync::mpsc::{self, UnboundedSender};

use crate::allocator;

/// At this priority a reader gets about a tenth of a core that the protocol thread wants too, so it is slowed
/// but never stopped. The other workers carry updates, and must hold their own on a busy host.
const READER_NICENESS: i32 = 10;
/// With two, one long request does not hold up all the others. More than four would only take memory.
const POOL_SIZES: [usize; 2] = [2, 4];

type Job = Box<dyn FnOnce() + Send>;

/// Threads of one kind, which take turns. Each has a runtime of its own, and starts with its first job, so an idle
/// daemon does without. It inherits the priority of the thread that gives it that job, so a reader must give none.
pub struct Pool {
    name: &'static str,
    niceness: i32,
    /// Their queues are bounded by their users: a job stands for a client, or for a large batch.
    workers: Vec<OnceLock<UnboundedSender<Job>>>,
    next: AtomicUsize,
}

impl Pool {
    fn new(name: &'static str, niceness: i32, size: usize) -> Pool {
        let workers = (0..size).map(|_| OnceLock::new()).collect();
        Pool { name, niceness, workers, next: AtomicUsize::new(0) }
    }

    /// Runs `job` on a worker, where it may start tasks with `spawn_local`.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let worker = &self.workers[self.next.fetch_add(1, Ordering::Relaxed) % self.workers.len()];
        let jobs = match worker.get() {
            Some(jobs) => jobs,
            // If two threads get here at once, the spare worker ends when its sender is dropped.
            None => start(self.name, self.niceness).map(|jobs| worker.get_or_init(|| jobs))?,
        };
        jobs.send(Box::new(job)).map_err(|_| io::Error::other("a worker thread has ended"))
    }
}

fn start(name: &str, niceness: i32) -> io::Result<UnboundedSender<Job>> {
    let (jobs, mut inbox) = mpsc::unbounded_channel::<Job>();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    thread::Builder::new().name(name.into()).spawn(move || {
        // On Linux this affects the calling thread alone.
        if niceness != 0
            && let Err(error) = rustix::process::nice(niceness)
        {
            tracing::warn!(%error, "cannot lower the priority of a worker, so readers may delay the fabric");
        }
        tokio::task::LocalSet::new().block_on(&runtime, async {
            tokio::task::spawn_local(tidy_up());
            while let Some(job) = inbox.recv().await {
                job();
            }
        });
    })?;
    Ok(jobs)
}

async fn tidy_up() {
    loop {
        tokio::time::sleep(allocator::TIDY_INTERVAL).await;
        allocator::hand_over_empty_pages();
    }
}

pub struct Workers {
    /// Serves all the watchers that the protocol thread does not. It is one thread, so that they share the encoding of
    /// events.
    pub fan_out: Pool,
    /// Serves HTTP. It is one thread, so that its queries share what it knows of recent changes.
    pub http: Pool,
    /// Parse and check large requests.
    pub writers: Pool,
    pub readers: Pool,
}

impl Default for Workers {
    fn default() -> Workers {
        let size = thread::available_parallelism().map_or(1, usize::from).clamp(POOL_SIZES[0], POOL_SIZES[1]);
        Workers {
            fan_out: Pool::new("fan-out", 0, 1),
            http: Pool::new("http", 0, 1),
            writers: Pool::new("writer", 0, size),
            readers: Pool::new("reader", READER_NICENESS, size),
        }
    }
}
