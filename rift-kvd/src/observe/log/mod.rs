//! The log, as text, JSON or journal entries. Logging never waits: a thread of its own does the writing.

mod events;
mod queue;
mod record;
mod sink;
mod throttle;

use std::io::{self, Write};
use std::panic;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{self, SubscriberExt};
use tracing_subscriber::{Layer, Registry, reload};

use crate::config::LogConfig;
pub use events::EventLog;
use queue::Queue;
use record::Record;
use sink::Sink;
pub use throttle::Throttle;

static QUEUE: OnceLock<Queue> = OnceLock::new();

/// Changes the level of a running log.
pub type LevelHandle = reload::Handle<LevelFilter, Registry>;

pub fn init(config: LogConfig) -> Result<LevelHandle> {
    let sink = Sink::open(config.format)?;
    let queue = Queue::start(move |record| sink.write(record)).context("cannot start the log's thread")?;
    let queue = QUEUE.get_or_init(|| queue);
    flush_on_panic();
    let (level, handle) = reload::Layer::new(config.level);
    tracing::subscriber::set_global_default(Registry::default().with(level).with(ToQueue(queue)))?;
    Ok(handle)
}

/// Reports why the program ends: in the log if there is one.
pub fn fatal(error: &anyhow::Error) {
    if tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{error:#}");
    } else {
        _ = writeln!(io::stderr(), "rift-kvd: {error:#}");
    }
}

/// Waits a short time for queued lines to be written, and returns whether they were. For use before an exit.
pub fn flush() -> bool {
    QUEUE.get().is_none_or(Queue::flush)
}

/// Lines lost since the start, because the log was not read fast enough or could not be written.
pub fn dropped_lines() -> u64 {
    QUEUE.get().map_or(0, Queue::dropped)
}

/// Flushes the log on a panic. A panic ends the process, and the lines before it are the ones most wanted.
fn flush_on_panic() {
    let print_panic = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // If the flush fails, nobody is reading the log. Printing would then hang the daemon instead of
        // ending it.
        if flush() {
            print_panic(panic);
        }
    }));
}

struct ToQueue(&'static Queue);

impl<S: Subscriber> Layer<S> for ToQueue {
    fn on_event(&self, event: &Event, _: layer::Context<S>) {
        self.0.push(Record::of(event));
    }
}
