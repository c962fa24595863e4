//! The sections `[[interface]]` and `[[unicast]]`, which each describe links.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use rift_proto::LinkConfig;
use rift_proto::wire::DEFAULT_FLOOD_PORT;
use wildmatch::WildMatch;

use super::auth::Auth;
use super::node::name;
use super::setting::{Section, Setting};

/// The standard port and multicast groups for LIEs (RFC 9692 7.2 and 10.1).
const LIE_PORT: u16 = 914;
const IPV4_GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 121);
const IPV6_GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xa1f7);

#[derive(Clone, Debug, PartialEq)]
pub struct LinkSettings {
    /// The MTU to advertise, if not the interface's own.
    pub mtu: Option<u32>,
    /// Its MTU and its flood port are filled in once the link is up.
    pub config: LinkConfig,
}

#[derive(Clone, Debug, PartialEq)]
pub struct InterfaceConfig {
    /// A name or a glob.
    pub name: String,
    pub ipv4: bool,
    pub ipv6: bool,
    pub lie_port: u16,
    pub flood_port: u16,
    pub ipv4_group: Ipv4Addr,
    pub ipv6_group: Ipv6Addr,
    pub link: LinkSettings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UnicastConfig {
    pub name: String,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub link: LinkSettings,
}

impl LinkSettings {
    /// The settings that every kind of link has.
    pub(super) const NAMES: [&str; 8] = [
        "name",
        "mtu",
        "lie_interval",
        "hold_time",
        "outer_key",
        "accept_outer_keys",
        "accept_uncertified",
        "neighbor_role",
    ];

    pub(super) fn read(link: &Section, auth: &Auth) -> Result<LinkSettings> {
        const SECOND: Duration = Duration::from_secs(1);
        let lie_interval =
            link.or("lie_interval", SECOND, |time| time.duration(SECOND / 100..=SECOND * 3600))?;
        let three_intervals = (lie_interval * 3).as_secs_f64().ceil() as u16;
        let hold_time = link.or("hold_time", three_intervals.max(3), |setting| {
            match setting.duration(SECOND..=SECOND * u16::MAX.into())? {
                time if time.subsec_nanos() != 0 => Err(setting.expected("a whole number of seconds")),
                time if time <= lie_interval => {
                    Err(setting.expected(format_args!("longer than lie_interval ({lie_interval:?})")))
                }
                time => Ok(time.as_secs() as u16),
            }
        })?;
        let mtu = link.optional("mtu", |mtu| mtu.number(576..=65536))?;
        let accept_any_ttl = link.or("accept_any_ttl", false, Setting::boolean)?;
        let config = LinkConfig { lie_interval, hold_time, accept_any_ttl, ..auth.link_config(link)? };
        Ok(LinkSettings { mtu, config })
    }
}

impl InterfaceConfig {
    pub fn is_glob(&self) -> bool {
        self.name.contains(['*', '?'])
    }

    pub fn matches(&self, interface: &str) -> bool {
        WildMatch::new(&self.name).matches(interface)
    }

    pub(super) fn read_all(root: &Section, auth: &Auth) -> Result<Vec<InterfaceConfig>> {
        let mut all: Vec<InterfaceConfig> = Vec::new();
        let mut named = Vec::new();
        for item in root.items("interface") {
            named.extend(InterfaceConfig::read(&item, auth)?.into_iter().map(|it| (item.clone(), it)));
        }
        for (item, interface) in named {
            let hides = |earlier: &&InterfaceConfig| {
                earlier.name == interface.name || !interface.is_glob() && earlier.matches(&interface.name)
            };
            if let Some(earlier) = all.iter().find(hides) {
                // Naming an interface twice is harmless unless the settings differ.
                if (InterfaceConfig { name: earlier.name.clone(), ..interface.clone() }) != *earlier {
                    let (name, earlier) = (&interface.name, &earlier.name);
                    return Err(item.error(format_args!(
                        "{name} would never get these settings, since {earlier} comes first and matches it"
                    )));
                }
                continue;
            }
            all.push(interface);
        }
        Ok(all)
    }

    /// Reads one item of `interface`. It is a plain name, or a table with one name or a list of them.
    fn read(item: &Setting, auth: &Auth) -> Result<Vec<InterfaceConfig>> {
        let own = ["ipv4", "ipv6", "lie_port", "flood_port", "ipv4_group", "ipv6_group", "accept_any_ttl"];
        let mut section = Section::default();
        if item.is_table() {
            section = item.section(&[&LinkSettings::NAMES[..], &own].concat())?;
        }
        let name = if item.is_table() { section.required("name")? } else { item };
        let names = if name.is_list() { name.items() } else { vec![name.clone()] };
        if names.is_empty() {
            return Err(name.error("the list is empty"));
        }
        names.iter().map(|name| InterfaceConfig::read_one(item, &section, name, auth)).collect()
    }

    fn read_one(item: &Setting, section: &Section, name: &Setting, auth: &Auth) -> Result<InterfaceConfig> {
        let port = |port: &Setting| port.number(1..=u16::MAX);
        let interface = InterfaceConfig {
            name: name.text()?,
            ipv4: section.or("ipv4", true, Setting::boolean)?,
            ipv6: section.or("ipv6", true, Setting::boolean)?,
            lie_port: section.or("lie_port", LIE_PORT, port)?,
            flood_port: section.or("flood_port", DEFAULT_FLOOD_PORT, port)?,
            ipv4_group: section.or("ipv4_group", IPV4_GROUP, |group| {
                let address = group.text()?.parse().ok().filter(Ipv4Addr::is_multicast);
                address.ok_or_else(|| group.expected("an IPv4 multicast address"))
            })?,
            ipv6_group: section.or("ipv6_group", IPV6_GROUP, |group| {
                let address = group.text()?.parse().ok().filter(Ipv6Addr::is_multicast);
                address.ok_or_else(|| group.expected("an IPv6 multicast address"))
            })?,
            link: LinkSettings::read(section, auth)?,
        };
        let illegal = |c: char| c.is_whitespace() || c.is_control() || "/:,[]{}".contains(c);
        if interface.name.is_empty()
            || interface.name.contains(illegal)
            || interface.name.replace('*', "").len() >= nix::libc::IFNAMSIZ
        {
            return Err(name.expected("one interface name of up to 15 bytes, in which * and ? are wildcards"));
        }
        if !interface.ipv4 && !interface.ipv6 {
            return Err(item.error("ipv4 and ipv6 cannot both be false"));
        }
        if interface.lie_port == interface.flood_port {
            return Err(item.error("lie_port and flood_port must differ"));
        }
        Ok(interface)
    }
}

impl UnicastConfig {
    pub fn is_on_loopback(&self) -> bool {
        self.local.ip().is_loopback() && self.remote.ip().is_loopback()
    }

    pub(super) fn read_all(root: &Section, auth: &Auth) -> Result<Vec<UnicastConfig>> {
        let mut all: Vec<UnicastConfig> = Vec::new();
        for item in root.items("unicast") {
            let section =
                item.section(&[&["local", "remote", "accept_any_ttl"], &LinkSettings::NAMES[..]].concat())?;
            let address = |key| {
                let setting = section.required(key)?;
                let address = setting.text()?.parse::<SocketAddr>().ok();
                let usable = address.filter(|address| address.port() != 0 && !address.ip().is_multicast());
                usable.ok_or_else(|| {
                    setting.expected("an address and port like 127.0.0.1:19001 or [::1]:19001")
                })
            };
            let (local, remote) = (address("local")?, address("remote")?);
            let name = section.or("name", local.to_string(), name)?;
            if local.is_ipv4() != remote.is_ipv4() {
                return Err(item.error("local and remote must both be IPv4 or both be IPv6"));
            }
            if local == remote || remote.ip().is_unspecified() {
                return Err(section.required("remote")?.expected("the address of another node"));
            }
            if all.iter().any(|earlier| earlier.local == local) {
                return Err(item.error(format_args!("an earlier link has local = \"{local}\" too")));
            }
            if all.iter().any(|earlier| earlier.name == name) {
                return Err(item.error(format_args!("an earlier link is named {name} too")));
            }
            all.push(UnicastConfig { name, local, remote, link: LinkSettings::read(&section, auth)? });
        }
        Ok(all)
    }
}
