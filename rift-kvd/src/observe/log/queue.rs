//! The bounded queue between the threads that log and the one thread that waits for the log's reader.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};
use std::{io, thread};

use super::record::Record;

/// The most lines that can wait: enough for every link of a large switch to go down and up at once. A usual
/// line takes under 1 KiB.
const CAPACITY: usize = 1024;
/// How long an exit waits for a reader that may never read again.
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

pub(super) struct Queue {
    lines: SyncSender<Line>,
    counts: Arc<Counts>,
}

struct Line {
    record: Record,
    /// How many lines had been dropped when this one was queued. It lets a gap be reported at the right place
    /// in the log.
    dropped_before: u64,
}

#[derive(Default)]
struct Counts {
    /// Lines in the queue or being written.
    unwritten: AtomicUsize,
    /// Lines that found the queue full or could not be written.
    dropped: AtomicU64,
}

impl Queue {
    /// Starts the thread that calls `write`, which may block for ever.
    pub fn start(write: impl Fn(&Record) -> io::Result<()> + Send + 'static) -> io::Result<Queue> {
        let (lines, queued) = mpsc::sync_channel(CAPACITY);
        let counts = Arc::<Counts>::default();
        let queue = Queue { lines, counts: counts.clone() };
        thread::Builder::new().name("log".into()).spawn(move || write_lines(queued, &counts, write))?;
        Ok(queue)
    }

    /// Queues a record, or drops it if the queue is full. It never waits.
    pub fn push(&self, record: Record) {
        self.counts.unwritten.fetch_add(1, Relaxed);
        if self.lines.try_send(Line { record, dropped_before: self.dropped() }).is_err() {
            self.counts.dropped.fetch_add(1, Relaxed);
            self.counts.unwritten.fetch_sub(1, Release);
        }
    }

    pub fn dropped(&self) -> u64 {
        self.counts.dropped.load(Relaxed)
    }

    /// Waits a short time for the queue to empty, and returns whether it did.
    pub fn flush(&self) -> bool {
        let start = Instant::now();
        while self.counts.unwritten.load(Acquire) > 0 {
            if start.elapsed() > FLUSH_LIMIT {
                return false;
            }
            thread::sleep(Duration::from_millis(1));
        }
        true
    }
}

fn write_lines(queued: Receiver<Line>, counts: &Counts, write: impl Fn(&Record) -> io::Result<()>) {
    let mut reported = 0;
    let mut report_up_to = |dropped: u64| {
        if dropped > reported && write(&Record::dropped_lines(dropped - reported)).is_ok() {
            reported = dropped;
        }
    };
    for line in queued {
        report_up_to(line.dropped_before);
        if write(&line.record).is_err() {
            counts.dropped.fetch_add(1, Relaxed);
        }
        // The next line may be hours away, so a gap after the last one is reported now.
        if counts.unwritten.load(Acquire) == 1 {
            report_up_to(counts.dropped.load(Relaxed));
        }
        counts.unwritten.fetch_sub(1, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_that_cannot_be_written_are_counted_and_reported_once() {
        let (sender, written) = mpsc::channel();
        let failures = AtomicUsize::new(0);
        let queue = Queue::start(move |record| {
            // Fail the first line, and the report of its loss.
            if failures.fetch_add(1, Relaxed) < 2 {
                return Err(io::ErrorKind::StorageFull.into());
            }
            sender.send(record.text()).map_err(io::Error::other)
        });
        let queue = queue.unwrap();
        for marker in [10, 20, 30] {
            queue.push(Record::dropped_lines(marker));
            while !queue.flush() {}
        }
        let lines: Vec<String> = written.try_iter().collect();
        let counts: Vec<&str> = lines.iter().map(|line| line.rsplit('=').next().unwrap().trim()).collect();
        assert_eq!((counts, queue.dropped()), (vec!["1", "20", "30"], 1));
    }
}
