//! A scripted speaker that stands in for another implementation. It shares only the codec with the node.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use rift_proto::trust::{Credential, Purpose};
use rift_proto::wire::{
    AuthKey, Binary, Content, DEFAULT_FLOOD_PORT, DEFAULT_HOLD_TIME, DEFAULT_MTU, Element,
    HeaderWithLifetime, KeyValueContent, KeyValueElement, Lie, Map, NodeCapabilities, NodeElement,
    NodeNeighbor, OuterHeader, Packet, PrefixElement, Reflection, RiftKvdFields, Sealer, SeqNr, Set, Tide,
    TieHeader, TieId, TiePacket, TieType, Tire,
};
use rift_proto::{Channel, Direction, Key, KeyTarget, Level, LinkState, SystemId};

use super::agenda::Task;
use super::cable::{CableId, Port};
use super::capture::{Kind, decode, open};
use super::engine::Parcel;
use super::network::Network;
use super::{WEEK, secs};

const HEADERS_PER_TIRE: usize = 20;
const CAPABILITIES: NodeCapabilities =
    NodeCapabilities { protocol_minor_version: 0, flood_reduction: true, hierarchy_indications: None };

/// By itself it sends a LIE each second, acknowledges TIEs and answers the first TIDE. It stores nothing.
pub struct Peer {
    /// The sender that its packets name.
    pub system_id: SystemId,
    pub level: Option<Level>,
    pub lie: Lie,
    /// The nonces that it sends.
    pub outer: OuterHeader,
    pub outer_key: Option<AuthKey>,
    pub origin_key: Option<AuthKey>,
    /// It seals its LIEs and TIEs with this.
    pub credential: Option<Credential>,
    /// If this is present, it keeps the LIEs and TIEs that it hears.
    pub(super) heard: Option<Vec<Bytes>>,
    pub address: IpAddr,
    pub ttl: u8,
    pub sends_lies: bool,
    /// Keeps `lie.neighbor` at whoever it last heard.
    pub reflects_neighbor: bool,
    /// Keeps `outer.nonce_remote` at the nonce that it last heard.
    pub reflects_nonce: bool,
    pub acknowledges: bool,
    /// It acknowledges no TIE of this originator, as if it had another origin key.
    pub refuses: Option<SystemId>,
    /// Acknowledgements go out together, this long after the first.
    pub ack_delay: Duration,
    /// They go in no order, as from a hash table.
    pub shuffles_acks: bool,
    unacknowledged: Vec<HeaderWithLifetime>,
    /// Answers the next TIDE with an empty one.
    pub owes_tide: bool,
    /// Seconds since it last sent a TIDE, once it has. Every fourth, it sends one that covers nothing.
    since_tide: Option<u32>,
    port: Port,
}

impl Peer {
    /// The datagram in which it would send `content`, which is not a TIE.
    pub fn encode(&self, content: Content) -> Vec<u8> {
        let purpose = matches!(content, Content::Lie(_)).then_some(Purpose::Lie);
        self.sign(self.outer, &Packet::new(self.system_id, self.level, content), purpose)
    }

    fn sign(&self, outer: OuterHeader, packet: &Packet, purpose: Option<Purpose>) -> Vec<u8> {
        let signer = self.credential.as_ref().zip(purpose);
        let mut seal =
            signer.map(|(credential, purpose)| move |bytes: &[u8]| credential.seal(purpose, bytes));
        let (mut bytes, sealer) = (Vec::new(), seal.as_mut().map(|it| it as Sealer));
        outer.append_sealed(&mut bytes, packet, self.outer_key.as_ref(), self.origin_key.as_ref(), sealer);
        bytes
    }

    /// Speaks as the holder of a credential from now on.
    pub fn enrol(&mut self, credential: &Credential) {
        self.outer_key = Some(credential.link_key());
        self.show(credential);
    }

    pub(super) fn show(&mut self, credential: &Credential) {
        let certificate = Some(credential.certificate().bytes().to_vec());
        self.lie.rift_kvd = Some(RiftKvdFields { certificate, ..RiftKvdFields::default() });
        self.lie.name = Some(credential.certificate().name().into());
        self.credential = Some(credential.clone());
    }

    pub fn encode_tie(&self, tie: &ScriptedTie) -> Vec<u8> {
        let content = Content::Tie(TiePacket { header: tie.header().header, element: tie.element.clone() });
        let packet = Packet::new(tie.id.originator, tie.level, content);
        let outer = OuterHeader { remaining_lifetime: Some(tie.lifetime), ..self.outer };
        self.sign(outer, &packet, Some(Purpose::Tie))
    }
}

/// A TIE for a peer to send. The constructors give number 1, sequence number 1 and a week to live.
#[derive(Clone, Debug)]
pub struct ScriptedTie {
    pub id: TieId,
    pub seq: u64,
    pub lifetime: u32,
    pub level: Option<Level>,
    pub element: Element,
}

impl ScriptedTie {
    fn new(
        direction: Direction,
        originator: SystemId,
        level: u8,
        tietype: TieType,
        element: Element,
    ) -> Self {
        let id = TieId { direction, originator, tietype, tie_nr: 1 };
        ScriptedTie { id, seq: 1, lifetime: WEEK.as_secs() as u32, level: Some(Level(level)), element }
    }

    /// A Node TIE that lists these neighbours at these levels.
    pub fn node(direction: Direction, originator: SystemId, level: u8, neighbors: &[(SystemId, u8)]) -> Self {
        let neighbor = |level| NodeNeighbor { level: Level(level), cost: 1, link_ids: None, bandwidth: 100 };
        let element = NodeElement {
            level: Level(level),
            neighbors: Map(neighbors.iter().map(|&(id, level)| (id, neighbor(level))).collect()),
            capabilities: CAPABILITIES,
            flags: None,
            name: None,
            pod: None,
            startup_time: None,
            miscabled_links: None,
            same_plane_tofs: None,
            certificate: None,
            fabric_id: 1,
        };
        Self::new(direction, originator, level, TieType::NODE, Element::Node(element))
    }

    /// The Node TIE that has a certificate.
    pub fn certificate(direction: Direction, credential: &Credential, level: u8) -> Self {
        let certificate = credential.certificate();
        let mut tie = Self::node(direction, certificate.system_id(), level, &[]).named(certificate.name());
        if let Element::Node(node) = &mut tie.element {
            node.certificate = Some(certificate.bytes().to_vec());
        }
        Self { id: certificate.key_number().tie(direction, certificate.system_id()), ..tie }
    }

    pub fn named(mut self, name: &str) -> Self {
        let Element::Node(node) = &mut self.element else { panic!("this is not a Node TIE") };
        node.name = Some(name.into());
        self
    }

    pub fn prefixes(direction: Direction, originator: SystemId, level: u8) -> Self {
        let element = Element::Prefixes(PrefixElement { prefixes: Map(Vec::new()) });
        Self::new(direction, originator, level, TieType::PREFIX, element)
    }

    /// An empty KV TIE.
    pub fn keys(direction: Direction, originator: SystemId, level: u8) -> Self {
        let element = Element::Keyvalues(KeyValueElement { keyvalues: Map(Vec::new()) });
        Self::new(direction, originator, level, TieType::KEY_VALUE, element)
    }

    /// Adds a key, legal or not.
    pub fn with_content(mut self, bits: u32, value: Option<&[u8]>, targets: Option<KeyTarget>) -> Self {
        let Element::Keyvalues(element) = &mut self.element else { panic!("this is not a KV TIE") };
        let value = value.map(|value| Binary(Bytes::copy_from_slice(value)));
        element.keyvalues.0.push((bits, KeyValueContent { targets, value }));
        self
    }

    pub fn with(self, key: Key, value: impl AsRef<[u8]>) -> Self {
        self.with_content(key.bits(), Some(value.as_ref()), None)
    }

    pub fn number(self, tie_nr: u32) -> Self {
        Self { id: TieId { tie_nr, ..self.id }, ..self }
    }

    pub fn seq(self, seq: u64) -> Self {
        Self { seq, ..self }
    }

    pub fn lifetime(self, lifetime: u32) -> Self {
        Self { lifetime, ..self }
    }

    pub fn header(&self) -> HeaderWithLifetime {
        HeaderWithLifetime {
            header: TieHeader::new(self.id, SeqNr(self.seq)),
            remaining_lifetime: self.lifetime,
        }
    }
}

/// A LIE that reflects no one, with the defaults of the schema.
pub(super) fn plain_lie(port: Port) -> Lie {
    Lie {
        name: Some("peer".into()),
        local_id: port.link_id(),
        flood_port: DEFAULT_FLOOD_PORT,
        link_mtu_size: DEFAULT_MTU,
        link_bandwidth: 100,
        neighbor: None,
        pod: 0,
        node_capabilities: CAPABILITIES,
        link_capabilities: None,
        holdtime: DEFAULT_HOLD_TIME,
        label: None,
        not_a_ztp_offer: false,
        you_are_flood_repeater: true,
        you_are_sending_too_quickly: false,
        instance_name: None,
        fabric_id: 1,
        rift_kvd: None,
    }
}

impl Network {
    /// Cables a new peer to `node`. It sends its first LIE once the network runs.
    pub fn add_peer(&mut self, id: SystemId, level: Option<u8>, node: SystemId) -> CableId {
        let cable = self.connect(node, id);
        let port = self.port(cable, id);
        let peer = Peer {
            system_id: id,
            level: level.map(Level),
            lie: plain_lie(port),
            outer: OuterHeader { nonce_local: 1000, ..OuterHeader::default() },
            outer_key: None,
            origin_key: None,
            credential: None,
            heard: None,
            address: port.ipv6(),
            ttl: 1,
            sends_lies: true,
            reflects_neighbor: true,
            reflects_nonce: true,
            acknowledges: true,
            refuses: None,
            ack_delay: Duration::ZERO,
            shuffles_acks: false,
            unacknowledged: Vec::new(),
            owes_tide: true,
            since_tide: None,
            port,
        };
        self.peers.insert(id, peer);
        self.agenda.book(self.now, Task::PeerTick(id));
        cable
    }

    /// Adds a peer and makes its adjacency with `node` bidirectional.
    #[track_caller]
    pub fn join_peer(&mut self, id: SystemId, level: u8, node: SystemId) -> CableId {
        let cable = self.add_peer(id, Some(level), node);
        self.introduce_peer(id, node);
        cable
    }

    /// Waits for ThreeWay, then sends the peer's Node TIEs that travel towards `node`.
    #[track_caller]
    pub fn introduce_peer(&mut self, id: SystemId, node: SystemId) {
        self.run_until(|net| net.state(node, id) == LinkState::ThreeWay);
        let level = self.peers[&id].level.expect("an adjacent peer has a level").0;
        let node_level = self.level(node).expect("an adjacent node has a level");
        let on_ring = level == node_level && level == Level::TOP_OF_FABRIC.0;
        let direction = if level < node_level || on_ring { Direction::North } else { Direction::South };
        self.send_tie(id, &ScriptedTie::node(direction, id, level, &[(node, node_level)]));
        self.run_for(secs(3));
    }

    pub fn peer(&mut self, id: SystemId) -> &mut Peer {
        self.peers.get_mut(&id).unwrap_or_else(|| panic!("there is no peer {id:?}"))
    }

    /// Sends any bytes at all.
    pub fn send_bytes(&mut self, id: SystemId, channel: Channel, bytes: impl Into<Bytes>) {
        let Peer { port, address, ttl, .. } = *self.peer(id);
        let kind = if channel == Channel::Lie { Kind::Lie } else { Kind::Tie };
        self.carry(
            port,
            kind,
            Parcel {
                channel,
                source: address,
                ttl,
                route: None,
                bytes: bytes.into()[..].into(),
                batch_luck: None,
            },
            |_, _| true,
        );
    }

    fn send(&mut self, id: SystemId, channel: Channel, content: Content) {
        self.trace(format_args!("peer {id:?} sends {content:?}"));
        let bytes = self.peer(id).encode(content);
        self.send_bytes(id, channel, bytes);
    }

    pub fn send_lie(&mut self, id: SystemId) {
        let lie = self.peer(id).lie.clone();
        self.send(id, Channel::Lie, Content::Lie(lie));
    }

    pub fn send_tie(&mut self, id: SystemId, tie: &ScriptedTie) {
        self.trace(format_args!("peer {id:?} sends {tie:?}"));
        let bytes = self.peer(id).encode_tie(tie);
        self.send_bytes(id, Channel::Flood, bytes);
    }

    /// Sends a TIDE over the whole range, with the headers in the order given.
    pub fn send_tide(&mut self, id: SystemId, headers: Vec<HeaderWithLifetime>) {
        let tide = Tide { start_range: TieId::MIN.into(), end_range: TieId::MAX.into(), headers };
        self.send(id, Channel::Flood, Content::Tide(tide));
    }

    pub fn send_tire(&mut self, id: SystemId, headers: Vec<HeaderWithLifetime>) {
        self.send(id, Channel::Flood, Content::Tire(Tire { headers: Set(headers) }));
    }

    pub(super) fn tick_peer(&mut self, id: SystemId) {
        if self.peer(id).sends_lies {
            self.send_lie(id);
        }
        let peer = self.peer(id);
        peer.since_tide = peer.since_tide.map(|seconds| (seconds + 1) % 4);
        if peer.since_tide == Some(0) && peer.sends_lies {
            let (start_range, end_range) = (TieId::MAX.into(), TieId::MAX.into());
            self.send(
                id,
                Channel::Flood,
                Content::Tide(Tide { start_range, end_range, headers: Vec::new() }),
            );
        }
        self.agenda.book(self.now + secs(1), Task::PeerTick(id));
    }

    pub(super) fn send_peer_acks(&mut self, id: SystemId) {
        let mut acks = std::mem::take(&mut self.peer(id).unacknowledged);
        if self.peer(id).shuffles_acks {
            self.rng.shuffle(&mut acks);
        }
        for headers in acks.chunks(HEADERS_PER_TIRE) {
            self.send_tire(id, headers.to_vec());
        }
    }

    pub(super) fn deliver_to_peer(&mut self, id: SystemId, bytes: Bytes) {
        let (outer, packet) = (open(&bytes).header, decode(&bytes));
        let peer = self.peer(id);
        if let (Some(heard), Content::Lie(_) | Content::Tie(_)) = (&mut peer.heard, &packet.content) {
            heard.push(bytes);
        }
        match (packet.content, outer.remaining_lifetime) {
            (Content::Lie(lie), _) => {
                if peer.reflects_nonce {
                    peer.outer.nonce_remote = outer.nonce_local;
                }
                let heard = Some(Reflection { originator: packet.header.sender, remote_id: lie.local_id });
                if peer.reflects_neighbor
                    && std::mem::replace(&mut peer.lie.neighbor, heard) != heard
                    && peer.sends_lies
                {
                    self.send_lie(id);
                }
            }
            (Content::Tie(tie), Some(remaining_lifetime)) if peer.acknowledges => {
                if peer.refuses == Some(tie.header.tieid.originator) {
                    return;
                }
                peer.unacknowledged.push(HeaderWithLifetime { header: tie.header, remaining_lifetime });
                match (peer.ack_delay, peer.unacknowledged.len()) {
                    (Duration::ZERO, _) => self.send_peer_acks(id),
                    (delay, 1) => self.agenda.book(self.now + delay, Task::PeerAcks(id)),
                    _ => {}
                }
            }
            (Content::Tide(_), _) if peer.owes_tide => {
                (peer.owes_tide, peer.since_tide) = (false, Some(0));
                self.send_tide(id, Vec::new());
            }
            _ => {}
        }
    }
}
