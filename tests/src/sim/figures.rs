//! Counts the packets that a large fabric needs. Every phase ends with a check against the oracle.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;
use rift_proto::{Direction, KeyTarget, SystemId};

use super::capture::Traffic;
use super::clos::Clos;
use super::fabric::Draw;
use super::network::Network;
use super::{key, millis};

const VALUE_LEN: usize = 64;
/// Updates per measurement, far enough apart that none shares a packet with another.
const UPDATES: u32 = 50;

/// The mean cost of one update. TIDEs and LIEs are left out, since they flow regardless.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub ties: f64,
    pub tires: f64,
}

impl Cost {
    pub fn packets(self) -> f64 {
        self.ties + self.tires
    }
}

/// A fabric in which every ToF holds every leaf's keys.
pub struct LoadedFabric {
    net: Network,
    leaves: Vec<SystemId>,
    rng: Rng,
    /// Virtual time from a cold start until every ToF showed every key.
    pub convergence: Duration,
    /// All that was sent in that time.
    pub cold_start: Traffic,
}

impl LoadedFabric {
    /// Starts every node at the same instant, the leaves with their keys already stored.
    pub fn converge(clos: Clos, keys_per_leaf: u32, flood_reduction: bool) -> Result<LoadedFabric> {
        let mut net = Network::seeded(1, false);
        clos.build(&mut net, |config| config.flood_reduction = flood_reduction);
        let leaves: Vec<_> = clos.leaves().collect();
        for &leaf in &leaves {
            (0..keys_per_leaf).for_each(|number| net.put_north(leaf, key(number), [b'.'; VALUE_LEN]));
        }
        let total = leaves.len() * keys_per_leaf as usize;
        let convergence = net.run_until(|net| {
            (0..clos.tofs).all(|tof| net.node(Clos::tof(tof)).view().len(Direction::North) == total)
        });
        let cold_start = net.traffic();
        net.try_settle()?;
        Ok(LoadedFabric { net, leaves, rng: Rng::with_seed(1), convergence, cold_start })
    }

    /// A random leaf rewrites one of its keys.
    pub fn north_update(&mut self) -> Result<Cost> {
        self.measure(|fabric, value| fabric.net.put_north(fabric.rng.pick(&fabric.leaves), key(0), value))
    }

    /// A ToF rewrites a key that is meant for this many random leaves, or else for every node.
    pub fn south_update(&mut self, leaves: Option<usize>) -> Result<Cost> {
        let chosen = self.rng.choose_multiple(self.leaves.iter().copied(), leaves.unwrap_or(0));
        let target = KeyTarget::of_group(chosen);
        self.net.put_for(Clos::tof(0), key(0), "first", target);
        self.net.try_settle()?;
        self.measure(|fabric, value| fabric.net.put_for(Clos::tof(0), key(0), value, target))
    }

    fn measure(&mut self, mut update: impl FnMut(&mut Self, String)) -> Result<Cost> {
        self.net.clear_records();
        for number in 0..UPDATES {
            update(self, format!("{number:VALUE_LEN$}"));
            self.net.run_for(millis(100));
        }
        self.net.try_settle()?;
        let Traffic { ties, tires, .. } = self.net.traffic();
        Ok(Cost { ties: ties as f64 / f64::from(UPDATES), tires: tires as f64 / f64::from(UPDATES) })
    }
}
