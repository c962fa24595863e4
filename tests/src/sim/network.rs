//! Building a network, and everything that can be done to it.

use std::collections::BTreeMap;
use std::fmt;

use fastrand::Rng;
use rift_proto::wire::Keyring;
use rift_proto::{
    Direction, Key, KeyTarget, LinkConfig, Node, NodeConfig, PutError, Removal, Role, RoutersBeneath,
    SystemId, Time,
};

use super::agenda::Agenda;
use super::bottleneck::{Bottleneck, Way};
use super::cable::{BlackHole, Cable, CableId, Families, Noise, Plug, Port};
use super::capture::{Captured, Traffic, brief};
use super::host::{Host, Publication};
use super::literal::Relay;
use super::peer::Peer;

/// Stations are named by their System IDs. Nothing happens until one of the `run` methods is called.
pub struct Network {
    pub(super) now: Time,
    pub(super) rng: Rng,
    pub(super) agenda: Agenda,
    pub(super) hosts: BTreeMap<SystemId, Host>,
    pub(super) peers: BTreeMap<SystemId, Peer>,
    pub(super) relays: BTreeMap<SystemId, Relay>,
    pub(super) cables: Vec<Cable>,
    pub(super) bottlenecks: BTreeMap<(SystemId, Way), Bottleneck>,
    pub(super) traffic: Traffic,
    /// A buffer for nodes to write to.
    pub(super) datagram: Vec<u8>,
    pub(super) log: Option<Vec<Captured>>,
    pub(super) strays: Vec<Vec<u8>>,
    /// When something last happened other than a LIE or a TIDE.
    pub(super) last_activity: Time,
    pub(super) tracing: bool,
    /// In place of the default, for nodes that are yet to be added.
    pub(super) routers_beneath: RoutersBeneath,
    /// Each start takes one of a few credentials.
    pub(super) renews_credentials: bool,
}

impl Default for Network {
    /// For scripted tests: it logs packets, and prints them if `RIFT_SIM_TRACE` is set. Its nodes take
    /// scripted peers as children.
    fn default() -> Network {
        let tracing = std::env::var_os("RIFT_SIM_TRACE").is_some();
        Network {
            log: Some(Vec::new()),
            routers_beneath: RoutersBeneath::Warn,
            ..Network::seeded(1, tracing)
        }
    }
}

impl Network {
    /// A network that keeps no packet log.
    pub(super) fn seeded(seed: u64, tracing: bool) -> Network {
        Network {
            now: Time::ZERO,
            rng: Rng::with_seed(seed),
            agenda: Agenda::default(),
            hosts: BTreeMap::new(),
            peers: BTreeMap::new(),
            relays: BTreeMap::new(),
            cables: Vec::new(),
            bottlenecks: BTreeMap::new(),
            traffic: Traffic::default(),
            datagram: Vec::new(),
            log: None,
            strays: Vec::new(),
            last_activity: Time::ZERO,
            tracing,
            routers_beneath: RoutersBeneath::default(),
            renews_credentials: false,
        }
    }

    pub(super) fn trace(&self, what: fmt::Arguments) {
        if self.tracing {
            println!("{:12.6} {what}", (self.now - Time::ZERO).as_secs_f64());
        }
    }

    pub(super) fn host(&mut self, id: SystemId) -> &mut Host {
        self.hosts.get_mut(&id).unwrap_or_else(|| panic!("there is no node {id:?}"))
    }

    /// Gives the node an input, if it is running, and then a turn.
    pub(super) fn drive<T>(&mut self, id: SystemId, input: impl FnOnce(&mut Node, Time) -> T) -> Option<T> {
        let now = self.now;
        let result = input(self.hosts.get_mut(&id)?.node.as_mut()?, now);
        self.wake(id, now);
        Some(result)
    }

    pub fn add_node(&mut self, id: SystemId, role: Role) {
        self.add_node_with(id, role, |_| {});
    }

    pub fn add_node_with(&mut self, id: SystemId, role: Role, adjust: impl FnOnce(&mut NodeConfig)) {
        let mut config = NodeConfig::new(id, &format!("node-{:x}", id.0));
        (config.role, config.routers_beneath) = (role, self.routers_beneath);
        adjust(&mut config);
        self.trace(format_args!("! add {config:?}"));
        assert!(self.hosts.insert(id, Host::new(config)).is_none(), "{id:?} was added twice");
        self.start(id);
    }

    /// Adds a node with the settings and the System ID of `original`. Tests know it as `station`.
    pub fn add_clone(&mut self, station: SystemId, original: SystemId, role: Role) {
        let config = self.host(original).config.clone();
        self.add_node_with(station, role, |clone| {
            *clone = config;
            clone.role = role;
        });
    }

    /// Ends the process without a word. Its publications stay stored, unless deleted meanwhile.
    pub fn crash(&mut self, id: SystemId) {
        self.trace(format_args!("! crash {id:?}"));
        self.host(id).halt();
    }

    /// As [`crash`](Self::crash), but the next process finds the saved adjacencies.
    pub fn kill(&mut self, id: SystemId) {
        let now = self.now;
        let host = self.host(id);
        if let Some(node) = &host.node {
            host.saved = node.saved_state().map(|saved| (saved, now));
        }
        self.crash(id);
    }

    /// Asks the neighbours to wait for so many seconds, then ends the process.
    pub fn end_for_restart(&mut self, id: SystemId, grace: u16) {
        self.trace(format_args!("! {id:?} asks for {grace} s to restart"));
        self.drive(id, |node, now| node.prepare_restart(grace, now));
        self.turn(id);
        self.kill(id);
    }

    /// Tells the neighbours, then ends the process.
    pub fn shut_down(&mut self, id: SystemId) {
        if self.drive(id, |node, now| node.stop(now)).is_some() {
            self.run_until(|net| net.node(id).has_stopped());
        }
        self.turn(id);
        self.crash(id);
    }

    /// Starts a new process, in place of the running one if there is one.
    pub fn start(&mut self, id: SystemId) {
        self.trace(format_args!("! start {id:?}"));
        let (seed, now) = (self.rng.u64(..), self.now);
        if self.renews_credentials {
            self.host(id).config.trust = self.trust_for(id, seed % 3);
        }
        self.rebind_uplinks(id);
        let host = self.host(id);
        host.halt();
        host.boot(seed, now);
        for port in host.ports.clone() {
            self.sync_port(port);
        }
        self.wake(id, now);
    }

    /// Starts a new process with other settings.
    pub fn start_with(&mut self, id: SystemId, adjust: impl FnOnce(&mut NodeConfig)) {
        adjust(&mut self.host(id).config);
        self.start(id);
    }

    /// Ends the process and loses all that it stored.
    pub fn wipe(&mut self, id: SystemId) {
        self.replace_disk(id, Default::default());
        self.host(id).saved = None;
        self.host(id).published.clear();
        self.host(id).table.published.clear();
        self.host(id).tie_numbers = Default::default();
    }

    /// For a call that the simulator does not follow. The oracle knows nothing of it.
    pub fn with_node(&mut self, id: SystemId, call: impl FnOnce(&mut Node)) {
        self.drive(id, |node, _| call(node)).expect("the node is down");
    }

    pub fn set_origin_keys(&mut self, id: SystemId, keys: Keyring) {
        self.host(id).config.origin_keys = keys.clone();
        self.drive(id, |node, _| node.set_origin_keys(keys));
    }

    pub fn connect(&mut self, a: SystemId, b: SystemId) -> CableId {
        self.connect_with(a, b, |_| {})
    }

    /// Both ends get the same settings.
    pub fn connect_with(
        &mut self,
        a: SystemId,
        b: SystemId,
        adjust: impl FnOnce(&mut LinkConfig),
    ) -> CableId {
        let mut config = LinkConfig::default();
        adjust(&mut config);
        let cable = self.lay_cable(a, b);
        self.attach(cable, a, config.clone());
        self.attach(cable, b, config);
        cable
    }

    pub(super) fn lay_cable(&mut self, a: SystemId, b: SystemId) -> CableId {
        self.trace(format_args!("! connect {a:?} {b:?} with cable {}", self.cables.len()));
        self.cables.push(Cable::default());
        CableId(self.cables.len() - 1)
    }

    /// Plugs one more station in, which makes the cable a shared segment.
    pub fn attach(&mut self, cable: CableId, station: SystemId, config: LinkConfig) {
        let plugs = &mut self.cables[cable.0].plugs;
        let port = Port { cable, plug: plugs.len() };
        plugs.push(Plug { station, config });
        if let Some(host) = self.hosts.get_mut(&station) {
            host.ports.push(port);
        }
        self.sync_port(port);
    }

    pub(super) fn port(&self, cable: CableId, station: SystemId) -> Port {
        let plug = self.cables[cable.0].plugs.iter().position(|plug| plug.station == station);
        Port { cable, plug: plug.unwrap_or_else(|| panic!("{station:?} is not on {cable:?}")) }
    }

    pub(super) fn ports_of(&self, station: SystemId) -> Vec<Port> {
        if let Some(host) = self.hosts.get(&station) {
            return host.ports.clone();
        }
        let plugs = self.cables.iter().enumerate().flat_map(|(number, cable)| {
            cable
                .plugs
                .iter()
                .enumerate()
                .map(move |(plug, it)| (it.station, Port { cable: CableId(number), plug }))
        });
        plugs.filter(|plug| plug.0 == station).map(|plug| plug.1).collect()
    }

    /// Changes the settings of one end.
    pub fn configure(&mut self, cable: CableId, node: SystemId, adjust: impl FnOnce(&mut LinkConfig)) {
        let port = self.port(cable, node);
        adjust(&mut self.cables[cable.0].plugs[port.plug].config);
        self.trace(format_args!(
            "! {node:?} sets {cable:?} to {:?}",
            self.cables[cable.0].plugs[port.plug].config
        ));
        self.sync_port(port);
    }

    pub(super) fn sync_port(&mut self, port: Port) {
        let cable = &self.cables[port.cable.0];
        if cable.nat_port.is_some() {
            return self.sync_routed_port(port);
        }
        let Plug { station, config } = &cable.plugs[port.plug];
        let config = (!cable.unplugged).then(|| config.clone());
        self.drive(*station, |node, now| match config {
            Some(config) => node.add_link(port.link_id(), config, now),
            None => node.remove_link(port.link_id(), "carrier lost", now),
        });
    }

    /// Both ends learn of it at once.
    pub fn set_carrier(&mut self, cable: CableId, present: bool) {
        if std::mem::replace(&mut self.cables[cable.0].unplugged, !present) == present {
            self.trace(format_args!("! carrier on cable {}: {present}", cable.0));
            (0..self.cables[cable.0].plugs.len()).for_each(|plug| self.sync_port(Port { cable, plug }));
        }
    }

    /// Stops all packets, and tells neither end.
    pub fn cut(&mut self, cable: CableId) {
        self.trace(format_args!("! cut cable {}", cable.0));
        self.cables[cable.0].cut = true;
    }

    pub fn mend(&mut self, cable: CableId) {
        self.trace(format_args!("! mend cable {}", cable.0));
        self.cables[cable.0].cut = false;
    }

    pub fn set_families(&mut self, cable: CableId, families: Families) {
        self.cables[cable.0].families = families;
    }

    pub fn set_noise(&mut self, cable: CableId, noise: Noise) {
        self.trace(format_args!("! cable {} has {noise:?}", cable.0));
        self.cables[cable.0].noise = noise;
    }

    pub fn set_black_hole(&mut self, cable: CableId, black_hole: Option<BlackHole>) {
        self.trace(format_args!("! cable {} has {black_hole:?}", cable.0));
        self.cables[cable.0].black_hole = black_hole;
    }

    /// Of the packets that nodes send on this cable, loses those that `doomed` picks.
    pub fn drop_if(&mut self, cable: CableId, mut doomed: impl FnMut(&Captured) -> bool + 'static) {
        self.cables[cable.0].filter = Some(Box::new(move |packet| !doomed(packet)));
    }

    pub fn drop_nothing(&mut self, cable: CableId) {
        self.cables[cable.0].filter = None;
    }

    pub fn try_put(
        &mut self,
        id: SystemId,
        direction: Direction,
        key: Key,
        value: &[u8],
        target: KeyTarget,
    ) -> Result<(), PutError> {
        self.trace(format_args!("! {id:?} puts {direction} {key}={} for {:#x}", brief(value), target.0));
        self.drive(id, |node, _| node.own_keys_mut().put(direction, key, value, target))
            .expect("the node is down")?;
        self.host(id).published.insert((direction, key), Publication { value: value.to_vec(), target });
        Ok(())
    }

    #[track_caller]
    pub fn put_north(&mut self, id: SystemId, key: Key, value: impl AsRef<[u8]>) {
        self.try_put(id, Direction::North, key, value.as_ref(), KeyTarget::ALL).expect("the put is refused");
    }

    #[track_caller]
    pub fn put_south(&mut self, id: SystemId, key: Key, value: impl AsRef<[u8]>) {
        self.put_for(id, key, value, KeyTarget::ALL);
    }

    /// Publishes south with a Key Target.
    #[track_caller]
    pub fn put_for(&mut self, id: SystemId, key: Key, value: impl AsRef<[u8]>, target: KeyTarget) {
        self.try_put(id, Direction::South, key, value.as_ref(), target).expect("the put is refused");
    }

    /// On a node that is down, this takes the key out of its store.
    pub fn delete(&mut self, id: SystemId, direction: Direction, key: Key) {
        self.trace(format_args!("! {id:?} deletes {direction} {key}"));
        let existed = self.host(id).published.remove(&(direction, key)).is_some();
        if let Some(deleted) =
            self.drive(id, |node, _| node.own_keys_mut().delete(direction, key, Removal::Withdrawn))
        {
            assert_eq!(deleted, existed, "whether {id:?} had published {direction} {key}");
        }
    }
}
