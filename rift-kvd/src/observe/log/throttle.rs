//! Keeps a fault that repeats from filling the log.
//!
//! Each kind of fault is a topic. Its first line is logged. Repeats are only counted, and the count is logged
//! from time to time.

use std::collections::HashMap;
use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

/// The time until a topic's first count is logged. It doubles up to `LONGEST_PERIOD`, so a lasting fault
/// costs one line an hour.
const FIRST_PERIOD: Duration = Duration::from_secs(10);
const LONGEST_PERIOD: Duration = Duration::from_secs(3600);
/// The most topics that are told apart: enough for several faults on each link of a large switch. Any more
/// are counted together.
const MAX_TOPICS: usize = 1024;
const OTHER_TOPICS: &str = "other faults";
const MAX_VARIANTS: usize = 8;
const MAX_BURST: usize = 16;

/// Lets the first fault of each kind through, and logs a periodic count of the rest.
///
/// `if throttle.admit("cannot accept a client") { warn!(%error, "cannot accept a client") }`
#[derive(Clone, Default)]
pub struct Throttle(Arc<Mutex<Topics>>);

#[derive(Default)]
struct Topics {
    known: HashMap<String, Topic>,
    /// Reused, so that looking a topic up allocates nothing.
    scratch: String,
}

#[derive(Default)]
struct Topic {
    /// The variants that have been logged.
    variants: Vec<String>,
    /// How many lines `admit_burst` has been asked about since the last count.
    burst: usize,
    repeats: u64,
}

impl Throttle {
    /// Whether to log this fault. `topic` names its kind, and heads the line that gives the count.
    pub fn admit(&self, topic: impl Display) -> bool {
        self.admit_variant(topic, "")
    }

    /// Like [`admit`](Self::admit), but lets the first few distinct variants of a topic through. Use it for
    /// details that matter, but that a sender could vary without end.
    pub fn admit_variant(&self, topic: impl Display, variant: impl Display) -> bool {
        self.admit_if(topic, |topic| {
            if topic.variants.len() == MAX_VARIANTS {
                return false;
            }
            let variant = variant.to_string();
            let is_new = !topic.variants.contains(&variant);
            topic.variants.extend(is_new.then_some(variant));
            is_new
        })
    }

    /// Like [`admit`](Self::admit), but lets up to `MAX_BURST` lines through between one count and the next.
    /// Use it for events that each matter, unless they come in a storm.
    pub fn admit_burst(&self, topic: impl Display) -> bool {
        self.admit_if(topic, |topic| {
            topic.burst += 1;
            topic.burst <= MAX_BURST
        })
    }

    fn admit_if(&self, name: impl Display, rule: impl FnOnce(&mut Topic) -> bool) -> bool {
        let Topics { known, scratch } = &mut *self.0.lock();
        scratch.clear();
        _ = write!(scratch, "{name}");
        let name =
            if known.len() >= MAX_TOPICS && !known.contains_key(scratch) { OTHER_TOPICS } else { scratch };
        let topic = match known.get_mut(name) {
            Some(topic) => topic,
            None => {
                if let Ok(runtime) = tokio::runtime::Handle::try_current() {
                    runtime.spawn(self.clone().report_until_quiet(name.to_owned()));
                }
                known.entry(name.to_owned()).or_default()
            }
        };
        let admitted = rule(topic);
        topic.repeats += u64::from(!admitted);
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

    /// Takes the number of repeats since the last count. A topic with none is forgotten.
    fn take_count(&self, topic: &str) -> Option<u64> {
        let known = &mut self.0.lock().known;
        let Topic { burst, repeats, .. } = known.get_mut(topic)?;
        let count = std::mem::take(repeats);
        *burst = 0;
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
    fn a_burst_is_admitted_again_after_each_count() {
        let throttle = Throttle::default();
        for _ in 0..2 {
            assert_eq!((0..100).filter(|_| throttle.admit_burst("a")).count(), MAX_BURST);
            assert_eq!(throttle.take_count("a"), Some(100 - MAX_BURST as u64));
        }
    }

    #[test]
    fn endless_topics_are_counted_together() {
        let throttle = Throttle::default();
        assert_eq!((0..5000).filter(|topic| throttle.admit(topic)).count(), MAX_TOPICS + 1);
        assert_eq!(throttle.take_count(OTHER_TOPICS), Some(5000 - MAX_TOPICS as u64 - 1));
    }
}
