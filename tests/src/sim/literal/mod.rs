//! A neighbour that does only what the text of RFC 9692 says. It shares only the codec with the node.
//!
//! It has a fixed level below the top, relays North TIEs, and passes no south key on.

mod flooding;

use std::collections::BTreeMap;

use flooding::{Database, FloodState};
use rift_proto::wire::{AuthKey, Content, HeaderWithLifetime, Lie, OuterHeader, Packet, Reflection, SeqNr};
use rift_proto::{Channel, Direction, Level, SystemId, Time};

use super::agenda::Task;
use super::cable::Port;
use super::capture::{Captured, Kind, decode, open};
use super::engine::Parcel;
use super::network::Network;
use super::peer::{ScriptedTie, plain_lie};
use super::{WEEK, secs};

const TICKS_PER_TIDE: u64 = 2;

pub(super) struct Relay {
    pub level: Level,
    /// The whole fabric's, so that a relayed TIE can be encoded anew.
    pub origin_key: Option<AuthKey>,
    /// Absent while it is down.
    process: Option<Process>,
    ticks: u64,
}

struct Process {
    database: Database,
    neighbors: BTreeMap<Port, Neighbor>,
    nonce: u16,
}

struct Neighbor {
    reflection: Reflection,
    level: Level,
    nonce: u16,
    expires: Time,
    /// Present in ThreeWay.
    flooding: Option<FloodState>,
}

impl Relay {
    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }
}

impl Process {
    /// 6.2.1, on a cable with two ends. Returns whether the state has changed.
    fn handle_lie(&mut self, port: Port, mtu: u32, packet: &Packet, lie: &Lie, nonce: u16) -> bool {
        let Database { me, level: own, now, .. } = self.database;
        let is_near = |level: &Level| *level == Level::LEAF || level.0.abs_diff(own.0) <= 1;
        let reflection = Reflection { originator: packet.header.sender, remote_id: lie.local_id };
        let level = packet.header.level.filter(|level| is_near(level) && lie.link_mtu_size == mtu);
        let expires = now + secs(lie.holdtime.into());
        match (self.neighbors.get_mut(&port), level) {
            (None, Some(level)) => {
                self.neighbors.insert(port, Neighbor { reflection, level, nonce, expires, flooding: None });
                true
            }
            (Some(known), Some(level)) if known.level == level => {
                (known.nonce, known.expires) = (nonce, expires);
                let is_reflected =
                    lie.neighbor == Some(Reflection { originator: me, remote_id: port.link_id() });
                let has_changed = is_reflected != known.flooding.is_some();
                if has_changed {
                    known.flooding = is_reflected.then(|| FloodState::new(reflection.originator, level));
                }
                has_changed
            }
            _ => self.neighbors.remove(&port).is_some(),
        }
    }

    /// Lists every neighbour as soon as it is in ThreeWay.
    fn issue_node_ties(&mut self, first_seq: SeqNr) {
        let adjacent = self.neighbors.values().filter_map(|neighbor| neighbor.flooding.as_ref());
        let listed = Vec::from_iter(BTreeMap::from_iter(adjacent.map(|it| (it.neighbor, it.level.0))));
        for direction in [Direction::South, Direction::North] {
            let tie = ScriptedTie::node(direction, self.database.me, self.database.level.0, &listed);
            let held = self.database.header(tie.id);
            let is_fresh = held.is_some_and(|held| secs(held.remaining_lifetime.into()) > WEEK / 2);
            if !is_fresh || self.database.element(tie.id) != Some(&tie.element) {
                self.database.originate(
                    tie.id,
                    held.map_or(first_seq, |held| held.header.seq_nr),
                    tie.element,
                );
            }
        }
    }
}

impl Network {
    /// It is cabled with [`connect`](Self::connect), as a node is.
    pub fn add_relay(&mut self, id: SystemId, level: Level, origin_key: Option<AuthKey>) {
        self.relays.insert(id, Relay { level, origin_key, process: None, ticks: 0 });
        self.start_relay(id);
        self.agenda.book(self.now, Task::RelayTick(id));
    }

    /// It starts with an empty database.
    pub fn start_relay(&mut self, id: SystemId) {
        self.trace(format_args!("! start relay {id:?}"));
        let (now, nonce) = (self.now, self.rng.u16(1..));
        let relay = self.relay(id);
        relay.process = Some(Process {
            database: Database::new(id, relay.level, now),
            neighbors: BTreeMap::new(),
            nonce,
        });
        self.serve_relay(id);
    }

    pub fn crash_relay(&mut self, id: SystemId) {
        self.trace(format_args!("! crash relay {id:?}"));
        self.relay(id).process = None;
    }

    /// A relay lists bare headers as it does TIEs, so a node asks in vain for as long as they live.
    pub(super) fn only_requests_of_a_relay(&self, from: Port, tire: &[u8]) -> bool {
        self.cables[from.cable.0].plugs.iter().any(|plug| self.relays.contains_key(&plug.station))
            && matches!(decode(tire).content, Content::Tire(tire) if tire.headers.0.iter().all(|it| it.remaining_lifetime == 0))
    }

    fn relay(&mut self, id: SystemId) -> &mut Relay {
        self.relays.get_mut(&id).unwrap_or_else(|| panic!("there is no relay {id:?}"))
    }

    /// Brings its clock up to date, if it is running.
    fn process(&mut self, id: SystemId) -> Option<&mut Process> {
        let now = self.now;
        let process = self.relay(id).process.as_mut()?;
        process.database.now = now;
        process.neighbors.retain(|_, neighbor| neighbor.expires > now);
        Some(process)
    }

    pub(super) fn tick_relay(&mut self, id: SystemId) {
        let now = self.now;
        self.agenda.book(now + secs(1), Task::RelayTick(id));
        self.relay(id).ticks += 1;
        self.process(id).into_iter().for_each(|process| process.database.age(now));
        self.serve_relay(id);
        for port in self.ports_of(id) {
            self.send_relay_lie(id, port);
            if self.relay(id).ticks.is_multiple_of(TICKS_PER_TIDE)
                && let Some(Process { database, neighbors, .. }) = self.process(id)
                && let Some(flooding) = neighbors.get(&port).and_then(|neighbor| neighbor.flooding.as_ref())
            {
                let level = Some(database.level);
                for tide in database.tides(flooding) {
                    self.send_from_relay(id, port, &Packet::new(id, level, Content::Tide(tide)), None);
                }
            }
        }
    }

    pub(super) fn deliver_to_relay(&mut self, id: SystemId, port: Port, bytes: &[u8]) {
        let (outer, packet) = (open(bytes).header, decode(bytes));
        let mtu = self.cables[port.cable.0].plugs[port.plug].config.mtu;
        let Some(process) = self.process(id) else { return };
        if let Content::Lie(lie) = &packet.content {
            if !process.handle_lie(port, mtu, &packet, lie, outer.nonce_local) {
                return;
            }
            self.send_relay_lie(id, port);
        } else if let Some(from) = process.neighbors.get_mut(&port).and_then(|it| it.flooding.as_mut()) {
            match (&packet.content, outer.remaining_lifetime) {
                (Content::Tide(tide), _) => process.database.handle_tide(from, tide),
                (Content::Tire(tire), _) => process.database.handle_tire(from, tire),
                (Content::Tie(tie), Some(remaining_lifetime)) => {
                    let received = HeaderWithLifetime { header: tie.header, remaining_lifetime };
                    process.database.handle_tie(from, received, packet);
                }
                _ => panic!("a node sent {packet:?}"),
            }
        }
        self.serve_relay(id);
    }

    fn serve_relay(&mut self, id: SystemId) {
        let first_seq = SeqNr(self.rng.u64(..1 << 30));
        let Some(process) = self.process(id) else { return };
        process.issue_node_ties(first_seq);
        let (changed, mut packets) = (std::mem::take(&mut process.database.changed), Vec::new());
        for (&port, neighbor) in &mut process.neighbors {
            let Some(flooding) = &mut neighbor.flooding else { continue };
            changed.iter().for_each(|&tie| process.database.try_to_transmit(flooding, tie));
            packets.extend(process.database.serve(flooding).into_iter().map(|packet| (port, packet)));
        }
        for (port, (packet, lifetime)) in packets {
            self.send_from_relay(id, port, &packet, lifetime);
        }
    }

    fn send_relay_lie(&mut self, id: SystemId, port: Port) {
        let link_mtu_size = self.cables[port.cable.0].plugs[port.plug].config.mtu;
        let Some(process) = self.process(id) else { return };
        let neighbor = process.neighbors.get(&port).map(|neighbor| neighbor.reflection);
        let lie = Lie { neighbor, link_mtu_size, ..plain_lie(port) };
        let packet = Packet::new(id, Some(process.database.level), Content::Lie(lie));
        self.send_from_relay(id, port, &packet, None);
    }

    fn send_from_relay(
        &mut self,
        id: SystemId,
        port: Port,
        packet: &Packet,
        remaining_lifetime: Option<u32>,
    ) {
        let (relay, cable) = (&self.relays[&id], &self.cables[port.cable.0]);
        let Some(process) = &relay.process else { return };
        let nonce_remote = process.neighbors.get(&port).map_or(0, |neighbor| neighbor.nonce);
        let outer =
            OuterHeader { packet_number: 0, nonce_local: process.nonce, nonce_remote, remaining_lifetime };
        let outer_key = cable.plugs[port.plug].config.outer_keys.signing.as_ref();
        let bytes = bytes::Bytes::from(outer.encode(packet, outer_key, relay.origin_key.as_ref()));
        if self.tracing {
            let to = cable.plugs[1 - port.plug].station;
            self.trace(format_args!("{}", Captured::new(self.now, port.cable, id, to, bytes.clone())));
        }
        let (channel, kind) = if matches!(packet.content, Content::Lie(_)) {
            (Channel::Lie, Kind::Lie)
        } else {
            (Channel::Flood, Kind::Tie)
        };
        let source = cable.families.addresses(port).next().expect("a cable has an address family");
        self.carry(
            port,
            kind,
            Parcel { channel, source, ttl: 1, route: None, bytes: bytes[..].into(), batch_luck: None },
            |_, _| true,
        );
    }
}
