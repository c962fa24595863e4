//! Changes that have been submitted and not yet started. Sessions take turns, and each keeps its own order.

use std::collections::VecDeque;

use foldhash::HashMap;
use rift_proto::{Node, Time};

use super::change::{Change, SessionId, Submission};
use super::staging::{self, Growth};
use super::{Publications, Step};
use crate::storage::Items;

#[derive(Default)]
pub(super) struct Inbox {
    turns: VecDeque<SessionId>,
    changes: HashMap<SessionId, VecDeque<Submission>>,
}

impl Inbox {
    pub fn push(&mut self, submission: Submission) {
        let session = submission.requester.session;
        let changes = self.changes.entry(session).or_default();
        if changes.is_empty() {
            self.turns.push_back(session);
        }
        changes.push_back(submission);
    }

    /// Offers the first change of the session whose turn it is.
    fn take_next(&mut self) -> Option<Submission> {
        let session = self.turns.pop_front()?;
        let changes = self.changes.get_mut(&session)?;
        let next = changes.pop_front();
        if changes.is_empty() {
            self.changes.remove(&session);
        } else {
            self.turns.push_back(session);
        }
        next
    }

    /// Returns a change that has to wait to the front of its session's queue.
    fn put_back(&mut self, submission: Submission) {
        let session = submission.requester.session;
        self.push(submission);
        self.changes.entry(session).and_modify(|changes| changes.rotate_right(1));
    }
}

impl Publications {
    /// Starts changes until the step is over, or all that are left have to wait.
    pub(super) fn advance_inbox(&mut self, node: &mut Node, step: &mut Step) {
        let mut waiting = 0;
        while waiting < self.inbox.turns.len()
            && !step.is_over(node)
            && let Some(submission) = self.inbox.take_next()
        {
            match self.start(node, submission, step) {
                Ok(()) => waiting = 0,
                Err(submission) => {
                    self.inbox.put_back(submission);
                    waiting += 1;
                }
            }
        }
    }

    /// Starts a change, or returns it if it has to wait for others.
    fn start(&mut self, node: &mut Node, submission: Submission, step: &mut Step) -> Result<(), Submission> {
        let Submission { change, requester } = &submission;
        if self.long.as_ref().is_some_and(|long| long.holds_up(requester.session, change)) {
            return Err(submission);
        }
        if self.holds_table_puts && matches!(change, Change::Put { items: Items::Entries(_), .. }) {
            return Err(submission);
        }
        let is_short = match change {
            Change::Put { items, .. } => staging::is_short_put(node, items),
            // A prefix delete is short only while nothing is queued, since queued puts may add to what it
            // covers.
            Change::Delete(scope) => {
                scope.is_one_place() || self.queue.is_empty() && staging::is_short_delete(node, scope)
            }
            Change::EndSession => true,
        };
        match change {
            _ if !is_short && self.long.is_some() => return Err(submission),
            _ if !is_short => self.start_long(submission, step.now),
            // An entry's version depends on the put before it, so wait until that is applied.
            Change::Put { items: items @ Items::Entries(_), .. }
                if items.places().any(|place| self.ledger.has_incoming(&place)) =>
            {
                return Err(submission);
            }
            Change::Put { items, .. } => {
                let growth = staging::survey(node, items, 0..items.len());
                match growth.and_then(|growth| self.check_room(node, growth, step.max_keys).map(|()| growth))
                {
                    Ok(growth) => self.start_short(node, submission, growth, step),
                    // The session's queued changes may yet make room, so try again after them.
                    Err(_) if self.queue.has_any_of(requester.session) => return Err(submission),
                    Err(failure) => self.finish(submission.requester, Err(failure)),
                }
            }
            _ => self.start_short(node, submission, Growth::default(), step),
        }
        step.count(1);
        Ok(())
    }
}

/// When what is put now will expire.
pub(super) fn deadline_of(change: &Change, now: Time) -> Option<Time> {
    if let Change::Put { keeping, .. } = change { keeping.ttl.map(|ttl| now + ttl) } else { None }
}
