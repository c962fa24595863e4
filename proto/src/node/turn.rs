//! The steps of a turn, and when each is due. [`Node`] describes their order.
//!
//! A change takes three steps. A put or a delete stages it, `commit` packs it into TIEs and floods them, and
//! `select` shows it in the view, which is what readers see.

use std::sync::Arc;

use super::restart::Restart;
use super::{Node, messages};
use crate::adjacency::Link;
use crate::budget::Budget;
use crate::cached::HasDeadlines;
use crate::flood::{Flooder, Lane};
use crate::kv::{Change, Urgency, View};
use crate::neighbor::Side;
use crate::table::{Table, TableChange};
use crate::time::Time;
use crate::wire::{TieContent, TieType};

/// All that a node waits for. Each deadline follows from the state of a part, so none can be left unset.
#[derive(Clone, Copy)]
enum Timer {
    /// A LIE is to be sent.
    Lie,
    /// A link's hold time or an offer of a level runs out.
    Hold,
    /// A listener's links are to be looked at, to forget those that are not in use.
    Sweep,
    /// Neighbours and TIEs are to be checked, since whom this node believes has changed.
    Audit,
    /// An unacknowledged TIE counts as lost.
    Loss,
    /// TIEs in the database expire, need a refresh, or are to be freed.
    Aging,
    /// Own TIEs are to be issued again.
    Reissue,
    /// The database is to be searched for what a neighbour lacks.
    Walk,
    /// An adjacency that is beginning or ending stops waiting.
    Transition,
    /// The Node TIEs are out of date.
    Listing,
    /// Any other packet may be sent.
    Send,
    /// Changed Node TIEs are to be read.
    Topology,
    /// A phase of a restart ends.
    Restart,
    /// TIEs that found no room are to be requested again.
    Refetch,
    /// The store has work. It is cheap when idle, so every turn runs it.
    Keys,
    /// The table has work.
    Table,
    /// The table has something to tell a neighbour, and the link has room for it.
    Message,
}

impl Timer {
    const ALL: [Timer; 17] = {
        use Timer::*;
        [
            Lie, Hold, Sweep, Audit, Loss, Aging, Reissue, Walk, Transition, Listing, Send, Topology,
            Restart, Refetch, Keys, Table, Message,
        ]
    };
}

#[derive(Clone, Copy)]
pub(crate) struct TableDeadlines {
    work: Time,
    message: Time,
    /// Almost any input may end that wait, so every turn looks.
    is_waiting: bool,
}

impl HasDeadlines for Table {
    type Deadlines = TableDeadlines;

    fn work_out_deadlines(&self) -> TableDeadlines {
        TableDeadlines {
            work: self.deadline(),
            message: self.neighbors.first_message_deadline(),
            is_waiting: self.arrival().is_waiting(),
        }
    }
}

impl Node {
    fn deadline(&self, timer: Timer) -> Time {
        let at_once_if = |is_due| if is_due { Time::ZERO } else { Time::NEVER };
        let flooder = &self.flooder;
        match timer {
            Timer::Lie => self.links.ends.deadlines().lie,
            Timer::Hold => self.links.ends.deadlines().hold.min(self.ztp.deadline()),
            Timer::Sweep => self.routes.sweep_deadline(),
            Timer::Audit => at_once_if(self.audit.is_due()),
            Timer::Loss => flooder.peers.deadlines().loss,
            Timer::Aging => flooder.db.aging_deadline(),
            Timer::Reissue => flooder.own.deadline(),
            Timer::Walk => at_once_if(flooder.peers.deadlines().is_walking),
            Timer::Transition if self.is_in_transition() => self.links.transition_deadline(flooder),
            Timer::Transition => Time::NEVER,
            Timer::Listing => at_once_if(self.links.listing.is_outdated()),
            Timer::Send if self.routes.has_queued() => Time::ZERO,
            Timer::Send => flooder.scheduler.deadline(&flooder.peers),
            // The view of a node that is stopping stays as it is.
            Timer::Topology | Timer::Restart | Timer::Refetch | Timer::Keys if self.links.is_stopping => {
                Time::NEVER
            }
            Timer::Topology => self.topology.deadline(),
            Timer::Restart => self.restart.as_ref().map_or(Time::NEVER, Restart::deadline),
            Timer::Refetch => flooder.refetcher.deadline(&flooder.db.lsdb),
            Timer::Keys => self.store.deadline(),
            Timer::Table if self.links.is_stopping => self.table.commit_deadline(),
            Timer::Table => self.table.deadlines().work,
            Timer::Message if self.table.deadlines().message == Time::NEVER => Time::NEVER,
            Timer::Message => messages::deadline(&self.table, &self.links, &flooder.peers),
        }
    }

    fn is_due(&self, timer: Timer, now: Time) -> bool {
        self.deadline(timer) <= now
    }

    /// The time of the next turn, if no input comes first. It may be in the past.
    pub fn poll_timeout(&self) -> Time {
        Timer::ALL.into_iter().map(|timer| self.deadline(timer)).fold(Time::NEVER, Time::min)
    }

    /// Whether an adjacency is beginning or ending. Almost any input may move that on, so every turn looks.
    fn is_in_transition(&self) -> bool {
        self.restart.is_some()
            || self.flooder.peers.deadlines().is_starting
            || self.links.ends.deadlines().is_in_transition
    }

    /// Any use of the table leaves it work to look for. An update of a key makes none, and so skips it.
    fn has_table_work(&self, now: Time) -> bool {
        self.table.is_touched() || self.table.deadlines().is_waiting || self.is_due(Timer::Table, now)
    }

    /// Cheap when nothing is due.
    pub fn handle_timeout(&mut self, now: Time, budget: Budget) {
        if self.is_due(Timer::Hold, now) {
            self.links.iter_mut().for_each(|link| link.handle_timeout(now, &mut self.journal));
            self.follow_links(now);
        }
        if self.is_due(Timer::Sweep, now) {
            self.forget_departed_guests(now);
        }
        if self.is_due(Timer::Audit, now) {
            self.audit_some(now, budget.share(3));
        }
        // That is always so when `Timer::Loss` is set.
        if self.flooder.peers.deadlines().is_busy {
            self.flooder.peers.measure_links(now);
        }
        let mut steps = budget.share(4).steps();
        while self.is_due(Timer::Aging, now) && steps.next().is_some() {
            self.flooder.issuer().age_some(now);
        }
        if self.is_due(Timer::Reissue, now) {
            self.flooder.issuer().reissue_some(now, budget.share(3));
        }
    }

    /// Seals what is staged into TIEs, and queues them.
    pub fn commit(&mut self, now: Time, budget: Budget) {
        if self.is_due(Timer::Walk, now) {
            self.flooder.walk_some(&self.topology, now, budget.share(3));
        }
        if self.has_table_work(now) {
            self.table.commit(budget.share(2), now);
            self.table.take_revoked().into_iter().for_each(|keys| self.set_revoked(keys));
        }
        if self.table.deadlines().message <= now {
            messages::write(&mut self.table, &self.links, &mut self.flooder.peers, now, budget.share(2));
        }
        if self.is_in_transition() {
            self.links.list_settled(&mut self.flooder, now);
            if self.links.finish_departures(&self.flooder, now, &mut self.journal) {
                self.follow_links(now);
            }
        }
        if self.is_due(Timer::Listing, now) {
            self.links.listing.commit(&mut self.flooder, now);
        }
        self.originate_keys(now, budget);
    }

    /// Publishes a view with all of this node's publications, and as much of the rest as the budget allows.
    pub fn select(&mut self, now: Time, budget: Budget) {
        self.commit(now, budget);
        if self.links.is_stopping {
            return;
        }
        if self.is_due(Timer::Topology, now) {
            self.follow_topology(now, budget);
        }
        if self.is_due(Timer::Refetch, now) {
            let Flooder { refetcher, db, peers, .. } = &mut self.flooder;
            refetcher.fetch_some(db, peers, &self.topology, now, budget.share(4));
        }
        self.store.select(&self.flooder.db.lsdb, &self.topology, &mut self.journal, now, budget);
        if self.has_table_work(now) {
            self.table.select(budget, now);
        }
        self.originate_keys(now, budget);
        if self.is_in_transition() {
            self.follow_transitions(now, budget);
        }
    }

    /// How many TIEs the staged changes touch, which is what they will cost to commit and select.
    pub fn staged_ties(&self) -> usize {
        // A seal costs several times as much as all else. Several entries of the table share a TIE.
        let weight = if self.config.trust.own().is_some() { 6 } else { 1 };
        weight * self.store.publications.edited_ties() + self.table.staged() / 8
    }

    /// Keeps what is staged now out of the view until [`reveal`](Self::reveal). It is flooded as usual. This
    /// lets a large batch be put over many turns, and still show all at once.
    pub fn hide_staged(&mut self) {
        self.store.hides_staged = true;
        self.table.hide_staged();
    }

    /// Makes the next [`select`](Self::select) show all that has been hidden.
    pub fn reveal(&mut self) {
        self.store.draft.reveal();
        self.table.reveal();
    }

    /// The keys that this node shows, as of the last [`select`](Self::select). Holding a view keeps its TIEs
    /// in memory.
    pub fn view(&self) -> Arc<View> {
        self.store.draft.published().clone()
    }

    /// The changes from one view to the next. They are kept until they are taken.
    pub fn take_changes(&mut self) -> Vec<Change> {
        self.store.draft.take_changes()
    }

    /// The same for the table. An idle one is left untouched, so that the next turn can skip it.
    pub fn take_table_changes(&mut self) -> Vec<TableChange> {
        if self.table.has_changes() { self.table.take_changes() } else { Vec::new() }
    }

    /// Acts on how far the exchanges and selection have come.
    fn follow_transitions(&mut self, now: Time, budget: Budget) {
        if self.links.update_slowed(&self.flooder) {
            self.signal_neighbors(now);
        }
        let is_selected = !self.store.has_backlog();
        self.links.follow_convergence(is_selected, &mut self.flooder, &self.topology, now);
        let Some(restart) = self.restart.take() else { return };
        let was_learning = restart.is_learning();
        self.restart = restart.advance(&mut self.links, &mut self.flooder, is_selected, now, budget);
        let has_children = || self.links.iter().filter_map(Link::adjacency).any(|it| it.side != Side::North);
        if was_learning && !self.is_relearning() && has_children() {
            self.store.start_relaying();
        }
        self.follow_partners(now);
        if self.restart.is_none() {
            self.table.progress.is_restarting = false;
            self.flooder.own.earlier = None;
        }
        self.take_lsdb_changes();
    }

    fn follow_topology(&mut self, now: Time, budget: Budget) {
        let Some(changes) = self.topology.update(&self.flooder.db.lsdb, now, budget.share(2)) else { return };
        self.store.note_topology(&changes.flipped, &self.topology);
        self.table.set_echoed(self.topology.echoed_parents());
        self.flooder.note_topology(&changes.reshaped);
        if self.parents.update(&self.config, &self.topology) {
            self.flooder.own.used_numbers.repeat_purges();
        }
        self.signal_neighbors(now);
        self.commit(now, budget);
    }

    fn originate_keys(&mut self, now: Time, budget: Budget) {
        self.store.commit(now, budget, |id, keys, goes_last| {
            self.flooder.issuer().originate(
                id,
                keys.map(TieContent::Keys),
                goes_last.then_some(Lane::Bulk),
                now,
            )
        });
        self.take_lsdb_changes();
    }

    fn take_lsdb_changes(&mut self) {
        while let Some((id, lane)) = self.flooder.db.changes.pop_front() {
            if id.is_for_certificate() && self.flooder.db.lsdb.get(id).is_none() {
                self.audit.add_ties_like(id);
            }
            match id.tietype {
                TieType::NODE => self.topology.note_change(id),
                TieType::KEY_VALUE => {
                    let urgency = if lane == Lane::Bulk { Urgency::Bulk } else { Urgency::Express };
                    self.store.note_change(id, urgency);
                }
                _ => {}
            }
        }
    }
}
