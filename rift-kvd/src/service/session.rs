//! One client's calls. A front end gives them in order, each in the lane that the session names for it.

use std::rc::Rc;

use super::access::{Access, Credentials};
use super::answer::Answer;
use super::call::{Call, Query, Reason, Refusal, Write};
use super::client::{Client, EventEncoder, Outlet};
use super::lane::{Lane, LaneKind};
use super::page::{Extent, Listing};
use super::pending::PendingWrites;
use super::reads::Caller;
use super::routing::Weight;
use super::selection::Selection;
use super::watch::{Watch, WatchState};
use super::{authority, held, inspect, names, own, rollout, table};
use crate::config::Config;
use crate::engine::{Claim, Cursor, Reporter};
use crate::observe::count::Counted;
use crate::storage::Backup;

/// A session on its way into a lane.
pub struct MovingSession<O: Outlet> {
    client: Client<O>,
    pub writes: PendingWrites<O>,
    watches: Vec<WatchState>,
    /// How far along the engine's feed the watches have got.
    cursor: Option<Cursor>,
    state: State,
}

/// The part of a session that moves between lanes unchanged.
struct State {
    last_watch: u64,
    backup: Option<Backup>,
    reporter: Option<Reporter>,
    /// On the prefixes of the last rollout that was asked for.
    rollout_claims: Vec<Claim>,
    /// The room that is reserved for its watches in the fast lane.
    fast_watches: Option<Counted>,
    _counted: Counted,
}

pub struct Session<O: Outlet> {
    pub lane: Rc<Lane<O>>,
    pub client: Rc<Client<O>>,
    pub writes: PendingWrites<O>,
    watches: Vec<Rc<Watch<O>>>,
    state: State,
}

impl<O: Outlet> MovingSession<O> {
    /// Admits a client, unless there are too many.
    pub fn open(lane: &Lane<O>, credentials: Credentials, outlet: O) -> Result<Self, Refusal> {
        let max = lane.handle().config().limits.clients;
        let too_many =
            || Reason::Limit.because(format_args!("the daemon already has {max} clients (limits.clients)"));
        let counted = lane.handle().clients.try_add(1, max).ok_or_else(too_many)?;
        let state = State {
            last_watch: 0,
            backup: None,
            reporter: None,
            rollout_claims: Vec::new(),
            fast_watches: None,
            _counted: counted,
        };
        let (client, writes) = (Client::new(credentials, outlet), PendingWrites::new());
        Ok(MovingSession { client, writes, watches: Vec::new(), cursor: None, state })
    }

    /// Whether the watches have fallen too far behind during the move for `lane` to take them.
    pub fn is_too_late_for(&self, lane: &Lane<O>) -> bool {
        let backlog = |cursor| lane.handle().feed.backlog(cursor).max(lane.watches.borrow().backlog());
        self.cursor.as_ref().is_some_and(|cursor| lane.is_too_much(backlog(cursor)))
    }

    pub fn enter(self, lane: Rc<Lane<O>>) -> Session<O> {
        let MovingSession { client, writes, watches, cursor, mut state } = self;
        state.fast_watches.take_if(|_| lane.kind != LaneKind::Fast);
        let client = Rc::new(client);
        let watches: Vec<_> =
            watches.into_iter().map(|state| Rc::new(Watch { client: client.clone(), state })).collect();
        if let Some(cursor) = cursor {
            lane.watches.borrow_mut().join(&watches, cursor);
            lane.note_new_watches();
        }
        Session { lane, client, writes, watches, state }
    }
}

impl<O: Outlet> Session<O> {
    /// Takes the session out of its lane. Its staged writes must have been [answered](PendingWrites::answer).
    pub fn leave(self) -> MovingSession<O> {
        let Session { lane, client, writes, watches, state } = self;
        let mut lane_watches = lane.watches.borrow_mut();
        let cursor = lane_watches.cursor().filter(|_| !watches.is_empty()).cloned();
        let unshared = "only the lane and the session hold a watch, and only watches share the client";
        let watches = Vec::from_iter(watches.into_iter().map(|watch| {
            lane_watches.remove(&watch);
            Rc::into_inner(watch).expect(unshared).state
        }));
        MovingSession { client: Rc::into_inner(client).expect(unshared), writes, watches, cursor, state }
    }

    /// Waits for the writes that are under way, and ends the session. It counts as a client until then,
    /// which keeps the number of such writes bounded.
    pub async fn close(self) {
        let lane = self.lane.clone();
        let MovingSession { mut writes, mut state, .. } = self.leave();
        state.fast_watches = None;
        while writes.are_under_way() {
            writes.next_outcome().await;
        }
        writes.ending()(lane.handle());
    }

    pub fn has_watches(&self) -> bool {
        !self.watches.is_empty()
    }

    /// The lane for a call whose request had this many bytes.
    pub fn lane_for(&self, config: &Config, call: &Call, request_bytes: usize) -> LaneKind {
        let caller = caller(&self.lane, &self.client, config);
        let weight = Weight::of(call, request_bytes, caller, || self.lane.latest_views());
        weight.lane(self.lane.kind, self.has_watches())
    }

    /// The lane in which to parse a large request, or `None` if this one will do.
    pub fn lane_for_large_request(&self) -> Option<LaneKind> {
        matches!(self.lane.kind, LaneKind::Fast | LaneKind::Reader)
            .then(|| Weight::LargeRequest.lane(self.lane.kind, self.has_watches()))
    }

    /// The lane that would serve the watches better than this one, if any. Only an idle session goes to the
    /// fast lane.
    pub fn lane_for_watches(&mut self, is_idle: bool) -> Option<LaneKind> {
        let are_live = self.watches.iter().all(|watch| watch.is_live());
        let is_drained = self.client.outlet.borrow().is_drained();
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

    /// Sends a part of a snapshot, if one is due. Returns whether it did.
    pub fn send_snapshots(&mut self) -> bool {
        self.lane.kind != LaneKind::Fast && self.lane.watches.borrow_mut().send_snapshots(&self.watches)
    }

    /// Checks a write and starts it. Unless it is refused now, [`PendingWrites::answer`] gives its answer.
    pub fn write(
        &mut self,
        config: &Config,
        write: Write,
        id: O::RequestId,
        bytes: usize,
    ) -> Result<(), Refusal> {
        self.writes.start(&self.lane, caller(&self.lane, &self.client, config), write, id, bytes)
    }

    /// To see all earlier writes of the session, wait until they are answered.
    pub async fn query(&mut self, config: &Config, query: Query<'_>) -> Result<Answer, Refusal> {
        let (lane, client) = (&self.lane.clone(), self.client.clone());
        let caller @ Caller { node, rights, .. } = caller(lane, &client, config);
        rights.check_known()?;
        let entries = |extent| Answer::Entries(Box::new(Listing { views: lane.latest_views(), extent }));
        Ok(match query {
            Query::Get(get) => {
                entries(Extent::Selected { selection: caller.get_selection(&get)?, after: None, limit: None })
            }
            Query::List(list) => entries(caller.list(list)?),
            Query::Watch(watch) => self.watch(caller.watch_selection(&watch)?, None, config)?,
            Query::Unwatch(unwatch) => self.unwatch(unwatch.watch)?,
            Query::Explain(explain) => {
                let key = names::key(&config.keys, &explain.key)?;
                rights.check(Access::Read, key.into())?;
                Answer::Explanation(inspect::explanation(lane, key).await)
            }
            Query::Published(asked) => Answer::Published(own::published(lane, caller, &asked).await?),
            Query::Backup(asked) => {
                Answer::Backup(own::backup(lane, rights, &mut self.state.backup, asked.after.as_ref()).await?)
            }
            Query::Target(reach) => Answer::Target(inspect::target(&node.fabric(), &reach)?),
            Query::Status(_) => Answer::Status(lane.ask(|report| report.health()).await.into()),
            Query::Config(_) => Answer::Config(lane.handle().config()),
            Query::Neighbors(_) => Answer::Neighbors { neighbors: lane.ask(|it| it.neighbors()).await },
            Query::Lsdb(page) => Answer::Lsdb(inspect::lsdb(node, &page, lane.handle().now())?),
            Query::Members(page) => Answer::Members(inspect::members(lane, &page).await?),
            Query::Topology(page) => {
                let own = lane.ask(|report| report.node().system_id()).await;
                Answer::Topology(inspect::topology(&node.fabric(), own, &page)?)
            }
            Query::TableGet(get) => Answer::Entries(caller.table_get(lane, &get).await?.into()),
            Query::TableList(list) => Answer::Entries(caller.table_list(lane, list).await?.into()),
            Query::TableChildren(asked) => caller.table_children(lane, &asked).await?,
            Query::TableWatch(watch) => {
                let (selection, claim) = caller.table_watch(lane, &watch).await?;
                self.watch(selection, Some(claim), config)?
            }
            Query::TableExplain(explain) => {
                let name = caller.readable_name(&explain.name)?;
                held::check_name(lane, &name).await?;
                let (details, name) = lane.ask(|report| (report.node().table().explain(&name), name)).await;
                table::explanation(&name, details, &lane.latest_views().table)
            }
            Query::Writes(asked) => Answer::Writes(authority::writes(lane, rights, &asked).await?),
            Query::TableHistory(asked) => {
                let name = caller.readable_name(&asked.name)?;
                held::views_of_name(lane, &name).await?;
                table::history(lane.ask(move |report| report.node().table().history(&name)).await)
            }
            Query::TableReport(report) => rollout::report(lane, caller, &mut self.state.reporter, &report)?,
            Query::TableRollout(asked) => {
                Answer::Rollout(rollout::judge(lane, caller, &mut self.state.rollout_claims, &asked).await?)
            }
            Query::TablePublishers(_) => table::publishers(&held::current_views(lane).await),
        })
    }

    fn watch(
        &mut self,
        selection: Selection,
        claim: Option<Claim>,
        config: &Config,
    ) -> Result<Answer, Refusal> {
        let (engine, max) = (self.lane.handle(), config.limits.watches);
        let too_many =
            || Reason::Limit.because(format_args!("the daemon already has {max} watches (limits.watches)"));
        let counted = engine.watches.try_add(1, max).ok_or_else(too_many)?;
        self.state.last_watch += 1;
        let id = self.state.last_watch;
        let state = WatchState::new(id, O::Encoder::head(id), selection, claim, counted);
        let watch = Rc::new(Watch { client: self.client.clone(), state });
        self.lane.watches.borrow_mut().join(std::slice::from_ref(&watch), engine.feed.end());
        self.lane.note_new_watches();
        self.watches.push(watch);
        Ok(Answer::Watch { watch: id })
    }

    fn unwatch(&mut self, id: u64) -> Result<Answer, Refusal> {
        let unknown = || Reason::BadParameters.because(format_args!("this connection has no watch {id}"));
        let index = self.watches.iter().position(|watch| watch.state.id == id).ok_or_else(unknown)?;
        self.lane.watches.borrow_mut().remove(&self.watches.remove(index));
        self.state.fast_watches.take_if(|_| self.watches.is_empty());
        Ok(Answer::Done {})
    }
}

fn caller<'a, O: Outlet>(lane: &'a Lane<O>, client: &'a Client<O>, config: &'a Config) -> Caller<'a> {
    Caller { node: &lane.handle().reader, key_names: &config.keys, rights: client.rights(config) }
}
