//! Carries each new view, with the changes that lead to it, to watchers on any thread.
//!
//! The feed is a linked list that only grows at its end, so neither side takes a lock. A part of it is freed
//! when the last cursor has passed it.

use std::sync::{Arc, LazyLock, OnceLock};

use arc_swap::ArcSwap;
use rift_proto::{Change, View};

/// More changes than this come only from a large batch. Their reader sorts them, not the protocol thread.
const MAX_SORTED_AT_ONCE: usize = 8192;

type SortedChanges = LazyLock<Vec<Change>, Box<dyn FnOnce() -> Vec<Change> + Send>>;

struct Step {
    number: u64,
    view: Arc<View>,
    next: OnceLock<(SortedChanges, Arc<Step>)>,
}

impl Drop for Step {
    /// In a loop, since recursion down a long list would overflow the stack.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut step) = next.and_then(|(_, step)| Arc::into_inner(step)) {
            next = step.next.take();
        }
    }
}

/// A place in the feed. It keeps all that comes after it in memory, so it must keep up or be dropped.
#[derive(Clone)]
pub struct Cursor(Arc<Step>);

impl Cursor {
    pub fn view(&self) -> &Arc<View> {
        &self.0.view
    }

    pub fn is_before(&self, other: &Cursor) -> bool {
        self.0.number < other.0.number
    }

    /// The changes to the next view in order of position, and the cursor after them.
    pub fn next(&self) -> Option<(&[Change], Cursor)> {
        self.0.next.get().map(|(changes, step)| (changes.as_slice(), Cursor(step.clone())))
    }
}

pub struct Feed {
    end: ArcSwap<Step>,
}

impl Feed {
    pub(super) fn starting_at(view: Arc<View>) -> Feed {
        Feed { end: ArcSwap::from_pointee(Step { number: 0, view, next: OnceLock::new() }) }
    }

    pub fn end(&self) -> Cursor {
        Cursor(self.end.load_full())
    }

    /// How many changes a cursor has yet to pass.
    pub fn backlog(&self, cursor: &Cursor) -> u64 {
        self.end.load().view.revision().saturating_sub(cursor.view().revision())
    }

    /// Gives the earlier end, unless the view is not new. Whoever drops that last frees the earlier view.
    pub(super) fn append(&self, view: Arc<View>, mut changes: Vec<Change>) -> Option<Cursor> {
        if Arc::ptr_eq(&self.end.load().view, &view) {
            return None;
        }
        let len = changes.len();
        let sorted = SortedChanges::new(Box::new(move || {
            // Stable, so that the changes of one entry keep their order.
            changes.sort_by_key(Change::position);
            changes
        }));
        if len <= MAX_SORTED_AT_ONCE {
            LazyLock::force(&sorted);
        }
        let earlier = self.end();
        let step = Arc::new(Step { number: earlier.0.number + 1, view, next: OnceLock::new() });
        // Linked first, so that every cursor can reach the end.
        _ = earlier.0.next.set((sorted, step.clone()));
        self.end.store(step);
        Some(earlier)
    }
}
