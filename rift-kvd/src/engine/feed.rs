//! Carries each new view, with the changes that lead to it, to watchers on any thread.
//!
//! The feed is a linked list that only grows at its end, so neither side takes a lock. A part of it is freed
//! when the last cursor has passed it.

use std::sync::{Arc, LazyLock, OnceLock};

use arc_swap::ArcSwap;
use rift_proto::{Change, Node, TableChange, TableView, Time, View};

use super::demand::Holding;
use super::restart::awaits_database;

/// More changes than this come only from a large batch. Their reader sorts them, not the protocol thread.
const MAX_SORTED_AT_ONCE: usize = 8192;
/// So many bytes of a table entry take about as long to send as one small change.
const BYTES_PER_CHANGE: usize = 128;

/// What a node shows at one moment.
#[derive(Clone)]
pub struct Views {
    pub keys: Arc<View>,
    pub table: Arc<TableView>,
    /// Which part of `table` clients may be shown.
    pub holding: Arc<Holding>,
    /// The node has restarted, and is still getting its database back.
    pub are_partial: bool,
}

impl Views {
    pub(super) fn of(node: &Node, holding: Arc<Holding>, now: Time) -> Views {
        Views {
            keys: node.view(),
            table: node.table().view().clone(),
            holding,
            are_partial: awaits_database(node, now),
        }
    }
}

/// The step from one moment to the next.
pub struct Update<'a> {
    pub before: &'a Views,
    pub after: &'a Views,
    /// In order of position.
    pub keys: &'a [Change],
    /// In order of name and origin.
    pub table: &'a [TableChange],
}

type Changes = (Vec<Change>, Vec<TableChange>);
type SortedChanges = LazyLock<Changes, Box<dyn FnOnce() -> Changes + Send>>;

struct Step {
    number: u64,
    /// The changes up to here, with a large value counted as several.
    weight: u64,
    views: Views,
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
    pub fn views(&self) -> &Views {
        &self.0.views
    }

    pub fn is_before(&self, other: &Cursor) -> bool {
        self.0.number < other.0.number
    }

    /// The next update, and the cursor after it.
    pub fn next(&self) -> Option<(Update<'_>, Cursor)> {
        let (changes, step) = self.0.next.get()?;
        let (keys, table) = &**changes;
        Some((Update { before: self.views(), after: &step.views, keys, table }, Cursor(step.clone())))
    }
}

pub struct Feed {
    end: ArcSwap<Step>,
}

impl Feed {
    pub(super) fn starting_at(views: Views) -> Feed {
        Feed { end: ArcSwap::from_pointee(Step { number: 0, weight: 0, views, next: OnceLock::new() }) }
    }

    pub fn end(&self) -> Cursor {
        Cursor(self.end.load_full())
    }

    /// How many changes a cursor has yet to pass.
    pub fn backlog(&self, cursor: &Cursor) -> u64 {
        self.end.load().weight.saturating_sub(cursor.0.weight)
    }

    /// Gives the earlier end, unless no view is new. Whoever drops that last frees the earlier views.
    pub(super) fn append(&self, views: Views, (mut keys, mut table): Changes) -> Option<Cursor> {
        let earlier = self.end();
        if Arc::ptr_eq(&earlier.views().keys, &views.keys)
            && Arc::ptr_eq(&earlier.views().table, &views.table)
            && Arc::ptr_eq(&earlier.views().holding, &views.holding)
            && earlier.views().are_partial == views.are_partial
        {
            return None;
        }
        let len = keys.len() + table.len();
        let large_values =
            table.iter().take(MAX_SORTED_AT_ONCE).map(|it| it.entry.value().len() / BYTES_PER_CHANGE);
        let weight = earlier.0.weight + (len + large_values.sum::<usize>()) as u64;
        let sorted = SortedChanges::new(Box::new(move || {
            // Stable, so that the changes of one entry keep their order.
            keys.sort_by_key(Change::position);
            table.sort_by(|one, other| one.entry.id().cmp(&other.entry.id()));
            (keys, table)
        }));
        if len <= MAX_SORTED_AT_ONCE {
            LazyLock::force(&sorted);
        }
        let step = Arc::new(Step { number: earlier.0.number + 1, weight, views, next: OnceLock::new() });
        // Linked first, so that every cursor can reach the end.
        _ = earlier.0.next.set((sorted, step.clone()));
        self.end.store(step);
        Some(earlier)
    }
}
