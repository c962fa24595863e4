//! Keeps the node's links in step with the configuration and the host's interfaces, and carries their
//! datagrams.

mod addressed;
mod hub;
mod interfaces;
mod link;
mod netlink;
mod plan;
mod poller;
mod problems;
mod receive;
mod report;
mod send_faults;
mod sockets;
mod transmit;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use rift_proto::{Budget, LinkId, Node, SystemId, Time};
use smart_default::SmartDefault;
use socket2::Socket;
use tracing::debug;

use crate::config::{Config, InterfaceConfig};
use crate::observe::turns;
use addressed::Addressed;
use hub::Hub;
use interfaces::{Interfaces, Update};
use link::Link;
pub use netlink::Netlink;
use plan::{Outage, Plan};
use receive::Receiver;
use transmit::Transmitter;

/// How soon a socket that could not be opened is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// Links that have gone are forgotten beyond this many, as on a host whose virtual machines come and go.
const MAX_LEAVES: usize = 4096;

/// For each link's name, the [leaf](Node::leaf_on) to which it has last led.
pub type Leaves = BTreeMap<String, SystemId>;
type LinkMap = BTreeMap<LinkId, Link>;

/// No link exists until [`configure`](Self::configure).
#[derive(SmartDefault)]
pub struct Links {
    interface_configs: Vec<InterfaceConfig>,
    addressed: BTreeMap<LinkId, Addressed>,
    /// One for each uplink.
    hubs: BTreeMap<LinkId, Hub>,
    interfaces: Interfaces,
    links: LinkMap,
    /// Links that are gone, until the node's events about them have been logged.
    retired: LinkMap,
    /// For each interface that is configured by name, the flaps of earlier devices with that name.
    earlier_flaps: BTreeMap<String, u64>,
    pub leaves: Leaves,
    #[default(Time::NEVER)]
    retry_at: Time,
    pub receiver: Receiver,
    transmitter: Transmitter,
    #[default(sockets::keep_offload_ready())]
    _offload: Option<Socket>,
}

impl Links {
    pub fn check_privileges(config: &Config) -> Result<()> {
        config.interfaces.iter().try_for_each(sockets::check_privileges)
    }

    /// Leaves alone each link whose addresses and ports stay as they are.
    pub fn configure(&mut self, config: &Config, node: &mut Node, now: Time) {
        self.interface_configs = config.interfaces.clone();
        let named = config.interfaces.iter().filter(|config| !config.is_glob()).map(|config| &config.name);
        self.earlier_flaps =
            named.map(|name| (name.clone(), self.earlier_flaps.get(name).copied().unwrap_or(0))).collect();

        self.addressed = Addressed::all(config, &self.addressed, |id| self.links.contains_key(&id));
        self.hubs.retain(|id, _| self.addressed.contains_key(id));
        for (&id, link) in &self.addressed {
            if let Addressed::Uplink(config) = link {
                self.hubs.entry(id).or_insert_with(|| Hub::new(config, node.saved_hub(id), now));
            }
        }
        self.reconcile_all(node, now);
    }

    pub fn replace_interfaces(&mut self, interfaces: Interfaces, node: &mut Node, now: Time) {
        self.interfaces = interfaces;
        self.reconcile_all(node, now);
    }

    pub fn update_interface(&mut self, index: u32, update: Update, node: &mut Node, now: Time) {
        self.interfaces.apply(index, update);
        self.reconcile(LinkId(index), node, now);
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has work.
    pub fn deadline(&self) -> Time {
        self.hubs.values().map(|hub| hub.deadline).fold(self.retry_at, Time::min)
    }

    pub fn handle_timeout(&mut self, node: &mut Node, now: Time) {
        for (&id, hub) in self.hubs.iter_mut().filter(|(_, hub)| hub.deadline <= now) {
            if let Addressed::Uplink(config) = &self.addressed[&id]
                && hub.follow(config, node.hub_status(id), now)
            {
                self.retry_at = now;
            }
        }
        if self.retry_at <= now {
            self.retry_at = Time::NEVER;
            self.reconcile_all(node, now);
        }
    }

    /// Gives datagrams to the node, and returns whether more may be waiting.
    pub fn receive(&mut self, node: &mut Node, now: Time, budget: Budget) -> bool {
        self.receiver.receive(&self.links, budget, node, now)
    }

    /// Sends what the node has queued, for as long as `is_due`. If any is left, the node's deadline is now.
    pub fn transmit_while(&mut self, is_due: fn(&Node) -> bool, node: &mut Node, now: Time, budget: Budget) {
        budget.steps().all(|()| is_due(node) && self.transmitter.send_batch(node, &self.links, is_due, now));
    }

    pub fn transmit(&mut self, node: &mut Node, now: Time) {
        self.transmit_while(|_| true, node, now, Budget::UNLIMITED);
    }

    /// Ends every adjacency at both ends. It holds the thread until the neighbours have acknowledged Node TIEs
    /// that list no one, for a second at most.
    pub fn close(&mut self, node: &mut Node, clock: impl Fn() -> Time) {
        const POLL_INTERVAL: Duration = Duration::from_millis(1);
        node.stop(clock());
        let mut has_more = false;
        loop {
            let now = clock();
            if !has_more {
                self.receiver.assume_input(&self.links);
            }
            has_more = self.receive(node, now, turns::budget());
            node.handle_timeout(now, Budget::UNLIMITED);
            node.commit(now, Budget::UNLIMITED);
            self.transmit(node, now);
            if node.has_stopped() {
                return;
            }
            if !has_more {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
    }

    /// Drops the links that are gone. Call it only after the node's events are logged, since those need the
    /// links' names.
    pub fn forget_retired(&mut self) {
        while let Some((_, link)) = self.retired.pop_first() {
            if let Some(flaps) = self.earlier_flaps.get_mut(&link.name) {
                *flaps += link.flaps;
            }
        }
    }

    pub fn note_leaves(&mut self, node: &Node) -> Leaves {
        if self.leaves.len() > MAX_LEAVES {
            let present = BTreeSet::from_iter(self.links.values().map(|link| &link.name));
            self.leaves.retain(|name, _| present.contains(name));
        }
        for (&id, link) in self.links.iter().filter(|(_, link)| link.is_up()) {
            match node.leaf_on(id) {
                Some(leaf) => self.leaves.insert(link.name.clone(), leaf),
                None => self.leaves.remove(&link.name),
            };
        }
        self.leaves.clone()
    }

    fn reconcile_all(&mut self, node: &mut Node, now: Time) {
        let interfaces = self.interfaces.0.keys().map(|&index| LinkId(index));
        let ids: BTreeSet<LinkId> =
            interfaces.chain(self.addressed.keys().chain(self.links.keys()).copied()).collect();
        for id in ids {
            self.reconcile(id, node, now);
        }
    }

    /// What the link should be, or why there should be none.
    fn plan(&self, id: LinkId) -> Result<Plan, Outage> {
        if addressed::is_addressed(id) {
            return Ok(match self.addressed.get(&id).ok_or(Outage::Unconfigured)? {
                Addressed::Unicast(config) => Plan::for_unicast(config),
                Addressed::Listener(config, adds_ipv4) => Plan::for_listener(config, *adds_ipv4),
                Addressed::Uplink(config) => Plan::for_uplink(config, &self.hubs[&id].addresses),
            });
        }
        let interface = self.interfaces.0.get(&id.0).ok_or(Outage::Missing)?;
        let sockets = self.links.get(&id).map_or(&[][..], |link| &link.sockets);
        let in_use = |ip| sockets.iter().any(|sockets| sockets.path.flood_local.ip() == ip);
        Plan::for_interface(id.0, interface, &self.interface_configs, in_use).ok_or(Outage::Unconfigured)
    }

    fn reconcile(&mut self, id: LinkId, node: &mut Node, now: Time) {
        let plan = match self.plan(id) {
            Ok(plan) => plan,
            Err(outage) => {
                self.take_down(id, outage, node, now);
                return self.retired.extend(self.links.remove_entry(&id));
            }
        };
        let link = self.links.entry(id).or_default();
        link.name.clone_from(&plan.name);
        match &plan.paths {
            Err(outage) => return self.take_down(id, *outage, node, now),
            Ok(paths) if link.is_up() && !link.survives(paths) => {
                self.take_down(id, Outage::Readdressed, node, now)
            }
            Ok(_) => {}
        }
        let link = self.links.entry(id).or_default();
        if let Some(&leaf) = self.leaves.get(&link.name).filter(|_| !link.is_up()) {
            node.remember_leaf(id, leaf);
        }
        link.bring_up(id, plan, &self.receiver.reports, node, now);
        if link.fault.is_some() {
            self.retry_at = self.retry_at.min(now + RETRY);
        }
    }

    fn take_down(&mut self, id: LinkId, outage: Outage, node: &mut Node, now: Time) {
        if outage.can_reach_neighbor() && self.links.get(&id).is_some_and(Link::is_up) {
            // The link is about to go, so there is no waiting for an acknowledgement.
            node.unlist(id, now);
            self.transmit(node, now);
            node.say_goodbye(id, now);
            self.transmit(node, now);
        }
        let Some(link) = self.links.get_mut(&id) else { return };
        link.fault = None;
        if link.outage.replace(outage) != Some(outage) || link.is_up() {
            link.outage_since = now;
            debug!(interface = link.name, reason = %outage, "link down");
        }
        if link.config.take().is_some() {
            node.remove_link(id, &outage.to_string(), now);
        }
    }
}
