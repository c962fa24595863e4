//! Cables that stand for a path across routers. The first plug is a server's uplink, and the second is on the one
//! listener of a hub. The server is behind a NAT, which gives it a new port whenever it starts.

use std::net::{Ipv4Addr, SocketAddr};

use rift_proto::wire::{Algorithm, AuthKey, Keyring};
use rift_proto::{LinkConfig, LinkId, MAX_NEIGHBORS, Route, SystemId};

use super::cable::{CableId, Port};
use super::network::Network;

pub const LISTENER: LinkId = LinkId(1 << 30);
/// Every hub has this address, since each cable leads to only one.
const HUB: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 10914);
const FIRST_SERVER: u32 = Ipv4Addr::new(198, 18, 0, 0).to_bits();
const SERVER_PLUG: usize = 0;
const HUB_PLUG: usize = 1;

/// The daemon's defaults, with a shared secret.
pub fn routed_config(secret: &str) -> LinkConfig {
    let signing = Some(AuthKey::new(1, Algorithm::HmacSha256, secret.as_bytes()));
    LinkConfig { mtu: 1280, outer_keys: Keyring { signing, ..Keyring::default() }, ..LinkConfig::default() }
}

impl Network {
    pub fn add_uplink(&mut self, server: SystemId, hub: SystemId) -> CableId {
        let cable = self.lay_cable(server, hub);
        self.cables[cable.0].nat_port = Some(1);
        self.attach(cable, server, routed_config("simulated"));
        self.attach(cable, hub, routed_config("simulated"));
        cable
    }

    /// Turns a cable between two nodes into a routed one.
    pub(super) fn reroute(&mut self, cable: CableId, config: Option<LinkConfig>) {
        let config = config.unwrap_or_else(|| routed_config("simulated"));
        self.set_carrier(cable, false);
        self.cables[cable.0].nat_port = Some(1);
        self.cables[cable.0].plugs.iter_mut().for_each(|plug| plug.config = config.clone());
        self.set_carrier(cable, true);
    }

    /// The NAT forgets the server's port, and tells no one.
    pub fn rebind(&mut self, cable: CableId) {
        self.cables[cable.0].nat_port.iter_mut().for_each(|port| *port += 1);
    }

    pub fn limit_neighbors(&mut self, hub: SystemId, most: usize) {
        self.host(hub).max_neighbors = Some(most);
        self.ports_of(hub).into_iter().for_each(|port| self.sync_port(port));
    }

    /// Gives a hub a datagram from an address that no cable has.
    pub fn send_as_stranger(&mut self, hub: SystemId, from: SocketAddr, bytes: &[u8]) {
        self.drive(hub, |node, now| {
            node.handle_routed(LISTENER, Route { remote: from, local: None }, bytes, now)
        });
    }

    /// What hubs have sent to such addresses.
    pub fn sent_to_strangers(&self) -> &[Vec<u8>] {
        &self.strays
    }

    /// The address that the far end sees in what this port sends, if its cable is routed.
    pub(super) fn routed_address(&self, port: Port) -> Option<SocketAddr> {
        let nat_port = self.cables[port.cable.0].nat_port?;
        let server = (Ipv4Addr::from_bits(FIRST_SERVER + port.cable.0 as u32), nat_port);
        Some(if port.plug == HUB_PLUG { HUB } else { server.into() })
    }

    /// The port through which a datagram to `to` leaves.
    pub(super) fn routed_port(&self, socket: LinkId, to: SocketAddr) -> Option<Port> {
        let SocketAddr::V4(address) = to else { return None };
        if socket != LISTENER {
            return Some(Port::of(socket));
        }
        let cable = CableId(address.ip().to_bits().checked_sub(FIRST_SERVER)? as usize);
        self.cables.get(cable.0).map(|_| Port { cable, plug: HUB_PLUG })
    }

    pub(super) fn socket_of(&self, port: Port) -> LinkId {
        if self.routed_address(port) == Some(HUB) { LISTENER } else { port.link_id() }
    }

    /// The ID of the link at a port. A hub may have none for it.
    pub(super) fn link_at(&self, port: Port) -> Option<LinkId> {
        if self.socket_of(port) != LISTENER {
            return Some(port.link_id());
        }
        let (hub, server) =
            (self.cables[port.cable.0].plugs[HUB_PLUG].station, Port { plug: SERVER_PLUG, ..port });
        self.node(hub).links().find(|link| link.flood_address == self.routed_address(server)).map(|it| it.id)
    }

    pub(super) fn sync_routed_port(&mut self, port: Port) {
        let cable = &self.cables[port.cable.0];
        let (station, config) = (cable.plugs[port.plug].station, cable.plugs[port.plug].config.clone());
        let (is_unplugged, most) =
            (cable.unplugged, self.host(station).max_neighbors.unwrap_or(MAX_NEIGHBORS));
        self.drive(station, |node, now| match port.plug {
            HUB_PLUG => node.add_listener(LISTENER, config, most, now),
            _ if is_unplugged => node.remove_link(port.link_id(), "carrier lost", now),
            _ => node.add_link(port.link_id(), LinkConfig { hub: Some(HUB), ..config }, now),
        });
    }

    pub(super) fn rebind_uplinks(&mut self, server: SystemId) {
        let uplinks = self.ports_of(server).into_iter().filter(|port| port.plug == SERVER_PLUG);
        uplinks.for_each(|port| self.rebind(port.cable));
    }
}
