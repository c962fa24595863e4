//! One client's requests, answered in order.

use std::rc::Rc;

use rift_proto::Explanation;

use super::access::Access;
use super::changes::Changes;
use super::client::Client;
use super::lane::{Lane, LaneKind};
use super::lines::Line;
use super::reads::Reader;
use super::request::{self, Bounds, Call, NULL_ID, Reason, Refusal, Request};
use super::routing::{MAX_FAST_LINE, Weight};
use super::selection::Selection;
use super::watch::{Watch, WatchState};
use super::writes::Checker;
use super::{encode, inspect, names, own, table};
use crate::config::Config;
use crate::engine::{Change, Cursor, SessionId, Submission};
use crate::observe::count::Counted;
use crate::storage::Backup;

/// What became of a line. Unless it is `Done`, the line must be handled again.
pub(super) enum Handling {
    Done,
    /// It must wait until the session [is ready](Session::is_ready).
    Later,
    Elsewhere(LaneKind),
}

/// A session on its way from one lane to another.
pub(super) struct MovingSession {
    client: Client,
    watches: Vec<WatchState>,
    /// How far along the engine's feed the watches have got.
    cursor: Option<Cursor>,
    state: State,
}

/// The part of a session that moves between lanes unchanged.
struct State {
    changes: Changes,
    last_watch: u64,
    backup: Option<Backup>,
    /// The room that is reserved for its watches in the fast lane.
    fast_watches: Option<Counted>,
    _counted: Counted,
}

pub(super) struct Session {
    pub lane: Rc<Lane>,
    pub client: Rc<Client>,
    watches: Vec<Rc<Watch>>,
    state: State,
    replies: Vec<u8>,
    /// The next request must wait until the changes that are under way are done.
    is_held: bool,
}

impl MovingSession {
    pub fn new(id: SessionId, client: Client, counted: Counted) -> MovingSession {
        let state = State {
            changes: Changes::new(id),
            last_watch: 0,
            backup: None,
            fast_watches: None,
            _counted: counted,
        };
        MovingSession { client, watches: Vec::new(), cursor: None, state }
    }

    /// The change that withdraws the session's keys, in case it cannot reach its next lane.
    pub fn abandonment(&self) -> Submission {
        self.state.changes.submission(Change::EndSession)
    }

    /// Whether the watches have fallen too far behind during the move for `lane` to take them.
    pub fn is_too_late_for(&self, lane: &Lane) -> bool {
        let backlog = |cursor| lane.handle().feed.backlog(cursor).max(lane.watches.borrow().backlog());
        self.cursor.as_ref().is_some_and(|cursor| lane.is_too_much(backlog(cursor)))
    }

    pub fn enter(self, lane: Rc<Lane>) -> Session {
        let MovingSession { client, watches, cursor, mut state } = self;
        state.fast_watches.take_if(|_| lane.kind != LaneKind::Fast);
        let client = Rc::new(client);
        let watches: Vec<_> =
            watches.into_iter().map(|state| Rc::new(Watch { client: client.clone(), state })).collect();
        if let Some(cursor) = cursor {
            lane.watches.borrow_mut().join(&watches, cursor);
            lane.note_new_watches();
        }
        Session { lane, client, watches, state, replies: Vec::new(), is_held: false }
    }
}

impl Session {
    /// Takes the session out of its lane. The replies so far must have been [sent](Self::send_replies).
    pub fn leave(self) -> MovingSession {
        let mut lane_watches = self.lane.watches.borrow_mut();
        let cursor = lane_watches.cursor().filter(|_| !self.watches.is_empty()).cloned();
        let unshared = "only the lane and the session hold a watch, and only watches share the client";
        let watches = self.watches.into_iter().map(|watch| {
            lane_watches.remove(&watch);
            Rc::into_inner(watch).expect(unshared).state
        });
        let watches = watches.collect();
        MovingSession {
            client: Rc::into_inner(self.client).expect(unshared),
            watches,
            cursor,
            state: self.state,
        }
    }

    /// Waits for the changes that are under way, and ends the session. It counts as a client until then,
    /// which keeps the number of such changes bounded.
    pub async fn close(self) {
        let lane = self.lane.clone();
        let mut state = self.leave().state;
        state.fast_watches = None;
        while state.changes.are_under_way() {
            state.changes.next_outcome().await;
        }
        state.changes.end_session(lane.handle());
    }

    pub fn keys_put(&self) -> u64 {
        self.state.changes.keys_put
    }

    /// Whether another request may be handled now.
    pub fn is_ready(&self) -> bool {
        let changes = &self.state.changes;
        let is_waiting = changes.are_too_many() || self.is_held && changes.are_under_way();
        !is_waiting && self.client.outbox.borrow().has_room(self.replies.len())
    }

    /// Whether the client will be sent nothing more, unless it asks.
    pub fn is_finished(&self) -> bool {
        let outbox = self.client.outbox.borrow();
        outbox.is_closed()
            || (outbox.is_drained() && self.state.changes.are_answered() && self.watches.is_empty())
    }

    pub async fn next_outcome(&mut self) {
        self.state.changes.next_outcome().await;
    }

    /// The lane for a line that is too long for the fast lane, or `None` if the session is not in that.
    pub fn lane_for_long_line(&self) -> Option<LaneKind> {
        (self.lane.kind == LaneKind::Fast)
            .then(|| Weight::Heavy.lane(self.lane.kind, !self.watches.is_empty()))
    }

    /// The lane that would serve the watches better than this one, if any. Only an idle session goes to the
    /// fast lane.
    pub fn lane_for_watches(&mut self, is_idle: bool) -> Option<LaneKind> {
        let are_live = self.watches.iter().all(|watch| watch.is_live());
        let is_drained = self.client.outbox.borrow().is_drained();
        match self.lane.kind {
            _ if self.watches.is_empty() => None,
            LaneKind::Fast => {
                let is_snapshot_due = !are_live && is_drained;
                let must_leave =
                    is_snapshot_due || self.lane.is_too_much(self.lane.watches.borrow().backlog());
                must_leave.then_some(LaneKind::FanOut)
            }
            _ if is_idle && are_live && is_drained => {
                let is_costly =
                    self.watches.iter().any(|watch| watch.state.selection.borrow().compares_origins());
                let room = self.lane.reserve_fast_watches(self.watches.len()).filter(|_| !is_costly);
                self.state.fast_watches = Some(room?);
                Some(LaneKind::Fast)
            }
            _ => None,
        }
    }

    pub async fn handle(&mut self, config: &Config, line: Line<'_>) -> Handling {
        let limits = &config.limits;
        let line = match line {
            Line::Complete(line) => line,
            Line::TooLong => {
                let max = limits.request_bytes;
                let message = format_args!("the request is longer than {max} bytes (limits.request_bytes)");
                return self.refuse(config, Some(NULL_ID), Reason::Limit.because(message)).await;
            }
        };
        if let Some(lane) = self.lane_for_long_line().filter(|_| line.len() > MAX_FAST_LINE) {
            return Handling::Elsewhere(lane);
        }
        if line.trim_ascii().is_empty() {
            return Handling::Done;
        }
        let Request { id, call } =
            request::parse(line, Bounds { nesting: limits.nesting, batch_entries: limits.batch_entries });
        let node = &self.lane.handle().reader;
        let reader = Reader { node, key_names: &config.keys, rights: self.client.rights(config) };
        let weight = call
            .as_ref()
            .map_or(Weight::Light, |call| Weight::of(call, line.len(), reader, || self.lane.latest_views()));
        let lane = weight.lane(self.lane.kind, !self.watches.is_empty());
        if lane != self.lane.kind {
            return Handling::Elsewhere(lane);
        }

        let Changes { session, batch, .. } = &mut self.state.changes;
        let checker =
            Checker { node, key_names: reader.key_names, rights: reader.rights, session: *session, batch };
        let checked = match call {
            Ok(Call::Put(put)) => checker.put(put),
            Ok(Call::PutMany(put)) => checker.put_many(put),
            Ok(Call::Delete(delete)) => checker.delete(&delete),
            Ok(Call::TablePut(put)) => checker.table_put(put),
            Ok(Call::TablePutMany(put)) => checker.table_put_many(put),
            Ok(Call::TableDelete(delete)) => checker.table_delete(&delete),
            // Boxed, so that the future of a put stays small.
            other => return Box::pin(self.answer(config, id, other)).await,
        };
        match checked {
            Ok(checked) => {
                self.state.changes.carry_out(checked, id, line.len(), &self.lane, limits.published_keys)
            }
            Err(refusal) => return self.refuse(config, id, refusal).await,
        }
        self.is_held = false;
        Handling::Done
    }

    /// Answers the changes that are done, and sends the replies so far.
    pub fn send_replies(&mut self) {
        self.state.changes.answer(&self.lane, &mut self.replies);
        if !self.replies.is_empty() {
            let mut outbox = self.client.outbox.borrow_mut();
            outbox.push(std::mem::take(&mut self.replies).into_boxed_slice().into());
            outbox.flush();
        }
        self.state.changes.shrink();
    }

    /// Sends the replies to all requests so far. If some are not done, it returns false, and the session is
    /// not [ready](Self::is_ready) until they are.
    pub fn send_all_replies(&mut self) -> bool {
        self.send_replies();
        self.is_held = self.state.changes.are_under_way();
        !self.is_held
    }

    /// Sends a line of a snapshot, if one is due. Returns whether it did.
    pub fn send_snapshots(&mut self) -> bool {
        self.lane.kind != LaneKind::Fast && self.lane.watches.borrow_mut().send_snapshots(&self.watches)
    }

    /// Answers a request that changes no key, once all before it are done. A refusal waits as well, so that
    /// the replies keep their order.
    async fn answer(
        &mut self,
        config: &Config,
        id: Option<&str>,
        call: Result<Call<'_>, Refusal>,
    ) -> Handling {
        self.state.changes.answer(&self.lane, &mut self.replies);
        self.is_held = self.state.changes.are_under_way();
        if self.is_held {
            return Handling::Later;
        }
        let mut replies = std::mem::take(&mut self.replies);
        let reply = encode::Reply::begin(&mut replies, id);
        let result = match call {
            Ok(call) => self.call(config, call, &mut replies).await,
            Err(refusal) => Err(refusal),
        };
        reply.end(&mut replies, result);
        self.replies = replies;
        Handling::Done
    }

    async fn refuse(&mut self, config: &Config, id: Option<&str>, refusal: Refusal) -> Handling {
        Box::pin(self.answer(config, id, Err(refusal))).await
    }

    async fn call(&mut self, config: &Config, call: Call<'_>, out: &mut Vec<u8>) -> Result<(), Refusal> {
        let (lane, client) = (self.lane.clone(), self.client.clone());
        let (node, rights) = (&lane.handle().reader, client.rights(config));
        rights.check_known()?;
        let reader = Reader { node, key_names: &config.keys, rights };
        match call {
            Call::Get(get) => reader.get(&get, &lane.latest_views(), out)?,
            Call::List(list) => reader.list(&list, &lane.latest_views(), out)?,
            Call::Watch(watch) => {
                encode::count(out, "watch", self.watch(reader.watch_selection(&watch)?, config)?)
            }
            Call::Unwatch(unwatch) => {
                self.unwatch(unwatch.watch)?;
                out.extend_from_slice(b"{}");
            }
            Call::Explain(explain) => {
                let key = names::key(&config.keys, &explain.key)?;
                rights.check(Access::Read, key.into())?;
                let mut found = Explanation::of(key);
                while !found.is_complete() {
                    found = lane.ask(|report| report.explain_more(found)).await;
                }
                let refused = lane.ask(move |report| report.refused_copies(key)).await;
                let explanation = inspect::explanation(key, found.into_candidates(), refused, &node.fabric());
                encode::json(out, &own::add_published(&lane, key, explanation).await);
            }
            Call::Published(asked) => encode::json(out, &own::published(&lane, reader, &asked).await?),
            Call::Backup(asked) => {
                own::backup(&lane, rights, &mut self.state.backup, asked.after.as_ref(), out).await?
            }
            Call::Target(reach) => encode::json(out, &inspect::target(&node.fabric(), &reach)?),
            Call::Status(_) => encode::json(out, &lane.ask(|report| report.health()).await),
            Call::Config(_) => encode::json(out, &config.settings()),
            Call::Neighbors(_) => {
                encode::json(
                    out,
                    &inspect::Neighbors { neighbors: lane.ask(|report| report.neighbors()).await },
                );
            }
            Call::Lsdb(page) => encode::json(out, &inspect::lsdb(node, &page, lane.handle().now())?),
            Call::Topology(page) => encode::json(out, &inspect::topology(&node.fabric(), &page)?),
            Call::TableGet(get) => reader.table_get(&get, &lane.latest_views(), out)?,
            Call::TableList(list) => reader.table_list(list, &lane.latest_views(), out)?,
            Call::TableWatch(watch) => {
                let selection = reader.table_selection(&watch, &lane.latest_views())?;
                encode::count(out, "watch", self.watch(selection, config)?)
            }
            Call::TableExplain(explain) => {
                let name = reader.readable_name(&explain.name)?;
                let (details, name) = lane.ask(|report| (report.table_explain(&name), name)).await;
                encode::json(out, &table::explanation(&name, details, &lane.latest_views().table));
            }
            Call::TablePublishers(_) => encode::json(out, &table::publishers(&lane.latest_views().table)),
            Call::Put(_)
            | Call::PutMany(_)
            | Call::Delete(_)
            | Call::TablePut(_)
            | Call::TablePutMany(_)
            | Call::TableDelete(_) => unreachable!("`handle` carries out changes"),
        }
        Ok(())
    }

    fn watch(&mut self, selection: Selection, config: &Config) -> Result<u64, Refusal> {
        let (engine, max) = (self.lane.handle(), config.limits.watches);
        let too_many =
            || Reason::Limit.because(format_args!("the daemon already has {max} watches (limits.watches)"));
        let counted = engine.watches.try_add(1, max).ok_or_else(too_many)?;
        self.state.last_watch += 1;
        let state = WatchState::new(self.state.last_watch, selection, counted);
        let watch = Rc::new(Watch { client: self.client.clone(), state });
        self.lane.watches.borrow_mut().join(std::slice::from_ref(&watch), engine.feed.end());
        self.lane.note_new_watches();
        self.watches.push(watch);
        Ok(self.state.last_watch)
    }

    fn unwatch(&mut self, id: u64) -> Result<(), Refusal> {
        let unknown = || Reason::BadParameters.because(format_args!("this connection has no watch {id}"));
        let index = self.watches.iter().position(|watch| watch.state.id == id).ok_or_else(unknown)?;
        self.lane.watches.borrow_mut().remove(&self.watches.remove(index));
        self.state.fast_watches.take_if(|_| self.watches.is_empty());
        Ok(())
    }
}
