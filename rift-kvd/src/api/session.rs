//! One client's requests, answered in order.
//!
//! Changes are only staged as they are read. One turn of the engine then seals them all, before their
//! replies and before any request that reads.

use std::collections::VecDeque;
use std::rc::Rc;

use rift_proto::Filter;
use smallvec::SmallVec;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::lines::Line;
use super::request::{self, Call, NULL_ID, Reason, Refusal, Request};
use super::selection::Selection;
use super::watches::{Client, Watch};
use super::writes::Writer;
use super::{encode, inspect, reads};
use crate::engine::{Engine, Shared};
use crate::publications::{Applied, Outcome, Requester, SessionId};
use crate::storage::Batch;

/// Bytes of requests that may wait for the disk: enough for tens of thousands of keys in one commit.
const MAX_QUEUED_BYTES: usize = 4 << 20;
/// And their number, since a small one takes several times its length in memory.
const MAX_QUEUED_CHANGES: usize = 4096;
/// The largest buffer for values that a connection keeps between reads.
const IDLE_BATCH_BYTES: usize = 2048;

/// A change that has not been answered.
struct Owed {
    id: Option<SmallVec<[u8; 24]>>,
    request_bytes: usize,
}

pub struct Session {
    id: SessionId,
    client: Rc<Client>,
    watches: Vec<Rc<Watch>>,
    last_watch: u64,
    batch: Batch,
    keys_put: u64,
    replies: Vec<u8>,
    owed: VecDeque<Owed>,
    owed_bytes: usize,
    /// The outcomes of the first of `owed`. The others are queued.
    outcomes: Vec<Outcome>,
    queue: (UnboundedSender<Outcome>, UnboundedReceiver<Outcome>),
    /// The next request must wait until the queued changes are done.
    is_held: bool,
}

impl Session {
    pub fn open(id: SessionId, client: Rc<Client>, engine: &mut Engine) -> Session {
        engine.watches.connect(&engine.config);
        Session {
            id,
            client,
            watches: Vec::new(),
            last_watch: 0,
            batch: Batch::default(),
            keys_put: 0,
            replies: Vec::new(),
            owed: VecDeque::new(),
            owed_bytes: 0,
            outcomes: Vec::new(),
            queue: mpsc::unbounded_channel(),
            is_held: false,
        }
    }

    pub async fn close(mut self, engine: &Shared) {
        self.watches.iter().for_each(|watch| engine.borrow_mut().watches.remove(watch));
        // A queued put may yet add a key to the session.
        while self.has_queued() {
            self.outcome().await;
        }
        let engine = &mut *engine.borrow_mut();
        engine.publications.end_session(self.id);
        engine.watches.disconnect();
    }

    pub fn keys_put(&self) -> u64 {
        self.keys_put
    }

    /// Whether another request may be handled now.
    pub fn is_ready(&self) -> bool {
        let is_full = self.owed_bytes >= MAX_QUEUED_BYTES || self.owed.len() >= MAX_QUEUED_CHANGES;
        let is_waiting = self.has_queued() && (self.is_held || is_full);
        !is_waiting && self.client.outbox.borrow().has_room(self.replies.len())
    }

    /// Whether the client will be sent nothing more, unless it asks.
    pub fn is_finished(&self) -> bool {
        let outbox = self.client.outbox.borrow();
        outbox.is_closed() || (outbox.is_drained() && self.owed.is_empty() && self.watches.is_empty())
    }

    /// Waits for a queued change to be done.
    pub async fn outcome(&mut self) {
        self.outcomes.extend(self.queue.1.recv().await);
    }

    /// Answers the queued changes that are done.
    pub fn take_outcomes(&mut self, engine: &Engine) {
        while self.has_queued()
            && let Ok(outcome) = self.queue.1.try_recv()
        {
            self.outcomes.push(outcome);
        }
        self.answer_changes(engine);
    }

    /// Returns false if the line must be given again when the session [is ready](Self::is_ready).
    pub fn handle(&mut self, engine: &mut Engine, line: Line) -> bool {
        let limits = &engine.config.limits;
        let (Request { id, call }, request_bytes) = match line {
            Line::Complete(line) if line.trim_ascii().is_empty() => return true,
            Line::Complete(line) => (request::parse(line, limits.nesting), line.len()),
            Line::TooLong => {
                let max = limits.request_bytes;
                let message = format_args!("the request is longer than {max} bytes (limits.request_bytes)");
                (Request { id: Some(NULL_ID), call: Err(Reason::Limit.because(message)) }, 0)
            }
        };
        let call = match call {
            Ok(Call::Put(put)) => self.writer(engine).put(put).inspect(|_| self.keys_put += 1),
            Ok(Call::PutMany(put)) => {
                self.writer(engine).put_many(put).inspect(|_| self.keys_put += self.batch.len() as u64)
            }
            Ok(Call::Delete(delete)) => self.writer(engine).delete(&delete),
            other => return self.answer(engine, id, other),
        };
        match call {
            Ok(applied) => {
                self.owed.push_back(Owed { id: id.map(|id| id.as_bytes().into()), request_bytes });
                self.owed_bytes += request_bytes;
                self.outcomes.extend(applied.map(Ok));
                self.is_held = false;
                true
            }
            Err(refusal) => self.answer(engine, id, Err(refusal)),
        }
    }

    /// Sends the replies so far, then a line of a snapshot. Returns whether it sent such a line.
    pub fn send(&mut self, engine: &mut Engine) -> bool {
        self.settle(engine);
        if !self.replies.is_empty() {
            let mut outbox = self.client.outbox.borrow_mut();
            outbox.push(std::mem::take(&mut self.replies).into_boxed_slice().into());
            outbox.flush();
        }
        self.batch.shrink_to(IDLE_BATCH_BYTES);
        if self.owed.is_empty() {
            self.owed.shrink_to(4);
            self.outcomes.shrink_to(4);
        }
        engine.watches.send_snapshots(&self.client, &self.watches, &engine.node)
    }

    fn has_queued(&self) -> bool {
        self.owed.len() > self.outcomes.len()
    }

    fn writer<'a>(&'a mut self, engine: &'a mut Engine) -> Writer<'a> {
        let requester = Requester { outcomes: &self.queue.0, is_waiting: self.has_queued() };
        Writer { engine, client: &self.client, session: self.id, batch: &mut self.batch, requester }
    }

    /// Seals the staged changes, and answers them.
    fn settle(&mut self, engine: &mut Engine) {
        if !self.outcomes.is_empty() {
            engine.turn();
            self.answer_changes(engine);
        }
    }

    fn answer_changes(&mut self, engine: &Engine) {
        if self.outcomes.is_empty() {
            return;
        }
        let revision = engine.node.view().revision();
        for (owed, outcome) in self.owed.drain(..self.outcomes.len()).zip(self.outcomes.drain(..)) {
            self.owed_bytes -= owed.request_bytes;
            let id = owed.id.as_deref().and_then(|id| str::from_utf8(id).ok());
            encode::reply(&mut self.replies, id, |out| {
                match outcome.map_err(|error| Reason::Storage.because(error))? {
                    Applied::Put => encode::count(out, "revision", revision),
                    Applied::Deleted(count) => encode::count(out, "deleted", count as u64),
                }
                Ok(())
            });
        }
    }

    /// Answers a request that changes no key, if all before it are done. A refusal waits as well,
    /// since what they do may lift it.
    fn answer(&mut self, engine: &mut Engine, id: Option<&str>, call: Result<Call, Refusal>) -> bool {
        self.is_held = self.has_queued();
        if self.is_held {
            return false;
        }
        self.settle(engine);
        let mut replies = std::mem::take(&mut self.replies);
        encode::reply(&mut replies, id, |out| self.call(engine, call?, out));
        self.replies = replies;
        true
    }

    fn call(&mut self, engine: &mut Engine, call: Call, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let rights = self.client.rights(&engine.config);
        rights.check_known()?;
        match call {
            Call::Get(get) => reads::get(engine, rights, &get, out)?,
            Call::List(list) => reads::list(engine, rights, &list, out)?,
            Call::Watch(watch) => {
                let filter = reads::watch_filter(engine, &watch)?;
                encode::count(out, "watch", self.watch(engine, filter)?);
            }
            Call::Unwatch(unwatch) => {
                self.unwatch(engine, unwatch.watch)?;
                out.extend_from_slice(b"{}");
            }
            Call::Explain(explain) => encode::json(out, &inspect::explain(engine, rights, &explain)?),
            Call::Target(reach) => encode::json(out, &inspect::target(engine, &reach)?),
            Call::Status(_) => encode::json(out, &inspect::status(engine)),
            Call::Neighbors(_) => encode::json(out, &inspect::neighbors(engine)),
            Call::Lsdb(page) => encode::json(out, &inspect::lsdb(engine, &page)?),
            Call::Topology(page) => encode::json(out, &inspect::topology(engine, &page)?),
            Call::Put(_) | Call::PutMany(_) | Call::Delete(_) => unreachable!("`handle` stages changes"),
        }
        Ok(())
    }

    fn watch(&mut self, engine: &mut Engine, filter: Filter) -> Result<u64, Refusal> {
        let selection = Selection::new(filter, self.client.rights(&engine.config))?;
        let max = engine.config.limits.watches;
        if engine.watches.len() >= max {
            return Err(
                Reason::Limit.because(format_args!("the daemon already has {max} watches (limits.watches)"))
            );
        }
        self.last_watch += 1;
        self.watches.push(engine.watches.add(&self.client, self.last_watch, selection));
        Ok(self.last_watch)
    }

    fn unwatch(&mut self, engine: &mut Engine, id: u64) -> Result<(), Refusal> {
        let unknown = || Reason::BadParameters.because(format_args!("this connection has no watch {id}"));
        let index = self.watches.iter().position(|watch| watch.id == id).ok_or_else(unknown)?;
        engine.watches.remove(&self.watches.remove(index));
        Ok(())
    }
}
