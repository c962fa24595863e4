//! Owns the node, the links and the publications, on the protocol thread.
//!
//! Whichever task of that thread has an input for the node runs the turn that follows, so a small update
//! crosses the daemon with no hand-off. Other threads reach the engine through its [`Handle`].

mod alarm;
mod demand;
mod feed;
mod handle;
mod holder;
mod interfaces;
mod memory;
mod parts;
mod publications;
mod receipts;
mod report;
mod restart;
mod shared;
mod tasks;

use std::cell::RefCell;
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;

use alarm::Alarm;
use anyhow::Result;
pub use demand::{Claim, Contact, Holding};
pub use feed::{Cursor, Update, Views};
pub use handle::Handle;
use holder::Holder;
use memory::Memory;
use parts::Parts;
use publications::Publications;
pub use publications::{
    Applied, Author, Change, Failure, Outcome, OwnKey, Retention, Rollback, SessionId, Started, Submission,
    time_of_day,
};
use receipts::Receipts;
pub use receipts::{NoRoom, Receipt, Reporter};
pub use report::Report;
use restart::RestartFile;
use rift_proto::{Node, NodeConfig, SystemId, Time};
use shared::Shared;
pub use tasks::{Inboxes, give_way};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::config::Config;
use crate::links::Links;
use crate::observe::log::EventLog;
use crate::observe::problems::ProblemLog;
use crate::observe::turns::measured;
use crate::storage::StateDir;

#[derive(Clone, Copy)]
pub enum Ending {
    /// The fabric drops this node's keys at once.
    Stop,
    /// It keeps them for `node.restart_grace`.
    Restart,
}

/// A clone is the same engine, for another task of the protocol thread.
#[derive(Clone)]
pub struct Engine {
    parts: Rc<RefCell<Parts>>,
    handle: Arc<Handle>,
}

impl Engine {
    /// Loads the stored keys, and starts no link.
    pub fn new(config: Config, system_id: SystemId, state_dir: &StateDir) -> Result<(Engine, Inboxes)> {
        let (restart, mut node) = RestartFile::open(state_dir, &config, node_config(&config, system_id)?);
        let mut links = Links::default();
        let memory = Memory::restore(state_dir, &mut node, &mut links);
        let publications = Publications::open(state_dir, &mut node, Time::ZERO)?;
        let ((submit, submissions), (ask, questions)) =
            (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let holder = Holder::new(config.hold.clone());
        let shared = Arc::new(Shared::new(config, &node, Receipts::open(state_dir)));
        let handle = Arc::new(Handle { shared: shared.clone(), submissions: submit, questions: ask });
        let parts = Parts {
            node,
            links,
            publications,
            holder,
            memory,
            restart,
            log: EventLog::default(),
            problems: ProblemLog::default(),
            alarm: Alarm::new()?,
            shared,
            on_news: Vec::new(),
            links_read_at: Time::ZERO,
        };
        Ok((Engine { parts: Rc::new(RefCell::new(parts)), handle }, Inboxes { submissions, questions }))
    }

    /// Starts the tasks that serve the links and the handle. They end only by failing.
    pub fn spawn(&self, inboxes: Inboxes, tasks: &mut JoinSet<Result<Infallible>>) {
        tasks.spawn_local(measured(self.clone().serve_links()));
        tasks.spawn_local(measured(self.clone().carry_out(inboxes.submissions)));
        tasks.spawn_local(measured(self.clone().follow_receipts()));
        tasks.spawn_local(measured(self.clone().answer(inboxes.questions)));
    }

    pub fn handle(&self) -> &Arc<Handle> {
        &self.handle
    }

    /// `call` runs within the turn that has added to the feed, or has changed the configuration. It must not
    /// use the engine.
    pub fn on_news(&self, call: impl Fn() + 'static) {
        self.parts.borrow_mut().on_news.push(Box::new(call));
    }

    /// Puts `config` into effect.
    pub fn configure(&self, config: Arc<Config>) {
        self.handle.config.store(config.clone());
        self.parts.borrow_mut().publications.max_keys = config.limits.published_keys;
        self.parts.borrow_mut().publications.set_has_links(config.has_links());
        self.parts.borrow().on_news.iter().for_each(|call| call());
        self.handle.demand.configure(&config.hold);
        let details = self.ask(|report| report.member_details(&report.problems()));
        self.with_links(|links, node, now| {
            node.table_mut().set_member_details(details);
            node.table_mut().set_time_of_day(time_of_day(), now);
            node.set_origin_keys(config.origin_keys.clone());
            node.set_trust(config.credentials.trust.clone(), now);
            node.set_flood_limit(config.limits.flood_packets_per_second);
            node.table_mut().set_limits(config.limits.table);
            links.configure(&config, node, now);
        });
    }

    /// As [`Handle::ask`], with no hand-off.
    pub fn ask<T>(&self, question: impl FnOnce(&Report) -> T) -> T {
        question(&Report(&self.parts.borrow()))
    }

    /// Starts a small change with no hand-off. Its session must have no change under way.
    pub fn start(&self, submission: Submission) -> Started {
        let Parts { node, publications, .. } = &mut *self.parts.borrow_mut();
        publications.start_now(node, submission, || self.handle.now())
    }

    /// Whether as much is staged as one turn should have to flood.
    pub fn is_stage_full(&self) -> bool {
        publications::is_stage_full(&self.parts.borrow().node)
    }

    /// Floods and shows what is staged.
    pub fn turn(&self) {
        self.parts.borrow_mut().turn();
    }

    /// For a task that has just had its turn and wants another. The links are served first, however many
    /// other tasks are waiting.
    pub async fn give_way(&self) {
        give_way().await;
        self.parts.borrow_mut().serve_links_if_overdue();
        tokio::task::yield_now().await;
    }

    /// Tells the neighbours how the daemon ends, and finishes the writes in progress. Watchers hear nothing: no key was
    /// withdrawn, and they should keep what they have until the daemon is back.
    pub fn shut_down(&self, ending: Ending) {
        let Parts { node, links, publications, memory, restart, .. } = &mut *self.parts.borrow_mut();
        let (config, now) = (self.handle.config(), self.handle.now());
        memory.update(node, links);
        match ending {
            Ending::Stop => links.close(node, || self.handle.now()),
            Ending::Restart => {
                node.prepare_restart(config.node.restart_grace, now);
                links.transmit(node, now);
            }
        }
        restart.close(node, &config);
        memory.tie_numbers.set(node.used_tie_numbers());
        memory.close();
        self.handle.receipts.close();
        publications.close(node);
    }

    /// Changes the links, and acts on the result.
    fn with_links(&self, change: impl FnOnce(&mut Links, &mut Node, Time)) {
        let parts = &mut *self.parts.borrow_mut();
        change(&mut parts.links, &mut parts.node, self.handle.now());
        parts.turn();
    }
}

fn node_config(config: &Config, system_id: SystemId) -> Result<NodeConfig> {
    let mut node = NodeConfig::new(system_id, &config.node.name);
    node.role = config.node.role;
    node.overload = config.node.overload;
    node.routers_beneath = config.node.routers_beneath;
    node.fabric_id = config.node.fabric_id;
    node.flood_reduction = config.node.flood_reduction;
    node.max_tie_size = config.node.max_tie_size;
    node.tie_break_key = config.node.tie_break_key;
    node.max_lsdb_bytes = config.limits.lsdb_bytes;
    node.max_originator_bytes = config.limits.originator_bytes;
    node.table_limits = config.limits.table;
    node.origin_keys = config.origin_keys.clone();
    node.trust = config.credentials.trust.clone();
    node.time_of_day = time_of_day();
    (node.seed, node.challenge_secret) = (crate::identity::random()?, crate::identity::random_bytes()?);
    Ok(node)
}
