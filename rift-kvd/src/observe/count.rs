//! Counters with a limit, for things such as clients and watches that any thread can add or drop.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Clone, Default)]
pub struct Count(Arc<AtomicUsize>);

/// A share of a [`Count`], which is given back when this is dropped.
pub struct Counted {
    count: Count,
    amount: usize,
}

impl Count {
    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    /// `None` if the count would exceed `max`.
    pub fn try_add(&self, amount: usize, max: usize) -> Option<Counted> {
        let add = |count| Some(count + amount).filter(|&sum| sum <= max);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        Some(Counted { count: self.clone(), amount })
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.count.0.fetch_sub(self.amount, Ordering::Relaxed);
    }
}
