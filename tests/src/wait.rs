//! Waiting for a condition, in place of sleeping and hoping.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Far longer than anything should take, even unoptimised on a busy machine.
pub const DEADLINE: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Polls until `condition` holds. Panics at the [`DEADLINE`], naming `what` was awaited.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// Polls until `probe` finds something, and returns it.
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    match poll(probe) {
        Some(found) => found,
        None => panic!("waited {DEADLINE:?} in vain for {what}"),
    }
}

/// Polls until `probe` returns `expected`. A failure shows what it returned last.
#[track_caller]
pub fn wait_eq<T: PartialEq<E> + Debug, E: Debug>(what: &str, mut probe: impl FnMut() -> T, expected: E) {
    if poll(|| (probe() == expected).then_some(())).is_none() {
        assert_eq!(probe(), expected, "waited {DEADLINE:?} in vain for {what}");
    }
}

fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        let found = probe();
        if found.is_some() || start.elapsed() > DEADLINE {
            return found;
        }
        sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}
