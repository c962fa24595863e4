//! Drives the node as the daemon does.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use arbitrary::Arbitrary;
use rift_proto::Budget;
use rift_proto::wire::{Algorithm, AuthKey, DEFAULT_MTU, Envelope, Keyring, OuterHeader};
use rift_proto::*;

use crate::checks::{self, Publications, TableWatcher, Watcher};
use crate::packets::{Message, Sender};
use crate::records::{Conversation, Numbering, Record};
use crate::values::{ME, Port};

/// Far more than the backlog of any input takes.
const MAX_TURNS: usize = 200;
/// Far more than the windows of all links allow.
const MAX_DATAGRAMS: usize = 20_000;
/// What UDP can carry.
const MAX_DATAGRAM_LEN: usize = 65_527;

#[derive(Arbitrary, Debug)]
pub struct Setup {
    place: Place,
    has_tight_limits: bool,
    has_small_ties: bool,
    lacks_flood_reduction: bool,
    /// Whether the neighbours have yet to send their first TIDE.
    is_still_exchanging: bool,
    /// Whether they have yet to say anything of the table.
    is_table_unsettled: bool,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Place {
    Spine,
    ByZtp,
    Top,
    Leaf,
}

pub struct Rig {
    pub node: Node,
    pub now: Time,
    config: NodeConfig,
    level: Level,
    watchers: [Watcher; 2],
    publications: Publications,
    table_watcher: TableWatcher,
    own_entries: BTreeMap<String, Vec<u8>>,
    conversations: BTreeMap<SystemId, Conversation>,
}

/// Signs this node's TIEs, or not. Unsigned ones pass either way.
pub fn origin_keys(is_signing: bool) -> Keyring {
    let signing = is_signing.then(|| AuthKey::new(1, Algorithm::HmacSha512, b"origin"));
    Keyring { signing, accept_unsigned: true, ..Keyring::default() }
}

impl Rig {
    pub fn new(setup: Setup) -> Rig {
        let mut config = NodeConfig::new(ME, "fuzzed");
        let level;
        (config.role, level) = match setup.place {
            Place::Spine => (Role::Fixed(Level(2)), Level(2)),
            Place::ByZtp => (Role::Auto, Level(23)),
            Place::Top => (Role::TopOfFabric, Level::TOP_OF_FABRIC),
            Place::Leaf => (Role::LeafToLeaf, Level::LEAF),
        };
        config.flood_reduction = !setup.lacks_flood_reduction;
        if setup.has_tight_limits {
            (config.max_lsdb_bytes, config.max_originator_bytes) = (24_000, 3_000);
            let limits = &mut config.table_limits;
            (limits.entries, limits.bytes) = (12, 12_000);
            (limits.publisher_entries, limits.publisher_bytes) = (4, 4_000);
        }
        if setup.has_small_ties {
            config.max_tie_size = *TIE_SIZES.start();
        }
        let mut rig = Rig {
            node: Node::new(config.clone(), Time::ZERO),
            now: Time::ZERO,
            config,
            level,
            watchers: [false, true].map(|transit| Watcher::new(Filter { transit, ..Filter::default() })),
            publications: Publications::default(),
            table_watcher: TableWatcher::default(),
            own_entries: BTreeMap::new(),
            conversations: BTreeMap::new(),
        };
        for port in Port::ALL {
            rig.shake_hands(port);
            if !setup.is_still_exchanging {
                rig.send(port, &Message::Agreement, &[]);
            }
        }
        rig.run_until_idle();
        assert!(rig.node.links().all(|link| link.state == LinkState::ThreeWay));
        if !setup.is_table_unsettled {
            for port in Port::ALL.into_iter().filter(|&port| port != Port::Parallel) {
                rig.send(port, &Message::Table(Numbering::default(), Record::greeting()), &[]);
            }
            rig.run_until_idle();
            assert!(rig.node.table().arrival().has_all_of(None), "the neighbours' messages have no effect");
        }
        rig
    }

    pub fn add_link(&mut self, port: Port, mtu: u32) {
        let config = LinkConfig { mtu, ..LinkConfig::default() };
        self.node.add_link(port.link(), config, self.now);
    }

    /// Does what a proper neighbour does to bring its adjacency up.
    pub fn shake_hands(&mut self, port: Port) {
        self.add_link(port, DEFAULT_MTU);
        let [south, north] = [false, true].map(|is_north| Message::Introduction { is_north });
        for message in [Message::Lie(Vec::new()), Message::Lie(Vec::new()), south, north] {
            self.send(port, &message, &[]);
        }
    }

    /// The neighbour forgets its session, as after a restart, and says so in a LIE.
    pub fn start_session(&mut self, port: Port, session: u8) {
        self.conversations.entry(port.neighbor()).or_default().restart(session);
        self.send(port, &Message::Lie(Vec::new()), &[]);
    }

    pub fn send(&mut self, port: Port, message: &Message, damage: &[(u16, u8)]) {
        let held = self.node.reader().ties(None, usize::MAX, self.now);
        let conversation = self.conversations.entry(port.neighbor()).or_default();
        let (packet, remaining_lifetime) =
            Sender { port, node_level: self.level, held: &held, conversation }.compose(message);
        let header = OuterHeader { remaining_lifetime, ..OuterHeader::default() };
        let mut bytes = header.encode(&packet, None, None);
        bytes.truncate(MAX_DATAGRAM_LEN);
        for &(offset, byte) in damage {
            let offset = usize::from(offset) % bytes.len();
            bytes[offset] = byte;
        }
        let source = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1).into();
        let datagram =
            Datagram { link: port.link(), channel: message.channel(), source, ttl: 255, bytes: &bytes };
        self.node.handle_datagram(datagram, self.now);
    }

    pub fn put(&mut self, direction: Direction, key: Key, value: &[u8], target: KeyTarget) {
        if self.node.own_keys_mut().put(direction, key, value, target).is_ok() {
            self.publications.insert((direction, key), value.to_vec());
        }
    }

    pub fn delete(&mut self, direction: Direction, key: Key) {
        let was_published = self.publications.remove(&(direction, key)).is_some();
        assert_eq!(self.node.own_keys_mut().delete(direction, key, Removal::Withdrawn), was_published);
    }

    pub fn table_put(&mut self, name: &Name, value: &[u8]) {
        let room = self.node.table().check_room(self.node.table().growth(name, value.len()));
        let clock = (self.now - Time::ZERO).as_micros() as u64;
        let intent = Intent { value: Some(value), owner: Owner::Node, ..Intent::default() };
        if let Ok(plan) = room.and_then(|()| self.node.table().plan(name, intent, clock)) {
            self.node.table_mut().put(name, value, plan.version());
            self.own_entries.insert(name.as_str().into(), value.to_vec());
        }
    }

    pub fn table_delete(&mut self, name: &Name, why: Removal) {
        self.node.table_mut().delete(name, why);
        self.own_entries.remove(name.as_str());
    }

    /// Takes turns until the node asks for none at this moment. If it never stops, the daemon would spin.
    pub fn run_until_idle(&mut self) {
        for _ in 0..MAX_TURNS {
            self.turn();
            if self.node.poll_timeout() > self.now {
                return;
            }
        }
        panic!("the deadline stays at {:?}, and it is {:?}", self.node.poll_timeout(), self.now);
    }

    fn turn(&mut self) {
        self.node.handle_timeout(self.now, Budget::UNLIMITED);
        self.node.commit(self.now, Budget::UNLIMITED);
        self.transmit();
        self.node.select(self.now, Budget::UNLIMITED);
        for change in self.node.take_changes() {
            self.watchers.iter_mut().for_each(|watcher| watcher.apply(&change));
        }
        self.node.table_mut().take_changes().into_iter().for_each(|change| self.table_watcher.apply(change));
        self.transmit();
        while self.node.poll_event().is_some() {}
    }

    fn transmit(&mut self) {
        let mut datagram = Vec::new();
        for _ in 0..MAX_DATAGRAMS {
            datagram.clear();
            let Some(Transmit { link, .. }) = self.node.poll_transmit(self.now, &mut datagram) else {
                return;
            };
            let packet =
                Envelope::parse(&datagram).and_then(|it| it.packet()).expect("the node sends only packets");
            let port = Port::ALL.into_iter().find(|port| port.link() == link).expect("it has no other link");
            self.conversations.entry(port.neighbor()).or_default().hear(&packet);
        }
        panic!("the node does not stop sending");
    }

    pub fn check(&self) {
        let view = self.node.view();
        self.watchers.iter().for_each(|watcher| watcher.check(&view));
        checks::publications_are_shown(&self.node, &self.publications);
        self.table_watcher.check(self.node.table().view());
        checks::own_entries_are_shown(&self.node, &self.own_entries);
        checks::database_is_within_limits(&self.node, &self.config, self.now);
    }
}
