//! The node with its links and its clients, and the task that drives it.
//!
//! Everything runs on one thread. Whichever task has an input for the node runs the turn that follows,
//! so an update crosses the daemon with no hand-off.

use std::cell::RefCell;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::Instant;

use anyhow::Result;
use rift_proto::{Event, Node, NodeConfig, SystemId, Time};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::alarm::Alarm;
use crate::api;
use crate::config::Config;
use crate::links::Links;
use crate::observe::log::EventLog;
use crate::publications::Publications;
use crate::storage::StateDir;
use crate::systemd::Watchdog;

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
    alarm: Alarm,
}

impl Engine {
    /// Loads the stored keys, and starts no link.
    pub fn new(config: Config, system_id: SystemId, state_dir: &StateDir) -> Result<Engine> {
        let mut node = Node::new(node_config(&config, system_id)?, Time::ZERO);
        let publications = Publications::open(state_dir, &mut node, Time::ZERO)?;
        let alarm = Alarm::new()?;
        Ok(Engine {
            node,
            links: Links::new(&alarm)?,
            watches: api::Watches::default(),
            publications,
            name: config.node.name.clone(),
            config,
            started: Instant::now(),
            log: EventLog::default(),
            alarm,
        })
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.started.elapsed()
    }

    /// Acts on whatever the node was given, and leaves any work that remains to the engine task.
    pub fn turn(&mut self) {
        let now = self.now();
        self.work(now);
        self.alarm.ring_by(self.deadline(), now);
    }

    /// Sends, selects, tells the watchers, and logs.
    fn work(&mut self, now: Time) {
        self.node.handle_timeout(now);
        self.node.commit(now);
        // The next hop can work on a TIE while this node selects.
        self.links.transmit(&mut self.node, now);
        self.node.select(now);
        self.watches.deliver(&mut self.node);
        self.links.transmit(&mut self.node, now);
        self.log_events();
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
            self.log.record(&event, |link| self.links.name(link), &self.node);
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
    loop {
        let is_busy = {
            let engine = &mut *shared.borrow_mut();
            let now = engine.now();
            let has_more = engine.links.receive(&mut engine.node, now);
            engine.links.handle_timeout(&mut engine.node, now);
            engine.work(now);
            watchdog.handle_timeout(now);
            let deadline = engine.deadline().min(watchdog.poll_timeout());
            let is_busy = has_more || deadline <= now;
            if !is_busy {
                engine.alarm.rewind(deadline, now);
            }
            is_busy
        };
        if is_busy {
            give_way().await;
        } else {
            sockets.readable().await?.clear_ready();
        }
    }
}

/// Between the steps of a long job. Other processes get their turn too: the kernel would make a client or a
/// neighbour that shares the core wait for its next tick, up to 4 ms.
pub async fn give_way() {
    std::thread::yield_now();
    tokio::task::yield_now().await;
}
