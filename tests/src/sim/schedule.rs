//! The random things that happen to a fabric: what applications do, and faults.

use std::time::Duration;

use fastrand::Rng;
use rift_proto::{Direction, Key, KeyTarget, Position, SystemId};

use super::bottleneck::{Limit, Way};
use super::cable::{BlackHole, Noise};
use super::fabric::{Draw, Fabric};
use super::ledger::{Ledger, STAMP_LEN};
use super::network::Network;
use super::{WEEK, key, millis, secs};

/// So few that publishers collide and keys are rewritten.
const HOT_KEYS: u32 = 6;
/// Enough to fill several TIEs.
const ALL_KEYS: u32 = 48;

pub(super) struct Schedule {
    pub net: Network,
    pub rng: Rng,
    pub fabric: Fabric,
    pub ledger: Ledger,
    /// Whether values may be too short for a stamp.
    pub empty_values: bool,
    /// The share of publications that go to the table.
    pub table_share: f64,
    /// The share of those that belong to the fabric.
    pub fabric_share: f64,
    /// The last number that a value in the table began with.
    pub table_stamp: usize,
    /// These do most of the publishing, so that one node's keys see many changes.
    busy_nodes: [SystemId; 3],
}

fn position(publisher: SystemId, direction: Direction, key: Key) -> Position {
    Position { key, origin: (direction == Direction::North).then_some(publisher) }
}

impl Schedule {
    pub fn new(seed: u64, tracing: bool) -> Schedule {
        let mut rng = Rng::with_seed(seed);
        let mut net = Network::seeded(rng.u64(..), tracing);
        let fabric = Fabric::generate(&mut net, &mut rng);
        if seed % 11 == 10 {
            fabric.reroute(&mut net);
        }
        if seed % 7 == 6 {
            net.enrol_all();
            net.renews_credentials = true;
        }
        let (leaves, tops) = (&fabric.tiers[0], &fabric.tiers[fabric.tiers.len() - 1]);
        let busy_nodes = [rng.pick(leaves), rng.pick(tops), rng.pick(&fabric.nodes)];
        Schedule {
            net,
            rng,
            fabric,
            ledger: Ledger::default(),
            empty_values: false,
            table_share: 0.0,
            fabric_share: if seed % 5 == 3 { 0.5 } else { 0.0 },
            table_stamp: 0,
            busy_nodes,
        }
    }

    /// From no time at all, so that changes share a turn, to longer than the hold time.
    pub fn pause(&mut self) {
        let longest = self.rng.pick(&[0, 200, 200, 5_000, 100_000, 100_000, 1_000_000, 5_000_000]);
        self.net.run_for(Duration::from_micros(self.rng.u64(..=longest)));
        assert_eq!(self.net.duplicate_ids(), [], "there are no twins");
    }

    pub fn some_node(&mut self) -> SystemId {
        let among = if self.rng.chance(0.6) { &self.busy_nodes[..] } else { &self.fabric.nodes };
        self.rng.pick(among)
    }

    fn published(&self, node: SystemId) -> Vec<(Direction, Key)> {
        self.net.hosts[&node].published.keys().copied().collect()
    }

    /// An application on some node puts, rewrites or deletes.
    pub fn publish(&mut self) {
        let node = self.some_node();
        if !self.net.is_running(node) {
            return;
        }
        if self.rng.chance(self.table_share) {
            return self.publish_in_table(node);
        }
        let north_share = if self.fabric.tiers[0].contains(&node) { 0.8 } else { 0.3 };
        let direction = if self.rng.chance(north_share) { Direction::North } else { Direction::South };
        let (hot_key, published) = (key(self.rng.u32(..HOT_KEYS)), self.published(node));
        match (self.rng.u32(..100), self.rng.choice(published.iter().copied())) {
            (..8, _) => {
                let (first, target) = (self.rng.u32(..ALL_KEYS), self.target(direction));
                for number in first..self.rng.u32(first..=ALL_KEYS) {
                    self.put(node, direction, key(number), target);
                }
            }
            (8..12, _) => {
                let share = self.rng.pick(&[0.5, 1.0]);
                self.delete_some(node, share);
            }
            (12..25, Some((direction, key))) => self.delete(node, direction, key),
            (25..35, _) => self.delete(node, direction, hot_key),
            (35..55, Some((direction, key))) => {
                let target = self.target(direction);
                self.put(node, direction, key, target);
            }
            _ => {
                let target = self.target(direction);
                self.put(node, direction, hot_key, target);
            }
        }
    }

    fn target(&mut self, direction: Direction) -> KeyTarget {
        match self.rng.u32(..10) {
            _ if direction == Direction::North => KeyTarget::ALL,
            0 => KeyTarget::LEAVES,
            1 | 2 => KeyTarget::of(self.rng.pick(&self.fabric.tiers[0])),
            3 | 4 => KeyTarget::of_group((0..self.rng.u32(1..=3)).map(|_| self.rng.pick(&self.fabric.nodes))),
            5 => KeyTarget::of(SystemId(self.rng.u64(1..))),
            _ => KeyTarget::ALL,
        }
    }

    fn put(&mut self, node: SystemId, direction: Direction, key: Key, target: KeyTarget) {
        let largest = self.net.node(node).own_keys().max_value_size();
        let len = match self.rng.u32(..20) {
            0 if self.empty_values => 0,
            1 => largest,
            2..7 => self.rng.usize(STAMP_LEN..=largest),
            _ => self.rng.usize(STAMP_LEN..100),
        };
        let value = self.ledger.record_put(self.net.now, node, position(node, direction, key), len);
        self.net.try_put(node, direction, key, &value, target).expect("the value is within the limit");
    }

    fn delete(&mut self, node: SystemId, direction: Direction, key: Key) {
        self.ledger.record_delete(self.net.now, node, position(node, direction, key));
        self.net.delete(node, direction, key);
    }

    fn delete_some(&mut self, node: SystemId, share: f64) {
        for (direction, key) in self.published(node) {
            if self.rng.chance(share) {
                self.delete(node, direction, key);
            }
        }
    }

    /// Gives one cable, or all of them, new loss, delay, reordering and duplication.
    pub fn change_noise(&mut self, spares_lies: bool) {
        let noise = Noise {
            loss: self.rng.pick(&[0.0, 0.05, 0.15, 0.3, 0.3]),
            duplication: self.rng.pick(&[0.0, 0.0, 0.2]),
            delay: millis(self.rng.pick(&[0, 0, 5, 100])),
            jitter: millis(self.rng.pick(&[0, 1, 50, 1500])),
            spares_lies,
            ..Noise::default()
        };
        let (everywhere, one) = (self.rng.bool(), self.rng.pick(&self.fabric.cables));
        for &cable in self.fabric.cables.iter().filter(|&&cable| everywhere || cable == one) {
            self.net.set_noise(cable, noise);
        }
    }

    /// Puts a policer or a shaper on a node.
    pub fn add_limit(&mut self, lowest_rate: u32) {
        let (node, way) = (self.some_node(), self.rng.pick(&[Way::In, Way::Out]));
        let rate = lowest_rate * self.rng.pick(&[1, 1, 10]);
        let limits = [Limit::Policer { rate, burst: rate / 10 }, Limit::Shaper { rate, depth: rate * 2 }];
        self.net.limit(node, way, self.rng.pick(&limits));
    }

    fn add_black_hole(&mut self) {
        let cable = self.rng.pick(&self.fabric.cables);
        let sender = self.net.cables[cable.0].plugs[self.rng.usize(..2)].station;
        let black_hole = BlackHole {
            from: self.rng.bool().then_some(sender),
            above: self.rng.pick(&[0, 0, 600, 1200]),
            spares_ipv6: self.rng.chance(0.2),
        };
        self.net.set_black_hole(cable, Some(black_hole));
        self.net.run_for(secs(self.rng.pick(&[0, 0, 12])));
    }

    /// Also ends all limits and black holes.
    pub fn end_noise(&mut self) {
        self.net.lift_limits();
        for &cable in &self.fabric.cables {
            self.net.set_noise(cable, Noise::default());
            self.net.set_black_hole(cable, None);
        }
    }

    /// One fault of any kind, or one repair.
    pub fn disturb(&mut self) {
        let (cable, node) = (self.rng.pick(&self.fabric.cables), self.some_node());
        match self.rng.u32(..116) {
            ..15 => self.change_noise(false),
            100..108 => self.add_limit(60),
            108.. => self.add_black_hole(),
            15..27 => {
                self.net.set_carrier(cable, false);
                self.pause();
                self.net.set_carrier(cable, true);
            }
            27..35 => self.net.set_carrier(cable, false),
            35..42 => self.net.cut(cable),
            42..50 => self.partition(),
            50..58 if !self.fabric.relays.is_empty() => {
                self.net.crash_relay(self.rng.pick(&self.fabric.relays))
            }
            50..75 => {
                self.stop(node);
                if self.rng.bool() {
                    self.pause();
                    self.net.start(node);
                }
            }
            // Past the lifetime of a purge, past a refresh, and past the lifetime of every TIE.
            75..80 => self.net.jump(self.rng.pick(&[secs(400), WEEK * 2 / 3, WEEK + secs(3600), WEEK * 3])),
            80..84 => self.delete_during_long_partition(),
            _ => self.repair(0.7),
        }
    }

    /// The purges are forgotten before it ends, so only the far side knows that the keys ever were.
    fn delete_during_long_partition(&mut self) {
        self.end_noise();
        self.partition();
        for node in self.busy_nodes {
            self.delete_some(node, 1.0);
        }
        self.net.run_for(secs(310));
    }

    fn partition(&mut self) {
        let share = self.rng.pick(&[0.15, 0.5]);
        let island: Vec<_> =
            self.fabric.nodes.iter().chain(&self.fabric.relays).filter(|_| self.rng.chance(share)).collect();
        for &cable in &self.fabric.cables {
            let plugs = &self.net.cables[cable.0].plugs;
            if island.contains(&&plugs[0].station) != island.contains(&&plugs[1].station) {
                self.net.cut(cable);
            }
        }
    }

    /// A crash, a shutdown or a restart, after which all, some or none of the node's keys are still stored.
    fn stop(&mut self, node: SystemId) {
        match self.rng.u32(..8) {
            ..2 => self.net.shut_down(node),
            2 => self.net.end_for_restart(node, 5),
            3 | 4 => self.net.kill(node),
            _ => self.net.crash(node),
        }
        self.disturb_table(node);
        let lost = self.rng.pick(&[0.0, 0.5, 1.0]);
        self.delete_some(node, lost);
    }

    /// Repairs each broken cable and starts each stopped node with this probability.
    pub fn repair(&mut self, share: f64) {
        for &cable in &self.fabric.cables {
            if !self.net.cables[cable.0].carries() && self.rng.chance(share) {
                self.net.mend(cable);
                self.net.set_carrier(cable, true);
            }
        }
        for &relay in &self.fabric.relays {
            if !self.net.is_running(relay) && self.rng.chance(share) {
                self.net.start_relay(relay);
            }
        }
        for &node in &self.fabric.nodes {
            if !self.net.is_running(node) && self.rng.chance(share) {
                self.net.start(node);
            }
        }
    }
}
