//! The engine's parts, and the turn that moves an input through them.

use std::sync::Arc;
use std::time::Duration;

use rift_proto::{Event, Node, Time};

use super::alarm::Alarm;
use super::feed::Views;
use super::holder::Holder;
use super::memory::Memory;
use super::publications::Publications;
use super::restart::RestartFile;
use super::shared::Shared;
use crate::links::Links;
use crate::observe::log::EventLog;
use crate::observe::problems::ProblemLog;
use crate::observe::turns;

/// However many clients are busy, the links are read this often.
const MAX_LINK_WAIT: Duration = Duration::from_millis(2);
/// A view that differs from the one before by more changes than this takes a worker to free.
const MAX_CHANGES_FREED_HERE: u64 = 4096;

pub(super) struct Parts {
    pub node: Node,
    pub links: Links,
    pub publications: Publications,
    pub holder: Holder,
    pub memory: Memory,
    pub restart: RestartFile,
    pub log: EventLog,
    pub problems: ProblemLog,
    pub alarm: Alarm,
    pub shared: Arc<Shared>,
    /// Called when the feed has grown, or the configuration has changed.
    pub on_news: Vec<Box<dyn Fn()>>,
    pub links_read_at: Time,
}

impl Parts {
    /// Acts on whatever the node was given, and leaves any work that remains to the task of the links.
    pub fn turn(&mut self) {
        let now = self.shared.now();
        self.work(now);
        self.alarm.ring_by(self.deadline(), now);
    }

    /// Reads the links and acts on what came. Returns whether more is waiting.
    pub fn serve_links(&mut self, now: Time) -> bool {
        self.links_read_at = now;
        let has_more = self.links.receive(&mut self.node, now, turns::budget().share(2));
        self.links.handle_timeout(&mut self.node, now);
        self.work(now);
        has_more
    }

    pub fn serve_links_if_overdue(&mut self) {
        let now = self.shared.now();
        if now - self.links_read_at >= MAX_LINK_WAIT {
            let has_more = self.serve_links(now);
            self.alarm.ring_by(if has_more { now } else { self.deadline() }, now);
        }
    }

    /// Sends, selects, tells the watchers, and logs.
    fn work(&mut self, now: Time) {
        let (node, budget) = (&mut self.node, turns::budget());
        self.holder.follow(&self.shared.demand, node);
        node.handle_timeout(now, budget.share(4));
        node.commit(now, budget.share(3));
        // The next hop can work on a TIE while this node selects.
        self.links.transmit_while(Node::has_queued_ties, node, now, budget.share(4));
        node.select(now, budget.share(4));
        self.links.transmit_while(Node::has_queued_ties, node, now, budget.share(3));
        self.publications.release_writes(node, now);
        self.feed_watchers(now);
        // Acknowledgements and TIDEs come last, since no update is waiting for them.
        self.links.transmit_while(|_| true, &mut self.node, now, budget);
        self.memory.tie_numbers.set(self.node.used_tie_numbers());
        let had_event = self.log_events();
        self.restart.update(&self.node, had_event, || self.shared.config(), now);
    }

    fn feed_watchers(&mut self, now: Time) {
        let Shared { feed, workers, holding_changed, .. } = &*self.shared;
        let holding = self.holder.holding(&self.node, self.publications.startup());
        let changes = (self.node.take_changes(), self.node.take_table_changes());
        let Some(earlier) = feed.append(Views::of(&self.node, holding.clone(), now), changes) else {
            return;
        };
        if !Arc::ptr_eq(&earlier.views().holding, &holding) {
            holding_changed.notify_waiters();
        }
        self.on_news.iter().for_each(|call| call());
        if feed.backlog(&earlier) > MAX_CHANGES_FREED_HERE {
            // If no worker can be had, it is freed here.
            _ = workers.readers.run(move || drop(earlier));
        }
    }

    pub fn deadline(&self) -> Time {
        let checks = self
            .problems
            .next_check()
            .min(self.restart.deadline())
            .min(self.publications.deadline(&self.node));
        self.node.poll_timeout().min(self.links.deadline()).min(checks)
    }

    /// Returns whether there were any.
    fn log_events(&mut self) -> bool {
        let mut had_event = false;
        while let Some(mut event) = self.node.poll_event() {
            if let Event::AdjacencyDown { link, reason, .. } = &mut event {
                self.links.record_loss(*link, reason);
            }
            self.log.record(&event, |link| self.links.name(link), &self.node);
            had_event = true;
        }
        self.links.forget_retired();
        had_event
    }
}
