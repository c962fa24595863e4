//! Keeps a fault that repeats from filling the log.

use std::collections::HashMap;
use std::fmt::{Display, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

/// The time between counts doubles from the first to the longest, so a lasting fault costs a line an hour.
const FIRST_PERIOD: Duration = Duration::from_secs(10);
const LONGEST_PERIOD: Duration = Duration::from_secs(3600);
/// Enough for several faults on each link of a large switch. The rest are counted together.
const MAX_TOPICS: usize = 1024;
const OTHER_TOPICS: &str = "other faults";

/// Lets the first fault of each kind through, and logs a periodic count of the rest.
///
/// `if throttle.admit("cannot accept a client") { warn!(%error, "cannot accept a client") }`
#[derive(Clone, Default)]
pub struct Throttle(Arc<Mutex<Topics>>);

#[derive(Default)]
struct Topics {
    repeats: HashMap<String, u64>,
    /// Reused, so that a flood of bad packets allocates nothing.
    scratch: String,
}

impl Throttle {
    /// Whether to log this fault. `topic` names its kind, and heads the line that gives the count.
    pub fn admit(&self, topic: impl Display) -> bool {
        let Topics { repeats, scratch } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        scratch.clear();
        _ = write!(scratch, "{topic}");
        let full = repeats.len() >= MAX_TOPICS && !repeats.contains_key(scratch);
        let topic = if full { OTHER_TOPICS } else { scratch };
        if let Some(count) = repeats.get_mut(topic) {
            *count += 1;
            return false;
        }
        repeats.insert(topic.to_owned(), 0);
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(self.clone().report_until_quiet(topic.to_owned()));
        }
        true
    }

    async fn report_until_quiet(self, topic: String) {
        let mut period = FIRST_PERIOD;
        loop {
            tokio::time::sleep(period).await;
            let Some(count) = self.take_count(&topic) else { return };
            tracing::warn!(count, seconds = period.as_secs(), "repeated: {}", topic.escape_debug());
            period = LONGEST_PERIOD.min(period * 2);
        }
    }

    /// Forgets a topic that has not come up since the last count.
    fn take_count(&self, topic: &str) -> Option<u64> {
        let repeats = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner).repeats;
        let count = std::mem::take(repeats.get_mut(topic)?);
        if count == 0 {
            repeats.remove(topic);
        }
        (count > 0).then_some(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_is_admitted_once_until_it_has_been_quiet() {
        let throttle = Throttle::default();
        assert_eq!(["a", "a", "b", "a"].map(|topic| throttle.admit(topic)), [true, false, true, false]);
        assert_eq!(throttle.take_count("a"), Some(2));
        assert!(!throttle.admit("a"));
        assert_eq!(throttle.take_count("a"), Some(1));
        assert_eq!(throttle.take_count("a"), None);
        assert!(throttle.admit("a"));
    }

    #[test]
    fn endless_topics_are_counted_together() {
        let throttle = Throttle::default();
        assert_eq!((0..5000).filter(|topic| throttle.admit(topic)).count(), MAX_TOPICS + 1);
        assert_eq!(throttle.take_count(OTHER_TOPICS), Some(5000 - MAX_TOPICS as u64 - 1));
    }
}
