//! Builds a random fabric, flaws included.

use fastrand::Rng;
use rift_proto::wire::{Algorithm, AuthKey, Keyring};
use rift_proto::{Level, Role, RoutersBeneath, SystemId};

use super::cable::{CableId, Families};
use super::network::Network;

/// Helpers for drawing from a seeded generator.
pub(super) trait Draw {
    fn chance(&mut self, probability: f64) -> bool;
    fn pick<T: Copy>(&mut self, items: &[T]) -> T;
}

impl Draw for Rng {
    fn chance(&mut self, probability: f64) -> bool {
        self.f64() < probability
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.usize(..items.len())]
    }
}

/// The nodes of a fabric, by their place in the plan. Miscabling may give them other levels.
pub(super) struct Fabric {
    /// Leaves first.
    pub tiers: Vec<Vec<SystemId>>,
    pub nodes: Vec<SystemId>,
    /// Spines that do only what the RFC says. They are in neither list above.
    pub relays: Vec<SystemId>,
    pub cables: Vec<CableId>,
}

struct Builder<'a> {
    net: &'a mut Network,
    rng: &'a mut Rng,
    fabric: Fabric,
    /// Whether the top is at level 24; otherwise levels count up from the leaves and there is no ToF.
    has_tofs: bool,
    /// The chance that a node below the top has no configured level.
    ztp_share: f64,
    leaf_to_leaf_share: f64,
    flood_reduction_share: f64,
    mixed_tie_sizes: bool,
    mtu: u32,
    outer_keys: Keyring,
    origin_keys: Keyring,
}

impl Fabric {
    pub fn generate(net: &mut Network, rng: &mut Rng) -> Fabric {
        let signed = rng.chance(0.25);
        // Only then can a spine of another make have a parent.
        if rng.chance(0.4) {
            net.routers_beneath = RoutersBeneath::Warn;
        }
        let mut keyring = |id| {
            let key = AuthKey::new(id, rng.pick(&Algorithm::NAMED).1, b"simulated");
            Keyring { signing: signed.then_some(key), ..Keyring::default() }
        };
        let (outer_keys, origin_keys) = (keyring(7), keyring(70_000));
        let mut builder = Builder {
            net,
            fabric: Fabric {
                tiers: vec![Vec::new(); rng.pick(&[2, 3, 3, 3, 4])],
                nodes: vec![],
                relays: vec![],
                cables: vec![],
            },
            has_tofs: rng.chance(0.75),
            ztp_share: rng.pick(&[0.0, 0.5, 1.0]),
            leaf_to_leaf_share: rng.pick(&[0.0, 0.0, 0.7]),
            flood_reduction_share: rng.pick(&[0.0, 0.5, 1.0, 1.0]),
            mixed_tie_sizes: rng.bool(),
            mtu: rng.pick(&[1400, 1400, 1500, 9000]),
            outer_keys,
            origin_keys,
            rng,
        };
        builder.add_tiers();
        builder.add_sideways_cables();
        builder.miscable();
        builder.fabric
    }

    /// Makes two in three of the cables between nodes routed ones.
    pub fn reroute(&self, net: &mut Network) {
        for &cable in self.cables.iter().filter(|cable| cable.0 % 3 != 0) {
            let ends = [0, 1].map(|plug| net.cables[cable.0].plugs[plug].station);
            if ends[0] != ends[1] && ends.iter().all(|end| self.nodes.contains(end)) {
                net.reroute(cable, None);
            }
        }
    }
}

impl Builder<'_> {
    fn add_tiers(&mut self) {
        let top = self.fabric.tiers.len() - 1;
        let tops = self.add_nodes(top, 4);
        let planes = self.rng.usize(1..=tops.len().min(2));
        let super_spines = if top == 3 { self.add_nodes(2, 3) } else { Vec::new() };
        self.join(&super_spines, &tops, planes);
        for _pod in 0..self.rng.usize(1..=2) {
            let mut spines = if top == 1 { tops.clone() } else { self.add_nodes(1, 4) };
            let relay = (top > 1 && self.net.routers_beneath == RoutersBeneath::Warn && self.rng.bool())
                .then(|| self.add_relay(1));
            spines.extend(relay);
            match top {
                2 => self.join(&spines, &tops, planes),
                3 => self.join(&spines, &super_spines, 1),
                _ => {}
            }
            let leaves = self.add_nodes(0, 3);
            // With no rift-kvd beside it, nothing can make up for what the relay does not do.
            let only_relay = relay.filter(|_| self.rng.bool()).map(|relay| vec![relay]);
            self.join(&leaves, &only_relay.unwrap_or(spines), 1);
        }
    }

    fn add_nodes(&mut self, tier: usize, at_most: usize) -> Vec<SystemId> {
        (0..self.rng.usize(1..=at_most)).map(|_| self.add_node(tier)).collect()
    }

    fn add_node(&mut self, tier: usize) -> SystemId {
        // The last two hex digits are the tier and the place in it; the rest shuffles the tie-break.
        let place = (tier << 4 | self.fabric.tiers[tier].len()) as u64;
        let id = SystemId(u64::from(self.rng.chance(0.2)) << 63 | self.rng.u64(1..=0xff) << 8 | place);
        let role = self.role(tier);
        let flood_reduction = self.rng.chance(self.flood_reduction_share);
        let tie_size = self.rng.pick(&[1000, 1200, 1400, self.mtu.min(4000) as usize]);
        self.net.add_node_with(id, role, |config| {
            config.flood_reduction = flood_reduction;
            config.origin_keys = self.origin_keys.clone();
            if self.mixed_tie_sizes {
                config.max_tie_size = tie_size;
            }
        });
        self.fabric.tiers[tier].push(id);
        self.fabric.nodes.push(id);
        id
    }

    fn add_relay(&mut self, tier: usize) -> SystemId {
        let id =
            SystemId(self.rng.u64(1..=0xff) << 8 | (tier << 4 | (0xe + self.fabric.relays.len())) as u64);
        self.net.add_relay(id, self.planned_level(tier), self.origin_keys.signing.clone());
        self.fabric.relays.push(id);
        id
    }

    fn planned_level(&self, tier: usize) -> Level {
        let depth = self.fabric.tiers.len() - 1 - tier;
        Level(if self.has_tofs { 24 - depth } else { tier } as u8)
    }

    fn role(&mut self, tier: usize) -> Role {
        let depth = self.fabric.tiers.len() - 1 - tier;
        let planned = Role::Fixed(self.planned_level(tier));
        if depth == 0 {
            if self.has_tofs && self.rng.chance(0.8) { Role::TopOfFabric } else { planned }
        } else if tier == 0 && self.rng.chance(self.leaf_to_leaf_share) {
            Role::LeafToLeaf
        } else if self.rng.chance(self.ztp_share) {
            Role::Auto
        } else if tier == 0 && self.rng.chance(0.7) {
            Role::Leaf
        } else {
            planned
        }
    }

    /// Cables each lower node to the upper ones of its plane, with a few cables missing or doubled.
    fn join(&mut self, lower: &[SystemId], upper: &[SystemId], planes: usize) {
        for (index, &child) in lower.iter().enumerate() {
            for &parent in upper.iter().skip(index % planes).step_by(planes) {
                for _ in 0..self.rng.pick(&[0, 1, 1, 1, 1, 1, 1, 1, 1, 2]) {
                    self.connect(child, parent);
                }
            }
        }
    }

    /// The ring at the top, east-west links, and links between leaves.
    fn add_sideways_cables(&mut self) {
        let tiers = self.fabric.tiers.clone();
        for (tier, nodes) in tiers.iter().enumerate().filter(|(_, nodes)| nodes.len() > 1) {
            let share =
                self.rng.pick(if tier + 1 == tiers.len() { &[0.0, 0.7, 1.0] } else { &[0.0, 0.3, 0.7] });
            for (index, &node) in nodes.iter().enumerate() {
                if self.rng.chance(share) {
                    self.connect(node, nodes[(index + 1) % nodes.len()]);
                }
            }
        }
    }

    /// Cables between any two nodes, from a node to itself, and with unequal MTUs.
    fn miscable(&mut self) {
        for _ in 0..self.rng.pick(&[0, 0, 0, 1, 2]) {
            let (a, b) = (self.rng.pick(&self.fabric.nodes), self.rng.pick(&self.fabric.nodes));
            self.connect(a, b);
        }
        if self.fabric.cables.is_empty() {
            self.connect(self.fabric.tiers[0][0], self.fabric.tiers[1][0]);
        }
        if self.rng.chance(0.15) {
            let cable = self.rng.pick(&self.fabric.cables);
            let end = self.net.cables[cable.0].plugs[0].station;
            self.net.configure(cable, end, |link| link.mtu += 100);
        }
    }

    fn connect(&mut self, a: SystemId, b: SystemId) {
        let cable = self.net.connect_with(a, b, |link| {
            link.mtu = self.mtu;
            link.outer_keys = self.outer_keys.clone();
        });
        self.net.set_families(
            cable,
            self.rng.pick(&[Families::Ipv4, Families::Ipv6, Families::Ipv6, Families::Both]),
        );
        self.fabric.cables.push(cable);
    }
}
