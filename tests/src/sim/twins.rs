//! A history in which a node is cloned, System ID and all.

use anyhow::{Result, ensure};
use rift_proto::{LinkState, ProblemKind, SystemId};

use super::fabric::Draw;
use super::network::Network;
use super::schedule::Schedule;
use super::{key, secs};

/// What the simulator calls the clone. No node of a random fabric has this ID.
const CLONE: SystemId = SystemId(0x99);

impl Network {
    /// Each node that names an ID as a duplicate, and that ID.
    pub(super) fn duplicate_ids(&self) -> Vec<(SystemId, SystemId)> {
        let problems =
            |at| self.problems_of(at, ProblemKind::DuplicateSystemId).into_iter().map(move |it| (at, it));
        self.running()
            .flat_map(|it| problems(it.0))
            .filter_map(|(at, problem)| Some((at, problem.system_id?)))
            .collect()
    }

    fn neighbors_of(&self, station: SystemId) -> Vec<SystemId> {
        let up = self.node(station).links().filter(|link| link.state == LinkState::ThreeWay);
        up.filter_map(|link| Some(link.neighbor?.system_id)).collect()
    }
}

impl Schedule {
    /// The clone takes the role and some of the neighbours of any node, perhaps its original's.
    pub(super) fn run_a_clone(&mut self) -> Result<()> {
        (0..self.rng.u32(5..30)).for_each(|_| self.publish());
        self.net.try_settle()?;
        let original = self.some_node();
        let model = if self.rng.bool() { original } else { self.some_node() };
        self.net.add_clone(CLONE, original, self.net.hosts[&model].config.role);
        self.net.put_north(CLONE, key(0), "clone");
        self.net.put_south(CLONE, key(1), "clone");
        for port in self.net.ports_of(model) {
            let far = &self.net.cables[port.cable.0].plugs[1 - port.plug];
            let (station, config) = (far.station, far.config.clone());
            if !self.net.relays.contains_key(&station) && self.rng.chance(0.7) {
                let cable = self.net.connect_with(CLONE, station, |link| *link = config.clone());
                if self.net.cables[port.cable.0].nat_port.is_some() {
                    self.net.reroute(cable, Some(config));
                }
            }
        }
        self.net.run_for(secs(10));

        let named = self.net.duplicate_ids();
        ensure!(
            named.iter().all(|&(_, id)| id == original),
            "{named:?} are named, but {original:?} was cloned"
        );
        let theirs = self.net.neighbors_of(original);
        let shared = self.net.neighbors_of(CLONE).into_iter().find(|node| theirs.contains(node));
        ensure!(
            shared.is_none() || !named.is_empty(),
            "no node names {original:?}, whose twins both meet {shared:?}"
        );

        self.net.crash(CLONE);
        self.net.run_for(secs(30));
        self.net.try_settle()?;
        ensure!(self.net.duplicate_ids().is_empty(), "{original:?} is still named, though its clone is gone");
        Ok(())
    }
}
