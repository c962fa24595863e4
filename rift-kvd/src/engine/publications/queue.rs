//! The queue of jobs that wait for the disk, or for an earlier job of their session that does.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::change::SessionId;
use super::job::Job;

#[expect(
    clippy::large_enum_variant,
    reason = "nearly all are jobs, and a box would cost each put an allocation"
)]
pub(super) enum Queued {
    Short(Job),
    /// The write of the long job.
    Long,
    /// A write that no client waits for, such as the removal of rows that have expired.
    Tidy,
    /// The write of the lasting pages that have come from other nodes.
    Keeping,
}

#[derive(Default)]
pub(super) struct Queue {
    /// The items, each with whether it awaits a result from the writer. Results come in the order of the
    /// queue.
    items: VecDeque<(Queued, bool)>,
    /// The mark behind the last job of each session that has one here.
    last_of_session: HashMap<SessionId, u64>,
    /// How many items have left the queue so far.
    done: u64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn has_any_of(&self, session: SessionId) -> bool {
        self.last_of_session.contains_key(&session)
    }

    /// A mark for the present end of the queue. [`has_passed`](Self::has_passed) tells when all before it is
    /// done.
    pub fn end_mark(&self) -> u64 {
        self.done + self.items.len() as u64
    }

    pub fn has_passed(&self, mark: u64) -> bool {
        self.done >= mark
    }

    pub fn push(&mut self, item: Queued, awaits_disk: bool) {
        if let Queued::Short(job) = &item {
            self.last_of_session.insert(job.submission.session, self.end_mark() + 1);
        }
        self.items.push_back((item, awaits_disk));
    }

    /// Whether the first item awaits a result from the writer.
    pub fn first_awaits_disk(&self) -> Option<bool> {
        self.items.front().map(|&(_, awaits_disk)| awaits_disk)
    }

    pub fn pop(&mut self) -> Option<Queued> {
        let (item, _) = self.items.pop_front()?;
        self.done += 1;
        if let Queued::Short(Job { submission, .. }) = &item
            && self.last_of_session.get(&submission.session) == Some(&self.done)
        {
            self.last_of_session.remove(&submission.session);
        }
        Some(item)
    }
}
