//! This host's interfaces, as netlink last described them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::config::InterfaceConfig;

/// By ifindex.
#[derive(Debug, Default)]
pub struct Interfaces(pub(super) BTreeMap<u32, Interface>);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Interface {
    pub device: Device,
    /// Those that can be a source, oldest first.
    pub addresses: Vec<Address>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Device {
    pub(super) name: String,
    pub(super) alternative_names: Vec<String>,
    pub(super) mtu: u32,
    pub(super) enabled: bool,
    pub(super) carrier: bool,
    /// The device of a VRF counts too. It is the VRF's loopback, and would hear the LIEs of all its ports.
    pub(super) loopback: bool,
    /// The ifindex of the bond, team or bridge that takes whatever this port receives.
    pub(super) member_of: Option<u32>,
}

impl Device {
    /// A glob looks at the main name only. udev gives most ports further names that begin with `en`, so it
    /// would take in ports that the operator has never seen under such a name.
    pub(super) fn is_named_by(&self, config: &InterfaceConfig) -> bool {
        if config.is_glob() {
            config.matches(&self.name) && !self.loopback
        } else {
            self.alternative_names.iter().chain([&self.name]).any(|name| config.matches(name))
        }
    }
}

/// An interface can have one IPv4 address twice, with different prefix lengths or peers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address {
    pub(super) ip: IpAddr,
    pub(super) prefix_len: u8,
    /// For IPv4 only. An IPv6 address is there once, and its peer can be changed in place.
    pub(super) peer: Option<[u8; 4]>,
}

/// News about an interface.
#[derive(Debug)]
pub enum Update {
    Device(Device),
    Removed,
    AddressUsable(Address),
    AddressUnusable(Address),
}

impl Interfaces {
    pub(super) fn apply(&mut self, index: u32, update: Update) {
        match update {
            Update::Device(device) => self.0.entry(index).or_default().device = device,
            Update::Removed => _ = self.0.remove(&index),
            Update::AddressUsable(address) => {
                // Its device may have appeared between the dumps of devices and of addresses.
                let addresses = &mut self.0.entry(index).or_default().addresses;
                if !addresses.contains(&address) {
                    addresses.push(address);
                }
            }
            Update::AddressUnusable(address) => {
                self.0.entry(index).and_modify(|it| it.addresses.retain(|&known| known != address));
            }
        }
    }
}
