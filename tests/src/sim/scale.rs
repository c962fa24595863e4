//! What a very large fabric costs: its packets, and the memory and the longest turn of a ToF.

use std::time::Duration;

use anyhow::Result;
use rift_proto::{Direction, Hold, Role, SystemId};

use super::capture::Traffic;
use super::clos::Clos;
use super::network::Network;
use super::{key, secs};

const VALUE: [u8; 64] = [b'.'; 64];

/// How long something took on the virtual clock, and all that was sent meanwhile.
#[derive(Clone, Copy, Debug)]
pub struct Phase {
    pub took: Duration,
    pub traffic: Traffic,
}

/// A fabric with one plane for each spine of a pod.
pub struct LargeFabric {
    net: Network,
    clos: Clos,
    keys_per_leaf: u32,
}

impl LargeFabric {
    /// Every node is about to start, the leaves with their keys already stored.
    pub fn new(clos: Clos, keys_per_leaf: u32) -> LargeFabric {
        let mut net = Network::seeded(1, false);
        clos.build_in_planes(&mut net, clos.spines_per_pod, |_| {});
        for leaf in clos.leaves() {
            (0..keys_per_leaf).for_each(|number| net.put_north(leaf, key(number), VALUE));
        }
        net.host(Clos::tof(0)).longest_turn = Some(Duration::ZERO);
        LargeFabric { net, clos, keys_per_leaf }
    }

    /// Has each leaf hold `held` of `topics` topics, and publish an entry in `published` of those.
    /// The spines hold only what they carry.
    pub fn fill_table(&mut self, topics: usize, held: usize, published: usize) {
        for (pod, index) in
            (0..self.clos.pods).flat_map(|pod| (0..self.clos.spines_per_pod).map(move |it| (pod, it)))
        {
            self.net.set_hold(Clos::spine(pod, index), Hold::default());
        }
        for (place, leaf) in self.clos.leaves().enumerate() {
            let prefixes =
                Vec::from_iter((0..held).map(|number| format!("mac/{}", (place * held + number) % topics)));
            // Leaves that hold the same topics begin with different ones.
            let own = prefixes.iter().cycle().skip(place * held / topics).take(published.min(held));
            own.for_each(|prefix| _ = self.net.table_put(leaf, &format!("{prefix}/{place}"), VALUE));
            let prefixes = prefixes.iter().map(|prefix| prefix.parse().expect("it is a name")).collect();
            self.net.set_hold(leaf, Hold { prefixes, ..Hold::default() });
        }
    }

    /// Until every ToF shows every leaf's keys, and every leaf has converged.
    pub fn converge(&mut self) -> Phase {
        let total = self.clos.leaves().count() * self.keys_per_leaf as usize;
        let tofs = Vec::from_iter((0..self.clos.tofs).map(Clos::tof));
        let leaves = Vec::from_iter(self.clos.leaves());
        measure(&mut self.net, |net| {
            until_all(net, tofs, |net, tof| net.node(tof).view().len(Direction::North) == total)
                + until_all(net, leaves, |net, leaf| net.node(leaf).converged())
        })
    }

    /// Runs until the fabric is quiet, and checks every node against the oracle.
    pub fn settle(&mut self) -> Result<()> {
        self.net.try_settle()
    }

    /// One round of TIDEs.
    pub fn idle(&mut self) -> Phase {
        pass_time(&mut self.net, secs(5))
    }

    /// Until every ToF shows a new key of one leaf.
    pub fn north_update(&mut self) -> Phase {
        let (leaf, key) = (Clos::leaf(0, 0), key(self.keys_per_leaf));
        let tofs = Vec::from_iter((0..self.clos.tofs).map(Clos::tof));
        self.net.put_north(leaf, key, VALUE);
        measure(&mut self.net, |net| until_all(net, tofs, |net, tof| net.north(tof, key, leaf).is_some()))
    }

    /// Until every leaf shows a new key of one ToF.
    pub fn south_update(&mut self) -> Phase {
        let leaves = Vec::from_iter(self.clos.leaves());
        self.net.put_south(Clos::tof(0), key(0), VALUE);
        measure(&mut self.net, |net| until_all(net, leaves, |net, leaf| net.south(leaf, key(0)).is_some()))
    }

    /// Until the first ToF has dropped the keys of a pod to which its link has gone down.
    pub fn pod_loss(&mut self) -> Phase {
        let (tof, lost) = (Clos::tof(0), self.clos.leaves_per_pod * self.keys_per_leaf as usize);
        let left = self.net.node(tof).view().len(Direction::North) - lost;
        self.net.set_carrier(self.net.cable(tof, Clos::spine(self.clos.pods - 1, 0)), false);
        measure(&mut self.net, |net| net.run_until(|net| net.node(tof).view().len(Direction::North) <= left))
    }

    /// The most processor time that one turn of the first ToF has taken since the last call.
    pub fn take_longest_turn(&mut self) -> Duration {
        self.net.host(Clos::tof(0)).longest_turn.replace(Duration::ZERO).unwrap_or_default()
    }

    /// Frees the node of the first ToF, so that the caller can see how much memory that was.
    pub fn drop_tof(&mut self) {
        self.net.host(Clos::tof(0)).node = None;
    }
}

/// Servers that each have an uplink to the same two hubs.
pub struct Hubs {
    pub net: Network,
    servers: Vec<SystemId>,
}

impl Hubs {
    pub const IDS: [SystemId; 2] = [SystemId(1 << 32), SystemId(2 << 32)];

    /// Every node is about to start.
    pub fn new(servers: u64, role: Role) -> Hubs {
        let (mut net, servers) = (Network::seeded(1, false), Vec::from_iter((1..=servers).map(SystemId)));
        Hubs::IDS.into_iter().for_each(|hub| net.add_node(hub, Role::TopOfFabric));
        for &server in &servers {
            net.add_node(server, role);
            Hubs::IDS.into_iter().for_each(|hub| _ = net.add_uplink(server, hub));
        }
        net.host(Hubs::IDS[0]).longest_turn = Some(Duration::ZERO);
        Hubs { net, servers }
    }

    pub fn converge(&mut self) -> Phase {
        let servers = self.servers.clone();
        let is_joined = |net: &Network, id| {
            net.node(id).converged() && net.node(id).links().all(|link| link.up_since.is_some())
        };
        measure(&mut self.net, |net| until_all(net, servers, is_joined))
    }

    /// Until every server shows a new value of the first.
    pub fn update(&mut self) -> Phase {
        let (servers, value) = (self.servers.clone(), format!("{:?}", self.net.now()));
        self.net.table_put(servers[0], "config", &value);
        measure(&mut self.net, |net| {
            until_all(net, servers, |net, at| net.table_values(at, "config") == [&*value])
        })
    }

    /// Also gives how many events the servers have seen meanwhile.
    pub fn hub_death(&mut self) -> (Phase, usize) {
        let events =
            |net: &Network| self.servers.iter().map(|&at| net.table_notices(at).len()).sum::<usize>();
        let before = events(&self.net);
        self.net.crash(Hubs::IDS[1]);
        (pass_time(&mut self.net, secs(10)), events(&self.net) - before)
    }
}

fn measure(net: &mut Network, run: impl FnOnce(&mut Network) -> Duration) -> Phase {
    net.clear_records();
    Phase { took: run(net), traffic: net.traffic() }
}

pub fn pass_time(net: &mut Network, time: Duration) -> Phase {
    measure(net, |net| {
        net.run_for(time);
        time
    })
}

/// Runs until each of `nodes` has met the condition.
fn until_all(
    net: &mut Network,
    mut nodes: Vec<SystemId>,
    condition: impl Fn(&Network, SystemId) -> bool,
) -> Duration {
    net.run_until(|net| {
        while nodes.pop_if(|node| condition(net, *node)).is_some() {}
        nodes.is_empty()
    })
}
