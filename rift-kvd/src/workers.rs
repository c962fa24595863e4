//! Threads for the work that must not delay the protocol: whatever grows with a request, a reply or the
//! number of watchers.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, thread};

use tokio::sync::mpsc::{self, UnboundedSender};

use crate::allocator;

/// At this priority a worker gets about a tenth of a core that the protocol thread wants too, so it is slowed
/// but never stopped.
const NICENESS: i32 = 10;
/// With two, one long request does not hold up all the others. More than four would only take memory.
const GENERAL_WORKERS: [usize; 2] = [2, 4];

type Job = Box<dyn FnOnce() + Send>;

thread_local! {
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// One thread with a runtime of its own. It starts with its first job, so an idle daemon does without.
pub struct Worker {
    name: &'static str,
    /// Bounded by its users: a job stands for a client, or for a large batch.
    jobs: OnceLock<UnboundedSender<Job>>,
}

impl Worker {
    fn named(name: &'static str) -> Worker {
        Worker { name, jobs: OnceLock::new() }
    }

    /// Runs `job` on the worker, where it may start tasks with `spawn_local`.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let jobs = match self.jobs.get() {
            Some(jobs) => jobs,
            // If two threads get here at once, the spare worker ends when its sender is dropped.
            None => start(self.name).map(|jobs| self.jobs.get_or_init(|| jobs))?,
        };
        jobs.send(Box::new(job)).map_err(|_| io::Error::other("a worker thread has ended"))
    }
}

fn start(name: &str) -> io::Result<UnboundedSender<Job>> {
    let (jobs, mut inbox) = mpsc::unbounded_channel::<Job>();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // A thread inherits the priority of the one that starts it.
    let is_low_already = IS_WORKER.get();
    thread::Builder::new().name(name.into()).spawn(move || {
        IS_WORKER.set(true);
        // On Linux this affects the calling thread alone.
        if !is_low_already && let Err(error) = rustix::process::nice(NICENESS) {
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
    /// Serves all the watchers that the protocol thread does not, so that they share the encoding of events.
    pub fan_out: Worker,
    general: Vec<Worker>,
    next: AtomicUsize,
}

impl Default for Workers {
    fn default() -> Workers {
        let [fewest, most] = GENERAL_WORKERS;
        let count = thread::available_parallelism().map_or(1, usize::from).clamp(fewest, most);
        let general = (0..count).map(|_| Worker::named("worker")).collect();
        Workers { fan_out: Worker::named("fan-out"), general, next: AtomicUsize::new(0) }
    }
}

impl Workers {
    /// The general workers take turns.
    pub fn any(&self) -> &Worker {
        &self.general[self.next.fetch_add(1, Ordering::Relaxed) % self.general.len()]
    }

    /// Frees something large without delaying the caller.
    pub fn dispose(&self, garbage: impl Send + 'static) {
        // Without a worker it is freed here.
        _ = self.any().run(move || drop(garbage));
    }
}
