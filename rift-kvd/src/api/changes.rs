//! One client's puts and deletes, from when they have been checked until they are answered.
//!
//! In the fast lane, a small change is staged in the node as soon as it is read. One turn of the engine then
//! floods and shows all that are staged. That turn comes before their replies, and before any request that
//! reads. Other changes are submitted to the engine, which sends back their outcomes in order.

use std::collections::VecDeque;

use rift_proto::TableError;
use serde_json::json;
use smallvec::SmallVec;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::encode;
use super::lane::Lane;
use super::request::{Reason, Refusal};
use super::writes::Checked;
use crate::engine::{
    Applied, Change, Failure, Handle, Outcome, Requester, Retention, SessionId, Submission, Views,
};
use crate::storage::{Batch, Items, Scope};

/// The most bytes of one client's requests that may be under way: enough for tens of thousands of keys in one
/// commit.
const MAX_SUBMITTED_BYTES: usize = 4 << 20;
/// The most changes of one client that may be under way. They need a limit of their own, since a small
/// request takes several times its length in memory.
const MAX_SUBMITTED_CHANGES: usize = 4096;
/// The largest buffer for values that a connection keeps between reads.
const IDLE_BATCH_BYTES: usize = 2048;

/// A change that has not been answered.
struct Unanswered {
    id: Option<SmallVec<[u8; 24]>>,
    request_bytes: usize,
    /// What was put. It is kept here so that the thread that allocated it frees it. The allocator is slow to
    /// reuse memory that another thread frees.
    items: Option<Items>,
    /// It is a `table.put_many`, whose reply has a list of versions.
    is_many: bool,
}

impl Unanswered {
    fn confirm_put(&self, views: &Views, out: &mut Vec<u8>) {
        let Some(Items::Entries(batch)) = &self.items else {
            return encode::count(out, "revision", views.keys.revision());
        };
        let (revision, mut versions) = (views.table.revision(), batch.versions());
        match self.is_many {
            true => encode::json(out, &json!({ "revision": revision, "versions": Vec::from_iter(versions) })),
            false => encode::json(out, &json!({ "revision": revision, "version": versions.next() })),
        }
    }
}

pub(super) struct Changes {
    pub session: SessionId,
    /// The keys of the put that was last checked.
    pub batch: Batch,
    pub keys_put: u64,
    unanswered: VecDeque<Unanswered>,
    unanswered_bytes: usize,
    /// The outcomes of the first few changes in `unanswered`. The engine is still working on the rest.
    outcomes: Vec<Outcome>,
    from_engine: (UnboundedSender<Outcome>, UnboundedReceiver<Outcome>),
    has_staged: bool,
    has_session_keys: bool,
}

impl Changes {
    pub fn new(session: SessionId) -> Changes {
        Changes {
            session,
            batch: Batch::default(),
            keys_put: 0,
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

    /// Whether the engine is still working on any of the changes.
    pub fn are_under_way(&self) -> bool {
        self.unanswered.len() > self.outcomes.len()
    }

    pub fn are_too_many(&self) -> bool {
        self.are_under_way()
            && (self.unanswered_bytes >= MAX_SUBMITTED_BYTES
                || self.unanswered.len() >= MAX_SUBMITTED_CHANGES)
    }

    pub fn carry_out(
        &mut self,
        checked: Checked,
        id: Option<&str>,
        request_bytes: usize,
        lane: &Lane,
        max_keys: usize,
    ) {
        if let Checked::Put(keeping) | Checked::TablePut { keeping, .. } = checked {
            self.has_session_keys |= matches!(keeping.retention, Retention::Session(_));
        }
        // A change is staged directly only if none is under way, since it must not overtake those.
        let engine = lane.engine.as_ref().filter(|_| !self.are_under_way());
        let staged = engine.and_then(|engine| match &checked {
            Checked::Put(keeping) => engine.try_put(&self.batch, *keeping, max_keys),
            Checked::Delete(scope @ Scope::Keys(..)) => engine.try_delete(scope),
            Checked::TablePut { entries, keeping, .. } => engine.try_table_put(entries, *keeping, max_keys),
            Checked::Delete(_) => None,
        });
        if let Checked::Put(_) = checked {
            self.keys_put += self.batch.len() as u64;
        }
        let is_many = matches!(checked, Checked::TablePut { is_many: true, .. });
        let mut unanswered =
            Unanswered { id: id.map(|id| id.as_bytes().into()), request_bytes, items: None, is_many };
        if let Some(applied) = staged {
            self.has_staged = true;
            self.outcomes.push(Ok(applied));
            if let Checked::TablePut { entries, .. } = checked {
                unanswered.items = Some(entries);
            }
        } else {
            let mut put =
                |items, keeping| Change::Put { items: unanswered.items.insert(items).clone(), keeping };
            let change = match checked {
                Checked::Put(keeping) => put(Items::Keys(self.batch.sorted().into()), keeping),
                Checked::TablePut { entries, keeping, .. } => put(entries, keeping),
                Checked::Delete(scope) => Change::Delete(scope),
            };
            lane.handle().submit(self.submission(change));
        }
        self.unanswered.push_back(unanswered);
        self.unanswered_bytes += request_bytes;
    }

    pub fn submission(&self, change: Change) -> Submission {
        let requester = Requester { session: self.session, outcomes: self.from_engine.0.clone() };
        Submission { change, requester }
    }

    /// Waits for the next change that is under way to be done.
    pub async fn next_outcome(&mut self) {
        self.outcomes.extend(self.from_engine.1.recv().await);
    }

    /// Has the engine take a turn if changes are staged, and answers all the changes that are done.
    pub fn answer(&mut self, lane: &Lane, replies: &mut Vec<u8>) {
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
        for (change, outcome) in self.unanswered.drain(..self.outcomes.len()).zip(self.outcomes.drain(..)) {
            self.unanswered_bytes -= change.request_bytes;
            let id = change.id.as_deref().and_then(|id| str::from_utf8(id).ok());
            let reply = encode::Reply::begin(replies, id);
            let result = outcome.map_err(refusal).map(|applied| match applied {
                Applied::Put => change.confirm_put(&views, replies),
                Applied::Deleted(count) => encode::count(replies, "deleted", count as u64),
            });
            reply.end(replies, result);
        }
    }

    /// Gives back the memory of a burst of requests.
    pub fn shrink(&mut self) {
        self.batch.shrink_to(IDLE_BATCH_BYTES);
        if self.are_answered() {
            self.unanswered.shrink_to(4);
            self.outcomes.shrink_to(4);
        }
    }

    /// Tells the engine to withdraw what was put with `retain: session`.
    pub fn end_session(&self, engine: &Handle) {
        if self.has_session_keys {
            engine.submit(self.submission(Change::EndSession));
        }
    }
}

fn refusal(failure: Failure) -> Refusal {
    match failure {
        Failure::Table(TableError::EarlierVersion { .. } | TableError::VersionTooHigh) => {
            Reason::InvalidValue.because(failure)
        }
        Failure::TooManyKeys(_) | Failure::Table(_) => Reason::Limit.because(failure),
        Failure::Storage(_) => Reason::Storage.because(failure),
    }
}
