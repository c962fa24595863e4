//! Links that are configured but cannot be used, each with its cure.

use std::net::IpAddr;
use std::time::Duration;

use nix::errno::Errno;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::sys::socket::SockaddrStorage;
use rift_kv_client::messages::Problem;
use rift_kv_text::spelling::closest;
use rift_proto::{LinkId, Node, Time};

use super::Links;
use super::addressed::Addressed;
use super::link::Link;
use super::plan::{Outage, Reach};
use super::send_faults::SendFault;
use super::sockets::socket_address;
use crate::config::{InterfaceConfig, UnicastConfig, UplinkConfig};
use crate::observe::problems::{BEYOND_ROUTER, HUB_UNREACHABLE, NO_INTERFACE};

/// Duplicate address detection takes up to two seconds after an interface comes up.
const ADDRESS_PATIENCE: Duration = Duration::from_secs(5);
/// So many of the host's interfaces are named in a message.
const MAX_NAMED: usize = 8;

/// The kind of a problem, and its message.
type Found = (&'static str, String);

impl Links {
    pub fn problems(&self, node: &Node, now: Time) -> impl Iterator<Item = Problem> {
        let misnamed = self.interface_configs.iter().filter_map(|config| {
            Some((&config.name, self.unmatched(config).or_else(|| self.named_member(config))?))
        });
        let unusable = self.links.iter().filter_map(move |(&id, link)| {
            // A routed link sends to many addresses, and may do well without some of them.
            let is_near = link.sockets.iter().all(|it| it.path.reach != Reach::Routed);
            let send_fault = || self.transmitter.faults.lasting(id, now).filter(|_| link.is_up() && is_near);
            let why = unusable(link, now).or_else(|| Some(cannot_send(&link.name, send_fault()?)))?;
            Some((&link.name, why))
        });
        let unanswered = self.addressed.iter().filter_map(move |(&id, link)| match link {
            Addressed::Unicast(config) => Some((&config.name, self.beyond_router(id, config, node, now)?)),
            Addressed::Uplink(config) => Some((&config.name, self.hub_problem(id, config, node, now)?)),
            Addressed::Listener(..) => None,
        });
        let unusable =
            misnamed.chain(unusable).map(|(interface, message)| (interface, (NO_INTERFACE, message)));
        unusable.chain(unanswered).map(|(interface, (kind, message))| {
            let mut problem = Problem::new(kind, message);
            problem.interface = Some(interface.clone());
            problem
        })
    }

    fn hub_problem(&self, id: LinkId, config: &UplinkConfig, node: &Node, now: Time) -> Option<Found> {
        let (kind, message) = self.hubs[&id].problem(config, node.hub_status(id), now)?;
        let fault = self.transmitter.faults.lasting(id, now).filter(|_| kind == HUB_UNREACHABLE);
        Some((kind, fault.map_or(message, |fault| cannot_send(&config.name, fault))))
    }

    fn beyond_router(&self, id: LinkId, config: &UnicastConfig, node: &Node, now: Time) -> Option<Found> {
        let link = self.links.get(&id).filter(|link| link.is_up() && !config.is_on_loopback())?;
        let (remote, hold_time) =
            (config.remote.ip(), Duration::from_secs(config.link.config.hold_time.into()));
        let is_silent = now - link.up_since >= hold_time && node.link(id)?.neighbor.is_none();
        (is_silent && !is_on_a_subnet(remote)).then(|| {
            let message = format!(
                "nothing comes from {remote}, which is on none of this host's subnets. A [[unicast]] link cannot cross \
                 a router: give one node a [[listen]], and the other an [[uplink]] to it"
            );
            (BEYOND_ROUTER, message)
        })
    }

    fn unmatched(&self, config: &InterfaceConfig) -> Option<String> {
        let devices = self.interfaces.0.values().map(|interface| &interface.device);
        if devices.clone().any(|device| device.is_named_by(config)) {
            return None;
        }
        let names: Vec<&str> =
            devices.filter(|device| !device.loopback).map(|device| device.name.as_str()).collect();
        let name = &config.name;
        let what = if config.is_glob() {
            format!("no interface matches {name}")
        } else {
            format!("there is no interface {name}")
        };
        let hint = match closest(name, names.iter().copied()) {
            Some(near) if !config.is_glob() => format!("did you mean {near}?"),
            _ if names.is_empty() => "this host has none but loopback.".into(),
            _ if names.len() > MAX_NAMED => {
                format!("this host has {} and more.", names[..MAX_NAMED].join(", "))
            }
            _ => format!("this host has {}.", names.join(", ")),
        };
        Some(format!("{what}; {hint} Correct -i or [[interface]], or create the interface"))
    }

    /// A glob such as `swp*` is bound to take in some members, so those are no problem.
    fn named_member(&self, config: &InterfaceConfig) -> Option<String> {
        let mut devices = self.interfaces.0.values().map(|interface| &interface.device);
        let port = devices.find(|device| !config.is_glob() && device.is_named_by(config))?;
        let (name, master) = (&config.name, &self.interfaces.0.get(&port.member_of?)?.device.name);
        // All bridges of Open vSwitch have this one master, which cannot carry a link itself.
        let instead = if master == "ovs-system" { "its Open vSwitch bridge" } else { master };
        Some(format!(
            "{name} is a member of {master}, which takes its packets. Name {instead} in -i or [[interface]] instead"
        ))
    }
}

/// It is taken to be so if the host does not tell its addresses.
fn is_on_a_subnet(remote: IpAddr) -> bool {
    let bits = |ip| match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().to_bits(),
        IpAddr::V6(ip) => ip.to_bits(),
    };
    let ip = |address: Option<SockaddrStorage>| Some(socket_address(&address?)?.ip());
    let contains = |it: InterfaceAddress| {
        let mut subnets =
            [it.address, it.destination].into_iter().filter_map(|own| ip(own).zip(ip(it.netmask)));
        subnets.any(|(own, mask)| {
            own.is_ipv4() == remote.is_ipv4() && (bits(own) ^ bits(remote)) & bits(mask) == 0
        })
    };
    getifaddrs().map_or(true, |mut all| all.any(contains))
}

fn unusable(link: &Link, now: Time) -> Option<String> {
    let name = &link.name;
    if let Some(fault) = &link.fault {
        return Some(format!(
            "{name} lacks a socket: {fault}. Stop whatever else uses that port, or correct the link's settings"
        ));
    }
    let lacks_address = !link.is_up()
        && link.outage == Some(Outage::NoAddress)
        && now - link.outage_since >= ADDRESS_PATIENCE;
    lacks_address
        .then(|| format!("{name} has no usable address: enable IPv6 on it, or give it an IPv4 address"))
}

fn cannot_send(name: &str, fault: SendFault) -> String {
    let cure = match fault.error {
        Errno::EPERM | Errno::EACCES => "let RIFT's UDP ports out through this host's firewall",
        Errno::ENETUNREACH | Errno::EHOSTUNREACH => "give this host a route to the neighbour's address",
        Errno::EMSGSIZE => "set the link's mtu no higher than the interface's",
        _ => "check the interface and its queue with `ip -s link` and `tc -s qdisc`",
    };
    format!("cannot send {} on {name}: {}; {cure}", fault.traffic, fault.error.desc())
}
