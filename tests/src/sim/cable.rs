//! What joins stations, and what it does to their packets.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use fastrand::Rng;
use rift_proto::{Channel, LinkConfig, LinkId, SystemId};

use super::capture::{Captured, Kind};
use super::engine::{IPV6_AND_UDP_LEN, Parcel};

/// One way across a quiet cable.
pub(super) const LATENCY: Duration = Duration::from_micros(100);
const MAX_PLUGS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CableId(pub(super) usize);

/// One end of a cable. Its link ID and addresses are unique in the network, so that mistaking the
/// local one for the remote one shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Port {
    pub cable: CableId,
    pub plug: usize,
}

impl Port {
    pub fn link_id(self) -> LinkId {
        assert!(self.plug < MAX_PLUGS, "a cable takes {MAX_PLUGS} stations");
        LinkId((self.cable.0 * MAX_PLUGS + self.plug + 1) as u32)
    }

    pub fn of(link: LinkId) -> Port {
        let number = link.0 as usize - 1;
        Port { cable: CableId(number / MAX_PLUGS), plug: number % MAX_PLUGS }
    }

    pub fn ipv4(self) -> IpAddr {
        Ipv4Addr::from_bits(10 << 24 | self.link_id().0).into()
    }

    pub fn ipv6(self) -> IpAddr {
        Ipv6Addr::from_bits(0xfe80 << 112 | u128::from(self.link_id().0)).into()
    }
}

/// The address families on which LIEs cross a cable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Families {
    Ipv4,
    #[default]
    Ipv6,
    Both,
}

impl Families {
    pub(super) fn addresses(self, port: Port) -> impl Iterator<Item = IpAddr> {
        let ipv4 = (self != Families::Ipv6).then(|| port.ipv4());
        ipv4.into_iter().chain((self != Families::Ipv4).then(|| port.ipv6()))
    }
}

/// Random harm to packets. The default does none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Noise {
    pub loss: f64,
    pub duplication: f64,
    /// Added to every packet's journey.
    pub delay: Duration,
    /// Up to this much more is added at random, which reorders packets.
    pub jitter: Duration,
    /// Leaves LIEs alone, so that adjacencies hold.
    pub spares_lies: bool,
    /// Harms only what this station receives.
    pub towards: Option<SystemId>,
    /// Loses the segments of one offloaded buffer together, as a firewall does.
    pub loses_batches: bool,
}

impl Noise {
    /// How long each copy of a packet takes. There is none if it is lost. The segments of a buffer have the
    /// same `batch_luck`, from 0 to 1.
    pub(super) fn journeys(
        self,
        kind: Kind,
        receiver: SystemId,
        batch_luck: Option<f64>,
        rng: &mut Rng,
    ) -> impl Iterator<Item = Duration> + use<> {
        let is_spared =
            kind == Kind::Lie && self.spares_lies || self.towards.is_some_and(|it| it != receiver);
        let noise = if is_spared { Noise::default() } else { self };
        let luck = batch_luck.filter(|_| noise.loses_batches).unwrap_or_else(|| rng.f64());
        let copies = [luck >= noise.loss, rng.f64() < noise.duplication];
        let mut journey = || LATENCY + noise.delay + noise.jitter.mul_f64(rng.f64());
        copies.map(|travels| travels.then(&mut journey)).into_iter().flatten()
    }
}

/// Swallows flooding packets, and lets LIEs pass. The default takes them all, both ways.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlackHole {
    /// Only what this station sends.
    pub from: Option<SystemId>,
    /// Only IP packets of more than this many bytes.
    pub above: usize,
    pub spares_ipv6: bool,
}

impl BlackHole {
    pub(super) fn swallows(self, sender: SystemId, parcel: &Parcel) -> bool {
        parcel.channel == Channel::Flood
            && self.from.is_none_or(|from| from == sender)
            && parcel.bytes.len() + IPV6_AND_UDP_LEN > self.above
            && !(self.spares_ipv6 && parcel.source.is_ipv6())
    }
}

/// Says whether a packet may pass.
pub(super) type PacketFilter = Box<dyn FnMut(&Captured) -> bool>;

pub(super) struct Plug {
    pub station: SystemId,
    pub config: LinkConfig,
}

#[derive(Default)]
pub(super) struct Cable {
    pub plugs: Vec<Plug>,
    pub families: Families,
    /// Has no carrier, and its ends know it.
    pub unplugged: bool,
    /// Carries nothing, and its ends are not told.
    pub cut: bool,
    pub noise: Noise,
    pub black_hole: Option<BlackHole>,
    pub filter: Option<PacketFilter>,
    /// Present on a routed cable.
    pub nat_port: Option<u16>,
}

impl Cable {
    pub fn carries(&self) -> bool {
        !self.unplugged && !self.cut
    }
}
