//! One RIFT node: ties links, ZTP, flooding, topology and the store together.

mod convergence;

mod links;
mod listing;
mod messages;
mod packets;
mod parents;
mod problems;
mod reader;
mod refusals;
mod restart;
mod routed;
mod routers;
mod stalls;
mod transmit;
mod trust;
mod turn;
mod twins;

use std::num::NonZeroU32;
use std::time::Duration;

use convergence::{Adjacency, leads_north};

pub use links::LinkStatus;
use links::{LinkEnd, Links};
pub use packets::{Channel, Datagram};
use parents::Parents;
pub use reader::NodeReader;
use refusals::Refusals;
pub use refusals::RefusedCopy;
use restart::Restart;
pub use restart::{ResumeError, SavedState, UsedTieNumbers};
pub use routed::HubStatus;
pub use transmit::{Destination, Transmit};
use trust::Audit;

use crate::adjacency::{Link, Signals};
use crate::budget::Budget;
use crate::cached::Cached;
use crate::config::{LinkConfig, NodeConfig, TIE_SIZES, short_name};
use crate::event::{Counters, Event, Journal};
use crate::flood::{EarlierTies, Flooder};
use crate::kv::{Explanation, OwnKeys, Store};
use crate::lsdb::LsdbSize;
use crate::neighbor::Side;
use crate::problem::Problem;
use crate::reason::Rejection;
use crate::routed::{RoutedEnd, Routes};
use crate::table::Table;
use crate::time::Time;
use crate::topology::{Fabric, Topology};
use crate::trust::Gate;
use crate::types::Key;
use crate::wire::{Level, LinkId, SystemId};
use crate::ztp::{Children, Ztp};

/// The protocol as a state machine. `handle_*` takes an input and the time; `poll_*` hands back the results.
///
/// After any inputs, one turn is:
///
/// 1. [`handle_timeout`](Self::handle_timeout) and [`commit`](Self::commit), then drain
///    [`poll_transmit`](Self::poll_transmit), so that an update is on its way before anything else is done.
///    It is enough to do so while the node [`has_queued_ties`](Self::has_queued_ties).
/// 2. [`select`](Self::select), then [`take_changes`](Self::take_changes), and drain `poll_transmit` again and
///    [`poll_event`](Self::poll_event).
/// 3. Wait for an input, or until [`poll_timeout`](Self::poll_timeout).
pub struct Node {
    config: NodeConfig,
    links: Links,
    routes: Routes,
    ztp: Ztp,
    parents: Parents,
    flooder: Flooder,
    topology: Topology,
    store: Store,
    table: Cached<Table>,
    restart: Option<Restart>,
    gate: Gate,
    audit: Audit,
    refusals: Refusals,
    journal: Journal,
}

impl Node {
    pub fn new(config: NodeConfig, now: Time) -> Node {
        let mut node = Node::assemble(config, None, now);
        if node.level() > Some(Level::LEAF) {
            // So that its first TIDEs already describe its stored keys.
            node.store.start_relaying();
        }
        node.commit(now, Budget::UNLIMITED);
        node
    }

    /// Like [`new`](Self::new), but each saved adjacency resumes when its link is added. `age` is how long
    /// ago the state was saved.
    pub fn resume(
        config: NodeConfig,
        saved: &SavedState,
        age: Duration,
        now: Time,
    ) -> Result<Node, ResumeError> {
        let mut node = Node::assemble(config, Some(saved), now);
        let (restart, ztp) = Restart::begin(&node.config, &mut node.links.listing, saved, age, now)?;
        (node.flooder.own.level, node.flooder.own.earlier) = (ztp.level(), Some(EarlierTies::default()));
        (node.restart, node.ztp) = (Some(restart), ztp);
        node.commit(now, Budget::UNLIMITED);
        Ok(node)
    }

    fn assemble(mut config: NodeConfig, saved: Option<&SavedState>, now: Time) -> Node {
        config.name = short_name(&config.name).to_owned();
        config.max_tie_size = config.max_tie_size.clamp(*TIE_SIZES.start(), *TIE_SIZES.end());
        let mut rng = fastrand::Rng::with_seed(config.seed);
        let topology = Topology::new(config.system_id);
        let store =
            Store::new(&config, saved.map(SavedState::next_generation).unwrap_or_default(), &topology);
        let table = Table::new(&config, saved.is_some(), fastrand::Rng::with_seed(!config.seed), now);
        let mut node = Node {
            gate: Gate::default(),
            audit: Audit::default(),
            flooder: Flooder::new(&config, listing::template(&config), rng.fork()),
            parents: Parents::new(config.system_id, rng.u64(..)),
            links: Links::new(&config, rng, now),
            routes: Routes::new(&config.challenge_secret),
            ztp: Ztp::new(config.role.level()),
            table: Cached::new(table),
            store,
            topology,
            restart: None,
            refusals: Refusals::default(),
            journal: Journal::default(),
            config,
        };
        node.follow_credential();
        node.flooder.own.level = node.ztp.level();
        node
    }

    /// What to store for [`resume`](Self::resume), if there is an adjacency. After a crash, a state that was
    /// stored a second or so before is good enough.
    pub fn saved_state(&self) -> Option<SavedState> {
        SavedState::of(&self.links, &self.ztp, &self.flooder, self.store.generation(), self.restart.as_ref())
    }

    /// Queues last LIEs that ask the neighbours to wait for `grace` seconds. Send them, store the
    /// [`saved_state`](Self::saved_state), and drop the node.
    pub fn prepare_restart(&mut self, grace: u16, now: Time) {
        self.links.iter_mut().for_each(|link| link.ask_to_wait(grace, now));
    }

    /// Whether the fabric may still have keys of the last run.
    pub fn is_restarting(&self) -> bool {
        self.restart.is_some()
    }

    /// Whether a restart has yet to get the database back.
    pub fn is_relearning(&self) -> bool {
        self.restart.as_ref().is_some_and(Restart::is_learning)
    }

    /// Begins a clean stop: issues Node TIEs with no neighbours, then says goodbye on each link.
    /// The view stays as it is. Go on taking turns until [`has_stopped`](Self::has_stopped).
    pub fn stop(&mut self, now: Time) {
        self.table.leave(now);
        self.links.begin_departures(&mut self.flooder, now);
    }

    /// Whether the last LIEs are queued. That is at most a second after [`stop`](Self::stop).
    pub fn has_stopped(&self) -> bool {
        self.links.is_stopping && self.links.ends.values().all(|end| end.departs_by.is_none())
    }

    /// Queues Node TIEs without this link, so that they can go ahead of a [`say_goodbye`](Self::say_goodbye).
    pub fn unlist(&mut self, link: LinkId, now: Time) {
        self.links_of(link).into_iter().for_each(|link| self.links.unlist(link, &mut self.flooder));
        self.links.listing.commit(&mut self.flooder, now);
    }

    /// Starts to use a link, or changes its settings. A new MTU or port resets its adjacency.
    ///
    /// `id` is never 0, and should be the same after a restart: a neighbour that still reflects another
    /// one is taken for a third node on the link.
    pub fn add_link(&mut self, id: LinkId, config: LinkConfig, now: Time) {
        self.set_link(id, config, now);
        self.follow_links(now);
    }

    fn set_link(&mut self, id: LinkId, config: LinkConfig, now: Time) {
        match self.links.ends.get_mut(&id) {
            Some(end) if end.link.config == config => {}
            Some(LinkEnd { link, routed, .. }) => {
                if (link.config.mtu, link.config.flood_port) != (config.mtu, config.flood_port) {
                    link.reset(Rejection::Reconfigured, now, &mut self.journal);
                }
                if link.config.hub != config.hub {
                    *routed = config.hub.map(|hub| Box::new(RoutedEnd::to_hub(hub)));
                }
                self.audit.has_links |= link.config.accept_uncertified;
                link.config = config;
                link.announce(now);
            }
            None => {
                self.links.add(id, config, now);
                if let Some(restart) = &mut self.restart {
                    let (level, trust) = (self.flooder.level(), &self.config.trust);
                    restart.resume_link(id, &mut self.links, level, trust, now, &mut self.journal);
                    let resumed = self.links.neighbor(id).and_then(|it| it.certificate.as_ref());
                    resumed.into_iter().for_each(|it| self.gate.learn(it));
                    self.audit.has_links |= resumed.is_none() && !trust.admits_unsigned();
                }
            }
        }
    }

    /// A listener's links, or else just this one.
    fn links_of(&self, id: LinkId) -> Vec<LinkId> {
        self.routes.listeners.get(&id).map_or_else(|| vec![id], |listener| listener.links().collect())
    }

    /// Drops a link or a listener that has become unusable. `why` is the reason in the event.
    pub fn remove_link(&mut self, id: LinkId, why: &str, now: Time) {
        let links = self.links_of(id);
        for &id in &links {
            let reason = Rejection::LinkRemoved(why.to_owned());
            self.links
                .get_mut(id)
                .into_iter()
                .for_each(|it| it.reset(reason.clone(), now, &mut self.journal));
        }
        self.drop_lost_adjacencies(now);
        links.into_iter().for_each(|id| self.drop_link(id));
        self.routes.listeners.remove(&id);
        self.follow_links(now);
    }

    /// For a link that has no adjacency.
    fn drop_link(&mut self, id: LinkId) {
        self.ztp.remove_offer(id);
        let routed = self.links.ends.remove(&id).and_then(|end| end.routed);
        if let Some((routed, listener)) = routed.zip(self.routes.listeners.get_mut(&id.listener())) {
            listener.detach(routed.route);
            self.links.leaves.remove(&id);
        }
    }

    /// The node with a leaf's credential to which a link has last led. Such a link takes only leaves.
    pub fn leaf_on(&self, link: LinkId) -> Option<SystemId> {
        self.links.leaves.get(&link).copied()
    }

    /// For a [`leaf_on`](Self::leaf_on) of an earlier run, or of an earlier device in the same place.
    pub fn remember_leaf(&mut self, link: LinkId, leaf: SystemId) {
        self.links.leaves.entry(link).or_insert(leaf);
    }

    /// Queues a last LIE, which ends the adjacency at the far end without a wait for the hold time.
    pub fn say_goodbye(&mut self, id: LinkId, now: Time) {
        for id in self.links_of(id) {
            self.links.get_mut(id).into_iter().for_each(|link| link.say_goodbye(now, &mut self.journal));
        }
        self.follow_links(now);
    }

    /// What to keep for [`restore_tie_numbers`](Self::restore_tie_numbers). It is small, and seldom changes.
    pub fn used_tie_numbers(&self) -> UsedTieNumbers {
        UsedTieNumbers { ties: self.flooder.own.used_numbers.to_keep(), run_limit: self.table.run_limit() }
    }

    /// Has the TIEs of an earlier run issued empty, unless they come into use again (RFC 9692 6.3.7).
    /// Without this, a key that was deleted while a router above was down can come back.
    pub fn restore_tie_numbers(&mut self, numbers: &UsedTieNumbers, now: Time) {
        self.flooder.own.used_numbers.restore(&numbers.ties, now);
        self.table.stay_above_run(numbers.run_limit);
    }

    /// Limits the TIEs, TIDEs and TIREs of all links together. Below any limit, each link finds its own rate.
    pub fn set_flood_limit(&mut self, packets_per_second: Option<NonZeroU32>) {
        self.flooder.scheduler.set_rate_limit(packets_per_second);
    }

    /// Events beyond a few thousand are lost unless they are taken.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.journal.next_event()
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    pub fn table_mut(&mut self) -> &mut Table {
        &mut self.table
    }

    pub fn own_keys(&self) -> &OwnKeys {
        &self.store.publications
    }

    pub fn own_keys_mut(&mut self) -> &mut OwnKeys {
        &mut self.store.publications
    }

    /// How many more bytes of keys a neighbour with the same `max_originator_bytes` would take from this node.
    pub fn room_for_keys(&self) -> usize {
        self.config.max_originator_bytes.saturating_sub(self.store.footprint())
    }

    pub fn system_id(&self) -> SystemId {
        self.config.system_id
    }

    pub fn level(&self) -> Option<Level> {
        self.flooder.level()
    }

    /// Whether this node has caught up with its neighbours, and they with it.
    ///
    /// At least one adjacency must be up, and any restart must be over. For each adjacency, the view must
    /// show what its first exchange brought, and the neighbours must have what this node had to send them
    /// then. A stalled link prevents convergence, unless its adjacency has been ended or is only on trial.
    pub fn converged(&self) -> bool {
        !self.is_restarting() && self.links.have_converged(&self.flooder, &self.table)
    }

    /// The refused TIEs that are newer than what this node shows for `key`, one for each origin and direction.
    pub fn refused_copies(&self, key: Key, now: Time) -> Vec<RefusedCopy> {
        self.refusals.copies(key, now)
    }

    pub fn lsdb_size(&self) -> LsdbSize {
        self.flooder.db.lsdb.size()
    }

    pub fn counters(&self) -> &Counters {
        &self.journal.counters
    }

    /// What is wrong now. It takes little time, however large the database is.
    pub fn problems(&self, now: Time) -> Vec<Problem> {
        let Node { links, flooder, topology, .. } = self;
        let mut problems = Vec::from_iter(problems::missing_level(&self.ztp, links.level_since, now));
        let is_present =
            |node| topology.is_in_fabric(node) || links.adjacencies().any(|it| it.neighbor == node);
        problems.extend(self.refusals.problems(flooder, is_present, now));
        let ends = || links.ends.values();
        let twin_link = ends().find(|end| end.twin_lies.as_ref().is_some_and(|lies| lies.prove_twin(now)));
        let duplicates = (flooder.own.twins.duplicates(now))
            .chain(topology.at_two_levels(now))
            .chain(twins::adjacent_at_two_levels(links.iter(), now));
        problems.extend(twins::problems(self.system_id(), twin_link.map(|end| end.link.id), duplicates));
        if let Some(level) = self.level() {
            let policy = self.config.routers_beneath;
            problems.extend(links.iter().filter_map(|link| routers::beneath(link, level, policy, now)));
            problems.extend(routers::beside(topology, level, &self.children().into_keys().collect()));
        }
        problems.extend(self.credential_problems(now));
        problems.extend(problems::split_brain(&self.store));
        problems.extend(ends().filter_map(|end| end.stall.as_ref()?.problem(end.link.id, now)));
        problems.extend(links.iter().filter_map(problems::old_neighbor));
        problems.extend(links.iter().filter_map(|link| problems::shared_segment(link, now)));
        problems.extend(self.table.problems(now));
        problems
    }

    /// One short step in finding every copy of a key that this node holds.
    pub fn explain_more(&self, explanation: &mut Explanation) {
        self.store.explain_more(explanation, self.level(), |id| self.flooder.recipients(id), &self.topology);
    }

    pub fn links(&self) -> impl Iterator<Item = LinkStatus> {
        self.links.ends.values().map(|end| end.status(&self.flooder))
    }

    pub fn link(&self, id: LinkId) -> Option<LinkStatus> {
        self.links.ends.get(&id).map(|end| end.status(&self.flooder))
    }

    pub fn fabric(&self) -> &Fabric {
        self.topology.fabric()
    }

    pub fn reader(&self) -> NodeReader {
        let (lsdb, fabric) = (self.flooder.db.lsdb.reader(), self.topology.published());
        NodeReader { lsdb, fabric, max_value_size: self.own_keys().max_value_size() }
    }

    /// Carries any change of a link's state through to flooding, the Node TIEs and ZTP.
    fn follow_links(&mut self, now: Time) {
        self.drop_lost_adjacencies(now);
        self.follow_ztp(now);
        let is_relearning = self.is_relearning();
        for LinkEnd { link, adjacency, stall, routed, .. } in self.links.ends.values_mut() {
            let Some(neighbor) = link.adjacency() else { continue };
            let last_fault = stall.as_ref().map(|stall| stall.fault);
            self.flooder.serve(link.id, link.config.mtu, neighbor, last_fault, &self.topology, now);
            if routed.is_some() && adjacency.is_none() {
                self.flooder.note_routed(link.id, link.config.hub.is_some());
            }
            self.links.listing.update(link.id, neighbor);
            if neighbor.is_certified_leaf() {
                self.links.leaves.insert(link.id, neighbor.system_id);
            } else if neighbor.certificate.is_some() {
                self.links.leaves.remove(&link.id);
            }
            if adjacency.is_none() && leads_north(neighbor) {
                self.flooder.own.used_numbers.repeat_purges();
            }
            adjacency.get_or_insert_with(|| Adjacency::new(neighbor));
            if neighbor.side != Side::North && !is_relearning {
                self.store.start_relaying();
            }
        }
        self.follow_partners(now);
        self.signal_neighbors(now);
    }

    /// Tells the table which neighbours it has.
    fn follow_partners(&mut self, now: Time) {
        let are_incomplete = self.restart.as_ref().is_some_and(Restart::awaits_links);
        let with_certificate =
            |end: &LinkEnd| Some((end.partner()?, end.link.adjacency()?.certificate.clone()));
        let partners = self.links.ends.values().filter_map(with_certificate).collect();
        self.table.set_neighbors(self.flooder.level(), &partners, are_incomplete, now);
    }

    fn drop_lost_adjacencies(&mut self, now: Time) {
        let before = self.flooder.peers.len();
        for (&id, end) in self.links.ends.iter_mut() {
            if end.link.adjacency().is_none() && end.adjacency.take().is_some() {
                self.flooder.peers.abandon(id, now);
                self.links.listing.remove(id);
                self.restart.iter_mut().for_each(|restart| restart.forget_adjacency(id));
                self.refusals.forget_adjacency(id);
            }
        }
        if self.flooder.peers.len() != before {
            self.follow_partners(now);
        }
    }

    /// During a restart, this includes the children whose links have yet to be added.
    fn children(&self) -> Children {
        let mut children = self.restart.as_ref().map(Restart::awaited_children).unwrap_or_default();
        let beneath = self.links.iter().filter_map(Link::adjacency).filter(|it| it.side == Side::South);
        children.extend(beneath.map(|child| (child.system_id, child.is_rift_kvd)));
        children
    }

    fn follow_ztp(&mut self, now: Time) {
        self.ztp.update(&self.children(), now);
        let (from, to) = (self.flooder.level(), self.ztp.level());
        if from != to {
            self.links.level_since = now;
            self.journal.report(Event::LevelChanged { from, to });
            self.links.iter_mut().for_each(|link| link.handle_level_change(now, &mut self.journal));
            self.drop_lost_adjacencies(now);
            self.flooder.set_level(to);
            self.refusals = Refusals::default();
            self.links.listing.note_level_change();
            self.links.listing.commit(&mut self.flooder, now);
        }
    }

    fn signal_neighbors(&mut self, now: Time) {
        for end in self.links.ends.values_mut() {
            let table_session = end.partner().map_or(0, |partner| self.table.neighbors.session_with(partner));
            let LinkEnd { link, is_slowed, .. } = end;
            let neighbor = link.heard().map(|neighbor| neighbor.system_id);
            let signals = Signals {
                not_a_ztp_offer: neighbor.is_some_and(|id| self.ztp.derives_from(id)),
                is_level_adrift: self.ztp.is_adrift(),
                table_session,
                you_are_flood_repeater: neighbor.is_none_or(|id| !self.parents.relieved.contains(&id)),
                you_are_sending_too_quickly: *is_slowed,
            };
            link.signal(signals, now);
        }
    }
}
