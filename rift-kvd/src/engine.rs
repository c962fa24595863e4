//! The node with its links and its clients, and the task that drives it.
//!
//! Everything runs on one thread. Whichever task has an input for the node runs the turn that follows,
//! so an update crosses the daemon with no hand-off.

use std::cell::RefCell;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use anyhow::Result;
use rift_proto::{Event, Node, NodeConfig, SystemId, Time};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::api;
use crate::config::Config;
use crate::links::Links;
use crate::logging::EventLog;
use crate::publications::Publications;
use crate::storage::StateDir;
use crate::systemd::Watchdog;

/// Keeps a deadline within what the runtime's clock can express.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub type Shared = Rc<RefCell<Engine>>;

pub struct Engine {
    pub node: Node,
    pub links: Links,
    pub watches: api::Watches,
    pub publications: Publications,
    pub config: Config,
    pub name: String,
    pub started: Instant,
    pub log: EventLog,
    /// When the engine task's timer fires. It is moved only to an earlier time: most deadlines recede
    /// before they are due, and one needless wake-up is cheaper than following each.
    alarm: Time,
    /// Only while that task waits. Woken as it yields, it would run again before any socket is polled.
    engine_task: Option<Waker>,
}

impl Engine {
    /// Loads the stored keys, and starts no link.
    pub fn new(config: Config, system_id: SystemId, state_dir: &StateDir) -> Result<Engine> {
        let mut node = Node::new(node_config(&config, system_id)?, Time::ZERO);
        let publications = Publications::open(state_dir, &mut node, Time::ZERO)?;
        Ok(Engine {
            node,
            links: Links::new()?,
            watches: api::Watches::default(),
            publications,
            name: config.node.name.clone(),
            config,
            started: Instant::now(),
            log: EventLog::default(),
            alarm: Time::NEVER,
            engine_task: None,
        })
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    /// Acts on whatever the node was given: sends, selects, tells the watchers, and logs.
    pub fn turn(&mut self) {
        let now = self.now();
        self.node.handle_timeout(now);
        self.node.commit(now);
        // The next hop can work on a TIE while this node selects.
        self.links.transmit(&mut self.node, now);
        self.node.select(now);
        self.watches.deliver(&mut self.node);
        self.links.transmit(&mut self.node, now);
        self.log_events();
        if self.deadline() < self.alarm
            && let Some(task) = self.engine_task.take()
        {
            task.wake();
        }
    }

    /// Counts by reason, the node's and the links' together.
    pub fn dropped_packets(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let by_node = self.node.counters().dropped.iter().map(|(&reason, &count)| (reason, count));
        by_node.chain(self.links.dropped())
    }

    /// Changes the links, and acts on the result.
    pub fn with_links(&mut self, change: impl FnOnce(&mut Links, &mut Node, Time)) {
        let now = self.now();
        change(&mut self.links, &mut self.node, now);
        self.turn();
    }

    /// Gives the node and the links their share of `config`.
    pub fn apply_config(&mut self) {
        let now = self.now();
        self.node.set_origin_keys(self.config.origin_keys.clone(), now);
        self.links.configure(&self.config, &mut self.node, now);
        self.turn();
    }

    /// Tells the neighbours, and finishes the writes in progress. Watchers hear nothing: no key was
    /// withdrawn, and they should keep what they have until the daemon is back.
    pub fn shut_down(&mut self) {
        let now = self.now();
        self.links.close(&mut self.node, now);
        self.publications.close();
    }

    fn deadline(&self) -> Time {
        self.node.poll_timeout().min(self.links.poll_timeout())
    }

    fn log_events(&mut self) {
        while let Some(mut event) = self.node.poll_event() {
            if let Event::AdjacencyDown { link, reason, .. } = &mut event {
                self.links.record_loss(*link, reason);
            }
            self.log.record(&event, &self.links, &self.node);
        }
        self.links.forget_retired();
    }
}

fn node_config(config: &Config, system_id: SystemId) -> Result<NodeConfig> {
    let mut node = NodeConfig::new(system_id, &config.node.name);
    node.role = config.node.role;
    node.overload = config.node.overload;
    node.flood_reduction = config.node.flood_reduction;
    node.max_tie_size = config.node.max_tie_size;
    node.tie_break_key = config.node.tie_break_key;
    node.max_lsdb_bytes = config.limits.lsdb_bytes;
    node.max_originator_bytes = config.limits.originator_bytes;
    node.origin_keys = config.origin_keys.clone();
    node.seed = crate::identity::random()?;
    Ok(node)
}

/// The engine task: runs a turn whenever datagrams arrive or a deadline is due.
pub async fn run(shared: Shared) -> Result<Infallible> {
    let readiness = shared.borrow().links.readiness()?;
    #[expect(unsafe_code, reason = "tokio has no safe way to poll a descriptor of our own")]
    // SAFETY: the registration owns the descriptor, so it stays open and the same.
    let sockets = unsafe { AsyncFd::register_with_interest(readiness, Interest::READABLE) }?;
    let mut watchdog = Watchdog::from_environment();
    let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
    loop {
        let readable = poll_fn(|context| {
            let mut engine = shared.borrow_mut();
            if let Poll::Ready(readable) = sockets.poll_read_ready(context) {
                return Poll::Ready(Some(readable));
            }
            let (now, deadline) = (engine.now(), engine.deadline().min(watchdog.poll_timeout()));
            // The timer counts whole milliseconds, too coarse for work that is waiting already.
            if deadline <= now {
                return Poll::Ready(None);
            }
            if deadline < engine.alarm || timer.is_elapsed() {
                engine.alarm = deadline.min(now + LONGEST_SLEEP);
                timer.as_mut().reset((engine.started + (engine.alarm - Time::ZERO)).into());
            }
            engine.engine_task = Some(context.waker().clone());
            timer.as_mut().poll(context).map(|()| None)
        })
        .await
        .transpose()?;

        let busy = {
            let engine = &mut *shared.borrow_mut();
            engine.engine_task = None;
            let now = engine.now();
            let more = readable.is_some() && engine.links.receive(&mut engine.node, now);
            if let Some(mut readable) = readable.filter(|_| !more) {
                readable.clear_ready();
            }
            engine.links.handle_timeout(&mut engine.node, now);
            engine.turn();
            watchdog.handle_timeout(now);
            more || engine.deadline() <= engine.now()
        };
        if busy {
            tokio::task::yield_now().await;
        }
    }
}
