//! What a link should be, given the configuration and the state of its interface.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use rift_proto::LinkConfig;

use super::interfaces::Interface;
use crate::config::{InterfaceConfig, LinkSettings, ListenConfig, UnicastConfig, UplinkConfig};

pub(super) struct Plan {
    pub name: String,
    /// All but the flood port, which is known once the sockets are bound.
    pub config: LinkConfig,
    pub paths: Result<Vec<Path>, Outage>,
    /// Present for a listener.
    pub max_neighbors: Option<usize>,
}

/// The addresses of a link in one address family.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Path {
    pub reach: Reach,
    pub lie_local: SocketAddr,
    pub lie_remote: SocketAddr,
    /// Its address is also the source of LIEs, since that is where the neighbour sends TIEs (RFC 9692 6.2).
    pub flood_local: SocketAddr,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reach {
    /// The interface with this index.
    Device(u32),
    Unicast,
    /// Any number of routers away. The path's addresses are then all the one local address.
    Routed,
}

impl Path {
    pub fn device(&self) -> Option<u32> {
        if let Reach::Device(index) = self.reach { Some(index) } else { None }
    }

    fn routed(local: impl Into<SocketAddr>) -> Path {
        let local = local.into();
        Path { reach: Reach::Routed, lie_local: local, lie_remote: local, flood_local: local }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Outage {
    #[error("no such interface")]
    Missing,
    #[error("interface is down")]
    Disabled,
    #[error("carrier lost")]
    NoCarrier,
    #[error("member of a bond or a bridge")]
    Member,
    #[error("no usable address")]
    NoAddress,
    #[error("the hub's name has not resolved")]
    Unresolved,
    #[error("local address or port changed")]
    Readdressed,
    #[error("no longer configured")]
    Unconfigured,
}

impl Outage {
    pub fn can_reach_neighbor(self) -> bool {
        !matches!(self, Outage::Missing | Outage::Disabled | Outage::NoCarrier)
    }
}

impl Plan {
    /// `None` if RIFT is not to run there. A source address that is `in_use` is kept while it lasts.
    pub fn for_interface(
        index: u32,
        interface: &Interface,
        configs: &[InterfaceConfig],
        in_use: impl Fn(IpAddr) -> bool,
    ) -> Option<Plan> {
        let device = &interface.device;
        let config =
            configs.iter().find(|config| device.is_named_by(config)).filter(|_| !device.name.is_empty())?;
        let path = |group: IpAddr| {
            let family = interface
                .addresses
                .iter()
                .map(|address| address.ip)
                .filter(|ip| ip.is_ipv4() == group.is_ipv4());
            let is_link_local = |ip| matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
            let source = family.min_by_key(|&ip| (!in_use(ip), !is_link_local(ip)))?;
            let group = scoped(SocketAddr::new(group, config.lie_port), index);
            let flood_local = scoped(SocketAddr::new(source, config.flood_port), index);
            Some(Path { reach: Reach::Device(index), lie_local: group, lie_remote: group, flood_local })
        };
        let groups = [
            config.ipv4.then_some(config.ipv4_group.into()),
            config.ipv6.then_some(config.ipv6_group.into()),
        ];
        let paths: Vec<Path> = groups.into_iter().flatten().filter_map(path).collect();
        let paths = match (device.enabled, device.carrier) {
            (false, _) => Err(Outage::Disabled),
            (_, false) => Err(Outage::NoCarrier),
            _ if device.member_of.is_some() => Err(Outage::Member),
            _ if paths.is_empty() => Err(Outage::NoAddress),
            _ => Ok(paths),
        };
        Some(Plan {
            name: device.name.clone(),
            config: link_config(&config.link, Some(device.mtu)),
            paths,
            max_neighbors: None,
        })
    }

    pub fn for_unicast(config: &UnicastConfig) -> Plan {
        let mut flood_local = config.local;
        flood_local.set_port(0);
        let path =
            Path { reach: Reach::Unicast, lie_local: config.local, lie_remote: config.remote, flood_local };
        Plan {
            name: config.name.clone(),
            config: link_config(&config.link, None),
            paths: Ok(vec![path]),
            max_neighbors: None,
        }
    }

    pub fn for_listener(config: &ListenConfig, adds_ipv4: bool) -> Plan {
        let ipv4 = adds_ipv4.then(|| Path::routed((Ipv4Addr::UNSPECIFIED, config.address.port())));
        Plan {
            name: config.name.clone(),
            config: link_config(&config.link, None),
            paths: Ok(ipv4.into_iter().chain([Path::routed(config.address)]).collect()),
            max_neighbors: Some(config.max_neighbors),
        }
    }

    /// It leads to the first of `addresses`, and has sockets for them all.
    pub fn for_uplink(config: &UplinkConfig, addresses: &VecDeque<SocketAddr>) -> Plan {
        let families = [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()].into_iter();
        let needed = families.filter(|any| addresses.iter().any(|it| it.is_ipv4() == any.is_ipv4()));
        let hub = addresses.front().copied();
        Plan {
            name: config.name.clone(),
            config: LinkConfig { hub, ..link_config(&config.link, None) },
            paths: hub.map(|_| needed.map(|any| Path::routed((any, 0))).collect()).ok_or(Outage::Unresolved),
            max_neighbors: None,
        }
    }
}

fn link_config(settings: &LinkSettings, device_mtu: Option<u32>) -> LinkConfig {
    LinkConfig { mtu: settings.mtu.or(device_mtu).unwrap_or(settings.config.mtu), ..settings.config.clone() }
}

/// The kernel ignores the scope of an address that needs none.
pub(super) fn scoped(address: SocketAddr, scope: u32) -> SocketAddr {
    match address {
        SocketAddr::V6(address) => SocketAddrV6::new(*address.ip(), address.port(), 0, scope).into(),
        SocketAddr::V4(_) => address,
    }
}

#[cfg(test)]
mod tests {
    use super::super::interfaces::{Address, Device};
    use super::*;
    use crate::config::Config;

    fn interface(name: &str, addresses: &[&str]) -> Interface {
        Interface {
            device: Device {
                name: name.into(),
                alternative_names: Vec::new(),
                mtu: 9000,
                enabled: true,
                carrier: true,
                loopback: name == "lo",
                member_of: None,
            },
            addresses: addresses
                .iter()
                .map(|ip| Address { ip: ip.parse().unwrap(), prefix_len: 24, peer: None })
                .collect(),
        }
    }

    fn plan(toml: &str, interface: &Interface, in_use: &str) -> Option<Plan> {
        let configs = Config::from_toml(&format!("auth.required = false\n{toml}")).unwrap().interfaces;
        Plan::for_interface(7, interface, &configs, |ip| ip.to_string() == in_use)
    }

    fn sources(toml: &str, interface: &Interface, in_use: &str) -> Result<Vec<String>, Outage> {
        let paths = plan(toml, interface, in_use).unwrap().paths?;
        Ok(paths.iter().map(|path| path.flood_local.to_string()).collect())
    }

    #[test]
    fn the_source_is_the_one_in_use_or_else_the_oldest_with_link_local_first() {
        let swp1 = interface("swp1", &["2001:db8::1", "192.0.2.9", "fe80::1", "192.0.2.1"]);
        assert_eq!(sources("interface = 'swp*'", &swp1, "").unwrap(), ["192.0.2.9:915", "[fe80::1%7]:915"]);
        assert_eq!(sources("interface = 'swp*'", &swp1, "192.0.2.1").unwrap()[0], "192.0.2.1:915");
    }

    #[test]
    fn a_family_is_used_only_if_it_is_enabled_and_has_an_address() {
        let swp1 = interface("swp1", &["fe80::1"]);
        assert_eq!(sources("interface = 'swp1'", &swp1, "").unwrap(), ["[fe80::1%7]:915"]);
        assert_eq!(sources("interface = [{name = 'swp1', ipv6 = false}]", &swp1, ""), Err(Outage::NoAddress));
    }

    #[test]
    fn the_first_matching_entry_applies_and_a_glob_skips_loopback() {
        let toml = "interface = [{name = 'swp1', mtu = 1500}, {name = '*'}]";
        let mtu = |name| plan(toml, &interface(name, &[]), "").map(|plan| plan.config.mtu);
        assert_eq!(["swp1", "swp2", "lo"].map(mtu), [Some(1500), Some(9000), None]);
    }
}
