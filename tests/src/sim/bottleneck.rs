//! Limits on the packets that a station sends or receives, over all its cables together.

use std::time::Duration;

use rift_proto::{SystemId, Time};

use super::network::Network;

/// What happens to packets beyond `rate` a second.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// They are dropped once `burst` have passed, as on the way to a switch's CPU.
    Policer { rate: u32, burst: u32 },
    /// They wait in a queue of `depth` packets.
    Shaper { rate: u32, depth: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    In,
    Out,
}

/// What a limit has done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub passed: u32,
    pub dropped: u32,
}

impl Tally {
    pub fn dropped_share(self) -> f64 {
        f64::from(self.dropped) / f64::from(self.passed + self.dropped)
    }
}

pub(super) struct Bottleneck {
    limit: Limit,
    /// When the packets that have passed would be done, at the rate.
    paid_off: Time,
    tally: Tally,
}

impl Bottleneck {
    /// How long a packet is held up, unless it is dropped.
    fn admit(&mut self, now: Time) -> Option<Duration> {
        let (Limit::Policer { rate, burst: room } | Limit::Shaper { rate, depth: room }) = self.limit;
        let (cost, backlog) = (Duration::from_secs(1) / rate, self.paid_off - now);
        if backlog + cost > cost * room {
            self.tally.dropped += 1;
            return None;
        }
        self.tally.passed += 1;
        self.paid_off = now + backlog + cost;
        Some(if matches!(self.limit, Limit::Shaper { .. }) { backlog } else { Duration::ZERO })
    }
}

impl Network {
    pub fn limit(&mut self, station: SystemId, way: Way, limit: Limit) {
        self.trace(format_args!("! {station:?} has {limit:?} on the way {way:?}"));
        let bottleneck = Bottleneck { limit, paid_off: self.now, tally: Tally::default() };
        self.bottlenecks.insert((station, way), bottleneck);
    }

    /// Has a node limit itself, until it restarts. Zero is no limit.
    pub fn set_flood_limit(&mut self, node: SystemId, packets_per_second: u32) {
        self.drive(node, |node, _| node.set_flood_limit(packets_per_second.try_into().ok()));
    }

    pub fn lift_limits(&mut self) {
        self.trace(format_args!("! no limits"));
        self.bottlenecks.clear();
    }

    pub fn tally(&self, station: SystemId, way: Way) -> Tally {
        self.bottlenecks[&(station, way)].tally
    }

    /// How long the limits at both ends hold a packet up, unless one of them drops it.
    pub(super) fn squeeze(&mut self, from: SystemId, to: SystemId) -> Option<Duration> {
        let now = self.now;
        let mut admit =
            |place| self.bottlenecks.get_mut(&place).map_or(Some(Duration::ZERO), |it| it.admit(now));
        Some(admit((from, Way::Out))? + admit((to, Way::In))?)
    }
}
