//! Follows the engine's feed: gives each change an index, and wakes those who wait for its name.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashMap;
use tokio::sync::Notify;

use super::announced::Announced;
use super::index::Index;
use super::recency::Recency;
use crate::engine::{Cursor, Handle, Update, Views};
use crate::service::scan::Span;

/// Further behind than this, it takes everything to have changed.
const MAX_BACKLOG: u64 = 1 << 20;
/// In a larger update, a name counts as changed even if its latest entry is the same.
const MAX_COMPARED: usize = 256;

/// The bell of each text that someone waits for.
type Bells = HashMap<Box<[u8]>, Rc<Notify>>;

pub struct News {
    cursor: Cursor,
    index: Index,
    pub recency: Recency,
    pub announced: Announced,
    names: Bells,
    beginnings: Bells,
}

impl News {
    pub fn new(cursor: Cursor, index: Index, announced: Announced) -> News {
        let recency = Recency::since(index.now());
        News { cursor, index, recency, announced, names: Bells::default(), beginnings: Bells::default() }
    }

    /// What the indexes describe.
    pub fn views(&self) -> &Views {
        self.cursor.views()
    }

    pub fn is_awaited(&self) -> bool {
        !self.names.is_empty() || !self.beginnings.is_empty()
    }

    fn bells(&mut self, span: &Span) -> &mut Bells {
        if let Span::Exactly(_) = span { &mut self.names } else { &mut self.beginnings }
    }

    pub fn bell(&mut self, span: &Span) -> Rc<Notify> {
        self.bells(span).entry(span.text().as_bytes().into()).or_default().clone()
    }

    /// For a caller that is about to drop its bell.
    pub fn release(&mut self, span: &Span, bell: &Rc<Notify>) {
        if Rc::strong_count(bell) == 2 {
            self.bells(span).remove(span.text().as_bytes());
        }
    }

    pub fn catch_up(&mut self, engine: &Handle) {
        let end = engine.feed.end();
        if !Arc::ptr_eq(&self.views().table, &end.views().table) {
            self.announced.follow(end.views());
        }
        if engine.feed.backlog(&self.cursor) > MAX_BACKLOG {
            (self.cursor, self.recency) = (end, Recency::since(self.index.advance()));
            return self
                .names
                .values()
                .chain(self.beginnings.values())
                .for_each(|bell| bell.notify_waiters());
        }
        while self.cursor.is_before(&end) {
            let cursor = self.cursor.clone();
            let Some((update, next)) = cursor.next() else { return };
            if !Arc::ptr_eq(&update.before.table, &update.after.table) {
                self.take(&update);
            }
            self.cursor = next;
        }
    }

    fn take(&mut self, Update { before, after, table: changes, .. }: &Update) {
        let index = self.index.advance();
        for name in
            changes.chunk_by(|a, b| a.entry.id().0 == b.entry.id().0).map(|of_name| of_name[0].entry.name())
        {
            let is_same = || match (before.table.latest(name), after.table.latest(name)) {
                (Some(before), Some(after)) => before.looks_like(after),
                (before, after) => before.is_none() && after.is_none(),
            };
            if changes.len() <= MAX_COMPARED && is_same() {
                continue;
            }
            let name = name.as_bytes();
            self.recency.note(name, index);
            let beginnings = (0..=name.len()).filter_map(|len| self.beginnings.get(&name[..len]));
            beginnings.chain(self.names.get(name)).for_each(|bell| bell.notify_waiters());
        }
    }
}
