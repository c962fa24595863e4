//! Has the disk follow the lasting pages that come from other nodes. They show and travel on whether or not it can.

use std::sync::Arc;
use std::time::Duration;

use rift_proto::{Table, Time, Unsaved};

use crate::storage::Write;

/// How long to wait after the disk has refused them.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// How long pages wait for others that can share their write. The update has then passed on before the disk takes a core.
const GATHERING: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Keeper {
    /// One write is under way at a time. What comes meanwhile makes up the next.
    under_way: Option<Arc<Unsaved>>,
    not_before: Time,
    is_gathering: bool,
}

impl Keeper {
    pub fn unsaved_count(&self, table: &Table) -> usize {
        table.unsaved_count() + self.under_way.as_ref().map_or(0, |pages| pages.len())
    }

    pub fn deadline(&self, table: &Table) -> Time {
        if self.under_way.is_none() && table.unsaved_count() > 0 { self.not_before } else { Time::NEVER }
    }

    /// For when the deadline is due.
    pub fn next_write(&mut self, table: &mut Table, now: Time) -> Option<Write> {
        self.is_gathering = !self.is_gathering;
        if self.is_gathering {
            self.not_before = now + GATHERING;
            return None;
        }
        let pages = Some(table.take_unsaved()).filter(|it| !it.is_empty())?;
        Some(Write::Pages(self.under_way.insert(pages.into()).clone(), None))
    }

    pub fn note_result(&mut self, is_committed: bool, table: &mut Table, now: Time) {
        if let Some(pages) = self.under_way.take().filter(|_| !is_committed) {
            table.put_back_unsaved(Arc::unwrap_or_clone(pages));
            self.not_before = now + RETRY_INTERVAL;
        }
    }
}
