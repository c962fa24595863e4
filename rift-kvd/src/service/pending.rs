//! One client's writes, from when they have been checked until they are answered.
//!
//! In the fast lane, a write starts as soon as it is read, and most are staged in the node at once. One turn of
//! the engine then floods and shows all that are staged. That turn comes before their answers, and before any
//! query. Other writes are submitted to the engine. It sends back the outcomes of all that had to wait, in order.

use std::collections::VecDeque;
use std::sync::Arc;

use nix::unistd::Uid;
use rift_proto::TableError;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::answer::Answer;
use super::authority;
use super::call::{Reason, Refusal, Write};
use super::client::Outlet;
use super::lane::Lane;
use super::reads::Caller;
use super::writes::Checker;
use crate::engine::{
    Applied, Author, Change, Failure, Handle, Outcome, Retention, SessionId, Started, Submission,
};
use crate::storage::{Batch, Items};

/// The most bytes of one client's requests that may be under way: enough for tens of thousands of keys in one
/// commit.
const MAX_SUBMITTED_BYTES: usize = 4 << 20;
/// The most writes of one client that may be under way. They need a limit of their own, since a small
/// request takes several times its length in memory.
const MAX_SUBMITTED_WRITES: usize = 4096;
/// The largest buffer for a put that a session keeps between reads.
const IDLE_BATCH_BYTES: usize = 4096;

struct Unanswered<Id> {
    id: Id,
    request_bytes: usize,
    /// What was put. It is kept here so that the thread that allocated it frees it. The allocator is slow to
    /// reuse memory that another thread frees.
    items: Option<Items>,
    /// It is a `table.put_many`, whose answer has a list of versions.
    is_many: bool,
}

pub struct PendingWrites<O: Outlet> {
    session: SessionId,
    /// Reused from one put to the next, so that a small one allocates nothing.
    batch: Arc<Batch>,
    unanswered: VecDeque<Unanswered<O::RequestId>>,
    unanswered_bytes: usize,
    /// The outcomes of the first few writes in `unanswered`. The engine is still working on the rest.
    outcomes: Vec<Outcome>,
    from_engine: (UnboundedSender<Outcome>, UnboundedReceiver<Outcome>),
    has_staged: bool,
    has_session_keys: bool,
}

impl<O: Outlet> PendingWrites<O> {
    pub(super) fn new() -> Self {
        PendingWrites {
            session: SessionId::unique(),
            batch: Arc::default(),
            unanswered: VecDeque::new(),
            unanswered_bytes: 0,
            outcomes: Vec::new(),
            from_engine: mpsc::unbounded_channel(),
            has_staged: false,
            has_session_keys: false,
        }
    }

    pub fn are_answered(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// Whether the engine is still working on any of the writes.
    pub fn are_under_way(&self) -> bool {
        self.unanswered.len() > self.outcomes.len()
    }

    pub fn are_too_many(&self) -> bool {
        self.are_under_way()
            && (self.unanswered_bytes >= MAX_SUBMITTED_BYTES || self.unanswered.len() >= MAX_SUBMITTED_WRITES)
    }

    pub(super) fn start(
        &mut self,
        lane: &Lane<O>,
        caller: Caller,
        write: Write,
        id: O::RequestId,
        request_bytes: usize,
    ) -> Result<(), Refusal> {
        let is_many = matches!(write, Write::TablePutMany(_));
        let change = self.check(caller, write)?;
        let mut items = None;
        if let Change::Put { items: put, retention, .. } = &change {
            self.has_session_keys |= matches!(retention, Retention::Session(_));
            items = matches!(put, Items::Entries(_)).then(|| put.clone());
        }
        let submission = self.submission(change, caller.rights.client.author.clone());
        // A write starts here only if none is under way, since it must not overtake those.
        let started = match lane.engine.as_ref().filter(|_| !self.are_under_way()) {
            Some(engine) => engine.start(submission),
            None => Started::NotYet(submission),
        };
        match started {
            Started::Done(outcome) => {
                self.has_staged = true;
                self.outcomes.push(outcome);
            }
            Started::UnderWay => {}
            Started::NotYet(submission) => lane.handle().submit(submission),
        }
        if Arc::strong_count(&self.batch) > 1 {
            items = Some(Items::Keys(std::mem::take(&mut self.batch)));
        }
        self.unanswered.push_back(Unanswered { id, request_bytes, items, is_many });
        self.unanswered_bytes += request_bytes;
        Ok(())
    }

    fn check(&mut self, caller: Caller, write: Write) -> Result<Change, Refusal> {
        caller.rights.check_known()?;
        let checker = Checker { caller, session: self.session, batch: &mut self.batch };
        match write {
            Write::Put(put) => checker.put(put),
            Write::PutMany(put) => checker.put_many(put),
            Write::Delete(delete) => checker.delete(&delete),
            Write::TablePut(put) => checker.table_put(put),
            Write::TablePutMany(put) => checker.table_put_many(put),
            Write::TableDelete(delete) => checker.table_delete(&delete),
            Write::Decree(decree) => authority::decree(&decree),
            Write::TableRollback(rollback) => checker.table_rollback(&rollback),
        }
    }

    fn submission(&self, change: Change, author: Author) -> Submission {
        Submission {
            change,
            session: self.session,
            outcomes: self.from_engine.0.clone(),
            author,
            since: None,
        }
    }

    /// Waits for the next write that is under way to be done.
    pub async fn next_outcome(&mut self) {
        self.outcomes.extend(self.from_engine.1.recv().await);
    }

    /// Has the engine take a turn if writes are staged, and answers all that are done.
    pub fn answer(&mut self, lane: &Lane<O>, mut reply: impl FnMut(O::RequestId, Result<Answer, Refusal>)) {
        if let Some(engine) = lane.engine.as_ref().filter(|_| std::mem::take(&mut self.has_staged)) {
            engine.turn();
        }
        while self.are_under_way()
            && let Ok(outcome) = self.from_engine.1.try_recv()
        {
            self.outcomes.push(outcome);
        }
        if self.outcomes.is_empty() {
            return;
        }
        let views = lane.latest_views();
        for (write, outcome) in self.unanswered.drain(..self.outcomes.len()).zip(self.outcomes.drain(..)) {
            self.unanswered_bytes -= write.request_bytes;
            let answer = outcome.map_err(refusal).map(|applied| match (applied, write.items) {
                (Applied::Deleted(deleted), _) => Answer::Deleted { deleted },
                (Applied::Decreed, _) => Answer::Done {},
                (Applied::RolledBack(version), _) => {
                    Answer::TablePut { revision: views.table.revision(), version: Some(version) }
                }
                (Applied::Put, Some(Items::Entries(batch))) => {
                    let (revision, mut versions) = (views.table.revision(), batch.versions());
                    match write.is_many {
                        true => Answer::TablePutMany { revision, versions: versions.collect() },
                        false => Answer::TablePut { revision, version: versions.next() },
                    }
                }
                (Applied::Put, _) => Answer::Put { revision: views.keys.revision() },
            });
            reply(write.id, answer);
        }
    }

    /// Gives back the memory of a burst of requests.
    pub fn shrink(&mut self) {
        if self.batch.capacity() > IDLE_BATCH_BYTES {
            self.batch = Arc::default();
        }
        if self.are_answered() {
            self.unanswered.shrink_to(4);
            self.outcomes.shrink_to(4);
        }
    }

    /// Returns a function that has the engine withdraw what was put with `retain: session`.
    pub fn ending(&self) -> impl FnOnce(&Handle) + use<O> {
        let ending = self
            .has_session_keys
            .then(|| self.submission(Change::EndSession, Author::User(Uid::effective())));
        |engine| ending.into_iter().for_each(|ending| engine.submit(ending))
    }
}

pub(super) fn refusal(failure: Failure) -> Refusal {
    let reason = match &failure {
        Failure::Table(error) | Failure::Entry(_, error) => match error {
            TableError::EarlierVersion { .. } | TableError::Overtaken { .. } | TableError::VersionTooHigh => {
                Reason::InvalidValue
            }
            TableError::OtherVersion { .. } | TableError::BelongsToFabric => Reason::Conflict,
            TableError::NotHeld => Reason::NotHeld,
            _ => Reason::Limit,
        },
        Failure::NotInHistory(_) => Reason::Conflict,
        Failure::OtherAuthority => Reason::PermissionDenied,
        Failure::NoNeighbor => Reason::Unavailable,
        Failure::Unconfirmed => Reason::Unconfirmed,
        Failure::Storage(_) => Reason::Storage,
        Failure::TooManyKeys(_) | Failure::KeysTooLarge => Reason::Limit,
    };
    reason.because(failure)
}
