//! Measures the turns of the protocol thread. A turn is one poll of a task, during which the links must wait.

use std::cell::Cell;
use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use prometheus_client::metrics::histogram::Histogram;

const BUCKETS: [f64; 11] = [0.000_1, 0.000_25, 0.000_5, 0.001, 0.002, 0.003, 0.005, 0.01, 0.025, 0.1, 1.0];

static TURNS: LazyLock<Histogram> = LazyLock::new(|| Histogram::new(BUCKETS));

thread_local! {
    static LAST_TURN_END: Cell<Option<Duration>> = const { Cell::new(None) };
}

/// Seconds of processor time for each turn. Elapsed time would also count other processes.
pub fn histogram() -> Histogram {
    TURNS.clone()
}

/// Runs a task, and measures each poll of it as one turn. Every task of the protocol thread must use this.
pub async fn measured<T>(task: impl Future<Output = T>) -> T {
    let mut task = pin!(task);
    std::future::poll_fn(|context| {
        let poll = task.as_mut().poll(context);
        // Reading this clock is a system call. One call a turn is enough, since the clock stands still while
        // the thread sleeps.
        let now = clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).ok().map(Duration::from);
        if let (Some(before), Some(now)) = (LAST_TURN_END.replace(now), now) {
            TURNS.observe(now.saturating_sub(before).as_secs_f64());
        }
        poll
    })
    .await
}
