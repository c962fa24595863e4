//! The queue of short changes that wait for the disk, or for an earlier change of their session that does.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;
use rift_proto::{Node, Time};

use super::change::{Applied, Change, Failure, Retention, SessionId, Submission};
use super::inbox::deadline_of;
use super::staging::Growth;
use super::{Publications, Step, removal, store};
use crate::storage::{Items, Place, StorageError, Write};

pub(super) enum Queued {
    /// A short change, and its share of [`Publications::reserved`].
    Short { submission: Submission, deadline: Option<Time>, reserved: Growth },
    /// The write of the long change.
    Long,
    /// The removal of the rows that have expired.
    Tidy,
}

#[derive(Default)]
pub(super) struct Queue {
    /// The items, each with whether it awaits a result from the writer. Results come in the order of the
    /// queue.
    items: VecDeque<(Queued, bool)>,
    by_session: HashMap<SessionId, usize>,
    /// How many items have left the queue so far.
    done: u64,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn has_any_of(&self, session: SessionId) -> bool {
        self.by_session.contains_key(&session)
    }

    /// A mark for the present end of the queue. [`has_passed`](Self::has_passed) tells when all before it is
    /// done.
    pub fn end_mark(&self) -> u64 {
        self.done + self.items.len() as u64
    }

    pub fn has_passed(&self, mark: u64) -> bool {
        self.done >= mark
    }

    fn push(&mut self, item: Queued, awaits_disk: bool) {
        if let Queued::Short { submission, .. } = &item {
            *self.by_session.entry(submission.requester.session).or_default() += 1;
        }
        self.items.push_back((item, awaits_disk));
    }

    fn pop(&mut self) -> Option<Queued> {
        let (item, _) = self.items.pop_front()?;
        self.done += 1;
        if let Queued::Short { submission, .. } = &item
            && let Entry::Occupied(mut count) = self.by_session.entry(submission.requester.session)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        Some(item)
    }
}

impl Publications {
    /// Applies a change at once if it can, or else queues it.
    pub(super) fn start_short(
        &mut self,
        node: &mut Node,
        submission: Submission,
        growth: Growth,
        step: &mut Step,
    ) {
        let deadline = deadline_of(&submission.change, step.now);
        let write = match &submission.change {
            Change::Put { items, keeping } if keeping.retention == Retention::Disk => {
                Some(store(items, *keeping))
            }
            Change::Put { items, .. } => {
                removal(items.places().filter(|place| self.ledger.is_on_disk(place)))
            }
            Change::Delete(scope) => self.removal_of(scope),
            Change::EndSession => None,
        };
        if write.is_none() && !self.queue.has_any_of(submission.requester.session) {
            return self.apply_short(node, submission, deadline, step);
        }
        if let Change::Put { items, .. } = &submission.change {
            // Queueing takes about a quarter as long as publishing.
            step.count(items.len() / 4);
        }
        incoming(&submission.change).for_each(|place| self.ledger.add_incoming(place));
        self.reserved = self.reserved + growth;
        self.enqueue(Queued::Short { submission, deadline, reserved: growth }, write);
    }

    pub(super) fn enqueue(&mut self, item: Queued, write: Option<Write>) {
        self.queue.push(item, write.is_some());
        write.into_iter().for_each(|write| self.writer.submit(write));
    }

    /// Applies the changes at the front that are ready.
    pub(super) fn advance_queue(&mut self, node: &mut Node, step: &mut Step) {
        while !step.is_over(node)
            && let Some(&(_, awaits_disk)) = self.queue.items.front()
            && let Some(committed) = if awaits_disk { self.writer.poll() } else { Some(Ok(())) }
            && let Some(item) = self.queue.pop()
        {
            step.count(1);
            if awaits_disk {
                self.failing = committed.clone().err();
            }
            let committed = committed.map_err(|error| self.report(error));
            match item {
                Queued::Short { submission, deadline, reserved } => {
                    self.release(&submission.change, reserved);
                    match committed {
                        Ok(()) => self.apply_short(node, submission, deadline, step),
                        Err(failure) => self.finish(submission.requester, Err(failure)),
                    }
                }
                Queued::Long => self.resume_long(committed),
                Queued::Tidy => {}
            }
        }
    }

    /// Undoes the bookkeeping for a change that leaves the queue, applied or refused.
    fn release(&mut self, change: &Change, reserved: Growth) {
        self.reserved = self.reserved - reserved;
        incoming(change).for_each(|place| self.ledger.remove_incoming(place));
    }

    fn apply_short(
        &mut self,
        node: &mut Node,
        submission: Submission,
        deadline: Option<Time>,
        step: &mut Step,
    ) {
        let Submission { change, requester } = submission;
        let applied = match change {
            Change::Put { items, keeping } => {
                (0..items.len())
                    .for_each(|index| self.publish(node, &items, index, keeping.retention, deadline, step));
                Applied::Put
            }
            Change::Delete(scope) => {
                let deleted = self.withdraw_all(node, &scope);
                step.count(deleted);
                Applied::Deleted(deleted)
            }
            Change::EndSession => return self.closed.push(requester.session),
        };
        self.finish(requester, Ok(applied));
    }

    fn report(&mut self, error: StorageError) -> Failure {
        self.failures += 1;
        if self.throttle.admit("cannot write the state file") {
            tracing::error!("{error}; changes to disk keys are refused while this lasts");
        }
        Failure::Storage(error)
    }
}

/// The places of a queued change that later changes must take into account.
fn incoming(change: &Change) -> impl Iterator<Item = Place> {
    let items = match change {
        Change::Put { items: items @ Items::Entries(_), .. } => Some(items),
        Change::Put { items, keeping } if keeping.retention == Retention::Disk => Some(items),
        _ => None,
    };
    items.into_iter().flat_map(Items::places)
}
