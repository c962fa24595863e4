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
const MAX_VARIANTS: usize = 8;

/// Lets the first fault of each kind through, and logs a periodic count of the rest.
///
/// `if throttle.admit("cannot accept a client") { warn!(%error, "cannot accept a client") }`
#[derive(Clone, Default)]
pub struct Throttle(Arc<Mutex<Topics>>);

#[derive(Default)]
struct Topics {
    known: HashMap<String, Topic>,
    /// Reused, so that a flood of bad packets allocates nothing.
    scratch: String,
}

#[derive(Default)]
struct Topic {
    /// Those that were logged.
    variants: Vec<String>,
    repeats: u64,
}

impl Throttle {
    /// Whether to log this fault. `topic` names its kind, and heads the line that gives the count.
    pub fn admit(&self, topic: impl Display) -> bool {
        self.admit_variant(topic, "")
    }

    /// Like [`admit`](Self::admit), but lets the first few distinct variants of a topic through. For
    /// details that matter and that a sender could vary without end.
    pub fn admit_variant(&self, topic: impl Display, variant: impl Display) -> bool {
        let Topics { known, scratch } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        scratch.clear();
        _ = write!(scratch, "{topic}");
        let topic_len = scratch.len();
        _ = write!(scratch, "{variant}");
        let (mut topic, variant) = scratch.split_at(topic_len);
        if known.len() >= MAX_TOPICS && !known.contains_key(topic) {
            topic = OTHER_TOPICS;
        }
        let Some(Topic { variants, repeats }) = known.get_mut(topic) else {
            known.insert(topic.to_owned(), Topic { variants: vec![variant.to_owned()], repeats: 0 });
            if let Ok(runtime) = tokio::runtime::Handle::try_current() {
                runtime.spawn(self.clone().report_until_quiet(topic.to_owned()));
            }
            return true;
        };
        let admitted = variants.len() < MAX_VARIANTS && variants.iter().all(|logged| logged != variant);
        if admitted {
            variants.push(variant.to_owned());
        } else {
            *repeats += 1;
        }
        admitted
    }

    async fn report_until_quiet(self, topic: String) {
        let mut period = FIRST_PERIOD;
        loop {
            tokio::time::sleep(period).await;
            let Some(count) = self.take_count(&topic) else { return };
            tracing::warn!(count, seconds = period.as_secs(), "repeated: {topic}");
            period = LONGEST_PERIOD.min(period * 2);
        }
    }

    /// Forgets a topic that has not come up since the last count.
    fn take_count(&self, topic: &str) -> Option<u64> {
        let known = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner).known;
        let count = std::mem::take(&mut known.get_mut(topic)?.repeats);
        if count == 0 {
            known.remove(topic);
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
    fn a_few_variants_are_admitted_once_each() {
        let throttle = Throttle::default();
        let admitted: Vec<_> = (0..100).map(|n| n / 2).filter(|n| throttle.admit_variant("a", n)).collect();
        assert_eq!(admitted, Vec::from_iter(0..MAX_VARIANTS));
        assert_eq!(throttle.take_count("a"), Some(100 - MAX_VARIANTS as u64));
    }

    #[test]
    fn endless_topics_are_counted_together() {
        let throttle = Throttle::default();
        assert_eq!((0..5000).filter(|topic| throttle.admit(topic)).count(), MAX_TOPICS + 1);
        assert_eq!(throttle.take_count(OTHER_TOPICS), Some(5000 - MAX_TOPICS as u64 - 1));
    }
}
