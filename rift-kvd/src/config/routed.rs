//! The sections `[[listen]]` and `[[uplink]]`, for links that cross routers.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};

use anyhow::Result;
use rift_proto::MAX_NEIGHBORS;

use super::auth::Auth;
use super::links::LinkSettings;
use super::node::name;
use super::setting::{Section, Setting};

const DEFAULT_PORT: u16 = 10914;
/// Every IPv6 path carries this much, and so do the usual tunnels.
const DEFAULT_MTU: u32 = 1280;
const DEFAULT_MAX_NEIGHBORS: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub struct ListenConfig {
    pub name: String,
    pub address: SocketAddr,
    pub max_neighbors: usize,
    pub link: LinkSettings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UplinkConfig {
    pub name: String,
    /// An address or a host name, with a port.
    pub remote: String,
    pub link: LinkSettings,
}

/// Reads an item that is a table, or else only the value of `main`.
fn read_item(
    item: &Setting,
    main: &str,
    more: &[&str],
    auth: &Auth,
) -> Result<(Section, Setting, LinkSettings)> {
    let (mut section, mut value) = (Section::default(), item.clone());
    if item.is_table() {
        section = item.section(&[&[main], more, &LinkSettings::NAMES].concat())?;
        value = section.required(main)?.clone();
    }
    let mut link = LinkSettings::read(&section, auth)?;
    link.mtu = Some(link.mtu.unwrap_or(DEFAULT_MTU));
    link.config.outer_keys.accept_unsigned = false;
    Ok((section, value, link))
}

/// Adds the default port to a host that has none. Gives nothing if the text is neither an address nor a host name.
fn with_port(text: &str) -> Option<String> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let literal = text.parse().or_else(|_| bare.parse().map(|ip: IpAddr| SocketAddr::new(ip, DEFAULT_PORT)));
    if let Ok(mut address) = literal {
        if let ip @ IpAddr::V4(_) = address.ip().to_canonical() {
            address.set_ip(ip);
        }
        return (address.port() != 0 && !address.ip().is_multicast()).then(|| address.to_string());
    }
    let (host, port) = match text.split_once(':') {
        Some((host, port)) => (host, port.parse().ok().filter(|&port: &u16| port != 0)?),
        None => (text, DEFAULT_PORT),
    };
    let is_name = host.len() <= 254
        && host.contains(|c: char| c.is_ascii_alphabetic())
        && host.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    is_name.then(|| format!("{}:{port}", host.to_ascii_lowercase()))
}

impl ListenConfig {
    pub(super) fn read_all(root: &Section, auth: &Auth) -> Result<Vec<ListenConfig>> {
        let mut all: Vec<ListenConfig> = Vec::new();
        for item in root.items("listen") {
            let (section, setting, link) = read_item(&item, "address", &["max_neighbors"], auth)?;
            let text = setting.text()?;
            let any = text.trim_start_matches(':').parse::<u16>().ok().filter(|_| !text.starts_with("::"));
            let text = any.map_or(text, |port| format!("{}:{port}", Ipv4Addr::UNSPECIFIED));
            let address = with_port(&text).and_then(|text| text.to_socket_addrs().ok()?.min());
            let address = address
                .ok_or_else(|| setting.expected("an address and port like 0.0.0.0:10914 or [::]:10914"))?;
            if all.iter().any(|earlier| earlier.address == address) {
                return Err(item.error(format_args!("an earlier item listens on {address} too")));
            }
            all.push(ListenConfig {
                name: section.or("name", address.to_string(), name)?,
                address,
                max_neighbors: section
                    .or("max_neighbors", DEFAULT_MAX_NEIGHBORS, |most| most.number(1..=MAX_NEIGHBORS))?,
                link,
            });
        }
        Ok(all)
    }
}

impl UplinkConfig {
    /// The hub's address, unless it has to be looked up.
    pub fn address(&self) -> Option<SocketAddr> {
        self.remote.parse().ok()
    }

    pub fn is_on_loopback(&self) -> bool {
        self.address().map_or(self.remote.starts_with("localhost:"), |address| address.ip().is_loopback())
    }

    pub(super) fn read_all(root: &Section, auth: &Auth) -> Result<Vec<UplinkConfig>> {
        let mut all: Vec<UplinkConfig> = Vec::new();
        for item in root.items("uplink") {
            let (section, setting, link) = read_item(&item, "remote", &[], auth)?;
            let is_any = |text: &String| text.parse().is_ok_and(|it: SocketAddr| it.ip().is_unspecified());
            let remote = with_port(&setting.text()?).filter(|text| !is_any(text)).ok_or_else(|| {
                setting.expected(
                    "a hub's name or address and its port, like hub.example:10914 or [2001:db8::1]:10914",
                )
            })?;
            if all.iter().any(|earlier| earlier.remote == remote) {
                return Err(item.error(format_args!("an earlier uplink leads to {remote} too")));
            }
            all.push(UplinkConfig { name: section.or("name", remote.clone(), name)?, remote, link });
        }
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    fn read(links: &str) -> anyhow::Result<Config> {
        Config::from_toml(&format!("{links}\nauth = {{outer_key = 1, key = [{{id = 1, secret = 's'}}]}}"))
    }

    #[test]
    fn a_hub_is_a_name_or_an_address_with_or_without_a_port() {
        let remote = |text| read(&format!("uplink = '{text}'")).map(|it| it.uplinks[0].remote.clone()).ok();
        for (text, expected) in [
            ("Hub.example", "hub.example:10914"),
            (" hub:1 ", "hub:1"),
            ("192.0.2.1", "192.0.2.1:10914"),
            ("[::ffff:192.0.2.1]:7", "192.0.2.1:7"),
            ("2001:db8::1", "[2001:db8::1]:10914"),
            ("[2001:db8::1]", "[2001:db8::1]:10914"),
        ] {
            assert_eq!(remote(text).as_deref(), Some(expected));
        }
        for text in
            ["", "udp://hub:1", "hub:0", "hub:65536", "192.0.2.256:1", "0.0.0.0:1", "224.0.0.1", "a b"]
        {
            assert_eq!(remote(text), None, "{text}");
        }
    }

    #[test]
    fn a_listener_may_leave_out_its_address_or_its_port() {
        let address = |value| read(&format!("listen = {value}")).unwrap().listen[0].address.to_string();
        assert_eq!(["7", "':7'", "[{address = '0.0.0.0:7'}]"].map(address), ["0.0.0.0:7"; 3]);
        assert_eq!(["'::'", "'::1'"].map(address), ["[::]:10914", "[::1]:10914"]);
    }

    #[test]
    fn routed_links_need_a_key_whatever_else_is_set() {
        for link in ["listen = '127.0.0.1:1'", "uplink = '127.0.0.1:1'"] {
            let error = Config::from_toml(&format!("{link}\nauth.required = false")).unwrap_err();
            assert!(error.to_string().contains("--credential"), "{error}");
        }
        assert!(read("listen = [{address = 1, outer_key = 0}]").is_err());
        let lax = read("listen = [{address = 1, accept_outer_keys = [0]}]").unwrap();
        assert!(!lax.listen[0].link.config.outer_keys.accept_unsigned);
    }
}
