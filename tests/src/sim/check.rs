//! Holds a network that has gone quiet against the oracle.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use rift_proto::{Direction, Key, Level, LinkState, Node, Position, Role, SystemId};

use super::cable::Port;
use super::capture::brief;
use super::host::{Host, Publication};
use super::liar::{LIAR, granted_key};
use super::network::Network;
use super::observe::EVERYTHING;
use super::oracle::{Member, Oracle, Shown};

impl Network {
    /// Runs until the network is quiet, and checks every level, adjacency, view and watcher.
    /// The oracle does not model scripted peers, packet filters, shared segments or wrong keys.
    #[track_caller]
    pub fn settle(&mut self) {
        if let Err(fault) = self.try_settle() {
            panic!("{fault:#}");
        }
    }

    pub(super) fn try_settle(&mut self) -> Result<()> {
        ensure!(self.goes_quiet(), "the network does not go quiet");
        self.check()
    }

    /// Compares the network with the oracle as it is now.
    pub fn check(&self) -> Result<()> {
        let oracle = self.oracle();
        for (id, _, node) in self.running() {
            let (level, expected) = (node.level().map(|level| level.0), oracle.level(id));
            ensure!(level == expected, "{id:?} has level {level:?}, but should have {expected:?}");
        }
        self.running().try_for_each(|(_, _, node)| self.check_links(node, &oracle))?;
        self.check_views_against(&oracle)?;
        self.check_tables(&oracle)
    }

    /// The part of [`check`](Self::check) that concerns keys.
    pub(super) fn check_views(&self) -> Result<()> {
        self.check_views_against(&self.oracle())
    }

    fn check_views_against(&self, oracle: &Oracle) -> Result<()> {
        self.running().try_for_each(|(_, host, node)| {
            check_view(node, oracle)?;
            host.watchers.iter().try_for_each(|watcher| watcher.check(&node.view()))
        })
    }

    pub(super) fn running(&self) -> impl Iterator<Item = (SystemId, &Host, &Node)> {
        self.hosts.iter().filter_map(|(&id, host)| Some((id, host, host.node.as_deref()?)))
    }

    pub(super) fn is_running(&self, station: SystemId) -> bool {
        self.hosts
            .get(&station)
            .map_or_else(|| self.relays[&station].is_running(), |host| host.node.is_some())
    }

    /// The other running node that this port leads to, if its LIEs arrive and state the same MTU.
    fn heard_on(&self, port: Port) -> Option<SystemId> {
        let cable = &self.cables[port.cable.0];
        let (near, far) = (&cable.plugs[port.plug], &cable.plugs[1 - port.plug]);
        let works = cable.carries()
            && !self.peers.contains_key(&far.station)
            && near.station != far.station
            && near.config.mtu == far.config.mtu;
        (works && self.is_running(far.station)).then_some(far.station)
    }

    pub(super) fn oracle(&self) -> Oracle<'_> {
        static NOTHING: BTreeMap<(Direction, Key), Publication> = BTreeMap::new();
        let cabled_to = |id| self.ports_of(id).into_iter().filter_map(|port| self.heard_on(port)).collect();
        let nodes = self.running().map(|(id, Host { config, published, .. }, node)| {
            let (role, tie_break_key) = (config.role, config.tie_break_key);
            (
                id,
                Member {
                    role,
                    claimed_level: node.level().map(|level| level.0),
                    tie_break_key,
                    passes_south_keys_on: true,
                    published,
                    cabled_to: cabled_to(id),
                },
            )
        });
        let relays = self.relays.iter().filter(|(_, relay)| relay.is_running()).map(|(&id, relay)| {
            let (role, cabled_to) = (Role::Fixed(relay.level), cabled_to(id));
            (
                id,
                Member {
                    role,
                    claimed_level: Some(relay.level.0),
                    tie_break_key: None,
                    passes_south_keys_on: false,
                    published: &NOTHING,
                    cabled_to,
                },
            )
        });
        Oracle::new(nodes.chain(relays).collect())
    }

    /// Whether North TIEs go on, up or round the ring, from a parent of a relay.
    pub(super) fn has_nodes_beyond_grandparents(&self) -> bool {
        let oracle = self.oracle();
        let mut relays = self.relays.iter().filter(|(_, relay)| relay.is_running());
        relays.any(|(&relay, _)| {
            oracle.next_north(relay).any(|parent| oracle.next_north(parent).next().is_some())
        })
    }

    fn check_links(&self, node: &Node, oracle: &Oracle) -> Result<()> {
        let id = node.system_id();
        let links: BTreeMap<_, _> = node.links().map(|link| (link.id, link)).collect();
        let mut has_adjacency = false;
        for &port in &self.hosts[&id].ports {
            let expected = self.heard_on(port).filter(|&other| oracle.adjacent(id, other));
            let link = self.link_at(port).and_then(|id| links.get(&id));
            let up = link.filter(|link| link.state == LinkState::ThreeWay);
            let found = up.and_then(|link| Some(link.neighbor.as_ref()?.system_id));
            ensure!(
                found == expected,
                "{id:?} should be adjacent to {expected:?} on {:?}: {link:?}",
                port.cable
            );
            has_adjacency |= found.is_some();
        }
        ensure!(node.converged() == has_adjacency, "{id:?} says that converged is {}", node.converged());
        Ok(())
    }
}

fn check_view(node: &Node, oracle: &Oracle) -> Result<()> {
    let expected = oracle.view(node.system_id());
    let (view, is_leaf) = (node.view(), node.level() == Some(Level::LEAF));
    let found: BTreeMap<_, _> = (view.entries(EVERYTHING, None))
        .map(|entry| {
            let publication = Publication { value: entry.value().to_vec(), target: entry.mask() };
            (entry.position(), Shown { origin: entry.origin(), publication, in_transit: entry.in_transit() })
        })
        .collect();
    // A liar's granted key may show, though never in place of a parent's.
    let is_liars = |position: &Position| {
        let has_won = |it: &Shown| {
            it.origin == LIAR
                && expected.get(position).is_none_or(|it| is_leaf && it.origin == node.system_id())
        };
        position.key == granted_key() && found.get(position).is_some_and(has_won)
    };
    let differs = |position: &&Position| found.get(position) != expected.get(position) && !is_liars(position);
    let Some(position) = expected.keys().chain(found.keys()).find(differs) else { return Ok(()) };
    bail!(
        "for {} {}, {:?} shows {}, but should show {}",
        if position.origin.is_some() { "north" } else { "south" },
        position.key,
        node.system_id(),
        describe(found.get(position)),
        describe(expected.get(position)),
    )
}

fn describe(shown: Option<&Shown>) -> String {
    let Some(Shown { origin, publication: Publication { value, target }, in_transit }) = shown else {
        return "nothing".into();
    };
    let transit = if *in_transit { " in transit" } else { "" };
    format!("{} of {origin:?} for {:#x}{transit}", brief(value), target.0)
}
